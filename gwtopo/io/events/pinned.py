"""A corpus on disk may be moved or replaced while it is read. That must stop the reading."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gwtopo.errors import BadEventError, RunError
from gwtopo.io.events.source import BulkSource, Shape, Source, Wrapper, stamp


@dataclass(frozen=True)
class Pinned(Wrapper):
    """A `Source` that gives events only while they are those that were listed.

    An event in a file of many is found by its place there, so that file must stay as it was. An
    event in a folder is found by its name, so its file need only be there.
    """

    stamp: int | None  #: of the file of many; None for a folder

    @classmethod
    def now(cls, source: Source) -> "Pinned":
        return cls(source, None if source.path.is_dir() else stamp(source.path.stat()))

    def read(self, locations: Sequence[str], shape: Shape) -> Iterator[np.ndarray | BadEventError]:
        self._require_same_file()
        for location, event in zip(locations, self.source.read(locations, shape), strict=True):
            if location == locations[-1]:  # nothing is stored of the others until then
                self._require_same_file()
            if isinstance(event, BadEventError) and self.stamp is None:
                self._require_in_folder(location)
            yield event

    def read_bulk(self, locations: Sequence[str], out: np.ndarray) -> np.ndarray:
        if not isinstance(self.source, BulkSource):
            return np.zeros(len(out), bool)
        self._require_same_file()
        is_read = self.source.read_bulk(locations, out)
        self._require_same_file()
        return is_read

    def _require_same_file(self) -> None:
        if self.stamp is None:
            return
        try:
            is_same = stamp(self.path.stat()) == self.stamp
        except OSError:
            raise _gone(self.path) from None
        if not is_same:
            raise RunError(
                f"{self.path}: was replaced or changed after its events were listed. Run again, "
                "which checks whether they are still the same"
            )

    def _require_in_folder(self, location: str) -> None:
        is_escaped = "\\x" in location  # a name that is not Unicode, which was never to be found
        if not (is_escaped or os.path.lexists(self.path / location)):
            raise _gone(self.path / location)


def _gone(path: os.PathLike) -> RunError:
    return RunError(
        f"{path}: was listed, but has since been moved, or cannot be seen from this machine. "
        "Mend that, and run again"
    )
