"""GWF files, through LAL's frame library. A file holds one *frame* or several, each of a span."""

import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, lru_cache, partial
from pathlib import Path

import numpy as np

from gwtopo.errors import InputError, refusing, some
from gwtopo.io.strain.names import detector_in, detector_of_file
from gwtopo.io.strain.quality import Mask, with_masks
from gwtopo.io.strain.stretch import GpsSpan, LeftOut, Stretch, joined, remembered, version_of

MAGIC = b"IGWD"

_STRAIN = re.compile(r"STRAIN|:h_\d+Hz|Hrec_hoft|:DER_DATA_H(D_CLEAN)?$", re.IGNORECASE)

#: A frame can only be decoded whole. Of one that is longer than so many seconds, a process keeps
#: its last two pieces of so many samples (4,096 s at 4,096 Hz) for the chunks that follow.
_LONG_FRAME = 128
_PIECE = 2**24

_HEADER = 40
_BLOCK = 1 << 22
#: A table for `bytes.translate` that reverses the bits of each byte.
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_ONES = 0xFFFFFFFF


class _FrameFile:
    """An open file. What LAL cannot read raises a `RuntimeError`."""

    def __init__(self, name: str) -> None:
        import lalframe  # slow to import

        self._lalframe = lalframe
        self._name = name
        self._file = lalframe.FrFileOpenURL(name)

    def __len__(self) -> int:
        return self._lalframe.FrFileQueryNFrame(self._file)

    def channels(self) -> list[str]:
        file = self._lalframe.FrameUFrFileOpen(self._name, "r")
        contents = self._lalframe.FrameUFrTOCRead(file)
        names = []
        for kind in ("Sim", "Proc", "Adc"):
            count = getattr(self._lalframe, f"FrameUFrTOCQuery{kind}N")(contents)
            name_of = getattr(self._lalframe, f"FrameUFrTOCQuery{kind}Name")
            names += [name_of(contents, index) for index in range(count)]
        return list(dict.fromkeys(names))

    def span(self, frame: int) -> GpsSpan:
        import lal

        start = float(self._lalframe.FrFileQueryGTime(lal.LIGOTimeGPS(), self._file, frame))
        return start, start + self._lalframe.FrFileQueryDt(self._file, frame)

    def series(self, channel: str, frame: int) -> tuple[np.ndarray, float, float]:
        """The samples, their GPS start and their rate."""
        # To ask for the type would decode the frame once more, so the likeliest is tried first.
        for kind in ("REAL8", "REAL4", "UINT4", "INT4", "UINT2", "INT2", "UINT8", "INT8"):
            with suppress(RuntimeError):
                read = getattr(self._lalframe, f"FrFileRead{kind}TimeSeries")
                series = read(self._file, channel, frame)
                if series.deltaT > 0 and series.data.length:
                    return series.data.data, float(series.epoch), 1 / series.deltaT
        raise RuntimeError(f"frame {frame} has no series {channel}")


@contextmanager
def _open(path: Path) -> Iterator[_FrameFile]:
    """The library gets a descriptor, since it takes some characters of a path for syntax."""
    import lal

    level = lal.GetDebugLevel()
    lal.ClobberDebugLevel(0)  # or it prints each error besides raising it
    try:
        with (
            refusing(f"{path}: cannot be read as GWF", RuntimeError, ValueError, OSError),
            path.open("rb") as file,
        ):
            yield _FrameFile(f"/dev/fd/{file.fileno()}")
    finally:
        lal.ClobberDebugLevel(level)


def frame_channels(path: Path, wanted: Sequence[str]) -> list[Stretch | LeftOut]:
    """The `wanted` channels of a file or, if it has none of them, those named as strain.

    A frame that lacks one is left out.
    """
    return remembered(path, partial(_list_channels, path, wanted), _read, tuple(wanted))


def _list_channels(path: Path, wanted: Sequence[str]) -> list[Stretch | LeftOut]:
    _verify(path)
    with _open(path) as file:
        names = file.channels()
        chosen = [name for name in names if name in wanted] or [*filter(_STRAIN.search, names)]
        if chosen:
            return [span for name in chosen for span in _list_frames(path, file, name, names)]
        reason = f"{path} has no strain channel. Its channels are: {some(names, 20)}"
        detectors = set(map(detector_in, names)) - {""} or {detector_of_file(path)}
        spans = joined(map(file.span, range(len(file))))
        return [LeftOut(name, *span, reason) for name in sorted(detectors) for span in spans]


