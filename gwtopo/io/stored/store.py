"""The folder of a run or a search. Every file in it appears whole or not at all.

manifest.json    format version, resolved configuration, package versions; written last
plan.parquet     every event of the corpus
spectrum.csv     the noise spectrum
sample.json      the digests of the events from which the noise was estimated
noise.json       the rest of the noise model, and the whitened spectrum that its check measured
null.parquet     the null
events/          one Parquet part per chunk, which also records its unreadable events
unreadable.csv   those events and their reasons, gathered

Of these, a search has the manifest and the parts. `gwtopo.strain.results` lists its own files.
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from gwtopo.common.files import atomic, write_json, write_text
from gwtopo.errors import InputError
from gwtopo.io.stored import migrations
from gwtopo.io.stored.manifests import Manifest, from_json, to_json

_RECORD_KEY = b"gwtopo"

#: A part is written in pieces of this size. Unbuffered, each column takes two system calls.
_WRITE_BYTES = 2**20

AnyManifest = TypeVar("AnyManifest", bound=Manifest)


@dataclass(frozen=True)
class Unreadable:
    position: int  #: within its chunk
    id: str
    file: str
    reason: str


@dataclass(frozen=True)
class PartRecord:
    """What a part says of itself. It lives in the part's footer, so the two cannot disagree."""

    fingerprint: str
    chunk: int
    device: str
    digests: list[str] = field(default_factory=list)  #: of each analysed event, or span of strain
    unreadable: list[Unreadable] = field(default_factory=list)
    engine: str = ""  #: an `EngineKind`, where there is a choice of them
    #: The events that a GPU left to the CPU: each one's position, and its undecided planes.
    redone: list[list[int]] = field(default_factory=list)
    incomplete: int = 0  #: how many events were analysed without a dead detector
    uncalibrated: int = 0  #: how many of those have no null, and so no p-values
    live: dict[str, list[list[float]]] = field(default_factory=dict)  #: for a search, GPS spans
    details: dict[str, Any] = field(default_factory=dict)  #: all else that a search notes

    @property
    def analysed(self) -> int:
        """The number of events in the part."""
        return len(self.digests)

    @property
    def is_verifiable(self) -> bool:
        """Whether a rerun can tell if the part's input has changed. If not, it does it again."""
        return all(self.digests)


@dataclass(init=False, unsafe_hash=True)
class RunStore:
    """Two of one folder are equal, so that a worker can keep what it has read between tasks."""

    folder: Path

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.manifest_path = folder / "manifest.json"
        self.plan_path = folder / "plan.parquet"
        self.spectrum_path = folder / "spectrum.csv"
        self.sample_path = folder / "sample.json"
        self.noise_path = folder / "noise.json"
        self.null_path = folder / "null.parquet"
        self.unreadable_path = folder / "unreadable.csv"
        self.parts_folder = folder / "events"

    def part_path(self, chunk: int) -> Path:
        return self.parts_folder / f"part-{chunk:06d}.parquet"

    def failure_path(self, chunk: int) -> Path:
        return self.parts_folder / f".part-{chunk:06d}.failed"

    def read_manifest(self, kind: type[AnyManifest]) -> AnyManifest:
        """`kind` is `RunManifest` or `SearchManifest`, or `Manifest` to take either."""
        try:
            content = json.loads(self.manifest_path.read_bytes())
            manifest = from_json(content, self.folder)
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(f"{self.folder}: not a run, for it has no manifest.json") from None
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{self.manifest_path}: not a readable manifest: {error}") from error
        if isinstance(manifest, kind):
            return manifest
        hint = "; see its triggers.parquet" if manifest.kind == "search" else ", not a search"
        raise InputError(f"{self.folder}: is a {manifest.kind}{hint}")

    def write_manifest(self, manifest: Manifest) -> None:
        write_json(self.manifest_path, to_json(manifest))

    def read_plan(self) -> pa.Table:
        try:
            return pq.ParquetFile(self.plan_path).read()
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{self.plan_path}: cannot be read: {error}") from error

    def write_plan(self, plan: pa.Table) -> None:
        with atomic(self.plan_path) as draft:
            pq.write_table(plan, draft)

    def read_sample_digests(self) -> dict[str, str]:
        """By id. Empty if none were kept."""
        return _read_json(self.sample_path) or {}

    def write_sample_digests(self, digests: dict[str, str]) -> None:
        write_json(self.sample_path, digests)

    def clear(self) -> None:
        """Make way for another run."""
        self.discard_results()
        self.manifest_path.unlink(missing_ok=True)

    def discard_results(self) -> None:
        for path in self.parts_folder.glob("*part-[0-9]*"):
            path.unlink()
        for path in (self.unreadable_path, self.null_path):
            path.unlink(missing_ok=True)

    def write_part(self, table: pa.Table, record: PartRecord) -> None:
        options = {"use_dictionary": False, "write_statistics": False, "compression": "none"}
        with (
            atomic(self.part_path(record.chunk)) as draft,
            pa.output_stream(draft, compression=None, buffer_size=_WRITE_BYTES) as file,
            pq.ParquetWriter(file, table.schema, store_schema=False, **options) as writer,
        ):
            writer.write_table(table)
            content = vars(record) | {"unreadable": [vars(u) for u in record.unreadable]}
            writer.add_key_value_metadata({_RECORD_KEY: json.dumps(content)})
        self.failure_path(record.chunk).unlink(missing_ok=True)

    @contextmanager
    def noting_failure(self, chunk: int) -> Iterator[None]:
        """Leave a note of any failure, for `gwtopo status`."""
        try:
            yield
        except Exception as error:
            with suppress(OSError):
                write_text(self.failure_path(chunk), f"{type(error).__name__}: {error}")
            raise

    def records(self, manifest: Manifest, chunks: Iterable[int]) -> dict[int, PartRecord]:
        """Of those `chunks` that are done."""
        return {chunk: part for chunk in chunks if (part := self.read_record(manifest, chunk))}

    def read_record(self, manifest: Manifest, chunk: int) -> PartRecord | None:
        """None if the part is missing, damaged or from another run."""
        try:
            content = json.loads(pq.read_metadata(self.part_path(chunk)).metadata[_RECORD_KEY])
            content = migrations.part_record(content)
            content["unreadable"] = [Unreadable(**entry) for entry in content["unreadable"]]
            record = PartRecord(**content)
        except (OSError, pa.ArrowException, ValueError, KeyError, TypeError):
            return None
        ours = (record.fingerprint, record.chunk) == (manifest.fingerprint, chunk)
        return record if ours else None


def _read_json(path: Path) -> Any:
    """None if there is no such file."""
    try:
        return json.loads(path.read_bytes())
    except FileNotFoundError:
        return None
    except ValueError as error:
        raise InputError(f"{path}: is damaged; delete it and run again") from error
