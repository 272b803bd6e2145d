"""The plots of the paper's tests: its own figure, the three side by side, and each detector."""

from gwtopo.evaluation.measures import Record
from gwtopo.evaluation.metrics import Metrics
from gwtopo.evaluation.strata import READINGS
from gwtopo.reports.plots.evaluation import roc_plot
from gwtopo.reports.plots.sheets import Plot
from gwtopo.reports.plots.strata import strata_plot
from gwtopo.reports.wording import (
    BRIEF_READINGS,
    MOST_ABREAST,
    detector_name,
    main_level,
    measure_name,
    name_test,
    own_test,
    share_of_noise,
    shown_detections,
    typeset_stratum,
)

#: The paper's own reading is "signals". Its files have the plain names.
_ENDINGS = {"both": "-fair", "signals": ""}


def paper_plots(metrics: Metrics) -> list[Plot]:
    """None, unless the evaluation is of one run that has the paper's tests."""
    if not metrics.paper_tests:
        return []
    statistics = dict(zip(metrics.main_tests, metrics.paper_tests, strict=True))
    test = own_test(metrics)
    return [
        *(_strata_curves(metrics, test, statistics[test], reading) for reading in READINGS),
        *(_three_areas(metrics, statistics, reading) for reading in READINGS),
        _three_curves(metrics, statistics),
        _detections(metrics, test),
    ]


def _strata_curves(metrics: Metrics, test: str, statistic: str, reading: str) -> Plot:
    """The paper's figure has every Z_i, even one that holds all events."""
    records = metrics.select(statistic=statistic, family="Z", reading=reading)
    title = f"The paper's test: {name_test(test)}\n{READINGS[reading]}"
    strata = {typeset_stratum(record): record for record in records}
    return roc_plot(f"paper-roc{_ENDINGS[reading]}", title, strata, metrics.curves)


def _three_areas(metrics: Metrics, statistics: dict[str, str], reading: str) -> Plot:
    marks = {}
    for test, statistic in statistics.items():
        records = metrics.select(statistic=statistic, family="all")
        records += metrics.select(statistic=statistic, family="Z", reading=reading)
        marks[measure_name(test)] = [r for r in records if r["stratum"] not in metrics.repeats]
    title = "Distance against MV and SV energy"
    across = f"By NSM, {BRIEF_READINGS[reading]}"
    return strata_plot(f"paper-tests{_ENDINGS[reading]}", title, across, marks, "auc")


def _three_curves(metrics: Metrics, statistics: dict[str, str]) -> Plot:
    records = {
        measure_name(test): metrics.select(statistic=statistic, family="all")[0]
        for test, statistic in statistics.items()
    }
    title = "Distance against MV and SV energy\nall events"
    return roc_plot("paper-tests-roc", title, records, metrics.curves)


def _detections(metrics: Metrics, test: str) -> Plot:
    """The noise comes first, since the plain OR passes more of it than the level."""
    level = main_level(metrics)
    marks: dict[str, list[Record]] = {}
    for record in shown_detections(metrics):
        if (record["test"], record["level"]) == (test, level) and record["family"] in ("all", "Z"):
            records = marks.setdefault(detector_name(record["detector"]), [share_of_noise(record)])
            records.append(record)
    *detectors, plain_or, calibrated_or = marks
    shown = {
        name: marks[name] for name in (*detectors[: MOST_ABREAST - 2], plain_or, calibrated_or)
    }
    title = f"Detected at a level of {level:g}\n{name_test(test)}"
    return strata_plot("paper-detections", title, "Noise, and signals by NSM", shown, "share")
