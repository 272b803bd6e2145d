"""What a run or a search says of itself, in ``manifest.json``."""

import json
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from functools import cache
from typing import Any, ClassVar

import xxhash
from pydantic import TypeAdapter

from gwtopo.common.findings import Finding
from gwtopo.io.stored import migrations


@dataclass(frozen=True, kw_only=True)
class Manifest:
    """What runs and searches have in common."""

    kind: ClassVar[str]

    fingerprint: str  #: of all that decides the parts, which each carry it or an identity
    input: str  #: where the data were when they were last read
    config: dict[str, Any]  #: every setting, resolved
    versions: dict[str, str]  #: of gwtopo and its packages; "1.0, 1.1" where jobs differed
    devices: list[str] = field(default_factory=list)  #: that have computed parts
    noise: list[Finding] | None = None  #: what the noise check found; None until it is made
    digests: dict[str, str] = field(default_factory=dict)  #: of its files but the parts, by name

    @property
    def chunks(self) -> range:
        """The numbers of the chunks. Each becomes one part."""
        raise NotImplementedError

    def takes_part(self, chunk: int, fingerprint: str, made_for: int) -> bool:
        """Whether a part serves a `chunk`, by the `fingerprint` and the chunk in its record."""
        return (fingerprint, made_for) == (self.fingerprint, chunk)

    @property
    def findings(self) -> list[Finding]:
        return self.noise or []


@dataclass(frozen=True, kw_only=True)
class SpectrumEntry:
    file: str
    origin: str  #: words for where it came from
    model: str | None = None  #: the file with the rest of the noise model, if there is any
    curve: str | None = None  #: a digest of the user's noise curve, if one was given


class Substitute(StrEnum):
    """What takes the place of a null that does not fit a corpus."""

    LABELLED = "labelled noise"
    SLIDES = "slides"
    WITHHELD = "withheld"  #: nothing does, so there are no p-values


@dataclass(frozen=True, kw_only=True)
class NullEntry:
    file: str
    size: int  #: in events
    seed: int
    alpha: float
    source: str | None = None  #: the user's noise-only events; None for simulated noise
    digest: str | None = None  #: of their samples, or of a finished run's statistics
    stamp: str | None = None  #: of the sizes and times of their files
    substitute: Substitute | None = None  #: if neither those nor simulated noise fit the corpus

    @property
    def is_simulated(self) -> bool:
        return not (self.source or self.substitute)


@dataclass(frozen=True, kw_only=True)
class RunManifest(Manifest):
    """Of a run over a corpus. A chunk is `chunk_size` consecutive events."""

    kind: ClassVar[str] = "run"

    simulated: bool  #: by gwtopo
    events: int
    chunk_size: int
    spectrum: SpectrumEntry
    null: NullEntry
    definition: str  #: a digest of what the columns are and mean; see `Analysis.definition`
    subset_of: int | None = None  #: how many events the corpus has, if the run takes only some
    input_files: dict[str, str] = field(default_factory=dict)  #: paths, by what each file is
    #: The rows of the live detectors, in those sampled events that have a dead one.
    subsets: list[tuple[int, ...]] = field(default_factory=list)

    @property
    def chunks(self) -> range:
        return range(math.ceil(self.events / self.chunk_size))

    def rows(self, chunk: int) -> slice:
        """The chunk's events, as rows of the plan."""
        return slice(chunk * self.chunk_size, min((chunk + 1) * self.chunk_size, self.events))

    def events_in(self, chunks: Iterable[int]) -> int:
        return sum(rows.stop - rows.start for rows in map(self.rows, chunks))


@dataclass(frozen=True, kw_only=True)
class SearchManifest(Manifest):
    """Of a search. A chunk is a span of GPS time, in all detectors."""

    kind: ClassVar[str] = "search"

    chunk_count: int
    strain: dict[str, str]  #: for each stretch of each detector, its span and rate
    whitening: str  #: words for how the noise spectrum is estimated
    #: For each chunk, a digest of all that goes into its part, but for the samples. The part
    #: carries that for its fingerprint, and so can serve a later search, under any number.
    identities: list[str] = field(default_factory=list)
    choice: dict[str, list[str]] = field(default_factory=dict)  #: of time, as given, by option
    input_files: list[str] = field(default_factory=list)  #: all that it has been given, by path

    @property
    def chunks(self) -> range:
        return range(self.chunk_count)

    def identity_of(self, chunk: int) -> str:
        """The fingerprint that its part carries."""
        return self.identities[chunk] if self.identities else self.fingerprint

    def takes_part(self, chunk: int, fingerprint: str, made_for: int) -> bool:
        return fingerprint == self.identity_of(chunk) and (
            made_for == chunk or bool(self.identities)
        )


def to_json(manifest: Manifest) -> dict[str, Any]:
    content = migrations.stamp("manifest") | {"kind": manifest.kind} | asdict(manifest)
    return content | {"checksum": _checksum(content)}


def from_json(content: dict[str, Any], origin: object) -> Manifest:
    """Raises ValueError, KeyError or TypeError for what is no manifest."""
    migrated = migrations.manifest(content, origin)
    if "checksum" in content and content["checksum"] != _checksum(content):
        raise ValueError("it has changed since it was written, by its checksum")
    return _validator(migrated["kind"]).validate_python(migrated)


def _checksum(content: dict[str, Any]) -> str:
    """Of all but the places of the inputs, which decide no result."""
    unchecked = ("checksum", "input", "input_files")
    checked = {key: value for key, value in content.items() if key not in unchecked}
    return xxhash.xxh3_64_hexdigest(json.dumps(checked, sort_keys=True).encode())


@cache
def _validator(kind: str) -> TypeAdapter:
    return TypeAdapter({"run": RunManifest, "search": SearchManifest}[kind])
