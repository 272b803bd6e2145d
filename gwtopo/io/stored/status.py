"""How far a run or a search is, and what is amiss in its folder."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Generic

import pyarrow as pa

from gwtopo.io.stored.manifests import Manifest
from gwtopo.io.stored.parts import read_part
from gwtopo.io.stored.store import AnyManifest, PartRecord, RunStore

_OF_A_FINISHED_SEARCH = [
    "triggers.parquet",
    "search.json",
    "report/report.html",
    "report/significance.png",
]


@dataclass(frozen=True)
class Status(Generic[AnyManifest]):
    store: RunStore
    manifest: AnyManifest
    records: dict[int, PartRecord]  #: of the chunks that are done

    @property
    def devices(self) -> list[str]:
        return sorted({record.device for record in self.records.values()})

    @property
    def versions(self) -> dict[str, str]:
        """The manifest's, joined by any others that have computed parts."""
        found = {name: set(known.split(", ")) for name, known in self.manifest.versions.items()}
        for record in self.records.values():
            for name, version in record.versions.items():
                found.setdefault(name, set()).add(version)
        return {name: ", ".join(sorted(versions)) for name, versions in found.items()}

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

    def lost_files(self) -> dict[Path, str]:
        """What is wrong with each of its files, other than parts, that is missing or changed."""
        names = list(self.manifest.digests)
        if self.manifest.kind == "search" and not self.unfinished:
            # With no digests, it is not known to have had more than its triggers.
            names += _OF_A_FINISHED_SEARCH if names else ["triggers.parquet", "search.json"]
        return self.store.faults(self.manifest, (self.store.folder / name for name in names))

    def stray_files(self) -> dict[Path, str]:
        """Why each of some files would mislead whoever opens the folder without gwtopo."""
        parts = set(map(self.store.part_path, self.manifest.chunks))
        visible = self.store.parts_folder.glob("[!._]*")  # Parquet's readers skip the others
        strays = dict.fromkeys(
            sorted(set(visible) - parts), "is no part, but pandas would read it as one; remove it"
        )
        report = self.store.folder / "report"
        with suppress(OSError, ValueError, KeyError, TypeError):
            reported = json.loads((report / "metrics.json").read_bytes())["run"]["analysed"]
            analysed = sum(record.analysed for record in self.records.values())
            if reported != analysed:
                strays[report] = (
                    f"is of {reported:,} events, and the run now has {analysed:,}; evaluate again"
                )
        return strays

    def parts(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        """Some columns of each finished part, in the order of the chunks."""
        for chunk in sorted(self.records):
            yield read_part(self.store.part_path(chunk), columns)


def read_status(
    store: RunStore, kind: type[AnyManifest], known: dict[int, PartRecord] | None = None
) -> Status[AnyManifest]:
    """Read the footer of every part whose record is not `known` already."""
    manifest = store.read_manifest(kind)
    known = known or {}
    others = store.records(manifest, (chunk for chunk in manifest.chunks if chunk not in known))
    return Status(store, manifest, known | others)


def verify_status(store: RunStore) -> Status[Manifest]:
    """Like `read_status`, but every part is read through, so that a damaged one is not done."""
    manifest = store.read_manifest(Manifest)
    return Status(store, manifest, store.intact_records(manifest, manifest.chunks))
