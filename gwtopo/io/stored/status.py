"""How far a run or a search is, read from its parts."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Generic

import pyarrow as pa
import pyarrow.parquet as pq

from gwtopo.errors import InputError
from gwtopo.io.stored.store import AnyManifest, PartRecord, RunStore


@dataclass(frozen=True)
class Status(Generic[AnyManifest]):
    store: RunStore
    manifest: AnyManifest
    records: dict[int, PartRecord]  #: of the chunks that are done

    @property
    def devices(self) -> list[str]:
        return sorted({record.device for record in self.records.values()})

    @property
    def unfinished(self) -> list[int]:
        """The chunks that are not done."""
        return [chunk for chunk in self.manifest.chunks if chunk not in self.records]

    def failures(self) -> dict[int, str]:
        """Why the last attempt at a chunk failed, for the chunks where that is known."""
        causes = {}
        for chunk in self.unfinished:
            if self.store.part_path(chunk).exists():
                causes[chunk] = "its part is damaged"
            with suppress(OSError):
                causes[chunk] = self.store.failure_path(chunk).read_text()
        return causes

    def parts(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        """Some columns of each finished part, in the order of the chunks."""
        for chunk in sorted(self.records):
            yield read_part(self.store.part_path(chunk), columns)


def read_part(path: Path, columns: Sequence[str] | None = None) -> pa.Table:
    try:
        with pq.ParquetFile(path, pre_buffer=False) as part:
            return part.read(columns, use_threads=False)
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path}: is damaged; delete it and run again") from error


def read_status(
    store: RunStore, kind: type[AnyManifest], known: dict[int, PartRecord] | None = None
) -> Status[AnyManifest]:
    """Read the footer of every part whose record is not `known` already."""
    manifest = store.read_manifest(kind)
    known = known or {}
    others = store.records(manifest, (chunk for chunk in manifest.chunks if chunk not in known))
    return Status(store, manifest, known | others)
