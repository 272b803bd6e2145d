"""What is measured in one stratum: an AUC, a difference of two, and the shares of signals found.

Each result is a record, as ``metrics.json`` holds it. Where the events are too few for a figure,
the figure is None and ``note`` says why. ``chance`` is its value if the labels mean nothing.
Events without a value, such as those whose p-value is withheld, are left out and not counted.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gwtopo.common.findings import Finding
from gwtopo.evaluation.binomial import beta_binomial_tail, clopper_pearson
from gwtopo.evaluation.roc import FEW_EVENTS, Roc, alarms_allowed
from gwtopo.evaluation.statistics import Statistic
from gwtopo.evaluation.strata import Stratum
from gwtopo.statistics.columns import P_BAYES, P_ODDS

Record = dict[str, Any]

#: The points of one curve, as `Roc.curve` gives them.
Curve = dict[str, np.ndarray]

#: The keys of a record that tell which curve is its own.
_PLACE = ("statistic", "stratum", "reading")

#: The false-positive rates at which the share of signals found is given.
RATES = (0.001, 0.01, 0.1)

#: A threshold that fewer noise events pass has a false-positive rate that is only roughly known.
FEW_ALARMS = 10

LEVELS = (0.05, 0.01)

#: A calibrated run has more false alarms than this allows once in a thousand, at each level.
_SURPRISING = 1e-3

#: The p-values that are warned of, and how each warning starts.
_COMPLAINTS = {
    "p_value": "The p-values do not hold their level",
    P_BAYES: f"{P_BAYES} does not hold its level",
    P_ODDS: f"{P_ODDS} does not hold its level",
}


@dataclass(frozen=True, eq=False)
class _Classes:
    """The events of a stratum that a measurement can use, as masks."""

    signals: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(cls, stratum: Stratum, known: np.ndarray) -> "_Classes":
        return cls(stratum.signals & known, stratum.noise & known)

    def counts(self) -> dict[str, int]:
        return {
            "signals": int(np.count_nonzero(self.signals)),
            "noise": int(np.count_nonzero(self.noise)),
        }

    def note(self) -> str | None:
        """Why there is no curve, or why it is doubtful."""
        fewest, most = sorted(self.counts().values())
        if fewest == 0:
            return "one class" if most else "empty"
        if fewest == 1:
            return "too few events"
        return "few events" if fewest < FEW_EVENTS else None

    def roc(self, statistic: Statistic) -> Roc | None:
        """None unless each class has two events."""
        if min(self.counts().values()) < 2:
            return None
        return statistic.ranking.roc(self.signals, self.noise)

    def area(self, statistic: Statistic) -> float | None:
        roc = self.roc(statistic)
        return roc.auc().value if roc else None

    def share(self, statistic: Statistic, rate: float) -> float | None:
        roc = self.roc(statistic)
        is_resolved = alarms_allowed(rate, self.counts()["noise"]) > 0
        return roc.found(rate).value if roc and is_resolved else None

    def gap(self, reference: Statistic, other: Statistic) -> float | None:
        first = self.area(reference)
        second = self.area(other)
        return None if first is None or second is None else first - second


def _chance_level(
    stratum: Stratum, known: np.ndarray, measure: Callable[[_Classes], float | None], fair: float
) -> Record:
    """`measure` of the stratum's noise against all noise; in a fair reading, the figure `fair`."""
    if stratum.selected_noise is None:
        return {"chance": fair, "chance_events": None}
    classes = _Classes(stratum.selected_noise & known, stratum.noise & known)
    return {"chance": measure(classes), "chance_events": classes.counts()["signals"]}


def _place(statistic: Statistic, stratum: Stratum) -> Record:
    return {
        "statistic": statistic.name,
        "stratum": stratum.name,
        "reading": stratum.reading,
        "family": stratum.family,
    }


def measure_auc(statistic: Statistic, stratum: Stratum) -> tuple[Record, Roc | None]:
    """The area under the ROC curve, and the curve itself if there is one."""
    classes = _Classes.of(stratum, statistic.known)
    record = _place(statistic, stratum) | classes.counts()
    record |= {"auc": None, "low": None, "high": None, "note": classes.note()}
    if not statistic.known.any():
        record["note"] = "withheld"
    area_of = partial(_Classes.area, statistic=statistic)
    record |= _chance_level(stratum, statistic.known, area_of, fair=0.5)
    roc = classes.roc(statistic)
    if roc is not None:
        area = roc.auc()
        record |= {"auc": area.value, "low": area.low, "high": area.high}
    return record, roc


