"""What an evaluation's statistics, tests and figures are called, wherever they are shown."""

from collections.abc import Sequence

from gwtopo.errors import some
from gwtopo.evaluation.detections import CALIBRATED_OR, PLAIN_OR
from gwtopo.evaluation.measures import LEVELS, Record
from gwtopo.evaluation.metrics import Metrics
from gwtopo.evaluation.roc import FEW_EVENTS

#: So many statistics stand side by side in a plot, or as the columns of a table.
MOST_ABREAST = 12

#: The readings of a stratum, where there is little room.
BRIEF_READINGS = {"both": "both classes", "signals": "against all noise"}

_ORS = {PLAIN_OR: "plain OR", CALIBRATED_OR: "calibrated OR"}
_ENERGIES = {"mv_energy": "MV energy", "sv_energy": "SV energy"}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉", "_")
_KINDS = {"bonferroni": "Bonferroni", "first": "first hole"}


def short_name(statistic: str, metrics: Metrics) -> str:
    """Without what the baselines or the paper's tests have in common, if that name is free."""
    short = statistic if metrics.compared else statistic.removeprefix("baseline_")
    if statistic in metrics.paper_tests:
        short = metrics.main_tests[metrics.paper_tests.index(statistic)].partition("_")[2]
    return statistic if short in metrics.headline else short


def measure_name(test: str) -> str:
    """What one of the paper's tests, such as ``bonferroni_sv_energy``, measures in a hole."""
    measure = test.partition("_")[2]
    return _ENERGIES.get(measure, measure)


def name_test(test: str) -> str:
    kind = test.partition("_")[0]
    return f"{measure_name(test)}, {_KINDS.get(kind, kind)}"


def own_test(metrics: Metrics) -> str:
    """Of the paper's tests, the one that the settings choose. The paper's is that of SV energy."""
    components = metrics.run["config"]["components"] or {"statistic": "sv_energy"}
    chosen = (test for test in metrics.main_tests if test.endswith(components["statistic"]))
    return next(chosen, metrics.main_tests[-1])


def main_level(metrics: Metrics) -> float:
    """The run's own; in a comparison, one at which every run is measured."""
    return LEVELS[0] if metrics.compared else metrics.run["null"]["alpha"]


def share_of_noise(detection: Record) -> Record:
    """The false alarms that a record of detections holds, as if the noise were a stratum."""
    shares = {key: detection[f"noise_{key}"] for key in ("share", "low", "high")}
    note = (detection["note"] or "empty") if shares["share"] is None else None
    return detection | shares | {"stratum": "noise", "note": note}


def shown_detections(metrics: Metrics) -> list[Record]:
    """Without strata that repeat "all", or shares at a level that the null cannot reach."""
    out_of_reach = dict.fromkeys(("share", "noise_share", "chance"))
    return [
        record | out_of_reach if record["note"] == "null too small" else record
        for record in metrics.detections
        if record["stratum"] not in metrics.repeats
    ]


def detector_name(detector: str) -> str:
    return _ORS.get(detector, detector)


def stratum_name(record: Record) -> str:
    """Without the name of its column."""
    return record["stratum"].removeprefix(f"{record['family']} ")


def typeset_stratum(record: Record) -> str:
    """The same for a plot, where Z_5 has a true subscript."""
    name = stratum_name(record)
    return name.translate(_SUBSCRIPTS) if record["family"] == "Z" else name


def family_name(family: str) -> str:
    return "NSM" if family == "Z" else family


def percent(rate: float) -> str:
    return f"{100 * rate:g} %"


def with_interval(record: Record, figure: str, style: str = ".3f") -> str:
    """A measured figure and its interval, or the reason why there is none."""
    if record[figure] is None:
        return record["note"]
    return f"{record[figure]:{style}} [{record['low']:{style}}, {record['high']:{style}}]"


def chance_level(record: Record, style: str = ".3f") -> str:
    """An asterisk marks one that rests on few events."""
    if record["chance"] is None:
        return "unknown"
    is_unsure = (record.get("chance_events") or FEW_EVENTS) < FEW_EVENTS
    return format(record["chance"], style) + "*" * is_unsure


def some_of(shown: Sequence[object], among: Sequence[object]) -> str:
    """To end a title with."""
    return f" (the first {len(shown)} of {len(among):,})" if len(shown) < len(among) else ""


def describe_withheld(metrics: Metrics) -> str:
    """A sentence on the p-values that were withheld, if there are any."""
    if not metrics.withheld:
        return ""
    labelled = metrics.run["signals"] + metrics.run["noise"]
    return (
        f"{'A' if metrics.compared else 'The'} run withheld {some(list(metrics.withheld))} for up "
        f"to {max(metrics.withheld.values()):,} of {labelled:,} labelled events. "
        "Those are left out of that p-value's false alarms, detections and curves."
    )
