"""Text files as people really save them, and CSV that stays text in a spreadsheet."""

import csv
import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from gwtopo.common import limits
from gwtopo.common.files import atomic
from gwtopo.errors import InputError

if TYPE_CHECKING:
    from bs4 import UnicodeDammit

# Or it would print that an empty file cannot be decoded.
logging.getLogger("bs4.dammit").addHandler(logging.NullHandler())

_SIGNED_WORD = re.compile(r"[+\-@]([\w.]*|[\d.]+[eE][+-]\d+)")


def decode(raw: bytes) -> "UnicodeDammit":
    """Bytes as their byte-order mark says, or else in the first of these encodings that fits them.

    Nothing is judged by the look of the text, which goes wrong on short files.
    """
    from bs4 import UnicodeDammit  # slow to import, and a worker reads no text

    return UnicodeDammit(raw, user_encodings=["utf-8", "windows-1252", "latin-1"])


def read_text(path: Path, max_bytes: int = limits.TEXT_BYTES) -> str:
    """The text of a file, with plain newlines."""
    try:
        if path.stat().st_size > max_bytes:
            raise InputError(f"{path}: larger than the limit of {max_bytes >> 20} MiB")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    try:
        text = raw.decode("utf-8-sig")  # as `decode` would, without its slow import
    except UnicodeDecodeError:
        text = decode(raw).unicode_markup or ""
    if "\0" in text:
        raise InputError(
            f"{path}: not a text file, for it holds zero bytes, as an Excel workbook does, or "
            "UTF-16 without a byte-order mark. Save it as plain text or CSV, in UTF-8"
        )
    return text.replace("\r\n", "\n").replace("\r", "\n")


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """The trimmed cells of each line. A space as the delimiter stands for any run of blanks."""
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
        yield [cell.strip() for cell in row]


def parse_number(cell: str) -> float:
    """A number with a decimal point or a decimal comma. Raises ValueError for anything else."""
    try:
        return float(cell)
    except ValueError:
        if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell):
            raise ValueError(f"the comma in {cell!r} may mark decimals or thousands") from None
        try:
            return float(cell.replace(",", ".").replace("\u2212", "-"))
        except ValueError:
            raise ValueError(f"{cell!r} is not a number") from None


def as_text(cell: str) -> str:
    """Guard a cell that a spreadsheet would run as a formula. `from_text` undoes it.

    A sign before one word or number can run nothing. It is left, so that such ids still join.
    """
    bare = cell.lstrip("'").lstrip()
    is_formula = bare.startswith(("=", "+", "-", "@")) and not _SIGNED_WORD.fullmatch(bare)
    return f"'{cell}" if is_formula else cell


def from_text(cell: str) -> str:
    """A cell without the marks that keep it text in a spreadsheet."""
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell.removeprefix("'")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with atomic(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        plain = csv.writer(file, lineterminator="\n")
        quoting = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        for row in chain([header], rows):
            # The writer quotes only its own line ending by itself, but readers take any.
            has_return = any(isinstance(cell, str) and "\r" in cell for cell in row)
            writer = quoting if has_return else plain
            writer.writerow([as_text(cell) if isinstance(cell, str) else cell for cell in row])
