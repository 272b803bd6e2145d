"""A folder with the shards of one cut corpus, which is read as if they were one file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

import numpy as np

from gwtopo.errors import BadEventError, InputError, some
from gwtopo.io.events.cuts import shard_of
from gwtopo.io.events.hdf5 import Hdf5Corpus, open_hdf5_corpus, stated_spectrum
from gwtopo.io.events.pinned import Pinned
from gwtopo.io.events.source import Listing, Preview, Shape, require_within_limit


@dataclass(frozen=True)
class Shards:
    """An event's location is its shard's position among the `parts`, and its row there."""

    path: Path
    parts: tuple[Hdf5Corpus, ...]
    pinned: tuple[Pinned, ...]  #: the same

    def list_events(self) -> Listing:
        require_within_limit(sum(part.count for part in self.parts), self.path)
        each = [part.arrays.listing(part.axis) for part in self.parts]
        names = dict.fromkeys(name for own in each for name in own.truth)
        truth = {
            name: np.concatenate(
                [own.truth.get(name, np.full(len(own.ids), np.nan)) for own in each]
            )
            for name in names
        }
        return replace(
            each[0],
            ids=[name for own in each for name in own.ids],
            locations=[f"{part}:{row}" for part, own in enumerate(each) for row in own.locations],
            stamps=np.concatenate([own.stamps for own in each]),
            truth=truth,
            whitened=True,
            spectrum=stated_spectrum(self.parts),
            off_source=[
                f"{part}:{row}" for part, own in enumerate(self.parts) for row in own.off_source
            ],
        )

    def preview(self) -> Preview:
        return self.parts[0].preview()

    def read(self, locations: Sequence[str], shape: Shape) -> Iterator[np.ndarray | BadEventError]:
        for part, _, rows in self._by_part(locations):
            yield from part.read(rows, shape)

    def read_bulk(self, locations: Sequence[str], out: np.ndarray) -> np.ndarray:
        is_read = np.zeros(len(out), bool)
        for part, positions, rows in self._by_part(locations):
            is_read[positions] = part.read_bulk(rows, out[positions])
        return is_read

    def describe(self, location: str) -> str:
        ((part, _, (row,)),) = self._by_part([location])
        return part.describe(row)

    def _by_part(self, locations: Sequence[str]) -> Iterator[tuple[Pinned, slice, list[str]]]:
        """Each run of `locations` in one part: that, their positions, and their rows."""
        first = 0
        for part, run in groupby((place.split(":") for place in locations), lambda pair: pair[0]):
            rows = [row for _, row in run]
            yield self.pinned[int(part)], slice(first, first + len(rows)), rows
            first += len(rows)


def open_shards(folder: Path, files: Sequence[Path]) -> Shards:
    """Refuses `files` that are not all the shards of one corpus, each once."""
    found = {shard: file for file in files if (shard := shard_of(file))}
    corpora = {(fingerprint, count) for fingerprint, _, count in found}
    names = some([file.name for file in files])
    if len(found) < len(files) or all(count == 1 for _, count in corpora):
        raise InputError(f"{folder}: pass one of its files: {names}")
    if len(corpora) > 1:
        raise InputError(
            f"{folder}: holds shards of different cuts: {names}. Give every shard the same strain, "
            "times and options"
        )
    ((fingerprint, count),) = corpora
    if lacking := [f"{i}/{count}" for i in range(count) if (fingerprint, i, count) not in found]:
        raise InputError(f"{folder}: lacks the shards {some(lacking)}. Cut them first")
    parts = [open_hdf5_corpus(found[shard], "strain", 1) for shard in sorted(found)]
    parts = [part for part in parts if part.count or part.off_source]
    if not any(part.count for part in parts):
        raise InputError(f"{folder}: the corpus holds no events")
    return Shards(folder, tuple(parts), tuple(map(Pinned.now, parts)))
