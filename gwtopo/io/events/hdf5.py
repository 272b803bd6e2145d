"""A whole corpus in one chunked HDF5 file, which clusters prefer to 560,000 small ones."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from operator import methodcaller
from pathlib import Path

import h5py
import numpy as np

from gwtopo.errors import BadEventError, InputError
from gwtopo.io.events.blocks import BLOCK_BYTES, as_events, decoded, read_by_blocks
from gwtopo.io.events.named import DETECTORS, SAMPLE_RATE, NamedArrays, choose_events, is_known
from gwtopo.io.events.source import Listing, Preview, Shape, consecutive_rows, copy_samples, spread
from gwtopo.io.hdf5 import as_text, create_hdf5, list_datasets, open_hdf5, readable
from gwtopo.io.stored import migrations
from gwtopo.spectral.curves import bridged
from gwtopo.spectral.spectrum import Spectrum

_ROWS_PER_READ = 8

_RECIPE = "simulation"
SIGNAL_TIMES = "signal_times"

#: The array of a cut corpus's off-source cuts. The location of one is this prefix, and its row.
OFF_SOURCE = "off_source/strain"
_OFF_ROW = "off-source "
_is_off_source = methodcaller("startswith", _OFF_ROW)  # a bulk read runs no Python for each event

_EVENTS_FOR_SPECTRUM = 64

#: The one that holds the events, or one for each detector.
Datasets = Sequence[h5py.Dataset]


@dataclass(frozen=True)
class Hdf5Corpus:
    """A corpus in one HDF5 file, be it from `write_corpus`, from MATLAB or the user's own."""

    path: Path
    arrays: NamedArrays
    axis: int  #: that of the events, in the file's order of axes
    block_rows: int  #: how many events must be decoded together
    whitened: bool
    states_noise: bool  #: whether it has gwtopo's own ``frequency`` and ``asd``
    recipe: str | None
    signal_times: tuple[float, float] | None

    def list_events(self) -> Listing:
        listing = replace(self.arrays.listing(self.axis), off_source=self.off_source)
        spectrum = stated_spectrum([self])
        return replace(listing, whitened=self.whitened, spectrum=spectrum, recipe=self.recipe)

    @property
    def count(self) -> int:
        return self.arrays.stack_shape(self.axis)[0]

    @property
    def off_source(self) -> list[str]:
        """Their locations. They no longer fit if a user has changed the shape of the events."""
        count, *shape = self.arrays.shapes.get(OFF_SOURCE, (0,))
        is_alike = self.states_noise and tuple(shape) == self.arrays.stack_shape(self.axis)[1:]
        return [f"{_OFF_ROW}{row}" for row in range(count if is_alike else 0)]

    def preview(self) -> Preview:
        return replace(self.arrays.preview(self.axis), signal_times=self.signal_times)

    def read(self, locations: Sequence[str], shape: Shape) -> Iterator[np.ndarray | BadEventError]:
        for is_off_source, some in groupby(locations, _is_off_source):
            read = self._read_off_source if is_off_source else self._read_events
            yield from read([location.removeprefix(_OFF_ROW) for location in some], shape)

    def _read_off_source(
        self, rows: Sequence[str], shape: Shape
    ) -> Iterator[np.ndarray | BadEventError]:
        with open_hdf5(self.path) as file:
            strain = file[OFF_SOURCE]
            stored = self._one_by_one([strain], rows)
            yield from as_events(stored, strain.shape[1:], shape, self.path)

    def _read_events(
        self, locations: Sequence[str], shape: Shape
    ) -> Iterator[np.ndarray | BadEventError]:
        count, *found = self.arrays.stack_shape(self.axis)
        with open_hdf5(self.path) as file:
            datasets = [file[name] for name in self.arrays.events]
            if self.block_rows > 1:
                starts = range(0, count, self.block_rows)
                decode = partial(self._block, datasets)
                stored = read_by_blocks(self.path, self.arrays.events, starts, decode, locations)
            else:
                stored = self._one_by_one(datasets, locations)
            problems = file["problem"] if self.arrays.shapes.get("problem") == (count,) else None
            events = as_events(stored, tuple(found), shape, self.path)
            for event, row in zip(events, map(int, locations), strict=True):
                is_missing = not isinstance(event, BadEventError) and np.isnan(event[0, 0])
                if is_missing and problems is not None and problems[row]:
                    yield BadEventError(problems.asstr()[row])
                else:
                    yield event

    def _rows(self, datasets: Datasets, start: int, stop: int) -> np.ndarray:
        rows = slice(start, stop)
        parts = [
            readable(dataset)[..., rows].T if self.axis else readable(dataset, rows)[rows]
            for dataset in datasets
        ]
        return parts[0] if len(parts) == 1 else np.stack(parts, axis=1)

    def _block(self, datasets: Datasets, start: int) -> np.ndarray | list[BadEventError]:
        try:
            return self._rows(datasets, start, start + self.block_rows)
        except OSError as error:
            return [BadEventError(f"cannot be read: {error}")] * self.block_rows

    def _one_by_one(
        self, datasets: Datasets, locations: Sequence[str]
    ) -> Iterator[np.ndarray | BadEventError]:
        """A few consecutive rows are read together, and singly only if that fails."""
        for _, rows in consecutive_rows(locations) if len(locations) else ():
            for start in range(rows.start, rows.stop, _ROWS_PER_READ):
                stop = min(start + _ROWS_PER_READ, rows.stop)
                try:
                    yield from self._rows(datasets, start, stop)
                except OSError:
                    yield from (self._block(datasets, row)[0] for row in range(start, stop))

    def read_bulk(self, locations: Sequence[str], out: np.ndarray) -> np.ndarray:
        is_read = np.zeros(len(out), bool)
        name, *more = self.arrays.events
        if more or self.axis or any(map(_is_off_source, locations)):
            return is_read
        with open_hdf5(self.path, cache_bytes=0) as file:
            strain = file[name]
            if strain.shape[1:] != out.shape[1:]:
                return is_read
            for positions, rows in consecutive_rows(locations):
                if rows.stop > len(strain):
                    continue
                if self.block_rows > 1:
                    is_read[positions] = self._copy_blocks(strain, rows, out[positions])
                    continue
                with suppress(OSError):
                    readable(strain, rows).read_direct(out[positions], rows)
                    is_read[positions] = True
        return is_read & ~np.isnan(out[:, 0, 0])  # such a row may have a stored reason

    def _copy_blocks(self, strain: h5py.Dataset, rows: slice, out: np.ndarray) -> bool:
        """Returns whether all the blocks that hold these `rows` could be decoded."""
        for start in range(rows.start - rows.start % self.block_rows, rows.stop, self.block_rows):
            block = decoded(self.path, self.arrays.events, start, partial(self._block, [strain]))
            if not isinstance(block, np.ndarray):
                return False
            part = block[max(0, rows.start - start) : rows.stop - start]
            copy_samples(part, out[max(0, start - rows.start) :][: len(part)])
        return True

    def describe(self, location: str) -> str:
        return f"{self.path}, row {location}"


