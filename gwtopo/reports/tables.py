"""A table of a report, and its forms: text for a terminal, CSV and LaTeX."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gwtopo.common.text_tables import format_table
from gwtopo.io.text import write_csv

#: The columns of a terminal.
SCREEN = 80

#: The letters that a terminal shows of each end of a name.
_END = 22

# About so many letters and rows fit between the margins of a page of 10 points.
_PAGE_WIDTH = 98
_PAGE_ROWS = 44

_SPECIAL = {
    **{letter: f"\\{letter}" for letter in "#$%&_{}"},
    **{letter: f"{{{letter}}}" for letter in "[*`"},  # which \\ or a ligature would swallow
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r'\texttt{"}',
    "\N{LATIN SMALL LETTER SHARP S}": r"\ss{}",
}

#: The combining marks that LaTeX sets without a package.
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


@dataclass(frozen=True)
class Cell:
    text: str
    is_rough: bool = False  #: it rests on few events
    is_number: bool = False  #: so that a hyphen in it is a minus sign
    is_aside: bool = False  #: it is there only for comparison


@dataclass(frozen=True)
class Table:
    """Cells for a reader, and the same figures in full as `records`, for a program."""

    name: str  #: for its files
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]  #: a row of one cell is a heading
    records: Sequence[dict[str, Any]] = ()
    labels: int = 1  #: so many columns on the left say what a row is

    def pieces(self, width: int) -> Iterator["Table"]:
        """The table in parts of at most `width` letters, which each repeat the rows' labels."""
        full = [[cell.text for cell in row] for row in self.rows if len(row) > 1]
        widths = [2 + max(map(len, column)) for column in zip(self.header, *full, strict=True)]
        labels = list(range(self.labels))
        kept = labels.copy()
        for column in range(self.labels, len(widths)):
            if kept != labels and sum(widths[k] for k in (*kept, column)) - 2 > width:
                yield self.with_columns(kept)
                kept = labels.copy()
            kept.append(column)
        yield self.with_columns(kept)

    def with_columns(self, kept: Sequence[int]) -> "Table":
        rows = [[row[k] for k in kept] if len(row) > 1 else row for row in self.rows]
        return replace(self, header=[self.header[k] for k in kept], rows=rows)


def as_text(table: Table) -> str:
    """Without the caption. A figure that rests on few events has an asterisk."""
    rows = [[replace(cell, text=_elided(cell.text)) for cell in row] for row in table.rows]
    narrow = replace(table, header=list(map(_elided, table.header)), rows=rows)
    return "\n".join(
        format_table(piece.header, [[cell.text for cell in row] for row in piece.rows])
        for piece in _starred(narrow).pieces(SCREEN)
    )


def _elided(text: str) -> str:
    """A very long name loses its middle, since names mostly differ at their ends."""
    return text if len(text) <= 2 * _END + 3 else f"{text[:_END]}...{text[-_END:]}"


def _starred(table: Table) -> Table:
    rows = [
        [replace(cell, text=f"{cell.text}*") if cell.is_rough else cell for cell in row]
        for row in table.rows
    ]
    return replace(table, rows=rows)


def write_records(path: Path, table: Table) -> None:
    """As CSV, with a row for each record, and every digit."""
    columns = list(dict.fromkeys(key for record in table.records for key in record))
    write_csv(path, columns, (list(map(record.get, columns)) for record in table.records))


def as_latex(table: Table) -> str:
    """For ``\\input``, with no package: a ``tabular``, or several if one would not fit a page."""
    blocks = [
        _tabular(piece.header, piece.rows[start : start + _PAGE_ROWS])
        for piece in _starred(table).pieces(_PAGE_WIDTH)
        for start in range(0, len(piece.rows), _PAGE_ROWS)
    ]
    remarks = [escape(table.caption)]
    if any(cell.is_rough for row in table.rows for cell in row):
        remarks.append("* rests on few events")
    return "".join(f"% {remark}\n" for remark in remarks) + "\\par\\medskip\n".join(blocks)


def _tabular(header: Sequence[str], rows: Sequence[Sequence[Cell]]) -> str:
    lines = [
        rf"\noindent\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}",
        r"\hline",
        " & ".join(_latex(Cell(name)) for name in header) + r" \\",
        r"\hline",
    ]
    for row in rows:
        if len(row) == 1:
            lines.append(rf"\multicolumn{{{len(header)}}}{{l}}{{\emph{{{_latex(row[0])}}}}} \\")
        else:
            lines.append(" & ".join(map(_latex, row)) + r" \\")
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


def _latex(cell: Cell) -> str:
    if re.fullmatch("Z_[0-9]", cell.text):
        return f"${cell.text}$"
    return cell.text.replace("-", "$-$") if cell.is_number else escape(cell.text)


def escape(text: str) -> str:
    """Any text, as ASCII that every TeX engine sets. A letter that it lacks is spelled U+03B1."""
    letters = unicodedata.normalize("NFC", " ".join(text.split()))
    return "".join(map(_escape_letter, letters)).replace("--", "-{}-")


def _escape_letter(letter: str) -> str:
    if letter.isascii() and letter.isprintable():
        return _SPECIAL.get(letter, letter)
    parts = unicodedata.normalize("NFD", letter)
    base, mark = parts[0], parts[1:]
    if base.isascii() and base.isalpha() and mark in _ACCENTS:
        return f"\\{_ACCENTS[mark]}{{{base}}}"
    return _SPECIAL.get(letter, f"U+{ord(letter):04X}")
