"""Continuous detector strain. A file's format is recognised by its content, never by its name."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, count, pairwise
from pathlib import Path

import h5py

from gwtopo.common import limits
from gwtopo.common.files import absolute
from gwtopo.errors import InputError, some, suggest
from gwtopo.io.strain.frames import frame_channels
from gwtopo.io.strain.hdf5 import hdf5_channels
from gwtopo.io.strain.stretch import Stretch
from gwtopo.io.strain.text import text_channels

#: Each detector's stretches, in order of time.
Network = dict[str, list[Stretch]]


def open_strain(path: Path, channels: Sequence[str] = ()) -> list[Stretch]:
    """All the strain in a file; or, if it has any of `channels`, just those."""
    try:
        with path.open("rb") as file:
            is_frame = file.read(4) == b"IGWD"
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if is_frame:
        stretches = frame_channels(absolute(path), channels)
    else:
        stretches = (hdf5_channels if h5py.is_hdf5(path) else text_channels)(absolute(path))
    return _checked([stretch for stretch in stretches if stretch.key in channels] or stretches)


def _checked(stretches: list[Stretch]) -> list[Stretch]:
    for stretch in stretches:
        path = stretch.path
        rate = stretch.sample_rate
        if not (0 < rate <= limits.STRAIN_RATE and abs(rate - round(rate)) < 1e-6):
            raise InputError(
                f"{path}: the sample rate must be whole and at most {limits.STRAIN_RATE}: {rate}"
            )
        if not (0 <= stretch.start < 1e10 and stretch.length / rate <= limits.STRAIN_SECONDS):
            raise InputError(f"{path}: claims {stretch.length / rate:g} s from GPS {stretch.start}")
    return [replace(stretch, sample_rate=round(stretch.sample_rate)) for stretch in stretches]


def open_network(
    inputs: Sequence[Path | Stretch], names: Sequence[str] = (), channels: Sequence[str] = ()
) -> Network:
    """Group files by detector. Those that name none take `names` in turn, and then X1, X2, ..."""
    spare = chain(names, (f"X{number}" for number in count(1)))
    network: Network = {}
    for given in inputs:
        stretches = open_strain(given, channels) if isinstance(given, Path) else _checked([given])
        fallback = next(spare) if not all(stretch.detector for stretch in stretches) else ""
        for stretch in stretches:
            network.setdefault(stretch.detector or fallback, []).append(stretch)
    found = sorted({stretch.key for stretches in network.values() for stretch in stretches})
    if absent := [channel for channel in channels if channel not in found]:
        raise InputError(f"no file has the channel {absent[0]!r}. {suggest(absent[0], found)}")
    for detector, stretches in network.items():
        stretches.sort(key=lambda stretch: stretch.start)
        for a, b in pairwise(stretches):
            overlap = b.start < a.end - 0.5 / a.sample_rate
            if overlap and a.path == b.path and a.key != b.key:
                keys = sorted({stretch.key for stretch in stretches if stretch.path == a.path})
                raise InputError(f"{a.path}: pick {detector}'s strain with --channel: {some(keys)}")
            if overlap:
                raise InputError(f"{a.path} and {b.path} give the same detector, {detector}, twice")
    return dict(sorted(network.items()))
