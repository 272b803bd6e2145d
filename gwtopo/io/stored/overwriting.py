"""The check that every command makes before it writes: no input, and no run's file, is lost."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from gwtopo.common.files import absolute
from gwtopo.errors import InputError
from gwtopo.io.stored.own_files import owner_of


class InputFile(NamedTuple):
    """A file that must stay as it is."""

    role: str  #: what a message calls it, such as "the corpus"
    path: Path | str


def refuse_overwriting(
    outputs: Iterable[Path], inputs: Iterable[InputFile] = (), *, writer: Path | None = None
) -> None:
    """Raise `InputError` if one of `outputs` is one of `inputs`, or a file of any run or search.

    `writer` is the folder of the run or search that is writing, and so may replace its own files.
    `inputs` may be many. They are only gone through if one of `outputs` exists.
    """
    existing = {}
    for output in outputs:
        _refuse_file_of_a_run(output, writer)
        if identity := _identity(_destination(output)):
            existing[identity] = output
    if not existing:
        return
    for role, path in inputs:
        if (identity := _identity(path)) in existing:
            output = existing[identity]
            spelling = "" if absolute(path) == absolute(output) else f", {path}"
            raise InputError(f"{output}: is {role}{spelling}; write somewhere else")


def _refuse_file_of_a_run(output: Path, writer: Path | None) -> None:
    # A link may lead into a run's folder, or out of it.
    for spelling in {absolute(output), _destination(output)}:
        if owner := owner_of(spelling):
            folder, kind = owner
            if writer is None or _identity(folder) != _identity(_destination(writer)):
                raise InputError(
                    f"{output}: belongs to the {kind} in {folder}; write somewhere else"
                )


def _destination(output: Path) -> Path:
    """Where `output` leads once its folders are made: ``new/../old.h5`` is then ``old.h5``."""
    return Path(os.path.realpath(output))


def _identity(path: Path | str) -> tuple[int, int] | None:
    """What `os.path.samefile` compares, which is the same under every name. None for no file."""
    try:
        status = os.stat(path)  # noqa: PTH116 - a Path for each of many events would be slow
    except OSError:
        return None
    return status.st_dev, status.st_ino
