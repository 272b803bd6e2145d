"""A ``.npz`` file as a corpus: a stack of events, and arrays that describe them."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from gwtopo.common import limits
from gwtopo.errors import BadEventError, InputError
from gwtopo.io.events import npy
from gwtopo.io.events.named import NamedArrays, choose_events
from gwtopo.io.events.source import Listing, Preview
from gwtopo.io.events.stack import Stack, is_stack, without_spare_axes
from gwtopo.io.events.zips import Member, list_members, read_member, require_intact

#: A file with more arrays than this has one for each event.
_MOST_ARRAYS = 256


@dataclass(frozen=True, kw_only=True)
class NpzCorpus(Stack):
    """A stack of events, with the ids, labels and sample rate stored beside them."""

    arrays: NamedArrays

    def list_events(self) -> Listing:
        if self.member and not self.member.is_deflated:
            require_intact(self.path, self.member)
        return self.arrays.listing()

    def preview(self) -> Preview:
        return self.arrays.preview()


def open_npz(path: Path, variable: str | None, detectors: int) -> NpzCorpus | None:
    """Open a ``.npz`` file that holds a stack of events in this many `detectors`.

    Returns None if the file has an array for each event instead.
    """
    listed = [member for member in list_members(path) if member.name.lower().endswith(".npy")]
    if len(listed) > _MOST_ARRAYS:
        return None
    members = {member.name[: -len(".npy")]: member for member in listed}
    headers = {}
    with path.open("rb") as file:
        for name, member in members.items():
            try:
                header = npy.read_header(read_member(file, member, npy.LONGEST_HEADER))
            except BadEventError:
                continue  # reported by whatever needs this array
            headers[name] = replace(header, shape=without_spare_axes(header.shape))
    shapes = {name: headers[name].shape if name in headers else () for name in members}
    stacks = [shape for shape in shapes.values() if is_stack(shape, detectors)]
    # Many two-dimensional arrays are events that do not fit `detectors`, and not many stacks.
    are_events = len(stacks) > 2 and all(len(shape) == 2 for shape in stacks)
    if not variable and (not stacks or are_events):
        return None
    name, *more = choose_events(path, shapes, variable, detectors)
    if name not in headers:
        _load(path, members, name)  # which says what is wrong with it
    if more:
        raise InputError(f"{path}: has an array for each detector. Stack them along axis 1")
    arrays = NamedArrays(path, (name,), shapes, partial(_load, path, members))
    return NpzCorpus(path, headers[name], members[name], arrays=arrays)


def _load(path: Path, members: dict[str, Member], name: str) -> np.ndarray:
    member = members[name]
    try:
        if member.size > limits.TEXT_BYTES:
            raise BadEventError(f"is larger than the limit of {limits.TEXT_BYTES >> 20} MiB")
        with path.open("rb") as file:
            return npy.array_from_bytes(read_member(file, member, member.size))
    except BadEventError as error:
        raise InputError(f"{path}: {name!r} {error}") from error