def _list_frames(
    path: Path, file: _FrameFile, channel: str, names: list[str]
) -> list[Stretch | LeftOut]:
    """A stretch for each run of like frames. Its place is its first frame, and their length."""

    def mask(frame: int, name: str) -> Mask | None:
        with suppress(RuntimeError):
            return Mask(*file.series(name, frame))
        return None

    detector = detector_in(channel)
    groups: list[list[Stretch]] = []
    gaps = []
    for frame in range(len(file)):
        try:
            samples, start, rate = file.series(channel, frame)
        except RuntimeError:
            gaps.append(LeftOut(detector, *file.span(frame), f"a frame of {path} lacks {channel}"))
            continue
        length = len(samples)
        one = Stretch(path, channel, detector, start, rate, length, _read, (frame, length))
        if not groups or not _follows(one, groups[-1][-1]):
            groups.append([])
        groups[-1].append(with_masks(one, names, partial(mask, frame)))
    return [*map(_as_one, groups), *gaps]


def _follows(frame: Stretch, last: Stretch) -> bool:
    is_next = frame.place == (last.place[0] + 1, last.length)
    abuts = abs(frame.start - last.end) < 0.5 / last.sample_rate
    return is_next and abuts and frame.sample_rate == last.sample_rate


def _as_one(frames: list[Stretch]) -> Stretch:
    flags = dict.fromkeys(flag for frame in frames for flag in frame.failing)
    return replace(
        frames[0],
        length=sum(frame.length for frame in frames),
        failing={
            flag: joined(span for frame in frames for span in frame.failing.get(flag, ()))
            for flag in flags
        },
        injections=joined(span for frame in frames for span in frame.injections),
    )


def _read(stretch: Stretch, first: int, last: int) -> np.ndarray:
    first_frame, frame_length = stretch.place
    is_long = frame_length > _LONG_FRAME * stretch.sample_rate
    parts = []
    with _open(stretch.path) as file:
        while first < last:
            frames, index = divmod(first, frame_length)
            frame = first_frame + frames
            if is_long:
                piece, index = divmod(index, _PIECE)
                samples = _pieces(stretch.key)(stretch.path, version_of(stretch.path), frame, piece)
            else:
                samples, _, _ = file.series(stretch.key, frame)
            if index >= len(samples):
                raise InputError(f"{stretch.path}: has changed since it was opened")
            parts.append(samples[index : index + last - first])
            first += len(parts[-1])
    return np.concatenate(parts)


@cache
def _pieces(channel: str) -> Callable[..., np.ndarray]:
    """A channel's reader of pieces. It remembers two, since a chunk may reach across their seam."""

    @lru_cache(maxsize=2)
    def read(path: Path, version: object, frame: int, piece: int) -> np.ndarray:
        with _open(path) as file:
            samples, _, _ = file.series(channel, frame)
        return samples[piece * _PIECE : (piece + 1) * _PIECE].copy()

    return read


def _verify(path: Path) -> None:
    """Refuse a damaged or truncated file, on which the frame library would crash.

    From version 8 of the format on, the last four bytes are the POSIX ``cksum`` of all the others.
    """
    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(_HEADER)
        if size >= _HEADER + 4:
            version = header[5]
            has_checksum = header[39]
            is_little = header[12] == 0x34
            if version < 8 or not has_checksum:
                return
            file.seek(size - 4)
            stated = int.from_bytes(file.read(4), "little" if is_little else "big")
            if stated == cksum(path, size - 4):
                return
    raise InputError(f"{path}: is damaged or cut short: its GWF checksum does not match")


def cksum(path: Path, length: int) -> int:
    """POSIX's CRC of a file's first `length` bytes: zlib's, with each byte's bits reversed."""
    crc = _ONES
    with path.open("rb") as file:
        for start in range(0, length, _BLOCK):
            crc = zlib.crc32(file.read(min(_BLOCK, length - start)).translate(_MIRRORED), crc)
    suffix = length.to_bytes(8, "little").rstrip(b"\0")
    crc = zlib.crc32(suffix.translate(_MIRRORED), crc)
    return int.from_bytes(crc.to_bytes(4, "little").translate(_MIRRORED), "big")
