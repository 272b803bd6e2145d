"""One detector's side of a coincidence: where its strain is like a binary, and how far to trust it.

A *seed* is a moment at which some template is loud. Its *promise* is the largest
``|z|^2 / 2 + log(weight)`` over the bank, once `shapes` has lowered ``z`` for a poor fit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from gwtopo.spectral.peaks import CELL, GRAIN, MERGER, RATE, TAPS, Filters, analytic, snr_windows
from gwtopo.spectral.stretches import runs
from gwtopo.spectral.tapers import rise
from gwtopo.statistics.templates.bank import Bank, Universe, choose_bank
from gwtopo.statistics.transients.follow_up import Detector
from gwtopo.strain.methods.binaries import shapes
from gwtopo.strain.methods.binaries.config import BankSettings, BinariesConfig
from gwtopo.strain.slides import Circle

#: Hertz: the bins of a template's transform.
FREQUENCY = np.arange(TAPS) * RATE / TAPS

#: Seconds of a template's inspiral, at most.
_DURATION = 3.0

#: The band fades in from its lowest frequency up to this many times that, and out likewise.
_FADE = 1.1

#: The norm of a template that lies wholly outside what a detector holds.
_UNHEARD = 1e-12

#: Gaussian noise gives a seed with this promise about every 8 s.
LEAST_PROMISE = 7.0

#: A cell in which a template's ``|z|^2`` stays below the first number is taken to have the second.
#: The rest are so few that a part can keep them.
_LOUD = 14.0
_QUIET = 10.0

#: Cells. A seed is the best within the first number. Its templates peak within the second.
_APART = 6
_TOGETHER = 3

#: A seed keeps so many of its best templates, and so many samples around the peak of each.
_TEMPLATES = 32
SAMPLES = 5


class Templates(NamedTuple):
    bank: Bank
    waveforms: np.ndarray  #: complex64 (templates, `FREQUENCY`), in an arbitrary unit


@lru_cache(maxsize=2)
def templates_of(settings: BankSettings) -> Templates:
    universe = Universe(settings.mass, settings.spin, _DURATION)
    bank = choose_bank(universe, settings.templates)
    waveforms = universe.waveforms(bank.binaries, FREQUENCY)
    return Templates(bank, (waveforms / np.abs(waveforms).max()).astype(np.complex64))


class Peaks(NamedTuple):
    """The loud entries of `peak_powers`."""

    template: np.ndarray
    cell: np.ndarray
    power: np.ndarray

    @classmethod
    def among(cls, powers: np.ndarray) -> "Peaks":
        template, cell = np.divmod(np.flatnonzero(powers >= _LOUD), powers.shape[1])
        return cls(template.astype(np.int16), cell.astype(np.int32), powers[template, cell])


@dataclass(frozen=True, eq=False)
class Strain:
    """One detector's analytic series round a circle, and the bank as it sees it."""

    gated: np.ndarray
    ungated: np.ndarray  #: what is read for a merger in a gate
    in_gate: np.ndarray  #: for each cell
    filters: Filters

    def peaks(self, peak_powers: Callable[[np.ndarray, Filters], np.ndarray]) -> Peaks:
        """Those that an engine's `peak_powers` gives."""
        powers = peak_powers(self.gated, self.filters)
        for first, last in runs(self.in_gate).tolist():
            around = np.arange(CELL * first - MERGER, CELL * last + TAPS - MERGER)
            within = peak_powers(self.ungated.take(around, mode="wrap"), self.filters)
            powers[:, first:last] = within[:, MERGER // CELL :][:, : last - first]
        return Peaks.among(powers)

    def snr(
        self, cells: np.ndarray, templates: np.ndarray, starts: np.ndarray, width: int
    ) -> np.ndarray:
        """As `snr_windows`, with a row of `templates` and `starts` near each of the `cells`."""
        whole = width + -width % GRAIN
        z = snr_windows(self.gated, self.filters, templates, starts, whole)
        if (own := self.in_gate[cells]).any():
            z[own] = snr_windows(self.ungated, self.filters, templates[own], starts[own], whole)
        return z[..., :width]

    def around(self, mergers: np.ndarray) -> np.ndarray:
        """For each sample of `mergers`, the samples that lie under a template's taps."""
        samples = (mergers[:, None] - MERGER + np.arange(TAPS)) % len(self.gated)
        is_gated = self.in_gate[samples[:, [MERGER]] // CELL]
        return np.where(is_gated, self.ungated[samples], self.gated[samples])


class Seeds(NamedTuple):
    """Each array has a row for each seed. Its templates are in order, from the best down."""

    cell: np.ndarray
    templates: np.ndarray
    peaks: np.ndarray  #: the sample at which each template is loudest. It may lie off the circle
    z: np.ndarray  #: (seeds, templates, `SAMPLES`), around those, and lowered for a poor fit
    promises: np.ndarray  #: of each template
    trust: np.ndarray  #: the share of ``|z|^2`` that is left

    @property
    def promise(self) -> np.ndarray:
        return self.promises.max(axis=1)


@dataclass(frozen=True, eq=False)
class Side:
    name: str
    step: int  #: samples by which it moves from one slide to the next
    strain: Strain
    weights: np.ndarray  #: of the templates
    sensitivity: float  #: the SNR of a typical binary, up to a factor that the detectors share
    frequency: float  #: hertz: the mean frequency of that SNR
    peaks: Peaks
    powers: np.ndarray  #: those as a table, by template and cell
    seeds: Seeds
    # The rest have a value for each cell.
    is_live: np.ndarray
    trust: np.ndarray  #: that of any seed nearby
    rival: np.ndarray  #: the promise of such a seed, if it is live
    ceiling: np.ndarray  #: no promise nearby is higher


def side_of(
    circle: Circle,
    number: int,
    config: BinariesConfig,
    peaks: Peaks | None = None,
    cells: np.ndarray | None = None,
) -> Side:
    """For one of the circle's detectors. Its `peaks` and its seeds' `cells` may be known."""
    detector = circle.detectors[number]
    bank, waveforms = templates_of(config.bank)
    white = waveforms * _response(detector, config.band)
    norms = np.linalg.norm(white, axis=1).clip(_UNHEARD)
    strain = _strain(circle, number, Filters.of(white), config.sample_rate)
    peaks = peaks or strain.peaks(circle.engine.peak_powers)
    log_weights = np.log(bank.weights, dtype=np.float32)
    powers = np.full((len(log_weights), len(strain.in_gate)), _QUIET, np.float32)
    at = peaks.cell % powers.shape[1]  # the circle may have been padded otherwise
    powers[peaks.template, at] = peaks.power
    promise = np.full(powers.shape[1], _QUIET / 2 + log_weights.max())
    np.maximum.at(promise, at, peaks.power / 2 + log_weights[peaks.template])
    ceiling = maximum_filter1d(promise, 2 * _APART + 1, mode="wrap")
    if cells is None:
        cells = np.flatnonzero((promise == ceiling) & (promise >= LEAST_PROMISE))
    seeds = _seeds(strain, powers, log_weights, cells)

    middles = (np.arange(len(promise)) * CELL + CELL // 2) * config.sample_rate // RATE
    is_live = detector.is_live.take(middles, mode="clip") | strain.in_gate
    nearby = (cells[:, None] + np.arange(-_APART, _APART + 1)) % len(promise)
    # What is loud but near no seed lies on the slope of a louder one, and is not trusted at all.
    trust = np.float32(ceiling < LEAST_PROMISE)
    trust[nearby] = 1
    np.minimum.at(trust, nearby, seeds.trust[:, None])
    rival = np.full(len(promise), -np.inf)
    np.maximum.at(rival, nearby, np.where(is_live[cells], seeds.promise, -np.inf)[:, None])

    spectrum = bank.weights @ (np.abs(white) / norms[:, None]) ** 2
    return Side(
        name=detector.name,
        step=circle.slides.step * RATE // config.sample_rate,
        strain=strain,
        weights=bank.weights,
        sensitivity=float(np.exp(bank.weights @ np.log(norms))),
        frequency=float(spectrum @ FREQUENCY),
        peaks=peaks,
        powers=powers,
        seeds=seeds,
        is_live=is_live,
        trust=trust,
        rival=rival,
        ceiling=ceiling,
    )


def _response(detector: Detector, band: tuple[float, float]) -> np.ndarray:
    """What whitening does to a signal, within the `band`."""
    lowest, highest = band
    passed = rise(FREQUENCY, lowest, _FADE * lowest) * rise(-FREQUENCY, -highest, -highest / _FADE)
    heard = np.interp(FREQUENCY, detector.frequency, detector.kept / detector.asd)
    return (passed * heard).astype(np.float32)


def _strain(circle: Circle, number: int, filters: Filters, sample_rate: int) -> Strain:
    detector = circle.detectors[number]
    gated = ungated = analytic(detector.transform, sample_rate)
    in_gate = np.zeros(-(-len(gated) // CELL), bool)
    for gate in circle.gates:
        if gate.detector == detector.name:
            first, last = (
                round((t - circle.clock.start) * RATE / CELL) for t in (gate.start, gate.end)
            )
            in_gate[max(first, 0) : last] = True
    if circle.ungated and in_gate.any():
        ungated = analytic(circle.ungated.detectors[number].transform, sample_rate)
    return Strain(gated, ungated, in_gate, filters)


def _seeds(strain: Strain, powers: np.ndarray, log_weights: np.ndarray, cells: np.ndarray) -> Seeds:
    near = cells[:, None] + np.arange(-_TOGETHER, _TOGETHER + 1)
    around = powers.take(near, axis=1, mode="wrap").transpose(1, 0, 2)
    order = np.argsort(-(around.max(axis=2) / 2 + log_weights), axis=1, kind="stable")
    templates = order[:, :_TEMPLATES]
    best_cells = near[:, :1] + np.take_along_axis(around.argmax(axis=2), templates, axis=1)

    margin = (GRAIN - CELL) // 2
    z = strain.snr(cells, templates, CELL * best_cells - margin, GRAIN)
    within = np.abs(z[..., margin:-margin]).argmax(axis=2)
    z = np.take_along_axis(z, (margin + within)[..., None] + np.arange(SAMPLES) - SAMPLES // 2, 2)
    peaks = CELL * best_cells + within
    power = np.abs(z[..., SAMPLES // 2]) ** 2

    taps = strain.filters.taps[templates[:, 0]]
    fitted = shapes.fit(strain.around(peaks[:, 0]), taps)
    trust = shapes.trust(fitted, log_weights[templates[:, 0]]).astype(np.float32)
    promises = trust[:, None] * power / 2 + log_weights[templates]
    return Seeds(cells, templates, peaks, z * np.sqrt(trust)[:, None, None], promises, trust)
