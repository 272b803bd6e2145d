"""Do p-values hold their level on events as users have them, and what sensitivity is left?

    python -m benchmarks.calibration [corpora] [few] [single] [real NOISE.hdf] [series]

Every row of `corpora` and `few` changes the same simulated events, and takes them through a run's
own noise model, null and stages. False alarms are from runs of 2,000 noise events, and the AUC from
runs of those mixed with 1,000 signals. `real` cuts real noise, and `series` is for `detect`.
"""

import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.stats import betabinom
from sklearn.metrics import roc_auc_score

from benchmarks import calibration_series, processing
from gwtopo.common.findings import Finding
from gwtopo.events.analysis import Analysis
from gwtopo.events.noise.fitting import fit_noise, sample_events
from gwtopo.events.null import obtain_nulls
from gwtopo.events.own_null import NoiseCorpus
from gwtopo.events.settings.config import Config
from gwtopo.events.settings.presets import load_config
from gwtopo.execution import Inline, Progress
from gwtopo.io.events.arrays import ArrayCorpus
from gwtopo.io.settings import merge
from gwtopo.io.spectra import g2net_spectrum, write_spectrum
from gwtopo.simulation.events import Simulation
from gwtopo.spectral.spectrum import NoiseSource
from tests.simulated_strain import open_strain

NOISE, SIGNALS = 2000, 1000
LEVELS = (0.05, 0.01)
SEED = 2026

#: Runs that shared a smaller null than this would share its error, so each gets its own seed.
SHARED_NULL = 4999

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
    "Tapered, then band-passed at 50 to 110 Hz": processing.narrowly_passed,
    "Rising by 30 %": processing.rising,
    "Each series drifting by up to a factor of 2": processing.drifting,
    "Offset": processing.offset,
    "float32": processing.single_precision,
}


@dataclass(frozen=True)
class Outcome:
    """Of one run."""

    scores: np.ndarray
    p_values: np.ndarray | None
    findings: list[Finding]


def configured(base: str, **changes: dict) -> Config:
    return Config.model_validate(merge(load_config(base).model_dump(), changes))


def reseeded(config: Config, seed: int) -> Config:
    if config.null.size >= SHARED_NULL:
        return config
    return config.model_copy(update={"null": config.null.model_copy(update={"seed": seed})})


def run(
    config: Config, strain: np.ndarray, noise: np.ndarray | None = None, calibrate: bool = True
) -> Outcome:
    """What `gwtopo run` does, without its files. `noise` is for ``--null``."""
    source = ArrayCorpus(strain)
    own = None
    if noise is not None:
        others = ArrayCorpus(noise)
        own = NoiseCorpus(others.path, config, others, others.list_events(), sharded=False)
    sample = sample_events(config, source, source.list_events()).strain
    fitted = fit_noise(config, sample, users=own.noise() if own else None)
    analysis = Analysis(config, fitted.model)
    batches = (strain[first : first + 16] for first in range(0, len(strain), 16))
    columns = analysis.measure(map(analysis.transform, batches))
    if not calibrate:
        return Outcome(columns["score"], None, fitted.findings)
    obtain = own.obtain if own else obtain_nulls
    (null,) = obtain([analysis], Inline(), Progress(quiet=True))
    p_values = analysis.calibrate(null)(columns)["p_value"]
    return Outcome(columns["score"], p_values, fitted.findings)


def in_corpora(config: Config, strain: np.ndarray, size: int, calibrate: bool) -> list[Outcome]:
    """A run for each `size` events. The last may reach back, so that none is left out."""
    size = min(size, len(strain))
    outcomes = []
    for first in range(0, len(strain), size):
        repeated = max(first + size - len(strain), 0)
        events = strain[first - repeated :][:size]
        whole = run(reseeded(config, first), events, calibrate=calibrate)
        p_values = whole.p_values[repeated:] if calibrate else None
        outcomes.append(Outcome(whole.scores[repeated:], p_values, whole.findings))
    return outcomes


