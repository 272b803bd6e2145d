"""One detector's strain against the bank: where each template is loud, and its SNR there."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from gwtopo.spectral.peaks import CELL, GRAIN, MERGER, RATE, TAPS, Filters, analytic, snr_windows
from gwtopo.spectral.stretches import runs
from gwtopo.spectral.tapers import rise
from gwtopo.statistics.templates.bank import Bank, Universe, choose_bank
from gwtopo.statistics.transients.follow_up import Detector
from gwtopo.strain.methods.binaries.config import BankSettings, BinariesConfig
from gwtopo.strain.slides import Circle

#: Hertz: the bins of a template's transform.
FREQUENCY = np.arange(TAPS) * RATE / TAPS

#: Hertz: the rate of an SNR near a seed. At `RATE`, a peak could fall between two samples.
FINE_RATE = 2 * RATE

#: Seconds of a template's inspiral, at most.
_DURATION = 3.0

#: The band fades in from its lowest frequency up to this many times that, and out likewise.
_FADE = 1.1

#: The energy of a template that lies wholly outside what a detector holds.
_UNHEARD = 1e-24

#: A cell in which a template's ``|z|^2`` stays below the first number is taken to have the second.
#: The rest are so few that a part can keep them.
_LOUD = 14.0
QUIET = 10.0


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
    """The cells in which a template is loud, with its largest ``|z|^2`` in each."""

    template: np.ndarray
    cell: np.ndarray
    power: np.ndarray


@dataclass(frozen=True, eq=False)
class Strain:
    """One detector's analytic series round a circle, and the bank as it sees it."""

    gated: np.ndarray  #: (2, samples): the second row is half a sample later
    ungated: np.ndarray  #: likewise: what is read for a merger in a gate
    in_gate: np.ndarray  #: for each cell
    filters: Filters
    weights: np.ndarray  #: the templates' prior
    sensitivity: float  #: the SNR of a typical binary, up to a factor that the detectors share
    frequency: float  #: hertz: the mean frequency of that SNR

    @classmethod
    def of(cls, circle: Circle, number: int, config: BinariesConfig) -> Self:
        detector = circle.detectors[number]
        gated = ungated = _series(detector, config.sample_rate)
        in_gate = np.zeros(-(-gated.shape[1] // CELL), bool)
        for gate in circle.gates:
            if circle.ungated and gate.detector == detector.name:
                seconds = np.array([gate.start, gate.end]) - circle.clock.start
                first, last = np.rint(seconds * RATE / CELL).clip(0).astype(int)
                in_gate[first:last] = True
                ungated = _series(circle.ungated.detectors[number], config.sample_rate)

        bank, waveforms = templates_of(config.bank)
        white = waveforms * _response(detector, config.band)
        power = white.real**2 + white.imag**2
        energies = power.sum(axis=1).clip(_UNHEARD)
        return cls(
            gated=gated,
            ungated=ungated,
            in_gate=in_gate,
            filters=Filters.of(white),
            weights=bank.weights,
            sensitivity=float(np.exp(bank.weights @ np.log(energies) / 2)),
            frequency=float(bank.weights @ (power @ FREQUENCY.astype(np.float32) / energies)),
        )

    @property
    def length(self) -> int:
        """Of the circle, in samples."""
        return self.gated.shape[1]

    def peaks(self, peak_powers: Callable[[np.ndarray, Filters], np.ndarray]) -> Peaks:
        """From an engine's `peak_powers`."""
        powers = peak_powers(self.gated[0], self.filters)
        for first, last in runs(self.in_gate).tolist():
            around = np.arange(CELL * first - MERGER, CELL * last + TAPS - MERGER)
            within = peak_powers(self.ungated[0].take(around, mode="wrap"), self.filters)
            powers[:, first:last] = within[:, MERGER // CELL :][:, : last - first]
        template, cell = np.divmod(np.flatnonzero(powers >= _LOUD), powers.shape[1])
        return Peaks(template.astype(np.int16), cell.astype(np.int32), powers[template, cell])

    def snr(
        self, cells: np.ndarray, templates: np.ndarray, centres: np.ndarray, reach: int
    ) -> np.ndarray:
        """At `FINE_RATE`, up to `reach` of its samples to either side of some samples `centres`.

        There is a row of `templates` and of `centres` near each of the `cells`. A negative template
        gives zeros.
        """
        before = -(-reach // 2)
        width = -(-(2 * before + 1) // GRAIN) * GRAIN
        z = np.empty((*templates.shape, width, 2), np.complex64)
        in_gate = self.in_gate[cells]
        for series, rows in ((self.gated, ~in_gate), (self.ungated, in_gate)):
            for half in range(2) if rows.any() else ():
                places = templates[rows], centres[rows] - before
                z[rows, ..., half] = snr_windows(series[half], self.filters, *places, width)
        z = z.reshape(*templates.shape, 2 * width)
        return z[..., 2 * before - reach : 2 * before + reach + 1]

    def around(self, mergers: np.ndarray) -> np.ndarray:
        """For each sample of `mergers`, the samples that lie under a template's taps."""
        samples = (mergers[:, None] - MERGER + np.arange(TAPS)) % self.length
        is_gated = self.in_gate[samples[:, [MERGER]] // CELL]
        return np.where(is_gated, self.ungated[0, samples], self.gated[0, samples])


def _series(detector: Detector, sample_rate: int) -> np.ndarray:
    """As `Strain.gated`."""
    transform = detector.transform
    angle = np.linspace(0, np.pi * sample_rate / FINE_RATE, len(transform), dtype=np.float32)
    later = transform * (np.cos(angle) + 1j * np.sin(angle))
    return np.array([analytic(transform, sample_rate), analytic(later, sample_rate)])


def _response(detector: Detector, band: tuple[float, float]) -> np.ndarray:
    """What whitening does to a signal, within the `band`."""
    lowest, highest = band
    passed = rise(FREQUENCY, lowest, _FADE * lowest) * rise(-FREQUENCY, -highest, -highest / _FADE)
    heard = np.interp(FREQUENCY, detector.frequency, detector.kept / detector.asd)
    return (passed * heard).astype(np.float32)
