"""Every statistic in every stratum, and what every p-value rejects."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from gwtopo.common.findings import joined
from gwtopo.errors import InputError, suggest
from gwtopo.evaluation.columns import NSM_MAX, RunColumns, table_matching
from gwtopo.evaluation.detections import main_tests_of, measure_detections
from gwtopo.evaluation.measures import (
    RATES,
    Curves,
    Record,
    Trial,
    calibration_warning,
    count_false_alarms,
)
from gwtopo.evaluation.outside import outside_scores
from gwtopo.evaluation.statistics import Lineup, line_up_run, load, paper_tests_of
from gwtopo.evaluation.strata import Cut, Stratum, make_strata, repeats_of_all
from gwtopo.events.input_files import without_paths
from gwtopo.events.results import Results
from gwtopo.statistics.columns import LOG_BAYES

#: The columns that an evaluation of one run reads unasked.
_USUAL = ("label", "true_snr", "Z_*", "nsm_*", "score*", "log_*", "baseline_*", "evidence_*", "p_*")

#: For each family of strata and reading: a row for each stratum, with a record for each statistic.
Tables = dict[tuple[str, str], list[list[Record]]]


@dataclass(frozen=True)
class Request:
    """What the user asks of an evaluation."""

    cuts: Sequence[Cut] = ()
    statistics: Sequence[str] = ()  #: columns, by name or by shell pattern
    reference: str | None = None


@dataclass
class Metrics:
    """An evaluation of one run, or a comparison of several, as numbers."""

    run: Record  #: counts and settings, of the run that gives the strata
    headline: list[str]  #: the statistics that stand side by side, starting with a reference
    references: list[str]  #: by default the score, and the Bayes factor if the run has one
    bayes: str | None  #: the name of the run's own Bayes factor, if it is one of `references`
    paper_tests: list[str]  #: the statistics of the paper's three tests, if they are measured
    main_tests: list[str]  #: the same tests, as `detections` names them
    cut_by: list[str]  #: the columns by which the user asked for strata
    repeats: list[str]  #: the strata that hold every event
    remarks: list[str]  #: sentences on what was measured, to be shown once

    #: One per statistic, stratum and reading.
    auc: list[Record] = field(default_factory=list)
    #: Each reference's AUC less each other headline one, in each stratum.
    comparisons: list[Record] = field(default_factory=list)
    #: One per headline statistic, stratum, reading and false-positive rate.
    found: list[Record] = field(default_factory=list)
    curves: Curves = field(default_factory=Curves)

    detections: list[Record] = field(default_factory=list)
    false_alarms: list[Record] = field(default_factory=list)
    #: Without those that are withheld.
    noise_p_values: dict[str, np.ndarray] = field(default_factory=dict)
    #: For each p-value that some labelled events lack, their number.
    withheld: dict[str, int] = field(default_factory=dict)
    #: Reasons to doubt the p-values.
    warnings: list[str] = field(default_factory=list)

    compared: list[Record] = field(default_factory=list)  #: each run or table of a comparison
    strata_from: str | None = None  #: the one of them that gives the strata

    @property
    def differences(self) -> list[Record]:
        """Over all events, the AUC of the first reference that each statistic has, less its own.

        The Bayes factor comes last, so that the other rows lie where they do without it.
        """
        gaps: dict[str, Record] = {}
        for gap in _matching(self.comparisons, family="all"):
            if gap["value"] is not None and gap["statistic"] != self.references[0]:
                gaps.setdefault(gap["statistic"], gap)
        kept = ("reference", "statistic", "run", "column", "value", "low", "high")
        return [
            {key: gap[key] for key in kept if key in gap}
            | {"events": gap["signals"] + gap["noise"]}
            for gap in sorted(gaps.values(), key=lambda gap: gap["statistic"] == self.bayes)
        ]

    def tables_for_json(self) -> Record:
        """All but the curves."""
        about = ("run", "compared", "strata_from", "remarks", "withheld")
        tables = ("auc", "differences", "comparisons", "found", "detections", "false_alarms")
        return {name: getattr(self, name) for name in (*about, *tables)}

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
        """Those of `records` that are of headline statistics, in the order of `headline`.

        A stratum that only repeats "all" is left out.
        """
        order = {name: place for place, name in enumerate(self.headline)}
        shown = [r for r in records if r["statistic"] in order and r["stratum"] not in self.repeats]
        rows: dict[tuple[str, str, str], list[Record]] = {}
        for record in sorted(shown, key=lambda record: order[record["statistic"]]):
            place = (record["family"], record["reading"], record["stratum"])
            rows.setdefault(place, []).append(record)
        tables: Tables = {}
        for (family, reading, _), row in rows.items():
            tables.setdefault((family, reading), []).append(row)
        return tables


def _matching(records: list[Record], **wanted: Any) -> list[Record]:
    return [record for record in records if wanted.items() <= record.items()]


def evaluate_run(results: Results, request: Request, outside: Sequence[Any] = ()) -> Metrics:
    """`outside` holds other scores, each as `outside_scores` takes them."""
    table = table_matching(results, ["id", *_USUAL] if outside else _USUAL)
    labels = table["label"].to_numpy().astype(float)  # NaN for an event that has none
    run = RunColumns(results, table, np.flatnonzero(~np.isnan(labels)))
    if not len(run.rows):
        raise InputError(f"{results.name}: no event has a label. Give them with --labels.")
    ids = table["id"].to_pylist() if outside else []
    tables = [outside_scores(given, ids, labels, run=results.aliases) for given in outside]
    scores = [pair for table in tables for pair in table.items()]
    lineup = line_up_run(run, scores, request.statistics, request.reference)
    return measure(lineup, [run], run, labels[run.rows], request.cuts)


def measure(
    lineup: Lineup,
    runs: Sequence[RunColumns],
    strata_run: RunColumns,
    labels: np.ndarray,
    cuts: Sequence[Cut],
) -> Metrics:
    """The statistics of `lineup` and the p-values of `runs`, on events with these `labels`."""
    strata = _strata(strata_run, labels, cuts)
    repeats = repeats_of_all(strata)
    further = lineup.references[1:] if strata_run.name is None else []
    paper_tests = paper_tests_of(strata_run) if strata_run.name is None else []
    metrics = Metrics(
        run=without_paths(_describe(strata_run.results, strata[0]), strata_run.results),
        headline=[entry.name for entry in lineup.headline],
        references=[entry.name for entry in lineup.references],
        bayes=next((entry.name for entry in further if entry.column == LOG_BAYES), None),
        paper_tests=paper_tests,
        main_tests=list(dict.fromkeys(test for run in runs for test in main_tests_of(run))),
        cut_by=[cut.column for cut in cuts],
        repeats=repeats,
        remarks=[*_remark_on(repeats), *_remark_on_dead(strata_run)],
    )
    _add_statistics(metrics, lineup, strata)
    for run in runs:
        _add_p_values(metrics, run, strata)
    return metrics


def _strata(run: RunColumns, labels: np.ndarray, cuts: Sequence[Cut]) -> list[Stratum]:
    """The paper's, and those of the user's `cuts`; without any, by the true SNR if it is known."""
    for cut in cuts:
        allowed = [name for name in run.numeric if name != "label"]
        if cut.column not in allowed:
            hint = suggest(cut.column, allowed)
            raise InputError(f"cannot make strata by {cut.column!r}. {hint}")
    if not cuts and "true_snr" in run.names:
        cuts = [Cut.parse("true_snr")]
    events = run.read([*run.starting("Z_"), *(cut.column for cut in cuts)])
    return make_strata(events | {"label": labels}, cuts)


def _remark_on(repeats: Sequence[str]) -> Iterator[str]:
    if len(repeats) == 1:
        yield f'{repeats[0]} holds every event, so it only repeats "all".'
    elif repeats:
        names = f"{', '.join(repeats[:-1])} and {repeats[-1]}"
        yield f'{names} hold every event, so they only repeat "all".'


def _remark_on_dead(run: RunColumns) -> Iterator[str]:
    first = run.results.config.data.detectors[0]
    (nsm,) = run.read([f"nsm_{first}"]).values()
    if lacking := np.count_nonzero(np.isnan(nsm)):
        yield f"{lacking:,} events are in no Z_i, for {first} is dead in them: use --by {NSM_MAX}."


def _add_statistics(metrics: Metrics, lineup: Lineup, strata: Sequence[Stratum]) -> None:
    """Only the references stay in memory. Each other statistic is let go once it is measured."""
    references = dict(zip(lineup.references, load(lineup.references), strict=True))
    others = load([entry for entry in lineup.all if entry not in references])
    for entry in lineup.all:
        statistic = references[entry] if entry in references else next(others)
        is_headline = entry in lineup.headline
        against = lineup.references_of(entry) if is_headline else []
        for stratum in strata:
            trial = Trial(statistic, stratum)
            metrics.auc.append(record := trial.auc())
            if trial.roc:
                metrics.curves.add(record, trial.roc.curve())
            if is_headline:
                metrics.found += map(trial.found, RATES)
            metrics.comparisons += (trial.gap_from(references[other]) for other in against)

    order = {name: place for place, name in enumerate(metrics.headline)}
    metrics.found.sort(key=lambda record: order[record["statistic"]])
    metrics.comparisons.sort(key=lambda gap: (order[gap["reference"]], order[gap["statistic"]]))


def _add_p_values(metrics: Metrics, run: RunColumns, strata: Sequence[Stratum]) -> None:
    p_values = run.read(run.starting("p_"))
    of_run = {} if run.name is None else {"run": run.name}
    metrics.detections += (of_run | row for row in measure_detections(run, p_values, strata))

    of_noise = {}
    for name, p in p_values.items():
        is_withheld = np.isnan(p)
        of_noise[name] = p[strata[0].noise & ~is_withheld]
        if is_withheld.any():
            metrics.withheld[run.title(name)] = int(is_withheld.sum())
    metrics.noise_p_values |= {run.title(name): p for name, p in of_noise.items() if len(p)}
    false_alarms = list(count_false_alarms(of_noise))
    for row in false_alarms:
        metrics.false_alarms.append(of_run | row | {"p_value": run.title(row["p_value"])})

    manifest = run.results.manifest
    findings = [*joined(manifest.findings), calibration_warning(false_alarms, manifest.null.size)]
    metrics.warnings += [run.title(str(doubt)) for doubt in findings if doubt and doubt.warning]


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
