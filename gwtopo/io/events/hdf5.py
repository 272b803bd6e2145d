"""A whole corpus in one chunked HDF5 file, which clusters prefer to 560,000 small ones."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from gwtopo.errors import BadEventError, InputError, some
from gwtopo.io.events.source import (
    Listing,
    Preview,
    Shape,
    are_transposed,
    consecutive_rows,
    labels_from_array,
    require_distinct,
    require_within_limit,
    stamp,
)
from gwtopo.io.hdf5 import create_hdf5, list_datasets, open_hdf5
from gwtopo.io.stored import migrations

_ROWS_PER_READ = 8


@dataclass(frozen=True)
class Hdf5Corpus:
    """A corpus in one HDF5 file.

    The file needs the datasets ``strain``, of shape ``(events, detectors, samples)``, and ``id``.
    All else that `write_corpus` writes is optional.
    """

    path: Path

    def list_events(self) -> Listing:
        with open_hdf5(self.path) as file:
            count = self._check_layout(file)
            truth = {
                name: np.asarray(file[name], dtype=np.float64)
                for name in file
                if name == "label" or name.startswith("true_")
            }
            stored = file["id"]
            stated = self._preview_of(file)
            whitened = bool(file.attrs.get("whitened"))
            if h5py.check_string_dtype(stored.dtype):
                ids = stored.asstr("utf-8", "backslashreplace")[:]
            else:
                ids = stored[:].astype(str)
        require_distinct(ids, self.path)
        if "label" in truth:
            truth["label"] = labels_from_array(truth["label"], self.path)
        return Listing(
            ids.tolist(),
            [str(row) for row in range(count)],
            np.full(count, stamp(self.path.stat())),
            truth,
            stated.sample_rate,
            stated.detectors,
            whitened,
        )

    def preview(self) -> Preview:
        with open_hdf5(self.path) as file:
            self._check_layout(file)
            return self._preview_of(file)

    def _preview_of(self, file: h5py.File) -> Preview:
        rate = file.attrs.get("sample_rate")
        names = np.atleast_1d(file.attrs.get("detectors", [])).astype(str).tolist()
        return Preview(
            shapes=[file["strain"].shape[1:]],
            sample_rate=None if rate is None else float(np.asarray(rate).item()),
            detectors=tuple(names) or None,
        )

    def _check_layout(self, file: h5py.File) -> int:
        """Refuse a file that is not a corpus. Returns the number of events."""
        migrations.require_known("corpus", file.attrs, self.path)
        strain_shape = getattr(file.get("strain"), "shape", None) or ()
        if len(strain_shape) != 3 or "id" not in file:
            raise InputError(
                f"{self.path}: not a corpus, which has the datasets 'strain' (events, detectors, "
                f"samples) and 'id'. Found: {some([*list_datasets(file)], 12) or 'no datasets'}"
            )
        count = len(file["strain"])
        require_within_limit(count, self.path)
        for name in file:
            per_event = name in ("id", "label", "problem") or name.startswith("true_")
            if per_event and getattr(file[name], "shape", None) != (count,):
                raise InputError(f"{self.path}: {name!r} must hold one value for each event")
        return count

    def read(self, locations: Sequence[str], shape: Shape) -> Iterator[np.ndarray | BadEventError]:
        with open_hdf5(self.path) as file:
            strain = file["strain"]
            problems = file.get("problem")
            transposed = are_transposed(strain, shape, self.path)
            for row, event in _read_rows(strain, [int(location) for location in locations]):
                if isinstance(event, BadEventError):
                    yield event
                elif np.isnan(event[0, 0]) and problems is not None and problems[row]:
                    yield BadEventError(problems.asstr()[row])
                else:
                    yield event.T if transposed else event

    def read_bulk(self, locations: Sequence[str], out: np.ndarray) -> np.ndarray:
        is_read = np.zeros(len(out), bool)
        with open_hdf5(self.path, cache_bytes=0) as file:
            strain = file["strain"]
            if strain.shape[1:] != out.shape[1:] or strain.dtype.kind not in "fiu":
                return is_read
            for positions, rows in consecutive_rows(locations):
                if rows.stop > len(strain):
                    continue
                with suppress(OSError):
                    strain.read_direct(out[positions], rows)
                    is_read[positions] = True
        return is_read & ~np.isnan(out[:, 0, 0])  # such a row may have a stored reason

    def describe(self, location: str) -> str:
        return f"{self.path}, row {location}"


def _read_rows(
    strain: h5py.Dataset, rows: list[int]
) -> Iterator[tuple[int, np.ndarray | BadEventError]]:
    """Consecutive rows are read together, and one by one only if that fails."""
    for start in range(0, len(rows), _ROWS_PER_READ):
        group = rows[start : start + _ROWS_PER_READ]
        if group == list(range(group[0], group[0] + len(group))):
            with suppress(OSError):
                yield from zip(group, strain[group[0] : group[-1] + 1], strict=True)
                continue
        for row in group:
            try:
                yield row, strain[row]
            except OSError as error:
                yield row, BadEventError(f"cannot be read: {error}")


def write_corpus(
    path: Path, listing: Listing, shape: Shape, events: Iterable[np.ndarray | BadEventError]
) -> dict[str, str]:
    """Write `events` in the order of `listing`. Returns the reasons of those that are missing.

    A missing event keeps its row, as NaN and with its reason, so that runs still count it.
    """
    count = len(listing.ids)
    missing = {}
    with create_hdf5(path) as file:
        file.attrs.update(migrations.stamp("corpus"))
        file.attrs["whitened"] = listing.whitened
        file.attrs["sample_rate"] = listing.sample_rate
        file.attrs["detectors"] = list(listing.detectors or ())
        file.create_dataset("id", data=listing.ids, dtype=h5py.string_dtype())
        strain = file.create_dataset("strain", (count, *shape), np.float64, chunks=(1, *shape))
        problems = file.create_dataset("problem", (count,), h5py.string_dtype())
        for row, event in enumerate(events):
            if isinstance(event, BadEventError):
                problems[row] = str(event)
                missing[listing.ids[row]] = str(event)
                event = np.full(shape, np.nan)
            strain.id.write_direct_chunk((row, 0, 0), np.ascontiguousarray(event, np.float64))
            file.require_written()
        for name, values in listing.truth.items():  # last, for a simulation fills them as it goes
            if name == "label":
                values = np.nan_to_num(values, nan=-1).astype(np.int8)
            file[name] = values
    return missing
