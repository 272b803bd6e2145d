"""Look for each seed's waveform in the other detectors, at zero lag and in the time slides."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from gwtopo.spectral.long_transforms import unscaled_inverse
from gwtopo.spectral.stft import stft
from gwtopo.statistics.network.follow_up import SkyFrom, sky_from
from gwtopo.statistics.network.geometry import Patch
from gwtopo.statistics.network.sky import Sources, draw_sources
from gwtopo.statistics.transients.matching import (
    BOX,
    Lead,
    Network,
    Others,
    try_slides,
    weigh_slides,
)
from gwtopo.statistics.transients.packets import gain_of, heard
from gwtopo.statistics.transients.planes import Plane, Seed
from gwtopo.statistics.transients.raised_noise import RaisedNoise
from gwtopo.statistics.transients.slides import Slides
from gwtopo.statistics.transients.views import SeedView, ViewTables, plan_tables

_SOURCES = 2**14
_SOURCES_IN_A_PATCH = 2**12

_NO_PACKET = np.empty((0, 0), np.complex64)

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

    @cached_property
    def series(self) -> np.ndarray:
        """As in `Plane`, for all the views that do not de-chirp."""
        return analytic(self.transform)

    def response(self, frequency: np.ndarray) -> np.ndarray:
        """What whitening does to a signal at each, in a unit that all detectors share."""
        return np.interp(frequency, self.frequency, self.kept / self.asd)


def analytic(transforms: np.ndarray) -> np.ndarray:
    """The series of a `Plane`, from the transform of a real one."""
    *leading, bins = transforms.shape
    length = 2 * (bins - 1)
    padded = np.zeros((*leading, length), transforms.dtype)
    np.multiply(transforms, np.float32(np.sqrt(2) / length), out=padded[..., :bins])
    return unscaled_inverse(padded)


class Matches(NamedTuple):
    """What the others hold of one seed, in the slides where that may matter.

    The first seven arrays have a row for each such slide.
    """

    slide: np.ndarray
    evidence: np.ndarray  #: the log Bayes factor of the others' data, given the seed
    loose: np.ndarray  #: the same if they hold its waveform at any phase: see `loose_evidence`
    rival: np.ndarray  #: the most `clear_energy` in a seed of theirs that overlaps this one
    coherent: np.ndarray  #: their energy along the waveform
    rest: np.ndarray  #: their further energy in its cells, beyond the noise's; less for a deaf one
    partners: np.ndarray  #: a `PARTNER` for each other detector
    others: Others  #: which those are
    lead: Lead  #: the seed, as it was matched
    sensitivity: np.ndarray  #: of each to the waveform, relative to the seed's detector
    own_level: float  #: like a partner's level, in the seed's detector

    @property
    def unexplained(self) -> np.ndarray:
        """The `rival` energy that a signal with this waveform would not leave."""
        return np.maximum(self.rival - _MISMATCH * self.coherent - _RIVAL_NOISE, 0)

    @property
    def common_level(self) -> np.ndarray:
        """The power to which the noise is raised both in the seed's detector and in another."""
        return np.minimum(self.partners["level"].max(axis=1, initial=1), self.own_level)

    def is_outdone(self, seed: Seed) -> np.ndarray:
        """Whether another detector's seed is clearly louder there.

        The `evidence` is then worth nothing, for some of a loud glitch matches any waveform.
        """
        return self.rival > max(seed.clear_energy + _LOUDER_BY, 0)


@lru_cache(maxsize=8)
def _sources(names: tuple[str, ...]) -> Sources:
    return draw_sources(names, _SOURCES)


@lru_cache(maxsize=32)
def _skies(names: tuple[str, ...], rate: float, patch: Patch | None) -> list[SkyFrom]:
    aimed = draw_sources(names, _SOURCES_IN_A_PATCH, patch) if patch else None
    return [sky_from(detector, _sources(names), rate, aimed) for detector in range(len(names))]


def others_of(
    own: int,
    detectors: Sequence[Detector],
    tables: ViewTables,
    slides: Slides,
    patch: Patch | None = None,
) -> Others:
    """For the seeds of detector number `own` in one view, from all the sky or from a `patch`."""
    columns = tables.atoms.frequencies
    asd = np.array([np.interp(columns, each.frequency, each.asd) for each in detectors])
    kept = np.array([np.interp(columns, each.frequency, each.kept) for each in detectors])
    numbers = np.flatnonzero(np.arange(len(detectors)) != own)
    moves = np.array([slides.moves(own, other) for other in numbers.tolist()], np.int64)
    tilts = asd[own] / asd[numbers] * kept[own] * kept[numbers]
    gains = np.array([gain_of(detectors[k].response, tables) for k in (own, *numbers)])
    sky = _skies(tuple(each.name for each in detectors), tables.rate, patch)[own]
    return Others(numbers, moves.reshape(-1, len(slides.used)), tilts, gains, sky)


@dataclass(frozen=True, eq=False)
class FollowUpPlan:
    """All that one view's follow-up needs and that does not depend on the data."""

    tables: ViewTables
    slides: Slides
    others: list[Others]  #: for the seeds of each detector

    @classmethod
    def of(
        cls,
        view: SeedView,
        detectors: Sequence[Detector],
        rate: float,
        slides: Slides,
        patch: Patch | None = None,
    ) -> "FollowUpPlan":
        tables = plan_tables(view, slides.length, rate)
        others = [others_of(own, detectors, tables, slides, patch) for own in range(len(detectors))]
        return cls(tables, slides, others)


