"""A ``.npz`` file as a corpus: a stack of events, and arrays that describe them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gwtopo.common import limits
from gwtopo.errors import BadEventError, InputError, some
from gwtopo.io.events import npy
from gwtopo.io.events.labels import Truth
from gwtopo.io.events.source import Listing, Preview, labels_from_array, require_distinct
from gwtopo.io.events.stack import Stack, is_stack
from gwtopo.io.events.zips import Member, list_members, read_member, require_intact

#: The names under which each thing is looked for, in any case.
_EVENTS = ("strain", "x", "data", "events", "waves")
_LABELS = ("label", "labels", "target", "targets", "y")
_IDS = ("id", "ids", "event_id", "event_ids", "names")
_SAMPLE_RATE = ("sample_rate", "sampling_rate", "fs", "sr")
_DETECTORS = ("detectors", "ifos")

#: A file with more arrays than this has one for each event.
_MOST_ARRAYS = 256


class NpzCorpus(Stack):
    """A stack of events, with the ids, labels and sample rate stored beside them."""

    def list_events(self) -> Listing:
        if self.member and not self.member.is_deflated:
            require_intact(self.path, self.member)
        listing = super().list_events()
        count = len(listing.ids)
        ids = self._ids(count)
        stated = self.preview()
        return replace(
            listing,
            ids=ids or listing.ids,
            numbered=not ids,
            truth=self._truth(count),
            sample_rate=stated.sample_rate,
            detectors=stated.detectors,
        )

    def preview(self) -> Preview:
        preview = super().preview()
        if member := self._find(_SAMPLE_RATE):
            rate = self._array(member)
            if rate.size != 1 or rate.dtype.kind not in "fiu" or not 0 < rate.item() < np.inf:
                raise InputError(f"{self.path}: {_key(member)!r} must be one number, in hertz")
            preview = replace(preview, sample_rate=float(rate.item()))
        if member := self._find(_DETECTORS):
            preview = replace(preview, detectors=tuple(_as_text(self._array(member))))
        return preview

    def _others(self) -> list[Member]:
        return [member for member in _arrays(self.path) if member != self.member]

    def _find(self, names: Sequence[str]) -> Member | None:
        """The array that has one of `names`, if there is one."""
        found = [member for member in self._others() if _key(member).lower() in names]
        if len(found) > 1:
            raise InputError(f"{self.path}: keep only one of {some([_key(m) for m in found])}")
        return found[0] if found else None

    def _array(self, member: Member) -> np.ndarray:
        try:
            if member.size > limits.TEXT_BYTES:
                raise BadEventError(f"is larger than the limit of {limits.TEXT_BYTES >> 20} MiB")
            with self.path.open("rb") as file:
                return npy.array_from_bytes(read_member(file, member, member.size))
        except BadEventError as error:
            raise InputError(f"{self.path}: {_key(member)!r} {error}") from error

    def _for_each_event(self, member: Member, count: int) -> np.ndarray:
        values = self._array(member)
        if values.shape not in ((count,), (count, 1)):
            raise InputError(
                f"{self.path}: {_key(member)!r} must hold one value for each of the {count:,} "
                f"events, and has shape {values.shape}"
            )
        return values.ravel()

    def _ids(self, count: int) -> list[str]:
        member = self._find(_IDS)
        ids = _as_text(self._for_each_event(member, count)) if member else []
        require_distinct(ids, self.path)
        return ids

    def _truth(self, count: int) -> Truth:
        truth = {}
        for member in self._others():
            if _key(member).startswith("true_"):
                values = self._for_each_event(member, count)
                if values.dtype.kind not in "fiub":
                    raise InputError(f"{self.path}: {_key(member)!r} must hold numbers")
                truth[_key(member)] = values.astype(np.float64)
        if labels := self._find(_LABELS) or self._unnamed_labels(count):
            truth["label"] = labels_from_array(self._for_each_event(labels, count), self.path)
        return truth

    def _unnamed_labels(self, count: int) -> Member | None:
        """The array ``arr_1`` if it holds labels, as it does after ``np.savez(file, X, y)``."""
        others = self._others()
        if [_key(member) for member in others] != ["arr_1"]:
            return None
        values = self._array(others[0])
        is_binary = values.dtype.kind in "fiub" and np.isin(values, (0, 1)).all()
        return others[0] if is_binary and values.shape == (count,) else None


def open_npz(path: Path, detectors: int) -> NpzCorpus | None:
    """Open a ``.npz`` file that holds one stack of events in this many `detectors`.

    Returns None if the file has an array for each event instead.
    """
    members = _arrays(path)
    if len(members) > _MOST_ARRAYS:
        return None
    headers = {}
    with path.open("rb") as file:
        for member in members:
            try:
                headers[member] = npy.read_header(read_member(file, member, npy.LONGEST_HEADER))
            except BadEventError:
                continue  # reported by whatever needs this array
    shapes = {member: header.shape for member, header in headers.items()}
    stacks = [member for member, shape in shapes.items() if is_stack(shape, detectors)]
    # Many two-dimensional arrays are events that do not fit `detectors`, and not many stacks.
    if not stacks or (len(stacks) > 2 and all(len(shapes[member]) == 2 for member in stacks)):
        return None
    candidates = [member for member in stacks if _key(member).lower() in _EVENTS] or stacks
    if len(candidates) > 1:
        raise InputError(
            f"{path}: more than one array could hold the events: {some([*map(_key, candidates)])}. "
            "Save the one to analyse in a file of its own, or name it 'strain'"
        )
    return NpzCorpus(path, headers[candidates[0]], candidates[0])


def _arrays(path: Path) -> list[Member]:
    return [member for member in list_members(path) if member.name.lower().endswith(".npy")]


def _key(member: Member) -> str:
    """The name under which NumPy saved an array."""
    return member.name.rpartition("/")[2][: -len(".npy")]


def _as_text(values: np.ndarray) -> list[str]:
    return [
        value.decode("utf-8", "backslashreplace") if isinstance(value, bytes) else str(value)
        for value in values.ravel().tolist()
    ]
