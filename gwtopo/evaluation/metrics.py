"""Every statistic in every stratum, and the false-alarm rate of every p-value."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import asdict, dataclass
from itertools import product
from typing import Any

import numpy as np

from gwtopo.common.findings import Finding, joined
from gwtopo.errors import InputError, suggest
from gwtopo.evaluation.measures import (
    Curves,
    Record,
    calibration_warning,
    count_false_alarms,
    measure_auc,
    measure_found,
    measure_gap,
)
from gwtopo.evaluation.outside import outside_scores
from gwtopo.evaluation.statistics import Statistics, gather_statistics, statistic_columns
from gwtopo.evaluation.strata import Cut, Stratum, make_strata
from gwtopo.events.input_files import without_paths
from gwtopo.events.results import Results

#: For each family of strata and reading: a row for each stratum, with a record for each statistic.
Tables = dict[tuple[str, str], list[list[Record]]]


@dataclass(frozen=True)
class Metrics:
    """An evaluation, as numbers."""

    run: Record  #: counts and settings
    headline: list[str]  #: the statistics that stand side by side, starting with `references`
    references: list[str]  #: the score, and the Bayes factor if the run has one
    auc: list[Record]  #: one per statistic, stratum and reading
    differences: list[Record]  #: the score's AUC less each other headline one, over all events
    comparisons: list[Record]  #: each reference's AUC less each other headline one, in each stratum
    found: list[Record]  #: one per headline statistic, stratum, reading and false-positive rate
    false_alarms: list[Record]
    curves: Curves
    noise_p_values: dict[str, np.ndarray]  #: without those that are withheld
    withheld: dict[str, int]  #: for each p-value that some labelled events lack, their number

    @property
    def bayes(self) -> str | None:
        """The name of the run's own Bayes factor, if it has one."""
        return self.references[1] if len(self.references) > 1 else None

    @property
    def calibration_warning(self) -> Finding | None:
        return calibration_warning(self.false_alarms, self.run["null"]["size"])

    def select(self, **wanted: str) -> list[Record]:
        """The records of `auc` that have the `wanted` values."""
        return _matching(self.auc, **wanted)

    def auc_tables(self) -> Tables:
        return self._tables(self.auc)

    def comparison_tables(self, reference: str) -> Tables:
        return self._tables(_matching(self.comparisons, reference=reference))

    def found_tables(self, rate: float) -> Tables:
        return self._tables(_matching(self.found, fpr=rate))

    def found_in_all(self, rate: float) -> list[Record]:
        """Over all events, a record for each headline statistic."""
        return _matching(self.found, fpr=rate, family="all")

    def _tables(self, records: list[Record]) -> Tables:
        """Those of `records` that are of headline statistics, in the order of `headline`."""
        rows: dict[tuple[str, str, str], list[Record]] = {}
        for name in self.headline:
            for record in _matching(records, statistic=name):
                place = (record["family"], record["reading"], record["stratum"])
                rows.setdefault(place, []).append(record)
        tables: Tables = {}
        for (family, reading, _), row in rows.items():
            tables.setdefault((family, reading), []).append(row)
        return tables


def _matching(records: list[Record], **wanted: Any) -> list[Record]:
    return [record for record in records if wanted.items() <= record.items()]