def row(name: str, outcomes: list[Outcome], null_size: int, auc: float | None = None) -> str:
    """A share is starred if it is outside the 99 % range of chance, that of the null included."""
    p_values = np.concatenate([outcome.p_values for outcome in outcomes])
    cells = [name]
    for level in LEVELS:
        if level * (null_size + 1) < 1:
            cells.append("")
            continue
        alarms = np.sum(p_values <= level)
        draws = max(null_size + 1, len(p_values) if len(outcomes) > 1 else 0)
        low, high = betabinom(len(p_values), level * draws, (1 - level) * draws).interval(0.99)
        cells.append(f"{alarms / len(p_values):.3f}{'' if low <= alarms <= high else ' *'}")
    cells.append("" if auc is None else f"{auc:.3f}")
    noted = sum(bool(outcome.findings) for outcome in outcomes)
    warned = sum(any(finding.warning for finding in outcome.findings) for outcome in outcomes)
    return f"| {' | '.join(cells)} | {len(outcomes):,} | {noted:,} | {warned:,} |"


def simulated_row(
    name: str, config: Config, strain: np.ndarray, labels: np.ndarray, size: int = NOISE + SIGNALS
) -> str:
    mixed = in_corpora(config, strain, size, calibrate=False)
    auc = roc_auc_score(labels, np.concatenate([outcome.scores for outcome in mixed]))
    return row(name, in_corpora(config, strain[~labels], size, True), config.null.size, auc)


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
        yield simulated_row(name, config, change(strain), labels)
    with tempfile.TemporaryDirectory() as folder:
        curve = Path(folder, "curve.csv")
        write_spectrum(curve, processing.other_spectrum(), config.data.detectors)
        wrong = configured("g2net", whitening={"spectrum": str(curve)})
        yield simulated_row("A wrong curve", wrong, strain, labels)


def few() -> Iterator[str]:
    """Corpora of a few events. Where each needs a null of its own, that null is small."""
    strain, labels = simulate()
    other, _ = simulate(processing.other_spectrum())
    for name, events, size, null_size in (
        ("1 event", strain, 1, 4999),
        ("10 events", strain, 10, 4999),
        ("63 events", strain, 63, 4999),
        ("64 events", strain, 64, 199),
        ("40 events, times 0.8", 0.8 * strain, 40, 199),
        ("Other noise", other, len(other), 4999),
        ("10 events of other noise", other, 10, 99),
    ):
        yield simulated_row(
            name, configured("g2net", null={"size": null_size}), events, labels, size
        )


def single() -> Iterator[str]:
    """One event at a time, where the shipped curve does not fit. It is slow, so has no AUC."""
    for name, spectrum, factor, null_size in (
        ("1 event, times 1.2", None, 1.2, 4999),
        ("1 event of other noise", processing.other_spectrum(), 1.0, 19),
    ):
        strain, labels = simulate(spectrum)
        config = configured("g2net", null={"size": null_size})
        yield row(name, in_corpora(config, factor * strain[~labels], 1, True), null_size)


def real(path: Path) -> Iterator[str]:
    """Cuts of one detector's noise, split at random into tested events and a null, many times."""
    (stretch,) = open_strain(path)
    samples = stretch.read(stretch, 0, stretch.length // 4096 * 4096)
    cuts = samples.astype(np.float64).reshape(-1, 1, 4096)
    config = configured("burst", data={"detectors": ["H1"]}, null={"size": 499})
    rng = np.random.default_rng(SEED)
    splits = [np.split(rng.permutation(cuts), [199]) for _ in range(40)]
    gaussian = [run(reseeded(config, seed), tested) for seed, (_, tested) in enumerate(splits)]
    yield row("Real noise", gaussian, 499)
    with_null = [run(config, tested, noise) for noise, tested in splits]
    yield row("Real noise, with `--null`", with_null, 199)


def main(words: list[str]) -> None:
    print("| Events | At 0.05 | At 0.01 | AUC | Runs | With a finding | With a warning |")
    tables = [table() for table in (corpora, few, single) if table.__name__ in words or not words]
    if "real" in words:
        tables.append(real(Path(words[words.index("real") + 1])))
    for table in tables:
        for line in table:
            print(line, flush=True)
    if "series" in words:
        print("| Noise | Series | At 0.05 | At 0.01 | Warned | At 0.05, unwarned | AUC |")
        for series_row in calibration_series.rows():
            print(series_row, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
