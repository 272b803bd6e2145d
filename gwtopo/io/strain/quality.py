"""What a file says of the state of its strain: GWOSC's masks, and the detectors' state vectors."""

import difflib
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from igwn_segments import segment, segmentlist

from gwtopo.errors import InputError, suggest
from gwtopo.io.strain.stretch import LIMITS, GpsSpan, LeftOut, Stretch
from gwtopo.spectral.stretches import runs

#: The flag that stands for a detector's state vector.
OBSERVING = "OBSERVING"

#: Strain must pass these by default, where its file has them.
USUAL_FLAGS = ("DATA", "CBC_CAT1", "BURST_CAT1", OBSERVING)

INJECTION_FLAGS = ("NO_CBC_HW_INJ", "NO_BURST_HW_INJ")

#: GWOSC's frames do not name the bits of their masks. Since O1, they start with these flags.
_GWOSC_FLAGS = ("DATA", *(f"{kind}_CAT{n}" for kind in ("CBC", "BURST") for n in (1, 2, 3)))
_ADVANCED_ERA = 1_100_000_000  # GPS

#: Part of each state vector's name, and the bits that are on while its detector is observing.
_STATE_VECTORS = {
    "CALIB_STATE_VECTOR": 0b11,  # LIGO: the strain is calibrated, and observation is intended
    "DQ_ANALYSIS_STATE_VECTOR": 0b11,  # Virgo: likewise
    "DET-DQ_STATE_VECTOR": 0b10,  # KAGRA: locked
    "DER_DATA_QUALITY": 0b1111,  # GEO: science mode
}

#: The name of a channel that holds a mask or a state, whatever its type.
IS_MASK = re.compile("|".join([*_STATE_VECTORS, "DQMASK", "INJMASK"]))


class Mask(NamedTuple):
    """A series of bits."""

    values: np.ndarray
    start: float  #: GPS
    sample_rate: float = 1.0

    def lacking(self, bits: int) -> tuple[GpsSpan, ...]:
        """The spans in which any of `bits` is off. A NaN or a negative value has none on."""
        values = np.clip(np.nan_to_num(self.values), 0, None).astype(np.int64)
        edges = self.start + runs(values & bits != bits) / self.sample_rate
        return tuple((start, end) for start, end in edges.tolist())

    def failing(self, flags: Sequence[str]) -> dict[str, tuple[GpsSpan, ...]]:
        """Where each of `flags` is off. They name the bits, from the lowest."""
        return {flag: self.lacking(1 << bit) for bit, flag in enumerate(flags[:62])}


def with_masks(
    stretch: Stretch, channels: Collection[str], read: Callable[[str], Mask | None]
) -> Stretch:
    """Add what the other `channels` of its file say of a stretch."""

    def beside(ending: str) -> Mask | None:
        name = stretch.key.removesuffix("STRAIN") + ending
        return read(name) if name in channels and stretch.start >= _ADVANCED_ERA else None

    failing = {}
    if mask := beside("DQMASK"):
        failing = mask.failing(_GWOSC_FLAGS)
    if mask := beside("INJMASK"):
        stretch = replace(stretch, injections=mask.lacking(0b11))
    vectors = {
        name: bits
        for part, bits in _STATE_VECTORS.items()
        for name in channels
        if part in name and f"{stretch.detector}:" in name
    }
    # A frame may hold several calibrations, each with its own vector.
    for name in difflib.get_close_matches(stretch.key, vectors, n=1, cutoff=0):
        if mask := read(name):
            failing[OBSERVING] = mask.lacking(vectors[name])
    return replace(stretch, failing=failing)


def requiring(flags: Sequence[str], stretch: Stretch) -> Stretch:
    """Keep only these of a stretch's flags. It must have all but the usual ones."""
    for flag in flags:
        if flag not in stretch.failing and flag not in USUAL_FLAGS:
            others = suggest(flag, {*stretch.failing, *USUAL_FLAGS})
            raise InputError(f"{stretch.path}: has no flag {flag!r}, for search.quality. {others}")
    return stretch.requiring(flags)


def reason_of_flag(flag: str) -> str:
    if flag == OBSERVING:
        return "its state vector says that it was not observing"
    return f"it fails the quality flag {flag}"


def ruled_out(stretch: Stretch) -> list[LeftOut]:
    """Each moment that is not to be searched, once, under the first reason that applies.

    The limits that a user has set come first, then the flags, and then the user's vetoes.
    """
    unchosen = stretch.unchosen.items()
    causes = [(reason, spans) for reason, spans in unchosen if reason in LIMITS]
    causes += [(reason_of_flag(flag), spans) for flag, spans in stretch.failing.items()]
    causes += [(reason, spans) for reason, spans in unchosen if reason not in LIMITS]
    found = []
    passing = segmentlist([segment(stretch.start, stretch.end)])
    for reason, spans in causes:
        failed = passing & segmentlist(map(segment, spans))
        passing -= failed
        found += [LeftOut(stretch.detector, start, end, reason) for start, end in failed]
    return found
