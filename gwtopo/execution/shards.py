"""Which chunks one job of many is to do."""

import re
from dataclasses import dataclass

from gwtopo.errors import InputError


@dataclass(frozen=True)
class Shard:
    """Every `count`-th chunk, from chunk `index` on."""

    index: int
    count: int

    @classmethod
    def parse(cls, text: str) -> "Shard":
        match = re.fullmatch(r"(\d+)/(\d+)", text.strip())
        if not match or int(match[1]) >= int(match[2]):
            raise InputError(f"a shard is I/N with I from 0 to N - 1, such as 0/8, not {text!r}")
        return cls(int(match[1]), int(match[2]))

    def of(self, chunks: range) -> range:
        return chunks[self.index :: self.count]


WHOLE = Shard(0, 1)
