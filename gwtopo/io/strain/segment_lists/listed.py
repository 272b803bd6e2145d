"""What every reader of segment lists gives, and the rules that they share."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from gwtopo.errors import InputError, some
from gwtopo.io.strain.names import detector_in
from gwtopo.io.strain.stretch import GpsSpan, joined
from gwtopo.io.tables.headings import words_of

#: In place of a detector's name.
EVERY = ""

#: The words of a heading that tell what its column holds.
_ROLES = {
    "start": re.compile(r"(gps|t|seg|segment)?(start|begin)(time|gps)?|from|t0"),
    "end": re.compile(r"(gps|t|seg|segment)?(end|stop|finish)(time|gps)?|to|until"),
    "duration": re.compile(r"dur(ation)?|len(gth)?"),
    "detector": re.compile(r"(ifo|det|detector|instrument|interferometer|observatory|site)s?"),
}


@dataclass(frozen=True)
class Listed:
    """The segments of one list."""

    origin: str  #: what messages call it
    #: Sorted and joined. Only a list that names each row's detector has other keys than `EVERY`.
    spans: dict[str, tuple[GpsSpan, ...]]
    flag: str = ""  #: the name that the list gives itself, such as ``H1_CBC_CAT2``
    are_gates: bool = False  #: whether they are made from PyCBC's gates


def by_detector(
    spans: Iterable[GpsSpan], cells: Sequence[str] | None, where: Callable[[int], str]
) -> dict[str, tuple[GpsSpan, ...]]:
    """For `Listed.spans`. The `cells` name each row's detectors, and `where` names a row."""
    if not cells:
        return {EVERY: joined(spans)}
    grouped: dict[str, list[GpsSpan]] = {}
    for row, (span, cell) in enumerate(zip(spans, cells, strict=True)):
        names = detectors_in(cell)
        if not names:
            raise InputError(f"{where(row)}: {cell!r} is no detector, such as H1, nor 'all'")
        for name in names:
            grouped.setdefault(name, []).append(span)
    return {name: joined(own) for name, own in grouped.items()}


def detectors_in(cell: str) -> list[str]:
    """Those that a cell such as ``H1``, ``h1,l1``, ``H1L1``, ``Virgo`` or ``all`` names."""
    text = cell.strip().upper()
    if text in ("ALL", "BOTH", "*"):
        return [EVERY]
    if re.fullmatch(r"([A-Z]\d[\s,;+&/]*)+", text):
        return re.findall(r"[A-Z]\d", text)
    return [name] if (name := detector_in(text)) else []


def roles_of(headings: dict[int, str], origin: object) -> dict[str, int]:
    """Which of some columns, by position, is headed as the start, end, duration or detector.

    LIGO_LW keeps a time's nanoseconds beside it, as in ``start_time_ns``. That is ``start_ns``.
    """
    places = {heading.lower(): position for position, heading in headings.items()}
    nanoseconds = {places[own]: places[f"{own}_ns"] for own in places if f"{own}_ns" in places}
    found = {}
    for role, pattern in _ROLES.items():
        fitting = {
            position: heading
            for position, heading in headings.items()
            if any(map(pattern.fullmatch, words_of(heading)))
            and position not in nanoseconds.values()
        }
        in_gps = {position: own for position, own in fitting.items() if "gps" in own.lower()}
        fitting = in_gps or fitting
        if len(fitting) > 1:
            raise InputError(
                f"{origin}: {some(list(fitting.values()))} could each be a segment's {role}; "
                "keep one of those columns"
            )
        if fitting:
            (found[role],) = fitting
    return found | {f"{r}_ns": nanoseconds[at] for r, at in found.items() if at in nanoseconds}
