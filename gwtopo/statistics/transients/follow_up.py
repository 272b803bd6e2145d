"""Look for each seed's waveform in the other detectors, at zero lag and in the time slides."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gwtopo.common.compiled import kernel
from gwtopo.common.compiled.arrays import zeroed_array
from gwtopo.statistics.network.follow_up import SkyFrom, follow_up_evidence, sky_from
from gwtopo.statistics.network.sky import draw_sources
from gwtopo.statistics.transients.planes import Plane, Seed
from gwtopo.statistics.transients.raised_noise import RaisedNoise
from gwtopo.statistics.transients.slides import Slides
from gwtopo.statistics.transients.views import SeedView, plan_tables
from gwtopo.statistics.transients.waveforms import Waveform

_SOURCES = 2**14

#: Seconds. Two detectors' seeds this close in a view overlap, whatever the delay.
_TOUCHING = 0.03

#: Another detector's seed with so much more energy supplies the waveform itself.
_LOUDER_BY = 15.0

#: It may hold this many times the energy that matches, and so much more. The rest is a glitch's.
_MISMATCH = 2.0
_RIVAL_NOISE = 10.0


@dataclass(frozen=True, eq=False)
class Detector:
    """One detector's whitened data, and what whitening does to a signal there."""

    name: str
    transform: np.ndarray  #: complex64: of a real series whose noise has unit variance
    is_live: np.ndarray  #: for each sample of that series
    frequency: np.ndarray  #: hertz
    asd: np.ndarray  #: at those frequencies; smooth, and in one unit for all detectors
    kept: np.ndarray  #: likewise: 1, or 0 where a filter has emptied the band
    raised: RaisedNoise | None = None  #: None if its noise is known to be steady


@dataclass(frozen=True, eq=False)
class Matches:
    """What the others hold of one seed, in the slides where that may matter.

    Each array has a row for each such slide. Those of two axes have a column for each other
    detector, and hold zero where that one is not live.
    """

    slide: np.ndarray
    evidence: np.ndarray  #: the log Bayes factor of the others' data, given the seed
    rival: np.ndarray  #: the most `clear_energy` in a seed of theirs that overlaps this one
    is_live: np.ndarray
    level: np.ndarray  #: the power of their noise in the seed's cells; 1 unless it is raised
    delay: np.ndarray  #: in samples after the seed's detector, for the likeliest source
    overlap: np.ndarray  #: of their series with the waveform, at that delay
    energy: np.ndarray  #: in the seed's cells, moved by that delay
    others: list[int]  #: the detector of each column
    waveforms: list[Waveform]  #: as each would see it
    sensitivity: np.ndarray  #: of each to the waveform, relative to the seed's detector
    own_level: float  #: like `level`, in the seed's detector

    @property
    def coherent(self) -> np.ndarray:
        """The others' energy along the waveform."""
        return np.sum(np.abs(self.overlap) ** 2, axis=1)

    @property
    def unexplained(self) -> np.ndarray:
        """The `rival` energy that a signal with this waveform would not leave."""
        return np.maximum(self.rival - _MISMATCH * self.coherent - _RIVAL_NOISE, 0)

    @property
    def common_level(self) -> np.ndarray:
        """The power to which the noise is raised both in the seed's detector and in another."""
        return np.minimum(self.level.max(axis=1, initial=1), self.own_level)

    def is_outdone(self, seed: Seed) -> np.ndarray:
        """Whether another detector's seed is clearly louder there.

        The `evidence` is then worth nothing, for some of a loud glitch matches any waveform.
        """
        return self.rival > max(seed.clear_energy + _LOUDER_BY, 0)

    def rest(self, area: float) -> np.ndarray:
        """Their further energy in the seed's `area`, beyond the noise's. A deaf one counts less."""
        beyond = (self.energy - np.abs(self.overlap) ** 2) / self.level - area * self.is_live
        return beyond @ np.minimum(self.sensitivity, 1) ** 2


