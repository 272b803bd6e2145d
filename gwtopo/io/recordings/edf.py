"""EDF, EDF+ and BDF, the formats of EEG and sleep recordings, through the package edfio."""

import warnings
from collections import Counter
from pathlib import Path
from typing import IO, Any

import numpy as np

from gwtopo.common import limits
from gwtopo.common.findings import INPUT, Finding
from gwtopo.errors import InputError, refusing, some
from gwtopo.io.recordings.channels import (
    ReadOptions,
    Recording,
    check_size,
    choose_channels,
    downsample,
)

EDF_SUFFIXES = (".edf", ".bdf")

_TRIGGER_LABEL = "Status"  # BioSemi's channel of trigger bits
_RECORD_COUNT = slice(236, 244)  # its bytes in the header
_FIELD_WIDTH = 8


def load_edfio() -> Any:
    try:
        import edfio
    except ImportError:
        raise InputError("EDF and BDF need the package edfio: install the extra 'edf'") from None
    return edfio


def read_edf(path: Path, selection: ReadOptions) -> Recording:
    """Read the chosen channels in their physical units, at the lowest of their rates.

    By default those at the commonest rate are read, since the others are as a rule slow ones such
    as a temperature.
    """
    findings = []
    with (
        warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught,
        refusing(f"{path}: not a readable EDF or BDF file"),
    ):
        signals = _open(path).signals
        if not signals:
            raise InputError(f"{path}: holds annotations, and no signals")
        rates = [float(signal.sampling_frequency) for signal in signals]
        labels = [signal.label for signal in signals]
        places = choose_channels(path, labels, selection.channels)
        if selection.channels is None:
            places = [i for i in places if labels[i] != _TRIGGER_LABEL] or places
            counts = Counter(rates[i] for i in places)
            commonest = max(counts, key=lambda rate: (counts[rate], rate))
            places = [i for i in places if rates[i] == commonest]
            others = [f"{labels[i]} at {r:g} Hz" for i, r in enumerate(rates) if i not in places]
            if others:
                left_out = f"left out {some(others, 12)}; --channels chooses them"
                findings.append(Finding(INPUT, left_out))

        rate = min(rates[i] for i in places)
        samples = []
        for i in places:
            check_size(path, len(places), len(signals[i].digital))
            data = signals[i].data
            samples.append(data if rates[i] == rate else downsample(data, rates[i], rate))
        if faster := [labels[i] for i in places if rates[i] != rate]:
            resampled = f"resampled {some(faster)} to {rate:g} Hz, the lowest of the chosen rates"
            findings.append(Finding(INPUT, resampled))
        units = tuple(signals[i].physical_dimension for i in places)
    findings += [Finding(INPUT, str(warning.message), warning=True) for warning in caught]
    if not len(samples[0]):
        raise InputError(f"{path}: holds no samples")
    return Recording(
        np.array(samples),
        rate,
        names=tuple(labels[i] for i in places),
        numbers=tuple(i + 1 for i in places),
        units=units,
        findings=tuple(findings),
    )


def _open(path: Path) -> Any:
    edfio = load_edfio()
    with path.open("rb") as file:
        header = file.read(256)
    if header.startswith(b"\xffBIOSEMI"):
        if path.stat().st_size > 3 * limits.RECORDING_SAMPLES:  # edfio reads all of a BDF file
            raise InputError(f"{path}: exceeds the limit of {limits.RECORDING_SAMPLES:,} samples")
        recording = edfio.read_bdf(path, header_encoding="latin-1")
    else:
        recording = edfio.read_edf(path, header_encoding="latin-1")
    promised = int(header[_RECORD_COUNT])
    if promised > recording.num_data_records:
        raise InputError(
            f"{path}: is truncated: it holds {recording.num_data_records:,} of {promised:,} records"
        )
    if recording.reserved.endswith("+D") and not recording.is_continuous:
        raise InputError(f"{path}: has gaps between its records; save each stretch as a file")
    return recording


def record_duration(path: Path, recording: Recording) -> float:
    """Choose the length of a data record in seconds, as near to one second as can be.

    The samples must fill whole records, and the length must fit the header's eight characters.
    """
    length = recording.samples.shape[1]
    rate = recording.sample_rate or 1.0
    largest = min(length, round(30 * rate) + 1)
    sizes = [size for size in range(1, largest + 1) if length % size == 0]
    for size in sorted(sizes, key=lambda size: abs(size - rate)):
        duration = round(size / rate, _FIELD_WIDTH - 2)
        if len(f"{duration}") <= _FIELD_WIDTH and abs(duration * rate - size) < 1e-9:
            return duration
    raise InputError(f"{path}: EDF cannot hold {length:,} samples at {rate:g} Hz; use .mat")


def write_edf(file: IO[bytes], path: Path, recording: Recording) -> None:
    """Write to `file` in the format that the ending of `path` names."""
    edfio = load_edfio()
    is_bdf = path.suffix.lower() == ".bdf"
    signal_type = edfio.BdfSignal if is_bdf else edfio.EdfSignal
    file_type = edfio.Bdf if is_bdf else edfio.Edf
    blank = [""] * len(recording.samples)
    channels = zip(
        recording.samples, recording.names or blank, recording.units or blank, strict=True
    )
    signals = [
        signal_type(
            samples,
            recording.sample_rate or 1.0,
            label=_ascii(name, 16) or str(number),
            physical_dimension=_ascii(unit, _FIELD_WIDTH),
        )
        for number, (samples, name, unit) in enumerate(channels, 1)
    ]
    duration = record_duration(path, recording)
    file_type(signals, data_record_duration=duration).write(file)


def _ascii(text: str, width: int) -> str:
    plain = text.replace("\u00b5", "u").replace("\u03bc", "u")
    return plain.encode("ascii", "replace").decode()[:width]
