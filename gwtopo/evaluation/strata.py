"""Strata: which signals are set against which noise events."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gwtopo.errors import InputError
from gwtopo.statistics.columns import STRATA, Columns

#: The two readings of a stratum. The second is the paper's, and flatters whatever chose it.
READINGS = {
    "both": "both classes selected",
    "signals": "the stratum's signals against all noise",
}

_QUANTILE_BINS = 5
_MOST_CLASSES = 8  #: of a column whose every value is a stratum, such as ``true_glitch``
_SNR_EDGES = (0.0, 4.0, 6.0, 8.0, 12.0, 20.0, np.inf)


@dataclass(frozen=True, eq=False)
class Stratum:
    family: str  #: "all", "Z", or the column that was cut
    name: str
    reading: str
    signals: np.ndarray
    noise: np.ndarray
    #: The noise events that would have been selected, had they been signals. Set against `noise`,
    #: they show what the selection earns by itself. None where it earns nothing.
    selected_noise: np.ndarray | None = None


@dataclass(frozen=True)
class Cut:
    """A column, and the edges of its bins; by default, the signals' quintiles."""

    column: str
    edges: tuple[float, ...] | None = None

    @classmethod
    def of(cls, column: str, edges: Sequence[float | str] | None) -> "Cut":
        if edges is None:
            return cls(column, _SNR_EDGES if column == "true_snr" else None)
        try:
            values = tuple(map(float, edges))
        except (ValueError, TypeError):
            values = ()
        if len(values) < 2 or not all(a < b for a, b in pairwise(values)):
            raise InputError(f"{column}: give two or more rising edges, as in true_snr=0,6,12,inf")
        return cls(column, values)

    @classmethod
    def parse(cls, text: str) -> "Cut":
        """From ``COLUMN`` or ``COLUMN=EDGE,EDGE,...``."""
        column, _, listed = text.partition("=")
        return cls.of(column, listed.split(",") if listed else None)


def family_title(family: str, reading: str) -> str:
    """The heading of a table of one family's strata."""
    if family == "all":
        return "All events"
    return f"By {'NSM' if family == 'Z' else family}: {READINGS[reading]}"


def make_strata(events: Columns, cuts: Sequence[Cut]) -> list[Stratum]:
    """All events, and then each family of strata, with its fair reading first."""
    signals = events["label"] == 1
    noise = events["label"] == 0
    strata = [Stratum("all", "all", "signals", signals, noise)]
    families = {"Z": [(f"Z_{i}", events[f"Z_{i}"] == 1) for i in STRATA]}
    for cut in cuts:
        families[cut.column] = list(_bins(cut, events[cut.column], signals))
    for family, members in families.items():
        if _is_of_sources(family, events, noise):
            strata += [Stratum(family, name, "signals", signals & m, noise) for name, m in members]
            continue
        strata += [Stratum(family, name, "both", signals & m, noise & m) for name, m in members]
        strata += [
            Stratum(family, name, "signals", signals & m, noise, selected_noise=noise & m)
            for name, m in members
        ]
    return strata


def repeats_of_all(strata: Sequence[Stratum]) -> list[str]:
    """The names of those `strata` that hold every event, as does the first."""
    whole, *others = strata
    is_whole: dict[str, bool] = {}
    for stratum in others:
        has_signals = np.array_equal(stratum.signals, whole.signals)
        has_noise = np.array_equal(stratum.noise, whole.noise)
        is_whole[stratum.name] = is_whole.get(stratum.name, True) and has_signals and has_noise
    return [name for name in is_whole if is_whole[name]]


def _is_of_sources(column: str, events: Columns, noise: np.ndarray) -> bool:
    """Whether a column is a parameter of the signals alone, by which no noise can be selected."""
    return column.startswith("true_") and len(np.unique(events[column][noise])) <= 1


def _bins(cut: Cut, values: np.ndarray, signals: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    distinct = np.unique(known := values[signals & np.isfinite(values)])
    if cut.edges is None and len(distinct) <= _MOST_CLASSES:
        digits = _digits_to_tell_apart(distinct, fewest=6)
        yield from ((f"{cut.column} = {value:.{digits}g}", values == value) for value in distinct)
        return
    edges = cut.edges
    if edges is None:
        inner = np.quantile(known, np.arange(1, _QUANTILE_BINS) / _QUANTILE_BINS)
        edges = (-np.inf, *np.unique(inner), np.inf)
    digits = _digits_to_tell_apart(edges, fewest=4)
    for low, high in pairwise(edges):
        yield f"{cut.column} {_between(low, high, digits)}", (low <= values) & (values < high)


def _digits_to_tell_apart(numbers: Collection[float], fewest: int) -> int:
    """A stratum is known by its name, so close numbers such as GPS times must not read alike."""
    digits = fewest
    while len({f"{number:.{digits}g}" for number in numbers}) < len(set(numbers)):
        digits += 1
    return digits


def _between(low: float, high: float, digits: int) -> str:
    if high == np.inf:
        return f"from {low:.{digits}g}"
    if low == -np.inf:
        return f"below {high:.{digits}g}"
    return f"{low:.{digits}g} to {high:.{digits}g}"