def measure_found(statistic: Statistic, stratum: Stratum) -> Iterator[Record]:
    """The share of signals found at each of `RATES`.

    A rate at which not even one noise event may pass is not resolved, and has no share.
    """
    classes = _Classes.of(stratum, statistic.known)
    counts = classes.counts()
    roc = classes.roc(statistic)
    for rate in RATES:
        record = _place(statistic, stratum) | counts | {"fpr": rate}
        record |= {"found": None, "low": None, "high": None, "note": classes.note()}
        share_of = partial(_Classes.share, statistic=statistic, rate=rate)
        record |= _chance_level(stratum, statistic.known, share_of, fair=rate)
        alarms = alarms_allowed(rate, counts["noise"])
        if roc is not None and alarms == 0:
            record["note"] = "too little noise"
        elif roc is not None:
            share = roc.found(rate)
            record |= {"found": share.value, "low": share.low, "high": share.high}
            if alarms < FEW_ALARMS:
                record["note"] = "few alarms"
        yield record


def measure_gap(reference: Statistic, other: Statistic, stratum: Stratum) -> Record:
    """The AUC of `reference` less that of `other`, over the events that both have a value for."""
    known = reference.known & other.known
    classes = _Classes.of(stratum, known)
    record = {"reference": reference.name} | _place(other, stratum) | classes.counts()
    record |= {"value": None, "low": None, "high": None, "note": classes.note()}
    gap_of = partial(_Classes.gap, reference=reference, other=other)
    record |= _chance_level(stratum, known, gap_of, fair=0.0)
    first = classes.roc(reference)
    second = classes.roc(other)
    if first is not None and second is not None:
        record |= asdict(first.minus(second))
    return record


class Curves:
    """The ROC curve of each record that has an AUC."""

    def __init__(self) -> None:
        self._by_place: dict[tuple[str, ...], Curve] = {}

    def add(self, record: Record, curve: Curve) -> None:
        self._by_place[tuple(record[key] for key in _PLACE)] = curve

    def of(self, record: Record) -> Curve:
        return self._by_place[tuple(record[key] for key in _PLACE)]

    def frame(self) -> pd.DataFrame:
        """A row for each point of each curve, which starts with the curve's place."""
        curves = list(self._by_place.values())
        places = pd.DataFrame(list(self._by_place), columns=list(_PLACE), dtype=str)
        if not curves:
            return places
        of_points = places.index.repeat([len(curve["fpr"]) for curve in curves])
        points = {key: np.concatenate([curve[key] for curve in curves]) for key in curves[0]}
        return places.loc[of_points].reset_index(drop=True).assign(**points)


def count_false_alarms(noise_p_values: Mapping[str, np.ndarray]) -> Iterator[Record]:
    """For each p-value and level, the share of noise events that it rejects, with its interval."""
    for name, p in noise_p_values.items():
        for level in LEVELS if len(p) else ():
            alarms = int(np.sum(p <= level))
            low, high = map(float, clopper_pearson(np.array(alarms), len(p)))
            counts = {"p_value": name, "level": level, "alarms": alarms, "noise": len(p)}
            yield counts | {"rate": alarms / len(p), "low": low, "high": high}


def calibration_warning(false_alarms: Sequence[Record], null_size: int) -> Finding | None:
    """A warning if one of the headline p-values rejects more noise than chance explains."""
    for name, complaint in _COMPLAINTS.items():
        for row in false_alarms:
            if row["p_value"] == name and _chance(row, null_size) < _SURPRISING:
                cause = (
                    f"{complaint}: {row['rate']:.1%} of the events that are labelled as noise "
                    f"have p at most {row['level']:g}"
                )
                remedy = "Calibrate on noise-only events of the same kind with --null"
                return Finding("calibration", cause, remedy, warning=True)
    return None


def _chance(row: Record, null_size: int) -> float:
    """That a calibrated p-value gives as many alarms as in `row`, or more.

    The null is a sample too, so the number of alarms is beta-binomial.
    """
    rejecting = row["level"] * (null_size + 1)
    return beta_binomial_tail(row["alarms"], row["noise"], rejecting, null_size + 1 - rejecting)
