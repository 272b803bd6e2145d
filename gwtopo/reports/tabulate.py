"""The tables of an evaluation."""

from collections.abc import Callable, Iterable
from functools import partial

from gwtopo.evaluation.detections import CALIBRATED_OR
from gwtopo.evaluation.measures import RATES, Record
from gwtopo.evaluation.metrics import Metrics, Tables
from gwtopo.evaluation.roc import FEW_EVENTS
from gwtopo.evaluation.strata import family_title
from gwtopo.reports.tables import Cell, Table
from gwtopo.reports.wording import (
    BRIEF_READINGS,
    MOST_ABREAST,
    chance_level,
    detector_name,
    family_name,
    main_level,
    name_test,
    own_test,
    percent,
    share_of_noise,
    short_name,
    shown_detections,
    some_of,
    stratum_name,
    with_interval,
)

_BY_CHANCE = Cell("by chance", is_aside=True)


def by_topic(metrics: Metrics) -> dict[str, list[Table]]:
    """All the tables of a report. The first of a topic is its main one."""
    main = [record for record in shown_detections(metrics) if record["test"] in metrics.main_tests]
    return {
        "overview": [overview(metrics)],
        "detections": [detections(metrics, main), *_detections_in_full(metrics)] if main else [],
        "areas": [_areas(metrics), _every_statistic(metrics)],
        "differences": _differences(metrics),
        "found": _shares_found(metrics),
        "false_alarms": [_false_alarms(metrics)] if metrics.false_alarms else [],
        "sources": [_sources(metrics)] if metrics.compared else [],
    }


def _figure_cell(record: Record, figure: str, style: str = ".3f") -> Cell:
    """With its interval."""
    is_given = record[figure] is not None
    is_rough = is_given and bool(record["note"])
    return Cell(with_interval(record, figure, style), is_rough, is_number=is_given)


def _percent_cell(share: float | None, note: str | None = None) -> Cell:
    return Cell("-") if share is None else Cell(f"{100 * share:.1f}", is_rough=bool(note))


def share_cell(detection: Record) -> Cell:
    return _percent_cell(detection["share"], detection["note"])


def _chance_cell(record: Record, style: str = ".3f") -> Cell:
    return Cell(chance_level(record, style), is_number=True, is_aside=True)


def _count_cell(records: Iterable[Record], key: str) -> Cell:
    return Cell(f"{max(record[key] for record in records):,}")


def _grouped(records: Iterable[Record], key: Callable[[Record], object]) -> list[list[Record]]:
    """In the order in which each `key` first appears."""
    groups: dict[object, list[Record]] = {}
    for record in records:
        groups.setdefault(key(record), []).append(record)
    return list(groups.values())


def overview(metrics: Metrics, is_brief: bool = False) -> Table:
    """A row for each headline statistic. A brief table gives the shares without intervals."""
    gaps = {gap["statistic"]: gap for gap in metrics.differences}
    references = {gap["reference"] for gap in gaps.values()}
    reference = short_name(min(references), metrics) if len(references) == 1 else "reference"
    if is_brief and len(reference) > len("reference"):
        reference = "reference"
    header = ["all events", "AUC [95 % interval]", f"{reference} minus it"]
    header += [percent(rate) if is_brief else f"found at {percent(rate)}" for rate in RATES]

    rows = []
    records = []
    (areas,) = metrics.auc_tables()["all", "signals"]
    for area, *shares in zip(areas, *map(metrics.found_in_all, RATES), strict=True):
        name = area["statistic"]
        row = [Cell(short_name(name, metrics)), _figure_cell(area, "auc")]
        record = {key: area[key] for key in ("statistic", "signals", "noise", "auc", "low", "high")}
        if gap := gaps.get(name):
            row.append(_figure_cell(gap | {"note": area["note"]}, "value", "+.3f"))
            record |= {"reference": gap["reference"]} | _prefixed("difference", gap, "value")
        else:
            row.append(Cell("reference" if name in metrics.references else "-"))
        for share in shares:
            brief = _percent_cell(share["found"], share["note"])
            row.append(brief if is_brief else _figure_cell(share, "found"))
            record |= _prefixed(f"found_{share['fpr']:g}", share, "found")
            record[f"found_{share['fpr']:g}_note"] = share["note"]
        rows.append(row)
        records.append(record)
    caption = "All events: the AUC, its paired difference, and the share of signals found"
    return Table("overview", f"{caption} at each false-positive rate", header, rows, records)