def open_hdf5_corpus(path: Path, variable: str | None, detectors: int) -> Hdf5Corpus:
    with open_hdf5(path) as file:
        migrations.require_known("corpus", file.attrs, path)
        datasets = list_datasets(file, lambda name: is_known(name) or name in (variable or ""))
        if not any(dataset.ndim > 1 for dataset in datasets.values()):
            list_datasets(file)  # the events may be behind a broken link
        shapes = {name: d.shape for name, d in datasets.items() if d.shape is not None}
        # MATLAB's axes are stored in reverse. Its own order says which array holds the events.
        is_matlab = any("MATLAB_class" in dataset.attrs for dataset in datasets.values())
        as_saved = {name: shape[:: -1 if is_matlab else 1] for name, shape in shapes.items()}
        events = choose_events(path, as_saved, variable, detectors)
        for name in events:
            if (dtype := readable(datasets[name]).dtype).kind not in "fiu":
                raise InputError(f"{path}: each event holds {dtype}, not real numbers")
        stated = {
            key: np.asarray(item.attrs[key])
            for item in (datasets[events[0]], file)
            for key in item.attrs
            if key.lower() in (*SAMPLE_RATE, *DETECTORS)
        }
        shapes |= {key: values.shape for key, values in stated.items()}
        arrays = NamedArrays(path, events, shapes, partial(_load, path, stated))
        if is_matlab:
            axis = -1 - replace(arrays, shapes=as_saved).events_axis(is_matlab)
        else:
            axis = arrays.events_axis()
        event_bytes = datasets[events[0]].dtype.itemsize * math.prod(arrays.stack_shape(axis)[1:])
        block_rows = _block_rows(datasets[events[0]], axis, max(1, event_bytes))
        whitened = bool(file.attrs.get("whitened"))
        states_noise = "whitened" in file.attrs and shapes.keys() >= {"frequency", "asd"}
        recipe = as_text(file.attrs.get(_RECIPE, "")) if "whitened" in file.attrs else None
        times = file.attrs.get(SIGNAL_TIMES) if states_noise else None
        times = None if times is None else (float(times[0]), float(times[1]))
        return Hdf5Corpus(path, arrays, axis, block_rows, whitened, states_noise, recipe, times)


