"""What was asked of the release, and is asked again of today's code, by public names alone."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

import gwtopo
from tests import helpers
from tests.compatibility.inputs import CONFIGURATIONS, points, recording, series

#: Features are kept for this many events of a run.
KEPT_EVENTS = 12

POPULATIONS = ("binaries", "sine-gaussians", "white-noise-bursts", "bursts")


@dataclass(frozen=True)
class RunCase:
    """A run of the first `count` events."""

    config: str  #: a preset, whose null is made small, or a file in ``configurations``
    count: int
    source: str = ""  #: the method of `Inputs` that makes the events, if they are not the usual

    def __str__(self):
        name = f"{self.config.removesuffix('.toml')}-{self.count}"
        return f"{name}-{self.source}" if self.source else name

    def corpus(self, inputs):
        if self.source:
            return getattr(inputs, self.source)(self.count)
        make = inputs.recordings if self.config == "series" else inputs.corpus
        return make(self.count)

    def run(self, inputs, folder, *options, corpus=None, status=0):
        """Run into `folder`, or resume there. Returns what the command printed."""
        config = CONFIGURATIONS / self.config
        if not config.is_file():
            config = inputs.folder / f"{self.config}.toml"
            size = 399 if self.config == "paper" else 19
            config.write_text(f'base = "{self.config}"\nnull.size = {size}\n')
        if self.config == "series":
            options = (*options, "--sample-rate", 256)
        return helpers.run(corpus or self.corpus(inputs), folder, config, *options, status=status)


PRESETS = ("g2net", "paper", "burst", "series")

#: Fewer than 64 events are whitened with the shipped curve, and recordings with their own median.
SMALL_RUNS = [RunCase(preset, KEPT_EVENTS) for preset in PRESETS]

#: From 64 events on, the spectrum is their median. The released models were trained on these.
LARGE_RUNS = [RunCase(preset, 72) for preset in PRESETS]

RUNS = [
    *SMALL_RUNS,
    *LARGE_RUNS,
    RunCase("series", 512),  # from 512 events on, the median is that of the quieter half
    RunCase("every-scan-key.toml", KEPT_EVENTS),
    RunCase("every-paper-key.toml", KEPT_EVENTS),
]

#: Runs of which the release did only the first chunk, of half the events.
HALF_RUNS = [RunCase("g2net", KEPT_EVENTS), RunCase("every-paper-key.toml", KEPT_EVENTS)]
HALVES = ("--chunk-size", KEPT_EVENTS // 2)


def column_types(path):
    """Each column of a Parquet file, as ``name: type``."""
    return [f"{field.name}: {field.type}" for field in pq.read_schema(path)]


def run_results(folder):
    """A finished run's columns, and the exported features and scores of its first events."""
    exported = folder.with_name(f"{folder.name}-features.parquet")
    helpers.gwtopo("export", folder, "-o", exported)
    table = pd.read_parquet(exported)[:KEPT_EVENTS]
    return {
        "columns": column_types(folder / "events" / "part-000000.parquet"),
        "exported": list(table.columns),
        "ids": list(table["id"]),
        "features": table.drop(columns=["id", "label"]).to_numpy(),
        "score": helpers.events(folder)["score"][:KEPT_EVENTS].to_numpy(),
    }


def search(strain, folder, *options, status=0):
    """Search into `folder`, or resume there. Returns what the command printed."""
    config = CONFIGURATIONS / "every-search-key.toml"
    usual = ("--config", config, "--workers", 1, "--device", "cpu")
    return helpers.gwtopo("search", strain, "-o", folder, *usual, *options, status=status)


def population_results(population, folder):
    """The tables of a small simulated corpus, and some samples from the whole of each event."""
    options = ("-n", 4, "--seed", 7, "--signal-fraction", 0.8, "--population", population)
    helpers.gwtopo("simulate", "-o", folder, *options, "--workers", 1)
    files = sorted(folder.rglob("*.npy"))
    tables = [pd.read_csv(path, index_col="id") for path in sorted(folder.glob("*.csv"))]
    truth = pd.concat(tables, axis=1)
    return {
        "files": [file.relative_to(folder).as_posix() for file in files],
        "columns": list(truth.columns),
        "truth": truth.to_numpy(float),
        "samples": np.array([np.load(file)[:, ::47] for file in files]),
    }


def _complex_series():
    return series(1) + 1j * series(2, amplitude=0)


def _detection(x, statistic="scan", noise="white", **options):
    found = gwtopo.detect(x, statistic, noise=noise, null_size=99, count=3, **options)
    return [found.detected, found.p_value, found.value, found.n_components or 0]


def _denoised(x, method="scan", noise="white", **options):
    found = gwtopo.denoise(x, method, noise=noise, **options)
    return np.r_[found.n_components, found.signal[:: len(x) // 256]]


def _physical():
    return {"sample_rate": 256.0, "width": 0.1, "band": (8.0, 100.0)}


#: Calls of the functions for one series, on white noise. Each gives an array of numbers.
SERIES_CALLS = {
    "zeros": lambda: gwtopo.find_zeros(series(1)),
    "zeros-complex": lambda: gwtopo.find_zeros(_complex_series(), 256.0, 0.1),
    "detect-scan": lambda: _detection(series(1)),
    "detect-noise": lambda: _detection(series(2, amplitude=0)),
    "detect-distance": lambda: _detection(series(1), "distance"),
    "detect-mv_energy": lambda: _detection(series(1), "mv_energy"),
    "detect-sv_energy": lambda: _detection(series(1), "sv_energy"),
    "detect-apf": lambda: _detection(series(1), "apf"),
    "detect-rank_envelope": lambda: _detection(series(1), "rank_envelope"),
    "detect-complex": lambda: _detection(_complex_series()),
    "detect-band": lambda: _detection(series(1), **_physical()),
    "denoise-scan": lambda: _denoised(series(1)),
    "denoise-sv": lambda: _denoised(series(1), "sv", null_size=99, count=3),
    "denoise-mv": lambda: _denoised(series(1), "mv", n_components=2),
    "denoise-delaunay": lambda: _denoised(series(1), "delaunay"),
    "denoise-complex": lambda: _denoised(_complex_series()),
    "denoise-band": lambda: _denoised(series(1), **_physical()),
    "denoise-blocks": lambda: _denoised(series(1, samples=12288), width=32),
    "diagram-0": lambda: gwtopo.persistence_tree(points()).diagram(0),
    "diagram-1": lambda: gwtopo.persistence_tree(points()).diagram(1),
}


def _noise_alone():
    return series(3, amplitude=0, samples=8192)


#: Calls that estimate the noise. The estimator has changed, so their values are only alike.
ESTIMATING_CALLS = {
    "detect-coloured": lambda: _detection(series(1), noise="coloured"),
    "detect-noise-sample": lambda: _detection(series(1), noise=_noise_alone()),
    "denoise-coloured": lambda: _denoised(series(1), noise="coloured"),
    "denoise-noise-sample": lambda: _denoised(series(1), noise=_noise_alone()),
}


def transformer_input(preset, inputs):
    """Events for a `TopologicalFeatures` of that preset."""
    if preset == "series":
        return np.array([[recording(number)] for number in range(KEPT_EVENTS)])
    return inputs.events(KEPT_EVENTS)


def fit_transformer(preset, inputs):
    config = CONFIGURATIONS / "one-channel.toml" if preset == "series" else preset
    return gwtopo.TopologicalFeatures(str(config)).fit(transformer_input(preset, inputs))
