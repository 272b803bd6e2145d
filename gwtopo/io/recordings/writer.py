"""Write a recording, in any format that can be read."""

import csv
from collections.abc import Iterable, Iterator
from io import BytesIO, TextIOWrapper
from pathlib import Path
from typing import IO

import numpy as np

from gwtopo.common.files import atomic
from gwtopo.errors import InputError, suggest
from gwtopo.io.recordings.channels import Recording
from gwtopo.io.recordings.edf import EDF_SUFFIXES, load_edfio, record_duration, write_edf
from gwtopo.io.recordings.reader import HDF5_SUFFIXES, READERS, load_soundfile
from gwtopo.io.tables.columns import Column, Kind
from gwtopo.io.text import as_text, from_text


def check_output(path: Path, recording: Recording, *others: Recording) -> None:
    """Refuse, before any work is done, a format that could not keep the rate or the scale."""
    suffix = path.suffix.lower()
    if suffix not in READERS:
        raise InputError(f"{path}: the ending must name a format. {suggest(suffix, READERS)}")
    if others and suffix not in EDF_SUFFIXES:
        raise InputError(
            f"{path}: only .edf and .bdf hold channels of several rates; use one of those, or "
            "choose the channels of one rate with --channels"
        )
    rate = recording.sample_rate or 0.5  # an unknown rate is refused as one that is not whole
    is_complex = np.iscomplexobj(recording.samples)
    if is_complex and suffix not in (".npy", ".mat", *HDF5_SUFFIXES):
        raise InputError(f"{path}: complex samples need .npy, .mat or HDF5")
    if suffix in (".wav", ".flac") and abs(rate - round(rate)) > 1e-5 * rate:
        raise InputError(f"{path}: audio needs a whole sample rate, not {rate:g} Hz; use .mat")
    if suffix == ".flac" and not (recording.subtype or "").startswith("PCM"):
        raise InputError(f"{path}: FLAC holds only integer audio; use .wav to keep the scale")
    if suffix in EDF_SUFFIXES:
        load_edfio()
        record_duration(path, [recording, *others])


def write_recording(path: Path, recording: Recording, *others: Recording) -> None:
    """Write a recording in the format that the ending of `path` names.

    Channels become columns, except in ``.npy`` and HDF5. A text file always gets a column of times.
    `others` hold further channels, at other rates.
    """
    check_output(path, recording, *others)
    suffix = path.suffix.lower()
    if suffix in HDF5_SUFFIXES:
        from gwtopo.io.recordings.hdf5 import write_series  # slow to import

        write_series(path, recording)
        return
    samples = recording.samples
    rate = recording.sample_rate or 1.0
    with atomic(path) as draft, draft.open("wb") as file:
        if suffix == ".npy":
            np.save(file, samples[0] if len(samples) == 1 else samples)
        elif suffix == ".mat":
            import scipy.io

            scipy.io.savemat(file, {"signal": samples.T, "fs": rate})
        elif suffix in (".wav", ".flac"):
            soundfile = load_soundfile()
            kind = suffix[1:].upper()
            usable = recording.subtype and soundfile.check_format(kind, recording.subtype)
            subtype = recording.subtype if usable else {"WAV": "FLOAT", "FLAC": "PCM_24"}[kind]
            encoded = BytesIO()  # soundfile would only print a failure to write to `file`
            soundfile.write(encoded, samples.T, round(rate), subtype, format=kind)
            file.write(encoded.getbuffer())
        elif suffix in EDF_SUFFIXES:
            write_edf(file, path, [recording, *others])
        else:
            _write_text(file, "," if suffix == ".csv" else "\t", recording)


def _write_text(file: IO[bytes], delimiter: str, recording: Recording) -> None:
    """Write a table. If the recording came from one, its other columns keep their places."""
    names = recording.names or [""] * len(recording.samples)
    columns: list[tuple[str, Iterable[str]]] = [
        (name or f"channel_{number}", map("{:.12g}".format, samples))
        for number, (name, samples) in enumerate(zip(names, recording.samples, strict=True), 1)
    ]
    for column in recording.other_columns:
        heading = column.heading or ("time" if column is recording.times else "")
        columns.insert(column.position, (heading, _kept_cells(column)))
    if not recording.times:
        times = np.arange(recording.samples.shape[1]) / (recording.sample_rate or 1.0)
        columns.insert(0, ("time", map("{:.12g}".format, times)))
    text = TextIOWrapper(file, "utf-8", newline="")
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerow(as_text(heading) for heading, _ in columns)
    writer.writerows(zip(*(cells for _, cells in columns), strict=True))
    text.detach()


def _kept_cells(column: Column) -> Iterator[str]:
    """A column's cells for writing. Numbers take a decimal point, as the samples do."""
    for cell, value in zip(column.cells, column.values, strict=True):
        if np.isnan(value):
            yield as_text(from_text(cell))
        elif "," in cell and column.kind == Kind.NUMBERS:
            yield repr(float(value))
        else:
            yield cell
