"""A Parquet table as a corpus: a row for each event, with its samples as lists."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gwtopo.errors import BadEventError, refusing
from gwtopo.io.events.blocks import BLOCK_BYTES, as_events, read_by_blocks
from gwtopo.io.events.named import IDS, NamedArrays, choose_events
from gwtopo.io.events.source import Listing, Preview, Shape, require_within_limit

#: Arrow needs several times a block's size to decode it.
_BLOCK_BYTES = BLOCK_BYTES // 8

#: Where pandas saves an index that has no name.
_INDEX = "__index_level_0__"

#: The shape of a column's lists is the commonest in so many rows.
_ROWS_SEEN = 9


@contextmanager
def _open(path: Path) -> Iterator[pq.ParquetFile]:
    """With a buffer, a group of rows is read page by page. It may be all of a huge table."""
    with refusing(f"{path}: cannot be read as Parquet", pa.ArrowException, OSError, ValueError):
        yield pq.ParquetFile(
            path, buffer_size=2**20, pre_buffer=False, page_checksum_verification=True
        )


@dataclass(frozen=True)
class ParquetCorpus:
    path: Path
    arrays: NamedArrays
    blocks: dict[int, tuple[int, int]]  #: by its first row: its group of rows, and its number there
    block_rows: int

    def list_events(self) -> Listing:
        return self.arrays.listing()

    def preview(self) -> Preview:
        return self.arrays.preview()

    def read(self, locations: Sequence[str], shape: Shape) -> Iterator[np.ndarray | BadEventError]:
        columns = self.arrays.events
        stored = read_by_blocks(self.path, columns, list(self.blocks), self._decode, locations)
        return as_events(stored, self.arrays.stack_shape(0)[1:], shape, self.path)

    def _decode(self, start: int) -> list[np.ndarray | BadEventError]:
        group, number = self.blocks[start]
        version = self.path.stat().st_ctime_ns
        cursor = _cursor(self.path, version, self.arrays.events, group, self.block_rows)
        batch = cursor.batch(number)
        shape = self.arrays.shapes[self.arrays.events[0]][1:]
        events: list[np.ndarray | BadEventError] = []
        for cells in zip(*(batch[name] for name in self.arrays.events), strict=True):
            series = [_samples(cell) for cell in cells]
            if odd := [found.shape for found in series if found.shape != shape]:
                events.append(BadEventError(f"has a list of shape {odd[0]}, not {shape}"))
            else:
                events.append(np.array(series))
        return events

    def describe(self, location: str) -> str:
        return f"{self.path}, row {location}"


@dataclass
class _Cursor:
    """A group of rows can only be decoded from its start, so this keeps its place there."""

    path: Path
    columns: tuple[str, ...]
    group: int
    block_rows: int
    batches: Iterator[tuple[int, pa.RecordBatch]] | None = None
    position: int = 0

    def batch(self, number: int) -> pa.RecordBatch:
        with _open(self.path) as file:
            batches, self.batches = self.batches, None  # an error leaves no place behind
            if batches is None or number < self.position:
                columns = list(self.columns)
                batches = enumerate(
                    file.iter_batches(self.block_rows, [self.group], columns, False)
                )
            for position, batch in batches:
                if position == number:
                    self.batches = batches
                    self.position = number + 1
                    return batch
            raise ValueError("it has fewer rows than it states")


@lru_cache(maxsize=1)
def _cursor(path: Path, version: int, columns: tuple[str, ...], group: int, rows: int) -> _Cursor:
    return _Cursor(path, columns, group, rows)


def _samples(cell: pa.Scalar) -> np.ndarray:
    """A list, a list of lists or a tensor as an array. It is empty if it is null or ragged."""
    if not cell.is_valid:
        return np.empty(0)
    if isinstance(cell, pa.FixedShapeTensorScalar):
        return cell.to_numpy()
    if not pa.types.is_nested(cell.type.value_type):
        return cell.values.to_numpy(zero_copy_only=False)
    rows = [_samples(row) for row in cell.values]
    return np.array(rows) if len({row.shape for row in rows}) == 1 else np.empty(0)


def _holds_samples(kind: pa.DataType) -> bool:
    """Whether it is numbers in lists."""
    inner = getattr(kind, "value_type", None)
    if inner is None or pa.types.is_dictionary(kind):
        return False
    return pa.types.is_floating(inner) or pa.types.is_integer(inner) or _holds_samples(inner)


def open_parquet(path: Path, variable: str | None, detectors: int) -> ParquetCorpus:
    with _open(path) as file:
        count = file.metadata.num_rows
        require_within_limit(count, path)
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(file.schema_arrow.names, (count,))
        lists = [field.name for field in file.schema_arrow if _holds_samples(field.type)]
        if lists and count:
            head = next(file.iter_batches(_ROWS_SEEN, columns=lists, use_threads=False))
            for name in lists:
                seen = [_samples(cell).shape for cell in head[name]]
                shapes[name] = (count, *max(seen, key=seen.count))
        groups = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
    has_ids = any(name.lower() in IDS for name in shapes)
    if _INDEX in shapes and not has_ids and len(set(_load(path, _INDEX))) == count:
        shapes["id"] = shapes.pop(_INDEX)
    arrays = NamedArrays(
        path, choose_events(path, shapes, variable, detectors), shapes, partial(_load, path)
    )
    block_rows = max(1, _BLOCK_BYTES // max(1, 8 * math.prod(arrays.stack_shape(0)[1:])))
    blocks: dict[int, tuple[int, int]] = {}
    first = 0
    for group, rows in enumerate(groups):
        starts = range(first, first + rows, block_rows)
        blocks |= {start: (group, number) for number, start in enumerate(starts)}
        first += rows
    return ParquetCorpus(path, arrays, blocks, block_rows)


def _load(path: Path, name: str) -> np.ndarray:
    with _open(path) as file:
        stored = name if name in file.schema_arrow.names else _INDEX
        values = file.read([stored], use_threads=False)[stored].to_pylist()
        return np.array([np.nan if value is None else value for value in values])