def evaluate_run(
    results: Results, cuts: Sequence[Cut] = (), outside: Sequence[Any] = ()
) -> Metrics:
    """`outside` holds other scores, each as `outside_scores` takes them."""
    names = results.column_names()
    cuts = _checked_cuts(cuts, names)
    columns = statistic_columns(names)
    p_values = [name for name in names if name.startswith("p_")]
    members = [name for name in names if name.startswith("Z_")]
    wanted = ["label", *columns, *p_values, *members, *(cut.column for cut in cuts)]
    table = results.table(list(dict.fromkeys(wanted)))
    labels = table["label"].to_numpy().astype(float)  # NaN for an event that has none
    if table["label"].null_count:
        table = table.filter(table["label"].is_valid())
    events = {name: table[name].to_numpy().astype(float, copy=False) for name in table.column_names}
    if not len(table):
        raise InputError(f"{results.name}: no event has a label. Give them with --labels.")

    scores = _named_scores(outside, results, labels) if outside else ()
    statistics = gather_statistics(events, columns, scores)
    strata = make_strata(events, cuts)
    whole = strata[0]
    areas, curves = _areas_and_curves(statistics, strata)
    is_withheld = {name: np.isnan(events[name]) for name in p_values}
    noise_p_values = {name: events[name][whole.noise & ~is_withheld[name]] for name in p_values}
    return Metrics(
        run=without_paths(_describe(results, whole), results),
        headline=[statistic.name for statistic in statistics.headline],
        references=[statistic.name for statistic in statistics.references],
        auc=areas,
        differences=list(_differences(statistics, whole)),
        comparisons=list(_comparisons(statistics, strata)),
        found=list(_found(statistics, strata)),
        false_alarms=list(count_false_alarms(noise_p_values)),
        curves=curves,
        noise_p_values={name: p for name, p in noise_p_values.items() if len(p)},
        withheld={name: int(rows.sum()) for name, rows in is_withheld.items() if rows.any()},
    )


def _checked_cuts(cuts: Sequence[Cut], columns: Sequence[str]) -> Sequence[Cut]:
    """The user's cuts; without any, one by the true SNR if that is known."""
    allowed = [name for name in columns if name not in ("id", "label")]
    for cut in cuts:
        if cut.column not in allowed:
            hint = suggest(cut.column, allowed)
            raise InputError(f"cannot make strata by {cut.column!r}. {hint}")
    if not cuts and "true_snr" in columns:
        return [Cut.parse("true_snr")]
    return cuts


def _named_scores(
    outside: Sequence[Any], results: Results, labels: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    ids = results.table(["id"])["id"].to_pylist()
    for given in outside:
        yield from outside_scores(given, ids, labels).items()


def _areas_and_curves(
    statistics: Statistics, strata: Sequence[Stratum]
) -> tuple[list[Record], Curves]:
    areas = []
    curves = Curves()
    # A statistic keeps its ranking. Copies let each one go, which spares a large run much memory.
    for statistic in map(copy, statistics.all):
        for stratum in strata:
            record, roc = measure_auc(statistic, stratum)
            areas.append(record)
            if roc is not None:
                curves.add(record, roc.curve())
    return areas, curves


def _differences(statistics: Statistics, whole: Stratum) -> Iterator[Record]:
    """The Bayes factor comes last, so that the other rows lie where they do without it."""
    others = [*statistics.rivals, *statistics.references[1:]]
    for other in others:
        gap = measure_gap(statistics.score, other, whole)
        if gap["value"] is not None:
            record = {"statistic": other.name, "events": gap["signals"] + gap["noise"]}
            yield record | {key: gap[key] for key in ("value", "low", "high")}


def _comparisons(statistics: Statistics, strata: Sequence[Stratum]) -> Iterator[Record]:
    for reference in statistics.references:
        others = [other for other in statistics.headline if other is not reference]
        for other, stratum in product(others, strata):
            yield measure_gap(reference, other, stratum)


def _found(statistics: Statistics, strata: Sequence[Stratum]) -> Iterator[Record]:
    for statistic, stratum in product(statistics.headline, strata):
        yield from measure_found(statistic, stratum)


def _describe(results: Results, everything: Stratum) -> Record:
    manifest = results.manifest
    signals = int(everything.signals.sum())
    noise = int(everything.noise.sum())
    return {
        "name": results.folder.resolve().name if results.folder else "run",
        "simulated_by_gwtopo": manifest.simulated,
        "events": manifest.events,
        "analysed": results.analysed,
        "signals": signals,
        "noise": noise,
        "unlabelled": results.analysed - signals - noise,
        "unreadable": len(results.all_unreadable),
        "missing": results.missing,
        "spectrum": manifest.spectrum.origin,
        "null": asdict(manifest.null),
        "noise_check": manifest.noise and [asdict(finding) for finding in joined(manifest.noise)],
        "config": manifest.config,
        "versions": manifest.versions,
    }
