"""Many files under one name: a folder, a LAL cache, an FFL list, or a path on each line."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from gwtopo.errors import InputError
from gwtopo.io.recordings.reader import HDF5_SUFFIXES
from gwtopo.io.strain.names import detector_at, detector_of_file, span_of_file
from gwtopo.io.strain.stretch import GpsSpan
from gwtopo.io.text import decode, read_text

#: In a folder, only files with these endings are looked at.
_SUFFIXES = (*HDF5_SUFFIXES, ".gwf", ".npy", ".txt", ".csv", ".tsv", ".dat", ".gz")

_NUMBER = r"\d+(?:\.\d*)?"
_FILE = rf".+(?i:{'|'.join(map(re.escape, (*_SUFFIXES, '.ffl', '.lcf')))})"
_SPAN = rf"(?P<start>{_NUMBER})\s+(?P<seconds>{_NUMBER})"
_LINES = (
    re.compile(rf"(?P<site>\S+)\s+(?P<kind>\S+)\s+(?:{_SPAN}|-\s+-)\s+(?P<file>{_FILE})"),  # LAL
    re.compile(rf"(?P<file>{_FILE})\s+{_SPAN}(?:\s+{_NUMBER}){{0,2}}"),  # FFL
    re.compile(rf"(?P<file>{_FILE})"),
)

#: This much of a file shows whether it is a list.
_HEAD_BYTES = 4096


@dataclass(frozen=True)
class StrainFile:
    """A file, and what its name or a list says of it without its being opened."""

    path: Path
    detector: str = ""
    span: GpsSpan | None = None
    is_listed: bool = False  #: whether a list names it
    is_found: bool = False  #: whether it lay in a folder, and so may be something else


def strain_files(path: Path, within: tuple[Path, ...] = ()) -> list[StrainFile]:
    """The files that a path stands for. `within` are the lists that led to it."""
    if path.is_dir():
        files = [_described(file, is_found=True) for file in _in_folder(path)]
        if not files:
            raise InputError(f"{path}: holds no file that ends in {', '.join(_SUFFIXES)}")
        return files
    if not _is_list(path):
        return [_described(path, is_listed=bool(within))]
    if path.resolve() in within:
        raise InputError(f"{path}: lists itself")
    return list(dict.fromkeys(_listed(path, (*within, path.resolve()))))


def _described(path: Path, **origin: bool) -> StrainFile:
    return StrainFile(path, detector_of_file(path), span_of_file(path), **origin)


def _in_folder(folder: Path) -> Iterator[Path]:
    """At any depth, apart from hidden files and the folders of runs and searches."""
    try:
        entries = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from error
    for path in entries:
        if path.name.startswith((".", "__MACOSX")):
            continue
        if not path.is_dir():
            if path.suffix.lower() in _SUFFIXES:
                yield path
            continue
        links_back = folder.resolve().is_relative_to(path.resolve())
        if not links_back and not (path / "manifest.json").exists():
            yield from _in_folder(path)


def _entries(text: str) -> Iterator[tuple[int, re.Match[str] | None]]:
    """Each line's number and its fields, apart from comments."""
    for number, line in enumerate(text.splitlines(), 1):
        entry = line.strip().strip('"')
        if entry and not entry.startswith("#"):
            yield number, next(filter(None, (form.fullmatch(entry) for form in _LINES)), None)


def _is_list(path: Path) -> bool:
    """Its first two lines must name files, for a table's title may end in a file's name."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError:
        return False  # whatever opens it will say why
    if head.startswith((b"IGWD", b"\x89HDF", b"\x93NUMPY", b"\x1f\x8b")):
        return False
    first = [match for _, match in _entries(decode(head).unicode_markup or "")][:2]
    return path.suffix.lower() in (".lcf", ".ffl", ".cache") or (bool(first) and all(first))


def _listed(path: Path, within: tuple[Path, ...]) -> Iterator[StrainFile]:
    entries = list(_entries(read_text(path)))
    if not entries:
        raise InputError(f"{path}: lists no files")
    for number, match in entries:
        if not match:
            raise InputError(f"{path}, line {number}: not a line of a LAL cache or an FFL list")
        fields = match.groupdict()
        target = _local(fields["file"], path, number)
        if not fields.get("start") or target.suffix.lower() == ".ffl":
            yield from strain_files(target, within)
            continue
        start = float(fields["start"])
        detector = detector_of_file(target)
        if fields.get("site", "").isalpha():
            detector = detector_at(fields["site"], fields["kind"])
        yield StrainFile(target, detector, (start, start + float(fields["seconds"])), True)


def _local(address: str, listing: Path, number: int) -> Path:
    """A relative path starts at the list's folder, or failing that at the working one."""
    name = re.sub(r"^file://[^/]*", "", address)
    if re.match(r"\w+://", name):
        raise InputError(f"{listing}, line {number}: {address} is not a local file; fetch it first")
    places = [listing.parent / name, listing.parent / unquote(name), Path(name)]
    return next(filter(os.path.exists, places), places[0])
