"""The order of events that are files: the natural one, with ``event_2`` before ``event_10``."""

import re
from collections.abc import Sequence

_DIGITS = re.compile(r"([0-9]+)")
_SIGN_OR_DECIMALS = re.compile(r"(^|_)-[0-9]|[0-9]\.[0-9]")


def natural_order(names: Sequence[str]) -> list[int]:
    """The positions of `names`, once they are sorted.

    Names of one length, such as Kaggle's hexadecimal ones, are sorted as text.
    """
    rows = sorted(range(len(names)), key=names.__getitem__)
    if not _have_one_length(names):
        rows.sort(key=lambda row: _text_and_numbers(names[row]))
    return rows


def why_unordered(ids: Sequence[str], paths: Sequence[str]) -> str | None:
    """Why a user may expect another order than that of the sorted `ids`, at these `paths`."""
    if not _have_one_length(ids) and any(map(_SIGN_OR_DECIMALS.search, ids)):
        return "the events' names have signs or decimals, which leave their order in doubt"
    folders = [path.rpartition("/")[0] for path in paths]
    if natural_order(folders) != list(range(len(folders))):
        return "the events have one order by their names, and another by their folders"
    return None


def _have_one_length(names: Sequence[str]) -> bool:
    return len(set(map(len, names))) <= 1


def _text_and_numbers(name: str) -> list[str | int]:
    """They alternate, so two such lists can always be compared."""
    return [int(piece) if odd % 2 else piece for odd, piece in enumerate(_DIGITS.split(name))]
