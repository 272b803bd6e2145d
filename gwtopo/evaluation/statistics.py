"""Which statistics an evaluation measures, what it calls them, and which it sets against which."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, count, groupby

import numpy as np
import pandas as pd

from gwtopo.errors import InputError, require_choice, some
from gwtopo.evaluation.columns import NSM_MAX, RunColumns, column_meant, matching_columns
from gwtopo.evaluation.detections import CALIBRATED_OR, main_tests_of
from gwtopo.evaluation.measures import Record, Statistic
from gwtopo.statistics.columns import LOG_BAYES, LOG_ODDS, P_BAYES, P_ODDS, P_VALUE, SCORE


@dataclass(frozen=True, eq=False)
class Entry:
    """A statistic that is to be measured: a `column` of a `run`, or an outside score."""

    name: str
    run: RunColumns | None = None
    column: str | None = None
    scores: np.ndarray | None = None  #: higher for a signal
    source: str | None = None  #: in a comparison, the name of its run or table

    @property
    def origin(self) -> Record:
        """What its records say of it, besides its name."""
        return {} if self.source is None else {"run": self.source, "column": self.column}


@dataclass(frozen=True)
class Lineup:
    """All that an evaluation measures, by the part that each plays in it."""

    all: list[Entry]
    headline: list[Entry]  #: those that stand side by side, starting with a reference
    references: list[Entry]
    #: Whether each reference is set only against the same column of other runs.
    is_like_for_like: bool = False

    def references_of(self, entry: Entry) -> list[Entry]:
        """Those from whose AUC that of a headline `entry` is subtracted."""
        if not self.is_like_for_like:
            return [reference for reference in self.references if reference is not entry]
        if entry in self.references:
            return []
        alike = [reference for reference in self.references if reference.column == entry.column]
        return alike or self.references[:1]


def load(entries: Sequence[Entry]) -> Iterator[Statistic]:
    """The values of each in turn. A p-value is turned round, so that a signal's is higher."""
    for run, group in groupby(entries, key=lambda entry: entry.run):
        of_run = list(group)
        columns = run.each([str(entry.column) for entry in of_run]) if run else iter(())
        for entry in of_run:
            values = next(columns) if entry.scores is None else entry.scores
            is_p_value = entry.column is not None and entry.column.startswith("p_")
            yield Statistic(entry.name, -values if is_p_value else values, entry.origin)


def paper_tests_of(run: RunColumns) -> list[str]:
    """The columns by which the paper's three tests rank events, over all detectors.

    These are their scores, which have no ties, or their p-values if the run has no such scores.
    """
    scores = {test: f"{SCORE}_{test.partition('_')[2]}" for test in main_tests_of(run)}
    return [
        score if score in run.names else f"p_{test}_{CALIBRATED_OR}"
        for test, score in scores.items()
    ]


def line_up_run(
    run: RunColumns,
    outside: Iterable[tuple[str, np.ndarray]],
    patterns: Sequence[str],
    reference: str | None,
) -> Lineup:
    """The columns that match `patterns` take the place of the usual ones beside the score.

    An outside score whose name is taken gets a number after it. The name ``log_bayes`` is the
    exception: there the run's own column gives way, and is shown as ``log_bayes (gwtopo)``.
    """
    tests = paper_tests_of(run)
    config = run.results.config
    if config.components and not config.paper_is_beside:  # one of them is the score itself
        tests = [name for name in tests if name != f"{SCORE}_{config.components.statistic}"]
    usual = [*run.starting(LOG_BAYES, LOG_ODDS, "baseline_"), *tests]
    shown = [SCORE, *(matching_columns(patterns, [run]) or usual)]
    outside = list(outside)
    if reference is not None and reference not in dict(outside):
        reference = column_meant(reference, run.names)
        if reference in run.names:
            shown += matching_columns([reference], [run])
    # These three have no curves unless they are asked for: each ranks as its statistic does.
    others = run.starting(LOG_ODDS, "baseline_", "nsm_", "evidence_", "score_", "p_")
    others = [name for name in others if name not in (P_VALUE, P_BAYES, P_ODDS)]

    columns = [name for name in dict.fromkeys([SCORE, *others, *shown]) if name != LOG_BAYES]
    by_name = {column: Entry(column, run, column) for column in columns}
    theirs = []
    for wanted, scores in outside:
        name = unused_name(wanted, by_name)
        by_name[name] = Entry(name, scores=scores)
        theirs.append(by_name[name])
    if LOG_BAYES in run.names:
        name = LOG_BAYES
        while name in by_name:
            name += " (gwtopo)"
        by_name[name] = Entry(name, run, LOG_BAYES)

    by_column = {entry.column: entry for entry in by_name.values()}
    headline = [*(by_column[column] for column in shown), *theirs, by_column[NSM_MAX]]
    if reference is None:
        references = [by_column[column] for column in (SCORE, LOG_BAYES) if column in shown]
    else:
        require_choice("reference", reference, list(dict.fromkeys([*by_name, *run.names])))
        references = [by_name[reference]]
    return Lineup(list(by_name.values()), _each_once(references, headline), references)


def line_up_comparison(
    sources: Mapping[str, RunColumns | pd.DataFrame],
    patterns: Sequence[str],
    reference: str | None,
) -> Lineup:
    """Each run's score under the run's own name, or else its columns that match `patterns`.

    A source that is no run is a table of outside scores. The `reference` names a source or a
    statistic, and by default is the first source.
    """
    runs = [source for source in sources.values() if isinstance(source, RunColumns)]
    columns = matching_columns(patterns, runs)
    by_name: dict[str, Entry] = {}
    for title, source in sources.items():
        if not isinstance(source, RunColumns):
            for heading, scores in source.items():
                name = unused_name(str(heading) if len(source.columns) > 1 else title, by_name)
                by_name[name] = Entry(name, scores=scores.to_numpy(), source=title)
            continue
        own = {source.title(column): column for column in columns if column in source.names}
        if columns and not own:
            raise InputError(
                f"the run {title!r} has no column that matches {some(patterns)}. "
                "To compare its score as well, add --statistic score"
            )
        for wanted, column in (own or {title: SCORE}).items():
            name = unused_name(wanted, by_name)
            by_name[name] = Entry(name, source, column, source=title)

    entries = list(by_name.values())
    reference = next(iter(sources)) if reference is None else reference
    require_choice("reference", reference, list(dict.fromkeys([*sources, *by_name])))
    if reference not in sources:
        references = [by_name[reference]]
        return Lineup(entries, _each_once(references, entries), references)
    first, *further = (entry for entry in entries if entry.source == reference)
    elsewhere = {entry.column for entry in entries if entry.run and entry.source != reference}
    references = [first, *(entry for entry in further if entry.column in elsewhere)]
    # Each reference is followed by the same column of the other runs.
    alike = [[lead, *(e for e in entries if e.column == lead.column)] for lead in references]
    return Lineup(entries, _each_once(*alike, entries), references, is_like_for_like=True)


def _each_once(*groups: Iterable[Entry]) -> list[Entry]:
    return list(dict.fromkeys(chain(*groups)))


def unused_name(wanted: str, taken: Container[str]) -> str:
    """`wanted`, with a number after it if it is `taken`."""
    if wanted not in taken:
        return wanted
    return next(name for number in count(2) if (name := f"{wanted} ({number})") not in taken)
