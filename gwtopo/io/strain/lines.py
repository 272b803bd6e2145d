"""The lines of a text file of strain, plain or gzipped, which may be too large to hold at once."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gwtopo.errors import InputError
from gwtopo.io.text import decode

_PADDING = ' \t\r\n",;\ufeff'
_HEAD_BYTES = 1024


@contextmanager
def open_text(path: Path) -> Iterator[io.TextIOWrapper]:
    with path.open("rb") as raw:
        stream: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        try:
            encoding = decode(stream.peek(_HEAD_BYTES)[:_HEAD_BYTES]).original_encoding
            yield io.TextIOWrapper(stream, encoding, errors="replace")
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{path}: the gzip file is damaged or truncated") from error


def content_lines(file: io.TextIOWrapper) -> Iterator[str]:
    """The lines that are neither blank nor comments, trimmed."""
    for line in file:
        content = line.strip(_PADDING)
        if content and content[0] != "#":
            yield content
