"""Turn what was measured into a run's columns, with p-values from whichever nulls it has."""

from collections import ChainMap
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from gwtopo.events.analysis import Analysis
from gwtopo.events.corpus_null import FOLD, FOLDS, folds_of
from gwtopo.events.null import nulls_for_scores
from gwtopo.execution import Inline, Progress
from gwtopo.io.stored.manifests import Substitute
from gwtopo.statistics.columns import SCORE, Columns, concatenated, rows_of
from gwtopo.statistics.interface import Calibration

#: From the measured columns and the digests of some events to all of their columns.
Tabulator = Callable[[Columns, Sequence[str]], Columns]


def tabulator(analysis: Analysis, nulls: list[Columns], substitute: Substitute | None) -> Tabulator:
    """Each tested column is in one of the `nulls`."""
    tabulate = _against(analysis, nulls, substitute)
    if not substitute or "paper" not in analysis.config.wanted:
        return tabulate
    scores = _simulated_scores(analysis)
    return lambda measured, digests: tabulate(measured, digests) | scores(measured)


def _simulated_scores(analysis: Analysis) -> Calibration:
    """The paper's scores, for a run whose null is not simulated. They must not depend on labels."""
    (null,) = nulls_for_scores([analysis], Inline(), Progress(quiet=True))
    tests = analysis["paper"].calibrate(null)
    return lambda measured: {
        name: values for name, values in tests(measured).items() if name.startswith(SCORE)
    }


def _against(analysis: Analysis, nulls: list[Columns], substitute: Substitute | None) -> Tabulator:
    def calibrate(some: Iterable[Columns]) -> Calibration:
        return analysis.calibrate(dict(ChainMap(*some)))

    if substitute == Substitute.LABELLED:
        others = [
            calibrate(rows_of(null, null[FOLD] != fold) for null in nulls) for fold in range(FOLDS)
        ]
        return partial(_by_fold, others)
    tabulate = calibrate(nulls)
    if substitute == Substitute.WITHHELD:
        return lambda measured, digests: withheld(tabulate(measured))
    return lambda measured, digests: tabulate(measured)


def _by_fold(
    calibrations: Sequence[Calibration], measured: Columns, digests: Sequence[str]
) -> Columns:
    folds = folds_of(digests)
    parts = [own(rows_of(measured, folds == fold)) for fold, own in enumerate(calibrations)]
    by_fold = np.argsort(folds, kind="stable")
    return rows_of(concatenated(parts), np.argsort(by_fold))


def withheld(columns: Columns) -> Columns:
    """The same, with no p-value and no detection."""
    events = len(columns["detected"])
    blank = {name: np.full(events, np.nan) for name in columns if name.startswith("p_")}
    return columns | blank | {"detected": np.zeros(events, bool)}