@lru_cache(maxsize=8)
def _skies(names: tuple[str, ...], rate: float) -> list[SkyFrom]:
    sources = draw_sources(names, _SOURCES)
    return [sky_from(detector, sources, rate) for detector in range(len(names))]


class FollowUp:
    """All detectors in one view: their `seeds`, and the means to `match` each."""

    def __init__(
        self,
        view: SeedView,
        detectors: Sequence[Detector],
        rate: float,
        slides: Slides,
        least_loudness: float,
    ) -> None:
        self._detectors = detectors
        self._slides = slides
        self._skies = _skies(tuple(detector.name for detector in detectors), rate)
        self.tables = plan_tables(view, slides.length, rate)
        self.planes = [Plane.of(detector.transform, self.tables) for detector in detectors]
        columns = self.tables.frequencies
        self._asd = [np.interp(columns, each.frequency, each.asd) for each in detectors]
        self._kept = [np.interp(columns, each.frequency, each.kept) for each in detectors]
        found = (
            Seed.of(number, plane, volume)
            for number, plane in enumerate(self.planes)
            for volume in plane.volumes(least_loudness)
        )
        self.seeds = [seed for seed in found if self._is_in_the_data(seed)]

    def _is_in_the_data(self, seed: Seed) -> bool:
        detector = self._detectors[seed.detector]
        sample = int(seed.time * self.tables.rate) % self._slides.length
        kept = np.interp(seed.frequency, detector.frequency, detector.kept)
        return bool(detector.is_live[sample] and kept > 0.5)

    @cached_property
    def _laid_out(self) -> list[np.ndarray]:
        return [self._slides.lay_out(plane.series) for plane in self.planes]

    @cached_property
    def _boxes(self) -> list[np.ndarray]:
        """For each detector, a row for each seed: its span in the view, band and clear energy."""
        rows = np.array([(*s.view_span, *s.band, s.clear_energy) for s in self.seeds])
        owners = np.array([seed.detector for seed in self.seeds])
        return [rows[owners == number] for number in range(len(self.planes))]

    def match(self, seed: Seed, least_power: float = 0.0, least: float = -np.inf) -> Matches:
        """The slides in which the evidence reaches `least`.

        It is computed only where the others' highest powers ``|z|^2`` add up to `least_power`.
        If none of them is live, zero lag still counts, with no evidence either way.
        """
        slides = self._slides
        rate = self.tables.rate
        others = [number for number in range(len(self.planes)) if number != seed.detector]
        moves = np.array([slides.moves(seed.detector, other) for other in others], np.int64)
        moves = moves.reshape(len(others), len(slides.used))
        waveforms = [self._as_seen_by(other, seed) for other in others]
        sensitivity = np.array([waveform.norm / seed.norm for waveform in waveforms])
        z, is_live = self._correlate(seed, others, waveforms, moves)

        power = np.sum(np.max(z.real**2 + z.imag**2, axis=2), axis=1)
        counts = is_live.any(axis=1) | (np.array(slides.used) == 0)
        tried = np.flatnonzero((power >= least_power) & counts)
        own_level, level = self._levels(seed, others, moves[:, tried])
        # A detector that is not live has no say, for or against. One in raised noise has less.
        gains = is_live[tried] / np.sqrt(level)
        evidence, source = self._evidence(seed, z[tried], sensitivity, gains)
        is_kept = evidence >= least
        kept = tried[is_kept]

        delay = self._skies[seed.detector].delay.T[source[is_kept]]
        place = z.shape[2] // 2 + np.rint(delay).astype(np.int64)
        energy = np.zeros(delay.shape)
        rival = np.zeros(len(kept))
        for column, other in enumerate(others if len(kept) else ()):
            later = (moves[column, kept] * slides.step + delay[:, column]) / rate
            later = (seed.view_time + later) % (slides.length / rate) - seed.view_time
            energy[:, column] = self._energy_in(other, seed, later)
            rival = np.maximum(rival, self._rival(other, seed, later))
        return Matches(
            slide=np.array(slides.used)[kept],
            evidence=evidence[is_kept],
            rival=rival,
            is_live=is_live[kept],
            level=level[is_kept],
            delay=delay,
            overlap=z[kept[:, None], np.arange(len(others)), place],
            energy=energy * is_live[kept],
            others=others,
            waveforms=waveforms,
            sensitivity=sensitivity,
            own_level=own_level,
        )

    def _levels(self, seed: Seed, others: list[int], moves: np.ndarray) -> tuple[float, np.ndarray]:
        """The power of the noise around the seed: its own, and theirs as ``(slides, others)``."""
        levels = np.ones(moves.shape)
        own = self._detectors[seed.detector].raised
        if own is None or not levels.size:
            return 1.0, levels.T
        points = seed.points()
        later = moves * self._slides.step / self.tables.rate
        for column, other in enumerate(others):
            if raised := self._detectors[other].raised:
                levels[column] = raised.along(*points, later[column])
        return own.along(*points, np.zeros(1))[0], levels.T

    def _evidence(
        self, seed: Seed, z: np.ndarray, sensitivity: np.ndarray, gains: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """In each slide, with its likeliest source. `gains` bring their noise to unit level."""
        sky = self._skies[seed.detector]
        turn = 2 * np.pi * seed.frequency / self.tables.rate
        scaled = z * gains[:, :, None].astype(np.float32)
        evidence = np.empty(len(z))
        source = np.empty(len(z), np.int64)
        for gain in set(map(tuple, gains.tolist())):
            alike = np.all(gains == gain, axis=1)
            evidence[alike], source[alike] = follow_up_evidence(
                scaled[alike], sky, sensitivity * gain, turn, seed.energy, seed.signal_share
            )
        return evidence, source

    def _as_seen_by(self, other: int, seed: Seed) -> Waveform:
        own = seed.detector
        tilt = self._asd[own] / self._asd[other] * self._kept[own] * self._kept[other]
        return seed.plane.waveform(seed.volume.cells, tilt)

    def _correlate(
        self, seed: Seed, others: list[int], waveforms: list[Waveform], moves: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """``z`` as ``(slides, others, delays)``, and whether each other is live in each slide."""
        slides = self._slides
        reaches = self._skies[seed.detector].reaches
        middle = reaches.max(initial=0)
        samples = (int(seed.time * self.tables.rate) + moves * slides.step) % slides.length
        z = np.zeros((len(slides.used), len(others), 2 * middle + 1), np.complex64)
        is_live = np.empty(z.shape[:2], bool)
        for column, (other, reach) in enumerate(zip(others, reaches, strict=True)):
            is_live[:, column] = self._detectors[other].is_live[samples[column]]
            each_step = slides.correlate(waveforms[column], self._laid_out[other], reach)
            z[:, column, middle - reach : middle + reach + 1] = each_step[moves[column]]
        z[~is_live] = 0
        return z, is_live

    def _energy_in(self, other: int, seed: Seed, later: np.ndarray) -> np.ndarray:
        """That detector's energy in the seed's cells, moved `later` by each number of seconds."""
        rows = np.rint(later / self.tables.row_step).astype(np.int64)
        return seed.volume.area * _mean_powers(self.planes[other].values, seed.volume.cells, rows)

    def _rival(self, other: int, seed: Seed, later: np.ndarray) -> np.ndarray:
        start, end, low, high, energy = self._boxes[other].T
        moved = later[:, None]
        overlaps = (start < seed.view_span[1] + moved + _TOUCHING) & (low <= seed.band[1])
        overlaps &= (end > seed.view_span[0] + moved - _TOUCHING) & (high >= seed.band[0])
        return np.max(overlaps * energy, axis=1, initial=0)


@kernel
def _mean_powers(values: np.ndarray, cells: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """The mean power of `values` in `cells`, moved by each number of rows."""
    means = zeroed_array(len(moves), np.float64)
    for number, move in enumerate(moves):
        for k in range(len(cells)):
            value = values[min(max(cells[k, 0] + move, 0), len(values) - 1), cells[k, 1]]
            means[number] += (value.real**2 + value.imag**2) / len(cells)
    return means