def _prefixed(name: str, record: Record, figure: str) -> Record:
    return {name: record[figure], f"{name}_low": record["low"], f"{name}_high": record["high"]}


def _areas(metrics: Metrics) -> Table:
    return _by_stratum("auc", "AUC", metrics.auc_tables(), metrics, "auc")


def brief_areas(metrics: Metrics) -> dict[str, Table]:
    """For each family, a column for each stratum, without intervals.

    The rows are the readings of the first reference; in a comparison, each one's fair reading.
    """
    briefs: dict[str, Table] = {}
    for (family, reading), table in list(metrics.auc_tables().items())[1:]:
        rows = list(briefs[family].rows) if family in briefs else []
        if metrics.compared and not rows:
            title = f"AUC by {family_name(family)}" + ", both classes" * (reading == "both")
            for records in zip(*table, strict=True):
                rows.append([Cell(records[0]["statistic"]), *map(_area_cell, records)])
        elif not metrics.compared:
            title = f"AUC of {short_name(metrics.headline[0], metrics)} by {family_name(family)}"
            records = tuple(row[0] for row in table)
            rows.append([Cell(BRIEF_READINGS[reading]), *map(_area_cell, records)])
            if records[0]["chance_events"] is not None:
                rows.append([_BY_CHANCE, *map(_chance_cell, records)])
        briefs[family] = Table(family, "", [title, *(stratum_name(r[0]) for r in table)], rows)
    return briefs


def _area_cell(record: Record) -> Cell:
    return (
        Cell("-") if record["auc"] is None else Cell(f"{record['auc']:.3f}", bool(record["note"]))
    )


def _differences(metrics: Metrics) -> list[Table]:
    """One for each reference that has others beside it."""
    return [
        _by_stratum(
            f"differences-{name}", f"AUC of {name} minus each", tables, metrics, "value", "+.3f"
        )
        for name in metrics.references[:MOST_ABREAST]
        if (tables := metrics.comparison_tables(name))
    ]


def _shares_found(metrics: Metrics) -> list[Table]:
    caption = "Signals found at a false-positive rate of {}".format
    return [
        _by_stratum(
            f"found-{rate:g}", caption(percent(rate)), metrics.found_tables(rate), metrics, "found"
        )
        for rate in RATES
    ]


def _by_stratum(
    name: str, caption: str, tables: Tables, metrics: Metrics, figure: str, style: str = ".3f"
) -> Table:
    """A row for each stratum, and a column for each statistic. The records are of all of them."""
    rows: list[list[Cell]] = []
    for (family, reading), table in tables.items():
        if family != "all":
            rows.append([Cell(family_title(family, reading))])
        for whole_row in table:
            records = whole_row[:MOST_ABREAST]
            signals, noise = (_count_cell(records, kind) for kind in ("signals", "noise"))
            figures = map(partial(_figure_cell, figure=figure, style=style), records)
            rows.append([Cell(stratum_name(records[0])), signals, noise, *figures])
            if records[0]["chance_events"] is not None:
                selected = _count_cell(records, "chance_events")
                levels = (_chance_cell(record, style) for record in records)
                rows.append([_BY_CHANCE, selected, noise, *levels])

    names = [short_name(record["statistic"], metrics) for record in tables["all", "signals"][0]]
    shown = names[:MOST_ABREAST]
    records = [record for table in tables.values() for row in table for record in row]
    caption = f"{caption}, by stratum{some_of(shown, names)}"
    return Table(name, caption, ["stratum", "signals", "noise", *shown], rows, records, labels=3)


def _every_statistic(metrics: Metrics) -> Table:
    """In all events, and in the two strata for which the paper gives an AUC."""
    places = [("all", "signals"), ("Z_5", "both"), ("Z_5", "signals"), ("Z_7", "signals")]
    header = ["statistic", "all", "Z_5, both classes"]
    header += ["Z_5 against all noise", "by chance", "Z_7 against all noise", "by chance"]
    rows = []
    for records in _grouped(metrics.auc, lambda record: record["statistic"]):
        by_place = {(record["stratum"], record["reading"]): record for record in records}
        row = [Cell(records[0]["statistic"])]
        for record in map(by_place.__getitem__, places):
            row.append(_figure_cell(record, "auc"))
            if record["chance_events"] is not None:
                row.append(_chance_cell(record))
        rows.append(row)
    return Table("statistics", "The AUC of every statistic", header, rows, metrics.auc)


