"""Does a corpus hold glitches? Signals are loud too, so loudness alone cannot tell.

Two things can. Events that are labelled as noise should be no louder than Gaussian noise. And a
signal reaches more than one detector, so few loud volumes should be *lonely*: without any energy in
the same place in the others.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import bdtrc, ndtr, pdtrc

from gwtopo.common.findings import Finding
from gwtopo.events.analysis import Analysis
from gwtopo.events.noise.model import NoiseModel
from gwtopo.events.settings.config import Config
from gwtopo.spectral.stretches import has_silence
from gwtopo.statistics.columns import Columns, stack
from gwtopo.statistics.interface import Batch, Setup, Statistic
from gwtopo.statistics.network.curves import detector_curves
from gwtopo.statistics.network.sky import draw_sources
from gwtopo.statistics.scan import ScannedView
from gwtopo.statistics.settings import ScanSettings

#: The kind of their findings.
GLITCHES = "glitches"

#: Each test mistakes a clean corpus with at most this chance.
_SURPRISING = 1e-3

#: A high cost of area keeps noise out of the volumes.
_SCAN = ScanSettings(cost=2.0, sharpness=1.0, fence=1.0, volumes=1)

#: Seconds before the first merger in which a glitch can pass for an inspiral.
_INSPIRAL = 0.7

#: Noise events are compared by so many of the loudest, among them and as many Gaussian ones.
_LOUDEST = (12, 40)

#: In a unit of area, Gaussian noise has a volume of excess ``x`` with a chance that is below
#: ``exp(_GAUSSIAN_EXCESS - x)``.
_GAUSSIAN_EXCESS = 3.0

#: Lonely volumes are counted from each of these excesses up.
_LOUD = (12.0, 40.0, 150.0)

#: A lonely volume has less than this share of its energy elsewhere, plus the noise's deviation.
_LONELY_SHARE = 0.03

#: Delays and mismatched edges leave at least this share of a signal's energy in the same volume.
_OVERLAP = 0.5

_SOURCES = 1024


class _Loudest(Statistic):
    """The loudest volume of all detectors, wherever the run's own statistics look."""

    columns = ("excess", "area", "shared", "detector")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        settings = setup.settings
        times = [view.time for view in settings.expanded_views().values()]
        start = min(first for first, _ in times)
        if settings.bayes and "bayes" in settings.wanted:
            faded = setup.noise.faded * setup.noise.samples / setup.noise.sample_rate
            start = min(start, max(settings.bayes.time[0] - _INSPIRAL, faded))
        changes = {"time": (start, max(last for _, last in times)), "chirp_masses": ()}
        wanted = settings.first_view.model_copy(update=changes)
        self.views = [setup.plan_view("glitches", wanted)]
        self._scanned = ScannedView.plan(self.views[0], wanted, _SCAN, setup.detectors)

    def measure(self, batch: Batch) -> np.ndarray:
        volumes = self._scanned.measure(batch.planes[self.views[0]], 1, "native").volumes[..., 0]
        detector = volumes["excess"].argmax(axis=1)
        loudest = volumes[np.arange(len(volumes)), detector]
        return np.column_stack([*(loudest[name] for name in self.columns[:-1]), detector])


