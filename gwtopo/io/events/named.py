"""Files of named arrays: which hold the events, and which their ids, labels and sample rate."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gwtopo.common import limits
from gwtopo.errors import InputError, some, suggest
from gwtopo.io.events.labels import Truth
from gwtopo.io.events.source import (
    Listing,
    Preview,
    id_text,
    labels_from_array,
    require_distinct,
    require_within_limit,
    stamp,
)
from gwtopo.io.events.stack import LARGEST_NETWORK, is_stack, without_spare_axes

#: The names under which each thing is looked for, in any case. The first wins over the others.
_EVENTS = ("strain", "x", "data", "events", "waves")
_LABELS = ("label", "labels", "target", "targets", "y")
IDS = ("id", "ids", "event_id", "event_ids", "names")
SAMPLE_RATE = ("sample_rate", "sampling_rate", "fs", "sr")
DETECTORS = ("detectors", "ifos")

#: When each event was recorded. A run's table has these, as it has the ``true_*`` arrays.
GPS_COLUMNS = ("gps_time", "gps_start")

_DETECTOR = re.compile(r"[hlvkg]1")

Shapes = Mapping[str, tuple[int, ...]]


class NoSuchArrayError(InputError):
    """A file lacks the array that the user named."""


def _words(name: str) -> list[str]:
    return re.split(r"[/_. -]+", name.lower())


def _tag(name: str) -> set[str]:
    """What sets an array of events apart from others, as ``train`` does in ``X_train``."""
    return {word for word in _words(name) if word not in _EVENTS and not _DETECTOR.fullmatch(word)}


def _detector(name: str) -> str:
    return next(filter(_DETECTOR.fullmatch, _words(name)), "").upper()


def is_known(name: str) -> bool:
    """Whether an array of this name would be read."""
    known = {*_EVENTS, *_LABELS, *IDS, *SAMPLE_RATE, *DETECTORS, *GPS_COLUMNS, "true"}
    return bool(known & {name.lower(), *_words(name)} or _detector(name))


def _holds_events(shape: tuple[int, ...]) -> bool:
    return len(shape) > 2 or (
        len(shape) == 2 and min(shape) > 2 and shape[1] >= limits.FEWEST_SAMPLES
    )


def choose_events(
    path: Path, shapes: Shapes, variable: str | None, detectors: int
) -> tuple[str, ...]:
    """The one array that holds the events, or one for each detector. `variable` names them."""
    if variable:
        names = [variable] if variable in shapes else variable.split(",")
        names = [name.strip(" /") for name in names]
        for name in names:
            if name not in shapes:
                raise NoSuchArrayError(f"{path}: has no array {name!r}. {suggest(name, shapes)}")
        return tuple(names)
    stacks = [name for name in shapes if is_stack(without_spare_axes(shapes[name]), detectors)]
    per_detector = [name for name in shapes if _detector(name) and len(shapes[name]) == 2]
    found = [name for name in stacks if name.lower() in _EVENTS]
    found = ["strain"] if "strain" in found else found
    if not found and 0 < len(per_detector) == len(set(map(_detector, per_detector))):
        return tuple(sorted(per_detector, key=lambda name: "HLVKG".index(_detector(name)[0])))
    found = found or stacks
    if len(found) > 1:
        raise InputError(
            f"{path}: more than one array could hold the events: {some(found, 12)}. Name it with "
            "--variable, or one for each detector, with commas between"
        )
    if not found:
        raise InputError(
            f"{path}: not a corpus, which has an array of shape (events, detectors, samples), or "
            f"one for each detector. Found: {some(list(shapes), 12) or 'none'}"
        )
    return tuple(found)


@dataclass(frozen=True)
class NamedArrays:
    """What a file says of the events in some of its arrays."""

    path: Path
    events: tuple[str, ...]  #: the names of those arrays
    shapes: Shapes  #: of all the file's arrays
    load: Callable[[str], np.ndarray]  #: one of the small ones

    def __post_init__(self) -> None:
        found = {without_spare_axes(self.shapes[name]) for name in self.events}
        axes = (2, 3) if len(self.events) == 1 else (2,)
        if len(found) > 1 or len(found.pop()) not in axes:
            told = ", ".join(f"{name!r} has shape {self.shapes[name]}" for name in self.events)
            raise InputError(
                f"{self.path}: {told}. Events need one array of shape (events, detectors, "
                "samples), or one of shape (events, samples) for each detector"
            )

    def events_axis(self, is_matlab: bool = False) -> int:
        """0, or -1 if the labels, the ids or the shape show that the events come last."""
        first, *between, last = without_spare_axes(self.shapes[self.events[0]])
        if name := self._find(_LABELS) or self._find(IDS):
            counts = self.shapes[name]
            return -1 if last in counts and first not in counts and last > 1 else 0
        if between and first <= LARGEST_NETWORK < min(*between, last) and is_matlab:
            return -1
        looks_like_samples = [count >= 1024 and count.bit_count() == 1 for count in (first, last)]
        if is_matlab and looks_like_samples == [True, False] and last >= limits.FEWEST_SAMPLES:
            raise InputError(
                f"{self.path}: {self.events[0]!r} may hold {first:,} events or {last:,}. Save a "
                "vector 'id' or 'label' beside it, with a value for each"
            )
        return 0

    def stack_shape(self, axis: int) -> tuple[int, ...]:
        """That of all the events, once they come first."""
        count, *event = without_spare_axes(self.shapes[self.events[0]])[:: -1 if axis else 1]
        return (count, *event) if len(self.events) == 1 else (count, len(self.events), *event)

    def preview(self, axis: int = 0) -> Preview:
        rate = None
        if name := self._find(SAMPLE_RATE, is_shared=True):
            rates = np.unique(self._values(name))
            if rates.size != 1 or rates.dtype.kind not in "fiu" or not 0 < rates.item() < np.inf:
                raise InputError(f"{self.path}: {name!r} must be one number, in hertz")
            rate = float(rates.item())
        detectors = tuple(map(_detector, self.events))
        if not all(detectors) or len(set(detectors)) < len(detectors):
            name = self._find(DETECTORS, is_shared=True)
            detectors = tuple(map(id_text, self._values(name).ravel().tolist())) if name else ()
        return Preview([self.stack_shape(axis)[1:]], rate, detectors or None)

    def listing(self, axis: int = 0) -> Listing:
        """An event's location is its row. So is its id, if the file gives none."""
        count = self.stack_shape(axis)[0]
        require_within_limit(count, self.path)
        rows = [str(row) for row in range(count)]
        ids = self._ids(count)
        stamps = np.full(count, stamp(self.path.stat()))
        stated = self.preview(axis)
        truth = self._truth(count)
        return Listing(
            ids or rows, rows, stamps, truth, stated.sample_rate, stated.detectors, numbered=not ids
        )

    def _companions(self) -> list[str]:
        """The arrays that describe these events, and not another set of them in the same file."""
        stacks = [name for name, shape in self.shapes.items() if _holds_events(shape)]
        own = _tag(self.events[0])
        others = [_tag(name) for name in stacks if _tag(name) != own]

        def is_ours(name: str) -> bool:
            words = set(_words(name))
            closest = max((tag for tag in [own, *others] if tag <= words), key=len, default=own)
            return closest == own

        return [
            name for name in self.shapes if name not in (*stacks, *self.events) and is_ours(name)
        ]

    def _find(self, names: Sequence[str], is_shared: bool = False) -> str | None:
        """The array that has one of `names`, if there is one."""
        ignored = {*_tag(self.events[0]), *_EVENTS}
        found = {
            name: role
            for name in (self.shapes if is_shared else self._companions())
            if (role := "_".join(word for word in _words(name) if word not in ignored)) in names
        }
        best = [name for name, role in found.items() if role == names[0]] or list(found)
        if len(best) > 1:
            raise InputError(f"{self.path}: keep only one of {some(best)}")
        return best[0] if best else None

    def _values(self, name: str) -> np.ndarray:
        if math.prod(self.shapes[name]) > 2 * limits.EVENTS:
            raise InputError(f"{self.path}: {name!r} exceeds the limit of {limits.EVENTS:,} values")
        return self.load(name)

    def _for_each_event(self, name: str, count: int) -> np.ndarray:
        if self.shapes[name] not in ((count,), (count, 1), (1, count)):
            raise InputError(
                f"{self.path}: {name!r} must hold one value for each of the {count:,} events, and "
                f"has shape {self.shapes[name]}"
            )
        return self._values(name).ravel()

    def _ids(self, count: int) -> list[str]:
        name = self._find(IDS)
        if not name:
            return []
        values = self._for_each_event(name, count).tolist()
        if all(isinstance(value, float) and value.is_integer() for value in values):
            values = list(map(int, values))  # MATLAB's numbers are all floats
        ids = list(map(id_text, values))
        require_distinct(ids, self.path)
        return ids

    def _truth(self, count: int) -> Truth:
        truth = {}
        for name in self._companions():
            if (column := name.rpartition("/")[2]).startswith("true_"):
                values = self._for_each_event(name, count)
                if values.dtype.kind not in "fiub":
                    raise InputError(f"{self.path}: {name!r} must hold numbers")
                truth[column] = values.astype(np.float64)
        for name in GPS_COLUMNS:
            # Any other array of such a name cannot hold each event's time precisely.
            if self.shapes.get(name) == (count,) and (times := self._values(name)).dtype == float:
                truth[name] = times
        if labels := self._find(_LABELS) or self._unnamed_labels(count):
            truth["label"] = labels_from_array(self._labels(labels, count), self.path)
        return truth

    def _labels(self, name: str, count: int) -> np.ndarray:
        """Keras has a column for each class, of which the second is the signals'."""
        if self.shapes[name] == (count, 2):
            classes = self._values(name)
            if classes.dtype.kind in "fiub" and np.all(classes.sum(axis=1) == 1):
                return classes[:, 1]
        return self._for_each_event(name, count)

    def _unnamed_labels(self, count: int) -> str | None:
        """The array ``arr_1`` if it holds labels, as it does after ``np.savez(file, X, y)``."""
        if set(self.shapes) - set(self.events) != {"arr_1"} or self.shapes["arr_1"] != (count,):
            return None
        values = self._values("arr_1")
        return "arr_1" if values.dtype.kind in "fiub" and np.isin(values, (0, 1)).all() else None
