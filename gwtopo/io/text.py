"""Text files as people really save them, and CSV that stays text in a spreadsheet."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from gwtopo.common import limits
from gwtopo.common.files import atomic
from gwtopo.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel file",
}


def read_text(path: Path, max_bytes: int = limits.TEXT_BYTES) -> str:
    """The text of a file in UTF-8, 16 or 32, or else Windows-1252, with plain newlines."""
    try:
        if path.stat().st_size > max_bytes:
            raise InputError(f"{path}: larger than the limit of {max_bytes >> 20} MiB")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if kind := _FOREIGN.get(raw[:4]):
        raise InputError(f"{path}: this is {kind}; save it as plain text")
    try:
        text = raw.decode(encoding_of(raw))
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    text = text.rstrip("\0\x1a").lstrip("\ufeff")
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(raw: bytes) -> str:
    """Guess an encoding by the byte-order mark, or by the zero bytes of ASCII in UTF-16."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:40]
    uses_even_bytes = any(head[::2])
    uses_odd_bytes = any(head[1::2])
    if uses_even_bytes != uses_odd_bytes and len(head) > 2:
        return "utf-16-le" if uses_even_bytes else "utf-16-be"
    return "utf-8"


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
    """Guard a cell that a spreadsheet would run as a formula. `from_text` undoes it."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r", "'")) else cell


def from_text(cell: str) -> str:
    """A cell without the marks that keep it text in a spreadsheet."""
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell.removeprefix("'")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with atomic(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(as_text, header))
        writer.writerows([as_text(c) if isinstance(c, str) else c for c in row] for row in rows)
