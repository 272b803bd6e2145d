"""Atomic writes, and a cache folder that is always writable."""

import atexit
import functools
import glob
import json
import os
import shutil
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from gwtopo.errors import InputError

_ABANDONED_AFTER = 600.0  # seconds; a draft in use is written within a few


@contextmanager
def atomic(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """Yield a draft to write to, which becomes `path` whole or not at all.

    The draft's name starts with a dot, so that Parquet readers skip one left by a killed job.
    If it is `durable`, that holds through a power cut too, at the price of waiting for the disk.
    """
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.draft")
    try:
        yield draft
        if durable:
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        code = error.errno or _why_it_cannot_grow(draft)
        if code and error.filename in (None, str(draft), draft):
            raise OSError(code, os.strerror(code), str(path)) from error
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


def _why_it_cannot_grow(draft: Path) -> int | None:
    """The system's error number. NumPy only says that it wrote too little."""
    try:
        with draft.open("ab") as file:
            file.write(bytes(2**16))
    except OSError as error:
        return error.errno
    return None


def require_space(path: Path, size: int, remedy: str) -> None:
    """To learn of a full disk at the end might waste hours. Some file systems state no size."""
    folder = next(place for place in (path, *absolute(path).parents) if place.is_dir())
    remove_abandoned_drafts(folder, path.name)
    total, _, free = shutil.disk_usage(folder)
    if total and size > free:
        raise InputError(
            f"{path}: would take {size / 1e9:,.1f} GB, and its disk has {free / 1e9:,.1f} GB free. "
            f"{remedy}"
        )


def remove_abandoned_drafts(folder: Path, name: str | None = None) -> None:
    """Delete the drafts of `atomic` that killed jobs have left in `folder`, of any or one file."""
    stem = f"{glob.escape(name)}.{'[0-9a-f]' * 32}" if name else "*"
    for draft in folder.glob(f".{stem}.draft"):
        with suppress(OSError):
            if time.time() - draft.stat().st_mtime > _ABANDONED_AFTER:
                draft.unlink()


def absolute(path: Path | str) -> Path:
    """An absolute path that keeps symbolic links, since a corpus's labels may lie beside one."""
    return Path(os.path.abspath(path))  # noqa: PTH100


def write_text(path: Path, text: str) -> None:
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8")


def write_json(path: Path, content: object) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def _usual_caches() -> list[Path]:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    choices = os.environ.get("GWTOPO_CACHE"), f"{home}/gwtopo"
    return [Path(choice).resolve() for choice in choices if choice]


def read_only_caches() -> list[Path]:
    """The usual places that `cache_folder` has passed over. They may be warm all the same."""
    return list(takewhile(lambda folder: folder != cache_folder(), _usual_caches()))


@functools.cache
def cache_folder() -> Path:
    """Where kernels and nulls are written: the first of the usual places that is writable."""
    for folder in _usual_caches():
        if _writable(folder):
            return folder
    # Compiled code is loaded from here, so a folder in shared space must be this user's own.
    shared = Path(tempfile.gettempdir()) / f"gwtopo-{os.getuid()}"
    if _writable(shared) and shared.lstat().st_uid == os.getuid():
        return shared
    private = Path(tempfile.mkdtemp(prefix="gwtopo-"))
    atexit.register(shutil.rmtree, private, ignore_errors=True)
    return private
