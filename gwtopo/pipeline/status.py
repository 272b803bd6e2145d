"""How far a run is, read from its parts, and its results."""

from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq

from gwtopo.errors import InputError
from gwtopo.io.text import write_csv
from gwtopo.pipeline.store import Manifest, Receipt, RunStore, Unreadable


@dataclass(frozen=True)
class Status:
    store: RunStore
    manifest: Manifest
    receipts: dict[int, Receipt]  #: of the chunks that are done

    @property
    def analysed(self) -> int:
        return sum(len(receipt.checksums) for receipt in self.receipts.values())

    @property
    def unreadable(self) -> list[Unreadable]:
        return [entry for _, part in sorted(self.receipts.items()) for entry in part.unreadable]

    @property
    def missing(self) -> int:
        """Events in chunks that are not done."""
        return self.manifest.events - sum(receipt.events for receipt in self.receipts.values())

    def write_unreadable(self) -> None:
        rows = [(entry.id, entry.file, entry.reason) for entry in self.unreadable]
        write_csv(self.store.unreadable_path, ["id", "file", "reason"], rows)

    def column_names(self) -> list[str]:
        if not self.analysed:
            raise InputError(f"{self.store.folder}: no event has been analysed")
        return pq.read_schema(self.store.part_path(min(self.receipts))).names

    def read(self, columns: Sequence[str]) -> pa.Table:
        """Some columns of all finished parts, in the order of the plan."""
        parts = []
        for chunk in sorted(self.receipts):
            path = self.store.part_path(chunk)
            try:
                with pq.ParquetFile(path) as part:
                    parts.append(part.read(columns, use_threads=False))
            except (OSError, pa.ArrowException) as error:
                raise InputError(f"{path}: is damaged; delete it and run again") from error
        return pa.concat_tables(parts)


def survey(store: RunStore) -> Status:
    manifest = store.read_manifest()
    receipts = {chunk: store.read_receipt(manifest, chunk) for chunk in manifest.chunks}
    return Status(store, manifest, {chunk: part for chunk, part in receipts.items() if part})