class Probe:
    """A seed, with all that its matches need and that does not depend on the others' data."""

    def __init__(self, seed: Seed, own: Detector, others: Others) -> None:
        self.seed = seed
        self.raised = own.raised
        in_others = _NO_PACKET
        if seed.packet is not None:
            _, in_each = heard(seed.packet, seed.plane.tables, others.gains)
            # The sky's prior is on phases relative to the seed's, which a volume's waveform has.
            in_others = in_each[1:] * np.complex64(np.exp(1j * np.angle(seed.overlap)))
        self.lead = Lead.of(seed, in_others)

    @cached_property
    def bandwidth(self) -> float:
        """Of its waveform, in hertz."""
        return self.seed.waveform.bandwidth(self.seed.plane.tables)

    @cached_property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        return self.seed.points()

    @cached_property
    def level(self) -> float:
        """The power of its own detector's noise around it."""
        return self.raised.along(*self.points, np.zeros(1))[0] if self.raised else 1.0


@dataclass(frozen=True, eq=False)
class Matcher:
    """What one detector's seeds in one view are matched with."""

    detectors: Sequence[Detector]
    network: Network
    others: Others
    slides: np.ndarray  #: the number of each that `others` move by

    def within(self, places: np.ndarray | slice) -> "Matcher":
        """For only some of its slides."""
        others = self.others._replace(moves=self.others.moves[:, places].copy())
        return Matcher(self.detectors, self.network, others, self.slides[places])

    def probe(self, seed: Seed) -> Probe:
        return Probe(seed, self.detectors[seed.detector], self.others)

    def match(
        self,
        probe: Probe,
        least_power: float = 0.0,
        least: float = -np.inf,
        loose_share: float = 0.0,
    ) -> Matches:
        """The slides in which the evidence reaches `least`.

        It is computed only where the others' highest powers ``|z|^2`` add up to `least_power`.
        If none of them is live, zero lag still counts, with no evidence either way. The
        `loose_share` of signals is taken to match only loosely, and the rest as the sky's sources.
        """
        lead = probe.lead
        trials = try_slides(self.network, self.others, lead, least_power, least)
        own_level, level = self._levels(probe, trials.places)
        slides, partners = weigh_slides(
            self.network, self.others, lead, trials, level, least, loose_share
        )
        return Matches(
            slide=self.slides[slides["place"]],
            evidence=slides["evidence"],
            loose=slides["loose"],
            rival=slides["rival"],
            coherent=slides["coherent"],
            rest=slides["rest"],
            partners=partners,
            others=self.others,
            lead=lead,
            sensitivity=trials.sensitivity,
            own_level=own_level,
        )

    def _levels(self, probe: Probe, tried: np.ndarray) -> tuple[float, np.ndarray]:
        """The power of the noise around the seed: its own, and theirs as ``(tried, others)``."""
        levels = np.ones((len(tried), len(self.others.numbers)))
        if probe.raised is None or not levels.size:
            return 1.0, levels
        later = self.others.moves[:, tried] * self.network.step / self.network.rate
        for column, other in enumerate(self.others.numbers):
            if raised := self.detectors[other].raised:
                levels[:, column] = raised.along(*probe.points, later[column])
        return probe.level, levels


class FollowUp:
    """All detectors in one view: their `seeds`, and the means to `match` each."""

    def __init__(
        self, plan: FollowUpPlan, detectors: Sequence[Detector], least_loudness: float
    ) -> None:
        self._detectors = detectors
        self._plan = plan
        tables = plan.tables
        transforms = np.array([detector.transform for detector in detectors])
        if tables.view.chirp_mass:
            transforms *= tables.dechirp
            self._series = analytic(transforms)
        else:
            self._series = np.array([detector.series for detector in detectors])
        self._values = stft(transforms, tables.grid)
        self.seeds: list[Seed] = []
        for number in range(len(detectors)):
            plane = Plane(tables, self._series[number], self._values[number])
            found = (Seed.of(number, plane, volume) for volume in plane.volumes(least_loudness))
            self.seeds += filter(self._is_in_the_data, found)

    def _is_in_the_data(self, seed: Seed) -> bool:
        detector = self._detectors[seed.detector]
        sample = int(seed.time * self._plan.tables.rate) % len(detector.is_live)
        kept = np.interp(seed.frequency, detector.frequency, detector.kept)
        return bool(detector.is_live[sample] and kept > 0.5)

    @cached_property
    def matchers(self) -> list[Matcher]:
        """For the seeds of each detector."""
        plan = self._plan
        network = Network(
            series=self._series,
            values=self._values,
            is_live=np.array([detector.is_live for detector in self._detectors]),
            boxes=boxes_of(self.seeds),
            rate=float(plan.tables.rate),
            row_step=plan.tables.row_step,
            step=plan.slides.step,
        )
        return [
            Matcher(self._detectors, network, each, plan.slides.numbers) for each in plan.others
        ]

    def match(self, seed: Seed, least_power: float = 0.0, least: float = -np.inf) -> Matches:
        """See `Matcher.match`."""
        matcher = self.matchers[seed.detector]
        return matcher.match(matcher.probe(seed), least_power, least)


def boxes_of(seeds: Sequence[Seed]) -> np.ndarray:
    """A `BOX` for each."""
    return np.array([(s.detector, *s.view_span, *s.band, s.clear_energy) for s in seeds], BOX)