def _source(record: Record) -> str:
    """To put before a name that several runs of a comparison have."""
    return f"{record['run']}: " if "run" in record else ""


def detections(metrics: Metrics, records: Iterable[Record]) -> Table:
    """Of `records`, those at the main level: a row for each detector, and a column for each Z_i.

    Below the calibrated OR is the share of each stratum's own noise that it rejects.
    """
    level = main_level(metrics)
    records = [r for r in records if r["level"] == level and r["family"] in ("all", "Z")]
    rows = []
    for of_test in _grouped(records, lambda record: record["test"]):
        rows.append([Cell(name_test(of_test[0]["test"]))])
        for row in _grouped(of_test, lambda record: (_source(record), record["detector"])):
            label = Cell(_source(row[0]) + detector_name(row[0]["detector"]))
            shares = map(share_cell, (share_of_noise(row[0]), *row))
            rows.append([label, *shares])
            if row[0]["detector"] == CALIBRATED_OR:
                rows.append([_BY_CHANCE, Cell(""), *map(_own_noise_cell, row)])
    header = ["detector", "noise", *dict.fromkeys(record["stratum"] for record in records)]
    caption = f"Per cent of the noise and of the signals detected at a level of {level:g}"
    return Table("detections", caption, header, rows, records)


def _own_noise_cell(record: Record) -> Cell:
    if record["stratum_noise"] is None:
        return Cell("")
    is_few = record["stratum_noise"] < FEW_EVENTS
    return _percent_cell(record["chance"], "few events" if is_few else None)


def _detections_in_full(metrics: Metrics) -> list[Table]:
    """One for each test, or each compared run, with every stratum and level, and intervals."""
    records = shown_detections(metrics)
    if metrics.compared:
        records = [record for record in records if record["test"] == own_test(metrics)]
    by_test = _grouped(records, lambda record: (_source(record), record["test"]))
    return list(map(_detections_of_test, by_test))


def _detections_of_test(records: list[Record]) -> Table:
    rows = []
    for of_level in _grouped(records, lambda record: record["level"]):
        rows.append([Cell(f"At a level of {of_level[0]['level']:g}")])
        strata = _grouped(of_level, lambda record: record["stratum"])
        noise = [_figure_cell(share_of_noise(record), "share") for record in strata[0]]
        rows.append([Cell("noise"), _count_cell(strata[0], "noise"), *noise])
        for row in strata:
            shares = (_figure_cell(record, "share") for record in row)
            rows.append([Cell(row[0]["stratum"]), _count_cell(row, "signals"), *shares])
            if row[0]["stratum_noise"] is not None:
                rows.append(
                    [_BY_CHANCE, _count_cell(row, "stratum_noise"), *map(_chance_cell, row)]
                )
    source, test = _source(records[0]), records[0]["test"]
    header = ["stratum", "events", *(detector_name(record["detector"]) for record in strata[0])]
    caption = f"{source}Share detected by {name_test(test)}"
    return Table(f"detections-{source}{test}", caption, header, rows, records, labels=2)


def _false_alarms(metrics: Metrics) -> Table:
    """A row for each p-value, and a column for each level."""
    rows = []
    for records in _grouped(metrics.false_alarms, lambda record: record["p_value"]):
        rates = (_figure_cell(record | {"note": None}, "rate", ".4f") for record in records)
        rows.append([Cell(records[0]["p_value"]), _count_cell(records, "noise"), *rates])
    levels = dict.fromkeys(f"at {record['level']:g}" for record in metrics.false_alarms)
    caption = "Share of the noise that each p-value rejects"
    return Table("false-alarms", caption, ["p-value", "noise", *levels], rows, metrics.false_alarms)


def _sources(metrics: Metrics) -> Table:
    """What a comparison sets side by side: a column for each, with the settings that differ."""
    records = [
        {"name": source["name"], "kind": source["kind"], "events": source["events"]}
        | {"left_out": source["left_out"]}
        | {key: str(value) for key, value in source["settings"].items() if value is not None}
        for source in metrics.compared
    ]
    _, *keys = dict.fromkeys(key for record in records for key in record)
    rows = [[Cell(key), *(Cell(str(record.get(key, ""))) for record in records)] for key in keys]
    header = ["", *(record["name"] for record in records)]
    return Table(
        "sources", "The runs and scores, and the settings that differ", header, rows, records
    )
