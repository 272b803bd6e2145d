"""What the heading of a column says: its words, and its unit."""

import re
import unicodedata

from gwtopo.io.text import from_text, split_rows

#: Seconds in each unit of time, by its spellings. Headings are folded first, so micro is ``u``.
SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek"), 1.0),
    **dict.fromkeys(("ms", "msec", "msecs", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "usec", "usecs", "micros", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanosecond", "nanoseconds"), 1e-9),
    **dict.fromkeys(("ps", "picosecond", "picoseconds"), 1e-12),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}

_TIME_WORDS = {"time", "times", "timestamp", "timestamps", "datetime", "clock", "elapsed", "gps"}
_TIME_WORDS |= {"utc", "zeit", "temps", "tiempo", "tempo", "tijd"}
_INDEX_WORDS = {"index", "idx", "unnamed", "row", "sample", "samples", "counter", "n", "no", "nr"}
_BRACKETED = re.compile(r"[(\[](.*)[)\]]")
_UNIT = re.compile(r"-*|[(\[].*[)\]]|[kmun]?(v|volts?)|.*\b(k|rt|sqrt)?hz\b.*|strain|a\.?u\.?")
_SPACED_HEADING = re.compile(
    r"""(?:"[^"]*"|[^\s(\[]+)(?:\s*[(\[](?:[^()\[\]]|\(.*?\))*[)\]]\S*)*"""
)


def fold(text: str) -> str:
    """Normalise text for comparing: lower case, ``u`` for micro, and no superscripts."""
    return unicodedata.normalize("NFKC", text).lower().replace("\u03bc", "u")


def words_of(heading: str) -> list[str]:
    """The words of a heading, in lower case.

    ``TimeStamp_ms`` and ``time.stamp..ms.`` both give ``["time", "stamp", "ms"]``.
    """
    return re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading)))


def name_of(heading: str) -> str:
    """A heading without its unit in brackets, in lower case and with ``_`` for blanks."""
    return "_".join(fold(_BRACKETED.sub("", heading)).split())


def unit_in_brackets(heading: str) -> str:
    match = _BRACKETED.search(heading)
    return match[1].strip() if match else ""


def seconds_in(heading: str) -> float | None:
    """The seconds in the unit of time that a heading names, if it names one."""
    words = words_of(unit_in_brackets(heading)) or words_of(heading)
    return next((SECONDS[word] for word in reversed(words) if word in SECONDS), None)


def names_time(heading: str) -> bool:
    words = words_of(heading)
    return words[:1] == ["t"] or bool(_TIME_WORDS.intersection(words))


def names_index(heading: str) -> bool:
    return bool(_INDEX_WORDS.intersection(words_of(heading)))


def names_frequency(heading: str) -> bool:
    words = words_of(heading)
    return words[:1] in (["f"], ["hz"], ["khz"]) or any(word.startswith("freq") for word in words)


def is_unit(cell: str) -> bool:
    """Whether a cell could stand in a row of units. An empty one or a dash could."""
    return fold(cell) in SECONDS or bool(_UNIT.fullmatch(fold(cell)))


def with_unit(heading: str, unit: str) -> str:
    """A heading and its cell in the row of units, as one."""
    bare = unit[1:-1] if _BRACKETED.fullmatch(unit) else unit
    return f"{heading} ({bare})".lstrip() if bare.strip("-") else heading


def split_headings(line: str, delimiter: str) -> list[list[str]]:
    """The ways to cut a line into headings, likeliest first.

    A header need not have the delimiter of its table: ``numpy.savetxt`` writes what it is given.
    Between blanks, a unit in brackets stays with the word before it.
    """
    by_blanks = [re.split(r"\t|\s{2,}", line.strip()), _SPACED_HEADING.findall(line)]
    by_marks = [next(split_rows([line], mark), []) for mark in ",;\t|" if mark in line]
    own = [] if delimiter == " " else [next(split_rows([line], delimiter), [])]
    return [[_unquoted(cell) for cell in cells] for cells in (*own, *by_marks, *by_blanks)]


def _unquoted(cell: str) -> str:
    is_quoted = len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "\"'"
    return cell[1:-1] if is_quoted else from_text(cell)