class GlitchCheck:
    """Both tests, which read the `loudest` volume of some events."""

    def __init__(self, config: Config, model: NoiseModel) -> None:
        self._statistic = _Loudest(Setup(config, config.data.detectors, model))
        self._analysis = Analysis(config, model, [self._statistic])
        self._allows_silence = bool(model.conditioning or config.data.recordings)

    def loudest(self, strain: np.ndarray, rows: np.ndarray) -> Columns:
        """Of those `rows` of `strain`. NaN for an event that a run sets aside for its padding."""
        size = self._analysis.backend.batch_size
        is_padded = np.zeros(len(rows), bool)

        def batches() -> Iterator[Batch]:
            for first in range(0, len(rows), size):
                batch = strain[rows[first : first + size]]
                if not self._allows_silence:
                    is_padded[first : first + size] = has_silence(batch).any(axis=1)
                yield self._analysis.transform(batch)

        measured = self._analysis.measure(batches())
        return {name: np.where(is_padded, np.nan, values) for name, values in measured.items()}

    def in_noise(self, excess: np.ndarray) -> Finding | None:
        """If some events that are labelled as noise have more `excess` than Gaussian noise."""
        if not len(excess):
            return None
        (view,) = self._statistic.views
        area = len(excess) * view.planes * math.prod(view.grid.shape) * view.grid.step**2
        glitches = int(np.sum(excess > _GAUSSIAN_EXCESS + math.log(area / _SURPRISING)))
        if not glitches and len(excess) >= min(_LOUDEST):
            glitches = self._surplus_over_gaussian(excess)
        cause = f"At least {glitches:,} of {len(excess):,} events labelled as noise hold a glitch"
        return Finding(GLITCHES, cause) if glitches else None

    def _surplus_over_gaussian(self, excess: np.ndarray) -> int:
        """Over as many simulated events, which are drawn only while a surplus is left."""
        analysis = self._analysis
        gaussian = np.empty(0)
        surplus = 0
        rng = np.random.default_rng(0)
        for drawn in analysis.noise.draw(rng, len(excess), analysis.backend.batch_size):
            measured = analysis.measure([analysis.transform_prepared(drawn)])
            gaussian = np.r_[gaussian, measured["excess"]]
            surplus = _surplus(excess, gaussian)
            if not surplus and len(excess) + len(gaussian) >= max(_LOUDEST):
                break
        return surplus

    def lonely(self, loudest: Columns) -> Finding | None:
        """If more loud volumes are lonely than those of signals from all over the sky would be."""
        is_loud = loudest["excess"] > min(_LOUD)
        if not is_loud.any():
            return None
        setup = self._statistic.setup
        excess, area, shared, detector = stack(loudest, _Loudest.columns)[is_loud].T
        energy = excess + (_SCAN.cost - 1) * area  # above the noise's mean
        variance = (len(setup.detectors) - 1) * area  # of the noise in the others
        limit = _LONELY_SHARE * energy + np.sqrt(variance)
        is_lonely = shared < limit

        chance = np.zeros(len(energy))  # that a signal would be lonely
        for number, (ratios, weights) in enumerate(_energy_elsewhere(setup)):
            own = detector == number
            expected = _OVERLAP * energy[own, None] * ratios
            spread = np.sqrt(variance[own, None] + 2 * expected)
            chance[own] = ndtr((limit[own, None] - expected) / spread) @ weights
        for least in _LOUD:
            lonely = int(is_lonely[excess > least].sum())
            if lonely and pdtrc(lonely - 1, chance[excess > least].sum()) < _SURPRISING:
                cause = f"{lonely:,} of {len(is_loud):,} events hold a glitch in one detector"
                return Finding(GLITCHES, cause)
        return None


def _surplus(excess: np.ndarray, gaussian: np.ndarray) -> int:
    """How many more of the loudest are of the first kind than of the second, if beyond chance."""
    is_first = np.argsort(-np.r_[excess, gaussian]) < len(excess)
    for loudest in (is_first[:count] for count in _LOUDEST):
        first = int(loudest.sum())
        if bdtrc(first - 1, len(loudest), 0.5) < _SURPRISING:
            return 2 * first - len(loudest)
    return 0


def _energy_elsewhere(setup: Setup) -> list[tuple[np.ndarray, np.ndarray]]:
    """For sources loudest in each detector: the others' relative energy, and their weights."""
    names = setup.detectors
    frequency = np.linspace(*setup.settings.first_view.band, 256)
    curves = detector_curves(setup.noise, names, range(len(names))).at(frequency)
    reach = np.sum((setup.noise.gain_at(frequency) * curves.min() / curves) ** 2, axis=1)
    energy = np.abs(draw_sources(names, _SOURCES).amplitude) ** 2 * reach
    elsewhere = []
    for own in energy.T:
        weights = own**1.5 * (own == energy.max(axis=1))  # by the volume of space that is heard
        ratios = energy.sum(axis=1) / np.maximum(own, 1e-30) - 1
        elsewhere.append((ratios, weights / max(weights.sum(), 1e-300)))
    return elsewhere
