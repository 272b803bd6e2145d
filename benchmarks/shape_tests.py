"""What tells a glitch from a binary best, in `search-binaries`: volumes, the chi-squared, or both?

    python -m benchmarks.shape_tests FOLDER [NOISE...]

FOLDER holds the strain of benchmarks/challenge.py. The noises are its `gaussian` and `glitchy`, and
two that add 40 glitches an hour to each detector of the first: `simulated` has the five kinds of
`gwtopo simulate`, and `others` has noise bursts, rows of blips, clicks, and a tenth that are just
like binaries. Each test's threshold is that of one false alarm a month, in a year of slides within
the chunks. The binaries are those in Gaussian noise, scored with the noise's count of mimics.
"""

import sys
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks import other_glitches
from gwtopo.simulation.glitches import KINDS
from gwtopo.simulation.waveforms import log_uniform
from gwtopo.strain.chunks import Span
from gwtopo.strain.clusters import clustered
from gwtopo.strain.engines import CPU
from gwtopo.strain.methods import load_method
from gwtopo.strain.methods.binaries import rows, shapes
from gwtopo.strain.methods.interface import Part
from gwtopo.strain.plan import chunk_times
from gwtopo.strain.run import open_strain_files
from gwtopo.strain.slides import close_circle

METHOD = load_method("search-binaries")
RATE = METHOD.config.sample_rate
MONTH = 30 * 86400
GLITCHES_A_SECOND = 40 / 3600


def reweighted(fitted, log_weights):
    """PyCBC's reweighted SNR."""
    reduced = np.maximum(fitted.chi_squared / shapes.FREEDOM, 1)
    return ((1 + reduced**3) / 2) ** (-1 / 3)


def credited(fitted, *glitches):
    """As `shapes.trust`. The prices that follow are the best for each test by itself."""
    lost = np.logaddexp.reduce([np.zeros(len(fitted.z)), *glitches])
    return np.maximum(1 - 2 * lost / fitted.power, 0)


def bands_alone(fitted, log_weights):
    return credited(fitted, (fitted.power + fitted.chi_squared) / 2 - 31)


def volumes_alone(fitted, log_weights):
    is_loud = fitted.power / 2 + log_weights > 10
    excess = np.zeros(len(is_loud))
    excess[is_loud] = [shapes.excess(strain) for strain in fitted.strain[is_loud]]
    return credited(fitted, excess - 11, fitted.power / 2 - 23)


TESTS = {
    "reweighted SNR": reweighted,
    "chi-squared": bands_alone,
    "volumes": volumes_alone,
    "the search's": shapes.trust,
}


def simulated(rng):
    kind = KINDS[rng.choice(list(KINDS))]
    return kind.shape(rng, np.arange(-2 * RATE, 2 * RATE) / RATE, 20.0), kind.snr


def others(rng):
    names = ["like a binary", "noise burst", "seven blips", "click"]
    shape, _, snr = other_glitches.KINDS[rng.choice(names, p=[0.1, 0.3, 0.3, 0.3])]
    spectrum = np.fft.rfft(shape(rng, 1.5))[: RATE + 1]  # of 2 s
    return np.fft.irfft(spectrum * (np.arange(RATE + 1) / 2 > 15)), snr


#: For each noise, its file and the glitches that are added to it once it is whitened.
NOISES = {
    "gaussian": ("gaussian", None),
    "glitchy": ("glitchy", None),
    "simulated": ("gaussian", simulated),
    "others": ("gaussian", others),
}


def circles(path, slides, draw=None):
    rng = np.random.default_rng(0)
    network = open_strain_files([path], METHOD.config)
    for start, end in chunk_times(network, METHOD.config.search.chunk):
        span = Span.of(METHOD.config, network, start, end)
        whites = {name: span.whiten(name) for name in network}
        for white in whites.values() if draw else ():
            for time in rng.uniform(start, end, rng.poisson(GLITCHES_A_SECOND * (end - start))):
                shape, snr = draw(rng)
                place = white.samples[round((time - white.start - 2) * RATE) :][: len(shape)]
                place += shape * log_uniform(rng, *snr) / np.linalg.norm(shape)
        yield close_circle(whites, start, end, RATE, slides, alone=False)


def parts_by_test(circles):
    parts = {name: [] for name in TESTS}
    for circle in circles:
        known = {}

        def peak_powers(series, filters, known=known):
            if (key := series.tobytes()) not in known:
                known[key] = CPU.peak_powers(series, filters)
            return known[key]

        sharing = replace(circle, engine=replace(CPU, peak_powers=peak_powers))
        for name, test in TESTS.items():
            with patch.object(shapes, "trust", test), patch.object(rows, "LEAST_SCORE", 7.0):
                table = METHOD.analyse(sharing, lambda share: None)
            parts[name].append(Part(table.select(METHOD.ranked_columns), circle.clock, None))
    return parts


def triggers(scorer, parts):
    found = (clustered(scorer.candidates(part, part), METHOD) for part in parts)
    return pd.concat(pd.DataFrame(each._asdict()) for each in found)


def distance(noise, signals, truth):
    scorer = METHOD.scorer(("H1", "L1"), noise)
    background = np.sort(triggers(scorer, noise).query("slide > 0")["score"])[::-1]
    threshold = background[int(sum(part.clock.background_time for part in noise) / MONTH)]
    times = triggers(scorer, signals).query(f"score > {threshold}")["time"].to_numpy()
    is_found = np.any(np.abs(truth["time"].to_numpy()[:, None] - times) <= 0.25, axis=1)
    return truth["weight"][is_found].sum() ** (1 / 3)


def main(folder, *noises):
    truth = pd.read_csv(Path(folder, "binaries.csv"))
    signals = parts_by_test(circles(Path(folder, "gaussian-binaries.hdf"), 0))
    print("Sensitive distance at one false alarm a month, Mpc")
    for noise in noises or NOISES:
        file, draw = NOISES[noise]
        parts = parts_by_test(circles(Path(folder, f"{file}-noise.hdf"), 2000, draw))
        found = (f"{name} {distance(parts[name], signals[name], truth):,.0f}" for name in TESTS)
        print(f"{noise}:", "; ".join(found), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
