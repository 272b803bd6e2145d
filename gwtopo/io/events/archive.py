"""A zip file of ``.npy`` events, as Kaggle's download is. It reads as its unpacked folder would."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from gwtopo.common import limits
from gwtopo.errors import BadEventError, InputError
from gwtopo.io.events import npy
from gwtopo.io.events.folder import GLIMPSED_EVENTS, sorted_by_id
from gwtopo.io.events.order import why_unordered
from gwtopo.io.events.source import Listing, Preview, Shape, spread
from gwtopo.io.events.zips import Member, list_members, read_member


@dataclass(frozen=True)
class Archive:
    """A corpus in a zip file.

    An event's location says where its bytes lie, so a worker need not read the zip's directory.
    """

    path: Path

    def _events(self) -> Iterator[Member]:
        return (member for member in list_members(self.path) if member.name[-4:].lower() == ".npy")

    def list_events(self) -> Listing:
        members = list(self._events())
        events = [(_id_of(member), member.name, row) for row, member in enumerate(members)]
        found = sorted_by_id(self.path, events)
        ids = [name for name, _, _ in found]
        doubt = why_unordered(ids, [path for _, path, _ in found])
        if self.path.suffix.lower() == ".npz" and found != events:
            doubt = "the events were saved in another order than that of their names"
        members = [members[row] for _, _, row in found]
        return Listing(
            ids,
            locations=[member.as_text() for member in members],
            stamps=np.array([member.crc for member in members], np.int64),
            why_unordered=doubt,
        )

    def some_locations(self, count: int) -> list[str]:
        return [member.as_text() for member in spread(list(self._events()), count)]

    def preview(self) -> Preview:
        shapes = []
        with self.path.open("rb") as file:
            for member in islice(self._events(), GLIMPSED_EVENTS):
                with suppress(BadEventError):
                    raw = read_member(file, member, npy.LONGEST_HEADER)
                    shapes.append(npy.read_header(raw).shape)
        return Preview(shapes)

    def read(self, locations: Sequence[str], shape: Shape) -> Iterator[np.ndarray | BadEventError]:
        limit = npy.largest_event_file(shape)
        with self.path.open("rb") as file:
            for member in map(Member.from_text, locations):
                try:
                    yield npy.event_from_bytes(read_member(file, member, limit), shape)
                except BadEventError as error:
                    yield error

    def describe(self, location: str) -> str:
        return f"{self.path}/{Member.from_text(location).name}"

    @contextmanager
    def unpacked(self, name: str) -> Iterator[Path | None]:
        """A temporary copy of the file called `name` that lies least deep, or None.

        An `InputError` that is raised about the copy is reworded to name the file in the archive.
        """
        found = [m for m in list_members(self.path) if _file_name(m).lower() == name]
        if not found:
            yield None
            return
        member = min(found, key=lambda member: member.name.count("/"))
        original = f"{self.path}/{member.name}"
        if member.size > limits.TEXT_BYTES:
            raise InputError(f"{original}: larger than the limit of {limits.TEXT_BYTES >> 20} MiB")
        with tempfile.TemporaryDirectory() as folder, self.path.open("rb") as file:
            copy = Path(folder, name)
            try:
                copy.write_bytes(read_member(file, member, member.size))
                yield copy
            except BadEventError as error:
                raise InputError(f"{original}: {error}") from error
            except InputError as error:
                raise InputError(str(error).replace(str(copy), original)) from error


def _file_name(member: Member) -> str:
    return member.name.rpartition("/")[2]


def _id_of(member: Member) -> str:
    return _file_name(member).rpartition(".")[0]
