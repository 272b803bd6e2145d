"""The time that a user chooses to search, read from ``segments``, ``veto``, ``start`` and ``end``.

`gwtopo.io.strain.chosen` applies it to the strain.
"""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from gwtopo.common.files import absolute
from gwtopo.common.messages import note
from gwtopo.errors import InputError
from gwtopo.io.strain.gps import LATEST
from gwtopo.io.strain.names import detector_in
from gwtopo.io.strain.segment_lists import read_segments
from gwtopo.io.strain.segment_lists.listed import EVERY, Listed
from gwtopo.io.strain.segment_lists.objects import JSON_KEYS, require_precise

#: As in ``H1:veto.txt`` or ``H1,L1:CBC_CAT2``.
_FOR_SOME = re.compile(r"([A-Za-z]\w*(?:,[A-Za-z]\w*)*):(.+)", re.DOTALL)

#: A flag of the strain's own files. GWOSC's timelines put the detector before it.
_FLAG = re.compile(r"(?:([A-Z]\d)_)?((?i:[a-z]+_cat\d)|DATA|OBSERVING|[A-Z]+(?:_[A-Z\d]+)+)")


@dataclass(frozen=True)
class Rule:
    """One value of one option, for one detector or for `EVERY` one."""

    option: str  #: "segments", "veto", "start" or "end"
    detector: str
    value: Listed | str | float  #: a list, the name of a flag, or a GPS time
    path: Path | None = None  #: of the list, if it is a file

    def __str__(self) -> str:
        is_list = isinstance(self.value, Listed)
        return self.words if is_list else f"--{self.option} {self.words}"

    @property
    def words(self) -> str:
        """The value, much as the user gave it."""
        if not isinstance(self.value, Listed):
            return self._for_detector(self.value)
        return self._for_detector(self.path) if self.path else self.value.origin

    def as_flag(self) -> str:
        """For the command line of a job."""
        if isinstance(self.value, Listed) and not self.path:
            raise InputError(
                f"{self.option}: jobs can only read files. Write the segments to one, with a line "
                "'start stop' for each"
            )
        value = absolute(self.path) if self.path else self.value
        return f"--{self.option}={self._for_detector(value)}"

    def _for_detector(self, value: object) -> str:
        return f"{self.detector}:{value}" if self.detector else str(value)


@dataclass(frozen=True)
class TimeChoice:
    """Without any rules, it is all the time."""

    rules: list[Rule] = field(default_factory=list)

    @property
    def files(self) -> list[Path]:
        return [rule.path for rule in self.rules if rule.path]

    def in_words(self) -> dict[str, list[str]]:
        """The values of each option that was given."""
        told: dict[str, list[str]] = {}
        for rule in self.rules:
            told.setdefault(rule.option, []).append(rule.words)
        return told

    def as_flags(self) -> list[str]:
        """Those that make a job choose the same time."""
        return [rule.as_flag() for rule in self.rules]


def read_choice(
    segments: Any = None, veto: Any = None, start: Any = None, end: Any = None
) -> TimeChoice:
    """Each is one value, a list of them, or a dict of those by detector. See `gwtopo.search`."""
    rules = [
        _list_rule(option, detector, value)
        for option, given in {"segments": segments, "veto": veto}.items()
        for detector, value in _each_value(given)
    ]
    _require_detectors_told(rules)
    for option, given in {"start": start, "end": end}.items():
        own = [Rule(option, name, _gps_time(value, option)) for name, value in _each_value(given)]
        if len({rule.detector for rule in own}) < len(own):
            raise InputError(f"--{option} is given twice. For several spans, use --segments")
        rules += own
    _require_end_after_start(rules)
    return TimeChoice(rules)


def _require_end_after_start(rules: list[Rule]) -> None:
    times = [(rule, rule.value) for rule in rules if isinstance(rule.value, float)]
    for (start, first), (end, last) in product(times, times):
        is_a_pair = (start.option, end.option) == ("start", "end")
        if is_a_pair and len({start.detector, end.detector} - {EVERY}) < 2 and last <= first:
            raise InputError(f"{end}: must be later than {start}")


def _each_value(given: Any, detector: str = EVERY) -> Iterator[tuple[str, Any]]:
    """Each with its detector. A list of pairs is one value."""
    if isinstance(given, Iterator):
        given = list(given)
    if isinstance(given, Mapping) and given and not given.keys() & JSON_KEYS:
        for key, own in given.items():  # gwpy's keys are whole names, such as "H1:DMT-VETO:1"
            yield from _each_value(own, detector_in(str(key)) or str(key))
    elif isinstance(given, list | tuple) and any(map(_is_a_value, given)):
        for own in given:
            yield from _each_value(own, detector)
    elif isinstance(given, str | os.PathLike) and not detector and not os.path.lexists(given):
        match = _FOR_SOME.fullmatch(os.fspath(given))
        names, value = (match[1].split(","), match[2]) if match else ([EVERY], given)
        yield from ((name, value) for name in names)
    elif hasattr(given, "active"):
        yield detector or given.ifo or EVERY, given
    elif given is not None:
        yield detector, given


def _is_a_value(item: Any) -> bool:
    """Whether an item of a list is more than a number, or a pair of them."""
    if isinstance(item, str | os.PathLike | Mapping | pd.DataFrame) or hasattr(item, "active"):
        return True
    if isinstance(item, list | tuple):
        return not item or isinstance(item[0], list | tuple)
    return getattr(item, "ndim", 0) > 1


def _list_rule(option: str, detector: str, value: Any) -> Rule:
    path = None
    if isinstance(value, str | os.PathLike):
        match = _FLAG.fullmatch(os.fspath(value))
        if match and not os.path.lexists(value):
            if option != "veto":
                raise InputError(f"{value}: no such file. A quality flag is given by --veto")
            return Rule(option, detector or match[1] or EVERY, match[2].upper())
        value = path = Path(value).expanduser()
    listed = read_segments(value, f"<{option} of {detector}>" if detector else f"<{option}>")
    if listed.are_gates and option != "veto":
        raise InputError(
            f"{path}: its second column is below its first, as in PyCBC's gates: a time, a half "
            "width and a taper. Give gates by --veto"
        )
    if listed.are_gates:
        note(f"{path}: took its lines as PyCBC's gates: a time, a half width and a taper")
    return Rule(option, detector, listed, path)


def _require_detectors_told(rules: list[Rule]) -> None:
    """A file is for the detectors that the user names. Refuse if its flag speaks against that."""
    for_all: dict[tuple[str, str], Rule] = {}
    for rule in rules:
        named = detector_in(rule.value.flag) if rule.path and isinstance(rule.value, Listed) else ""
        if named and rule.detector.upper() not in (EVERY, named):
            raise InputError(f"{rule}: is a list of {named}, but is given for {rule.detector}")
        if named and not rule.detector:
            for_all[rule.option, named] = rule
    for (option, named), rule in for_all.items():
        remedy = f"--{option} {named}:{rule}"
        if sum(other == option for other, _ in for_all) > 1:
            raise InputError(f"{rule}: is one of several detectors' lists. Give each as {remedy}")
        note(f"{rule}: this list of {named} applies to all detectors. For one, pass {remedy}")


def _gps_time(value: Any, option: str) -> float:
    require_precise(value, option)
    try:
        time = float(value)
    except (TypeError, ValueError):
        time = -1
    if not 0 <= time <= LATEST:
        raise InputError(f"--{option} must be in GPS seconds, such as 1126259462.4, not {value!r}")
    return time
