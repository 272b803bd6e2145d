"""Do p-values hold their level on events as users have them, and what sensitivity is left?

    python -m benchmarks.calibration [corpora] [few] [real NOISE.hdf] [series]

Every row of `corpora` and `few` changes the same simulated events, 2,000 of noise and 1,000 with a
signal, and takes them through a run's own noise model, null and stages. `real` cuts real noise.
"""

import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.stats import betabinom
from sklearn.metrics import roc_auc_score

from benchmarks import processing
from gwtopo.analysis.config import Config
from gwtopo.analysis.noise import fit_noise, sample_events
from gwtopo.analysis.null import obtain_null
from gwtopo.analysis.presets import load_config
from gwtopo.analysis.stages import Analysis
from gwtopo.corpus.own_null import NoiseCorpus
from gwtopo.execution import Inline, Progress
from gwtopo.io.events.arrays import ArrayCorpus
from gwtopo.io.settings import merge
from gwtopo.io.spectra import g2net_spectrum, write_spectrum
from gwtopo.io.strain import open_strain
from gwtopo.simulation.events import Simulation
from gwtopo.spectral.spectrum import NoiseSource

NOISE, SIGNALS = 2000, 1000
LEVELS = (0.05, 0.01)
SEED = 2026

CHANGES = {
    "Clean": lambda strain: strain,
    "Times 0.5": lambda strain: 0.5 * strain,
    "Times 2": lambda strain: 2 * strain,
    "Each channel over its peak": processing.normalised,
    "Tapered, then band-passed at 35 to 350 Hz": processing.band_passed,
    "High-passed at 20 Hz, forwards only": processing.high_passed,
    "Low-passed at 300 Hz": processing.low_passed,
    "Notched at 60 Hz": processing.notched,
    "Tapered": processing.tapered,
    "Resampled to 1,024 Hz and back": processing.resampled,
    "Padded by up to 0.5 s": processing.padded,
    "Offset": processing.offset,
    "float32": processing.single_precision,
}


@dataclass(frozen=True)
class Outcome:
    """Of one run."""

    scores: np.ndarray
    p_values: np.ndarray
    corrected: bool
    warned: bool


def configured(base: str, **changes: dict) -> Config:
    return Config.model_validate(merge(load_config(base).model_dump(), changes))


def run(config: Config, strain: np.ndarray, noise: np.ndarray | None = None) -> Outcome:
    """What `gwtopo run` does, without its files. `noise` is for ``--null``."""
    source = ArrayCorpus(strain)
    own = None
    if noise is not None:
        others = ArrayCorpus(noise)
        own = NoiseCorpus(others.path, config, others, others.list_events(), sharded=False)
    sample = sample_events(config, source, source.list_events())
    fitted = fit_noise(config, sample, users=own.noise() if own else None)
    null = (own.obtain if own else obtain_null)(
        config, fitted.model, Inline(), Progress(quiet=True)
    )
    analysis = Analysis(config, fitted.model)
    batches = (strain[first : first + 16] for first in range(0, len(strain), 16))
    columns = analysis.method.calibrate(null)(analysis.measure(map(analysis.transform, batches)))
    warnings = [finding.warning for finding in fitted.findings]
    return Outcome(columns["score"], columns["p_value"], bool(warnings), any(warnings))


def row(name: str, outcomes: list[Outcome], labels: np.ndarray, null_size: int) -> str:
    """A share is starred if it is outside the 99 % range of chance, that of the null included."""
    scores = np.concatenate([outcome.scores for outcome in outcomes])
    p_values = np.concatenate([outcome.p_values for outcome in outcomes])[labels == 0]
    cells = [name]
    for level in LEVELS:
        if level * (null_size + 1) < 1:
            cells.append("")
            continue
        alarms = np.sum(p_values <= level)
        draws = max(null_size + 1, len(p_values) if len(outcomes) > 1 else 0)
        low, high = betabinom(len(p_values), level * draws, (1 - level) * draws).interval(0.99)
        cells.append(f"{alarms / len(p_values):.3f}{'' if low <= alarms <= high else ' *'}")
    cells.append(f"{roc_auc_score(labels, scores):.3f}" if labels.any() else "")
    for kind in ("corrected", "warned"):
        cells.append(f"{sum(getattr(o, kind) for o in outcomes):,} of {len(outcomes):,}")
    return f"| {' | '.join(cells)} |"


def simulate(spectrum=None) -> tuple[np.ndarray, np.ndarray]:
    """Events in a random order, and their labels."""
    rng = np.random.default_rng(SEED)
    labels = rng.permutation(np.arange(NOISE + SIGNALS) < SIGNALS)
    strain = NoiseSource(spectrum or g2net_spectrum(), 2048.0, 4096).draw(rng, len(labels))
    for event in np.flatnonzero(labels):
        strain[event] += Simulation().signal(rng)[0]
    return strain, labels


def corpora() -> Iterator[str]:
    strain, labels = simulate()
    config = load_config("g2net")
    for name, change in CHANGES.items():
        yield row(name, [run(config, change(strain))], labels, config.null.size)
    with tempfile.TemporaryDirectory() as folder:
        curve = Path(folder, "curve.csv")
        write_spectrum(curve, processing.other_spectrum(), config.data.detectors)
        wrong = configured("g2net", whitening={"spectrum": str(curve)})
        yield row("A wrong curve", [run(wrong, strain)], labels, config.null.size)


def few() -> Iterator[str]:
    """Corpora of a few events. Where each needs a null of its own, that null is small."""
    strain, labels = simulate()
    other, _ = simulate(processing.other_spectrum())
    for name, events, size, null_size in (
        ("1 event", strain, 1, 4999),
        ("10 events", strain, 10, 4999),
        ("63 events", strain, 63, 4999),
        ("64 events", strain, 64, 199),
        ("1 event, times 1.2", 1.2 * strain, 1, 4999),
        ("40 events, times 0.8", 0.8 * strain, 40, 199),
        ("Other noise", other, len(other), 4999),
        ("10 events of other noise", other, 10, 99),
        ("1 event of other noise", other[labels == 0], 1, 19),
    ):
        config = configured("g2net", null={"size": null_size})
        starts = range(0, len(events) - size + 1, size)
        outcomes = [run(config, events[first : first + size]) for first in starts]
        known = labels if len(events) == len(labels) else np.zeros(len(events), bool)
        yield row(name, outcomes, known[: len(starts) * size], null_size)


def real(path: Path) -> Iterator[str]:
    """Cuts of one detector's noise, split at random into tested events and a null, many times."""
    (stretch,) = open_strain(path)
    samples = stretch.read(stretch, 0, stretch.length // 4096 * 4096)
    cuts = samples.astype(np.float64).reshape(-1, 1, 4096)
    config = configured("burst", data={"detectors": ["H1"]}, null={"size": 499})
    rng = np.random.default_rng(SEED)
    splits = [np.split(rng.permutation(cuts), [199]) for _ in range(40)]
    labels = np.zeros(sum(len(tested) for _, tested in splits), bool)
    yield row("Real noise", [run(config, tested) for _, tested in splits], labels, 499)
    with_null = [run(config, tested, noise) for noise, tested in splits]
    yield row("Real noise, with `--null`", with_null, labels, 199)


def main(words: list[str]) -> None:
    print("| Events | At 0.05 | At 0.01 | AUC | Runs with a finding | With a warning |")
    tables = [table() for table in (corpora, few) if table.__name__ in words or not words]
    if "real" in words:
        tables.append(real(Path(words[words.index("real") + 1])))
    for table in tables:
        for line in table:
            print(line, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
