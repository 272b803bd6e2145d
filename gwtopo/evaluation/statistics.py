"""Which statistics an evaluation measures, and what it calls them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwtopo.evaluation.roc import Ranking
from gwtopo.statistics.columns import LOG_BAYES, LOG_ODDS, P_BAYES, P_ODDS, Columns


@dataclass(frozen=True, eq=False)
class Statistic:
    """A value for each labelled event. Higher is more like a signal."""

    name: str
    values: np.ndarray  #: NaN for an event that has none

    @cached_property
    def known(self) -> np.ndarray:
        """Which events have a value."""
        return ~np.isnan(self.values)

    @cached_property
    def ranking(self) -> Ranking:
        return Ranking(self.values)


@dataclass(frozen=True)
class Statistics:
    """All that an evaluation measures, by the part that each plays in it."""

    score: Statistic
    bayes: Statistic | None  #: the run's own Bayes factor, if it has one
    rivals: list[
        Statistic
    ]  #: the odds, baselines, outside scores, and the NSM that defines the strata
    all: list[Statistic]  #: these, and those of single views, detectors and tests

    @property
    def references(self) -> list[Statistic]:
        """Those against which each headline statistic is compared."""
        return [self.score, self.bayes] if self.bayes else [self.score]

    @property
    def headline(self) -> list[Statistic]:
        """Those that stand side by side in tables and plots."""
        return [*self.references, *self.rivals]


def statistic_columns(columns: Sequence[str]) -> list[str]:
    """Those of a run's `columns` that have a ROC curve of their own.

    `p_value`, `p_bayes` and `p_odds` have none: each ranks the events as its statistic does.
    """
    prefixes = (LOG_ODDS, "baseline_", "nsm_", "evidence_", "p_")
    chosen = [name for prefix in prefixes for name in columns if name.startswith(prefix)]
    chosen = [name for name in chosen if name not in ("p_value", P_BAYES, P_ODDS)]
    return ["score", *chosen, *([LOG_BAYES] if LOG_BAYES in columns else [])]


def gather_statistics(
    events: Columns, columns: Sequence[str], outside: Iterable[tuple[str, np.ndarray]]
) -> Statistics:
    """The `columns` of `events` that `statistic_columns` chose, and named `outside` scores.

    An outside score whose name is taken gets a number after it. The name ``log_bayes`` is the
    exception: there the run's own column gives way, and is shown as ``log_bayes (gwtopo)``.
    """
    by_name = {name: _from_column(events, name, name) for name in columns if name != LOG_BAYES}
    rivals = [by_name[name] for name in by_name if name.startswith((LOG_ODDS, "baseline_"))]
    first_nsm = next(by_name[name] for name in by_name if name.startswith("nsm_"))

    for wanted, values in outside:
        name = f"{wanted} ({len(by_name)})" if wanted in by_name else wanted
        by_name[name] = Statistic(name, values)
        rivals.append(by_name[name])

    bayes = None
    if LOG_BAYES in columns:
        name = LOG_BAYES
        while name in by_name:
            name += " (gwtopo)"
        bayes = _from_column(events, LOG_BAYES, name)
        by_name[name] = bayes
    return Statistics(by_name["score"], bayes, [*rivals, first_nsm], list(by_name.values()))


def _from_column(events: Columns, column: str, name: str) -> Statistic:
    values = events[column]
    is_p_value = column.startswith("p_")
    return Statistic(name, -values if is_p_value else values)
