"""EDF, EDF+ and BDF, the formats of EEG and sleep recordings, through the package edfio."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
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
_UNREADABLE = "not a readable EDF or BDF file"


def load_edfio() -> Any:
    try:
        import edfio
    except ImportError:
        raise InputError("EDF and BDF need the package edfio: install the extra 'edf'") from None
    return edfio


def split_by_rate(path: Path, selection: ReadOptions) -> list[ReadOptions]:
    """A choice of channels for each sample rate among the chosen ones. Only EDF has several."""
    if path.suffix.lower() not in EDF_SUFFIXES or not path.is_file():
        return [selection]
    with warnings.catch_warnings(action="ignore"), refusing(f"{path}: {_UNREADABLE}"):
        signals = _open(path).signals
    groups = _by_rate(signals, _chosen(path, signals, selection))
    if len(groups) == 1:
        return [selection]
    return [replace(selection, channels=_names(signals, places)) for places in groups.values()]


def _chosen(path: Path, signals: Sequence[Any], selection: ReadOptions) -> list[int]:
    if not signals:
        raise InputError(f"{path}: holds annotations, and no signals")
    labels = [signal.label for signal in signals]
    places = choose_channels(path, labels, selection.channels)
    if selection.channels is None:
        return [i for i in places if labels[i] != _TRIGGER_LABEL] or places
    return places


def _by_rate(signals: Sequence[Any], places: list[int]) -> dict[float, list[int]]:
    groups: dict[float, list[int]] = {}
    for place in places:
        groups.setdefault(float(signals[place].sampling_frequency), []).append(place)
    return groups


def _names(signals: Sequence[Any], places: list[int]) -> tuple[str, ...]:
    """Words that choose the channels at `places`: their labels, or their numbers if need be."""
    labels = [signal.label for signal in signals]
    are_distinct = all(labels) and len(set(labels)) == len(labels)
    return tuple(labels[i] if are_distinct else str(i + 1) for i in places)


def read_edf(path: Path, selection: ReadOptions) -> Recording:
    """Read the chosen channels in their physical units, as one array.

    Channels of several rates must be named, and are then brought to the lowest.
    """
    findings = []
    with (
        warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught,
        refusing(f"{path}: {_UNREADABLE}"),
    ):
        signals = _open(path).signals
        labels = [signal.label for signal in signals]
        places = _chosen(path, signals, selection)
        groups = _by_rate(signals, places)
        if selection.channels is None and len(groups) > 1:
            listed = (f"{some(_names(signals, own))} at {r:g} Hz" for r, own in groups.items())
            raise InputError(
                f"{path}: its channels differ in rate ({'; '.join(listed)}), and one array holds "
                "one rate: choose those of one with --channels"
            )
        if selection.channels is None and len(places) < len(signals):
            findings.append(Finding(INPUT, f"skipped {_TRIGGER_LABEL!r} (markers)"))

        rate = min(groups)
        samples = []
        for i in places:
            check_size(path, len(places), len(signals[i].digital))
            data = signals[i].data
            own_rate = signals[i].sampling_frequency
            samples.append(data if own_rate == rate else downsample(data, own_rate, rate))
        if faster := [labels[i] for i in places if i not in groups[rate]]:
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
        is_resampled=bool(faster),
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


def record_duration(path: Path, recordings: Sequence[Recording]) -> float:
    """Choose the length of a data record in seconds, as near to one second as can be.

    Each rate's samples must fill whole records, and the length must fit the header's eight
    characters.
    """
    lengths = [recording.samples.shape[1] for recording in recordings]
    length = lengths[0]
    rate = recordings[0].sample_rate or 1.0
    largest = min(length, round(30 * rate) + 1)
    most_records = math.gcd(*lengths)
    sizes = [size for size in range(1, largest + 1) if length % size == 0]
    sizes = [size for size in sizes if most_records % (length // size) == 0]
    for size in sorted(sizes, key=lambda size: abs(size - rate)):
        duration = round(size / rate, _FIELD_WIDTH - 2)
        if len(f"{duration}") <= _FIELD_WIDTH and abs(duration * rate - size) < 1e-9:
            return duration
    raise InputError(f"{path}: EDF cannot hold {length:,} samples at {rate:g} Hz; use .mat")


def write_edf(file: IO[bytes], path: Path, recordings: Sequence[Recording]) -> None:
    """Write to `file` in the format that the ending of `path` names.

    Several `recordings` are one file's channels at several rates, and regain that file's order.
    """
    edfio = load_edfio()
    is_bdf = path.suffix.lower() == ".bdf"
    signal_type = edfio.BdfSignal if is_bdf else edfio.EdfSignal
    file_type = edfio.Bdf if is_bdf else edfio.Edf
    channels = [whole.take([row]) for whole in recordings for row in range(len(whole.samples))]
    if len(recordings) > 1:
        channels.sort(key=lambda channel: channel.numbers)
    signals = [
        signal_type(
            channel.samples[0],
            channel.sample_rate or 1.0,
            label=_ascii("".join(channel.names), 16) or str(number),
            physical_dimension=_ascii("".join(channel.units), _FIELD_WIDTH),
        )
        for number, channel in enumerate(channels, 1)
    ]
    file_type(signals, data_record_duration=record_duration(path, recordings)).write(file)


def _ascii(text: str, width: int) -> str:
    plain = text.replace("\u00b5", "u").replace("\u03bc", "u")
    return plain.encode("ascii", "replace").decode()[:width]