def stated_spectrum(parts: Sequence[Hdf5Corpus]) -> Spectrum | None:
    """Of a corpus in one file or several. If each event has its own, it is the median of some.

    A detector that is off in all of those is taken to be like the others.
    """
    if not all(part.states_noise for part in parts):
        return None
    ends = np.cumsum([part.count for part in parts])
    chosen = np.array(spread(range(ends[-1]), _EVENTS_FOR_SPECTRUM), int)
    some = []
    for part, end in zip(parts, ends, strict=True):
        start = end - part.count
        with open_hdf5(part.path) as file:
            frequency = file["frequency"][()]
            asd = _checked_noise(file, part)
            if asd.ndim == 2:
                return Spectrum(frequency, asd[()])
            some += [asd[row - start] for row in chosen if start <= row < end]
    if not some:
        return None
    median = np.ma.median(np.ma.masked_invalid(some), axis=0)
    median[median.count(axis=1) == 0] = np.ma.median(median, axis=0)
    return Spectrum(frequency, np.array([bridged(row) for row in median.filled(np.nan)]))


def _checked_noise(file: h5py.File, corpus: Hdf5Corpus) -> h5py.Dataset:
    """A user who takes events or detectors out of a file must do so in every array."""
    events, detectors, *_ = corpus.arrays.stack_shape(corpus.axis)
    asd = file["asd"]
    shape = events, detectors, len(file["frequency"])
    if asd.shape not in (shape, shape[1:]):
        raise InputError(f"{corpus.path}: 'asd' has shape {asd.shape}, not {shape} or {shape[1:]}")
    return asd


def _block_rows(strain: h5py.Dataset, axis: int, event_bytes: int) -> int:
    """A compressed HDF5 chunk is decoded whole. Events that come last are scattered on disk."""
    if strain.id.get_create_plist().get_nfilters():
        rows = strain.chunks[axis]
    else:
        rows = strain.shape[axis] if axis else 1
    blocks = math.ceil(rows * event_bytes / BLOCK_BYTES)
    return math.ceil(rows / blocks) if rows else 1


def _load(path: Path, attributes: dict[str, np.ndarray], name: str) -> np.ndarray:
    if name in attributes:
        return attributes[name]
    with open_hdf5(path) as file:
        dataset = readable(file[name])
        values = np.asarray(dataset[()])
        kind = dataset.attrs.get("MATLAB_class")
        if kind == b"cell":
            return np.array([_matlab_text(file[reference][()]) for reference in values.flat])
        return np.array(list(map(_matlab_text, values.T))) if kind == b"char" else values


def _matlab_text(codes: np.ndarray) -> str:
    return codes.astype("<u2").tobytes().decode("utf-16-le").rstrip()


def describe_corpus(
    file: h5py.File, sample_rate: float | None, detectors: Sequence[str], whitened: bool
) -> None:
    """Give a new file the attributes of every corpus that gwtopo writes."""
    file.attrs.update(migrations.stamp("corpus"))
    file.attrs.update(whitened=whitened, sample_rate=sample_rate, detectors=list(detectors))


def write_corpus(
    path: Path,
    listing: Listing,
    shape: Shape,
    events: Iterable[np.ndarray | BadEventError],
    off_source: Iterable[np.ndarray | BadEventError] | None = None,
) -> dict[str, str]:
    """Write `events` in the order of `listing`. Returns the reasons of those that are missing.

    A missing event keeps its row, as NaN and with its reason, so that runs still count it.
    `off_source` are the cuts that the listing names, if they are to be kept.
    """
    count = len(listing.ids)
    missing = {}
    with create_hdf5(path) as file:
        describe_corpus(file, listing.sample_rate, listing.detectors or (), listing.whitened)
        if listing.recipe:
            file.attrs[_RECIPE] = listing.recipe
        if listing.spectrum:
            file["frequency"] = listing.spectrum.frequency
            file["asd"] = listing.spectrum.asd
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
        if off_source is not None and listing.off_source:
            whole = len(listing.off_source), *shape
            cuts = file.create_dataset(OFF_SOURCE, whole, np.float32, chunks=(1, *shape))
            for row, event in enumerate(off_source):
                cuts[row] = np.nan if isinstance(event, BadEventError) else event
        for name, values in listing.truth.items():  # last, for a simulation fills them as it goes
            if name == "label":
                values = np.nan_to_num(values, nan=-1).astype(np.int8)
            file[name] = values
    return missing
