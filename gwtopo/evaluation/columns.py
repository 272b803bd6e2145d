"""A run's columns as numbers, for the events that are evaluated."""

from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import chain

import numpy as np
import pyarrow as pa

from gwtopo.common.messages import note
from gwtopo.errors import InputError, some, suggest
from gwtopo.events.results import Results
from gwtopo.statistics.columns import P_VALUE, Columns

#: The largest NSM of an event's detectors. It is not stored, but can be used like any column.
NSM_MAX = "nsm_max"

#: So many values are read at once, at most, which is 30 columns of Kaggle's 560,000 events.
_VALUES_AT_ONCE = 2**24


@dataclass(frozen=True, eq=False)
class RunColumns:
    """Each pass over a large run's files takes seconds, so some columns are `kept` in memory."""

    results: Results
    kept: pa.Table  #: with a row for every analysed event
    rows: np.ndarray  #: of those, one for each event that is evaluated
    name: str | None = None  #: the run's in a comparison; None if it is evaluated alone

    @cached_property
    def names(self) -> list[str]:
        return [*self.results.column_names(), NSM_MAX]

    @cached_property
    def numeric(self) -> list[str]:
        """Those of `names` that hold one number, or truth value, for each event."""
        schema = next(self.results.parts(self.results.column_names())).schema
        kinds = (pa.types.is_floating, pa.types.is_integer, pa.types.is_boolean)
        names = [field.name for field in schema if any(is_kind(field.type) for is_kind in kinds)]
        return [*names, NSM_MAX]

    def starting(self, *prefixes: str) -> list[str]:
        """The names that start with each of `prefixes` in turn."""
        return [name for prefix in prefixes for name in self.names if name.startswith(prefix)]

    def title(self, column: str) -> str:
        """What an evaluation calls one of them."""
        return column if self.name is None else f"{self.name}: {column}"

    def read(self, names: Iterable[str]) -> Columns:
        """As floats, with NaN where an event has no value."""
        sources = {name: self._sources(name) for name in names}
        stored = list(dict.fromkeys(chain.from_iterable(sources.values())))
        values = {name: self._numbers(column) for name, column in self._stored(stored).items()}
        if NSM_MAX in sources:
            values[NSM_MAX] = np.fmax.reduce([values[name] for name in sources[NSM_MAX]])
        if "detected" in sources:  # it is stored as false where the p-value is withheld
            values["detected"][np.isnan(values[P_VALUE])] = np.nan
        return {name: values[name] for name in sources}

    def each(self, names: Sequence[str]) -> Iterator[np.ndarray]:
        """As `read`, in turn. However many they are, only some are in memory at a time."""
        unread = [name for name in names if not self._is_kept(name)]
        step = max(_VALUES_AT_ONCE // self.results.analysed, 1)
        batches = (self.read(unread[at : at + step]) for at in range(0, len(unread), step))
        batch: Columns = {}
        for name in names:
            if self._is_kept(name):
                yield self.read([name])[name]
            else:
                batch = batch or next(batches)
                yield batch.pop(name)

    def least(self, name: str) -> float:
        """Of a stored column, over all analysed events and not just the evaluated ones."""
        return float(np.fmin.reduce(self._stored([name])[name].to_numpy()))

    def _sources(self, name: str) -> list[str]:
        """The stored columns that `name` is made from."""
        if name == NSM_MAX:
            return [source for source in self.starting("nsm_") if source != NSM_MAX]
        return [name, P_VALUE] if name == "detected" else [name]

    def _is_kept(self, name: str) -> bool:
        return set(self._sources(name)) <= set(self.kept.column_names)

    def _stored(self, names: Sequence[str]) -> dict[str, pa.ChunkedArray]:
        kept = set(self.kept.column_names)
        unread = [name for name in names if name not in kept]
        table = self.results.table(unread) if unread else self.kept
        return {name: (self.kept if name in kept else table)[name] for name in names}

    def _numbers(self, column: pa.ChunkedArray) -> np.ndarray:
        return column.to_numpy()[self.rows].astype(float, copy=False)


def table_matching(results: Results, patterns: Sequence[str]) -> pa.Table:
    """Those of the stored columns that match one of some shell `patterns`."""
    names = results.column_names()
    return results.table([name for name in names if any(fnmatchcase(name, p) for p in patterns)])


def matching_columns(patterns: Sequence[str], runs: Sequence[RunColumns]) -> list[str]:
    """The columns of `runs` that have one of the names, or match one of the shell `patterns`.

    Those that are no statistics are passed over. A pattern that then has no match is refused.
    """
    names = list(dict.fromkeys(name for run in runs for name in run.names))
    numeric = {name for run in runs for name in run.numeric} if patterns else set()
    chosen: list[str] = []
    for pattern in (column_meant(pattern, names) for pattern in patterns):
        is_name = pattern in names
        found = [pattern] if is_name else [name for name in names if fnmatchcase(name, pattern)]
        if not found:
            hint = suggest(pattern, [n for n in names if n in numeric and not is_truth(n)])
            raise InputError(f"no column of {_listed(runs)} matches {pattern!r}. {hint}")
        usable = [name for name in found if name in numeric and not is_truth(name)]
        if not usable and is_truth(found[0]):
            raise InputError(
                f"{some(found)}: the truth is no statistic, since it would give the labels away. "
                "To make strata by a true parameter, use --by"
            )
        if not usable:
            raise InputError(f"{some(found)}: a statistic must have one number for each event")
        if skipped := [name for name in found if name not in usable]:
            note(f"{pattern!r}: skipped {some(skipped)} (the truth, or not numbers)")
        chosen += usable
    return list(dict.fromkeys(chosen))


def column_meant(word: str, names: Container[str]) -> str:
    """Tables show ``score_distance`` as ``distance``, and so on, and users may type either."""
    spellings = (word, f"score_{word}", f"baseline_{word}")
    return next((name for name in spellings if name in names), word)


def is_truth(column: str) -> bool:
    """Whether it holds the labels or a source's true parameter."""
    return column == "label" or column.startswith("true_")


def _listed(runs: Sequence[RunColumns]) -> str:
    return runs[0].results.name if len(runs) == 1 else "any of the runs"
