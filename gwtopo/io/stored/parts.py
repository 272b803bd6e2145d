"""A part as a Parquet file: a chunk's table, with its record in the footer.

Each page has Parquet's own checksum, for any reader. Those leave out the footer and the pages'
headers, so the footer also holds a *seal*: a digest of all the file's other bytes.
"""

from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import xxhash

from gwtopo.common.files import atomic
from gwtopo.errors import InputError

_RECORD_KEY = b"gwtopo"

#: The seal's hexadecimal digits follow this mark.
_MARK = b"gwtopo-xxh3="
_DIGITS = 32

_OPTIONS = {
    "compression": "none",
    "store_schema": False,
    "use_dictionary": False,
    "write_page_checksum": True,
    "write_statistics": False,
}


def write_part(path: Path, table: pa.Table, record: str) -> None:
    stream = pa.BufferOutputStream()
    with pq.ParquetWriter(stream, table.schema, **_OPTIONS) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({_RECORD_KEY: record, "seal": _MARK + b"0" * _DIGITS})
    before, _, after = _split_at_seal(stream.getvalue().to_pybytes())
    with atomic(path) as draft, draft.open("wb") as file:
        file.writelines([before, _seal(before, after), after])


def read_footer(path: Path) -> bytes:
    """The record. This is quick, for it checks nothing."""
    return pq.read_metadata(path).metadata[_RECORD_KEY]


def read_part(path: Path, columns: Sequence[str] | None = None) -> pa.Table:
    try:
        content = pa.BufferReader(_checked_bytes(path))
        with pq.ParquetFile(content, pre_buffer=False, page_checksum_verification=True) as part:
            return part.read(columns, use_threads=False)
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path}: is damaged; run again to replace it") from error


def is_intact(path: Path) -> bool:
    try:
        _checked_bytes(path)
    except OSError:
        return False
    return True


def _checked_bytes(path: Path) -> bytes:
    """A part without a seal passes."""
    content = path.read_bytes()
    before, seal, after = _split_at_seal(content)
    if seal and seal != _seal(before, after):
        raise OSError("its seal does not match")
    return content


def _split_at_seal(content: bytes) -> tuple[memoryview, bytes, memoryview]:
    mark = content.rfind(_MARK)
    start = len(content) if mark < 0 else mark + len(_MARK)
    end = start + _DIGITS
    return memoryview(content)[:start], content[start:end], memoryview(content)[end:]


def _seal(before: memoryview, after: memoryview) -> bytes:
    state = xxhash.xxh3_128(before)
    state.update(after)
    return state.hexdigest().encode()
