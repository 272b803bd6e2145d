"""The folder of a run or a search. Every file in it appears whole or not at all.

manifest.json    format, configuration, package versions, the other files' digests; written last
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
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from gwtopo.common.files import atomic, write_json, write_text
from gwtopo.errors import InputError
from gwtopo.io.digest import digest_of_file
from gwtopo.io.stored import migrations, parts
from gwtopo.io.stored.manifests import Manifest, from_json, to_json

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
    versions: dict[str, str] = field(default_factory=dict)  #: of the packages that computed it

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
            is_sweep = (self.folder / "sweep.json").is_file()
            cause = (
                "but a sweep: give one of its runs" if is_sweep else "for it has no manifest.json"
            )
            raise InputError(f"{self.folder}: not a run, {cause}") from None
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

    def digests_of(self, paths: Iterable[Path]) -> dict[str, str]:
        """For `Manifest.digests`."""
        return {path.relative_to(self.folder).as_posix(): digest_of_file(path) for path in paths}

    def faults(self, manifest: Manifest, paths: Iterable[Path]) -> dict[Path, str]:
        """What is wrong with each of `paths` that is not as it was written."""
        faults = {}
        for path in paths:
            kept = manifest.digests.get(path.relative_to(self.folder).as_posix())
            if not path.is_file():
                faults[path] = "is missing"
            elif kept and kept != digest_of_file(path):
                faults[path] = "has changed since it was written"
        return faults

    def require_unchanged(self, *paths: Path) -> None:
        """Of files that cannot be made again, since the parts depend on them."""
        manifest = self.read_manifest(Manifest)
        recorded = [path for path in paths if path.name in manifest.digests]
        for path, fault in self.faults(manifest, recorded).items():
            raise InputError(f"{path}: {fault}. Restore it, or begin again in a new folder")

    def read_plan(self) -> pa.Table:
        self.require_unchanged(self.plan_path)
        try:
            return pq.ParquetFile(self.plan_path).read()
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{self.plan_path}: cannot be read: {error}") from error

    def write_plan(self, plan: pa.Table) -> None:
        with atomic(self.plan_path) as draft:
            pq.write_table(plan, draft, write_page_checksum=True)

    def read_sample_digests(self) -> dict[str, str]:
        """By id, or for a search by number. Empty if none were kept."""
        self.require_unchanged(self.sample_path)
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
        for path in (self.unreadable_path, *self.null_paths()):
            path.unlink(missing_ok=True)

    def null_paths(self) -> list[Path]:
        """The run's null, which may not be there yet, and the paper's and those of subsets."""
        return [self.null_path, *self.folder.glob("null-*.parquet")]

    def write_part(self, table: pa.Table, record: PartRecord) -> None:
        content = vars(record) | {"unreadable": [vars(entry) for entry in record.unreadable]}
        parts.write_part(self.part_path(record.chunk), table, json.dumps(content))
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

    def intact_records(self, manifest: Manifest, chunks: Iterable[int]) -> dict[int, PartRecord]:
        """Like `records`, but it reads each part through, and not just its footer."""
        return self.records(manifest, (c for c in chunks if parts.is_intact(self.part_path(c))))

    def first_finished(self, manifest: Manifest) -> list[int]:
        """A list of the first chunk that is done, if any is."""
        return list(islice((c for c in manifest.chunks if self.read_record(manifest, c)), 1))

    def read_record(self, manifest: Manifest, chunk: int) -> PartRecord | None:
        """None if the part is missing, cut short or from another run."""
        try:
            content = json.loads(parts.read_footer(self.part_path(chunk)))
            content = migrations.part_record(content)
            content["unreadable"] = [Unreadable(**entry) for entry in content["unreadable"]]
            record = PartRecord(**content)
        except (OSError, pa.ArrowException, ValueError, KeyError, TypeError):
            return None
        if not manifest.takes_part(chunk, record.fingerprint, record.chunk):
            return None
        return replace(record, chunk=chunk)


def _read_json(path: Path) -> Any:
    """None if there is no such file."""
    try:
        return json.loads(path.read_bytes())
    except FileNotFoundError:
        return None
    except ValueError as error:
        raise InputError(f"{path}: is damaged; delete it and run again") from error
