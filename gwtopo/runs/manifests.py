"""What a run or a search says of itself, in ``manifest.json``."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from gwtopo.noise.findings import Finding

FORMAT_VERSION = 2


@dataclass(frozen=True)
class Manifest:
    fingerprint: str  #: of all that decides the parts, which each carry it
    input: str
    simulated: bool  #: by gwtopo
    events: int
    chunk_size: int
    config: dict[str, Any]
    spectrum: dict[str, str]  #: its file in the run, and its origin
    null: dict[str, Any]
    versions: dict[str, str]
    devices: list[str] = field(default_factory=list)  #: that have computed parts
    strain: dict[str, str] = field(default_factory=dict)  #: for a search, what each file holds
    noise: list[dict[str, Any]] | None = None  #: the check's findings; None if none was made
    format_version: int = FORMAT_VERSION

    @property
    def is_search(self) -> bool:
        """A search has no events, and counts each of its chunks as one."""
        return bool(self.strain)

    @property
    def findings(self) -> list[Finding]:
        return [Finding(**entry) for entry in self.noise or ()]

    @property
    def chunks(self) -> range:
        return range(math.ceil(self.events / self.chunk_size))

    def rows(self, chunk: int) -> slice:
        return slice(chunk * self.chunk_size, min((chunk + 1) * self.chunk_size, self.events))

    def events_in(self, chunks: Iterable[int]) -> int:
        return sum(rows.stop - rows.start for rows in map(self.rows, chunks))
