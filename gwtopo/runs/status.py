"""How far a run is, read from its parts, and its results."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.parquet as pq

from gwtopo.analysis.config import Config
from gwtopo.errors import InputError
from gwtopo.io.settings import validate
from gwtopo.io.text import write_csv
from gwtopo.runs.manifests import Manifest
from gwtopo.runs.store import PartRecord, RunStore, Unreadable


@dataclass(frozen=True)
class Status:
    store: RunStore
    manifest: Manifest
    records: dict[int, PartRecord]  #: of the chunks that are done

    @property
    def config(self) -> Config:
        self._refuse_search()
        return validate(Config, self.manifest.config, self.store.manifest_path)

    @property
    def devices(self) -> list[str]:
        return sorted({record.device for record in self.records.values()})

    def _refuse_search(self) -> None:
        if self.manifest.is_search:
            raise InputError(f"{self.store.folder}: is a search; see its triggers.parquet")

    @property
    def analysed(self) -> int:
        return sum(record.analysed for record in self.records.values())

    @property
    def unreadable(self) -> list[Unreadable]:
        return [entry for _, part in sorted(self.records.items()) for entry in part.unreadable]

    @property
    def missing(self) -> int:
        """Events in chunks that are not done."""
        return self.manifest.events - self.manifest.events_in(self.records)

    def failures(self) -> dict[int, str]:
        """Why the last attempt at a chunk failed, for the chunks where that is known."""
        causes = {}
        for chunk in self.manifest.chunks:
            if chunk in self.records:
                continue
            if self.store.part_path(chunk).exists():
                causes[chunk] = "its part is damaged"
            with suppress(OSError):
                causes[chunk] = self.store.failure_path(chunk).read_text()
        return causes

    def summarise(self) -> None:
        """Gather what the parts say into the manifest and the list of unreadable events."""
        rows = [(entry.id, entry.file, entry.reason) for entry in self.unreadable]
        if not self.manifest.is_search:
            write_csv(self.store.unreadable_path, ["id", "file", "reason"], rows)
        if self.devices != self.manifest.devices:
            self.store.write_manifest(replace(self.manifest, devices=self.devices))

    def column_names(self) -> list[str]:
        self._refuse_search()
        if not self.analysed:
            raise InputError(f"{self.store.folder}: no event has been analysed")
        return pq.read_schema(self.store.part_path(min(self.records))).names

    def parts(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        """Some columns of each finished part, in the order of the plan."""
        for chunk in sorted(self.records):
            path = self.store.part_path(chunk)
            try:
                with pq.ParquetFile(path, pre_buffer=False) as part:
                    table = part.read(columns, use_threads=False)
            except (OSError, pa.ArrowException) as error:
                raise InputError(f"{path}: is damaged; delete it and run again") from error
            yield table


def read_status(store: RunStore, known: dict[int, PartRecord] | None = None) -> Status:
    """Read the footer of every part whose record is not `known` already."""
    manifest = store.read_manifest()
    known = known or {}
    others = store.records(manifest, (chunk for chunk in manifest.chunks if chunk not in known))
    return Status(store, manifest, known | others)
