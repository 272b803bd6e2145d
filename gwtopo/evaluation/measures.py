"""What is measured in one stratum: an AUC, a difference of two, and the shares of signals found.

Each result is a record, as ``metrics.json`` holds it. Where the events are too few for a figure,
the figure is None and ``note`` says why. ``chance`` is its value if the labels mean nothing.
Events without a value, such as those whose p-value is withheld, are left out and not counted.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gwtopo.common.findings import Finding
from gwtopo.evaluation.binomial import beta_binomial_tail, clopper_pearson
from gwtopo.evaluation.roc import FEW_EVENTS, Ranking, Roc, alarms_allowed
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
class Statistic:
    """A value for each labelled event. Higher is more like a signal."""

    name: str
    values: np.ndarray  #: NaN for an event that has none
    origin: Record = field(default_factory=dict)  #: further keys for its records

    @cached_property
    def known(self) -> np.ndarray:
        """Which events have a value."""
        return ~np.isnan(self.values)

    @cached_property
    def ranking(self) -> Ranking:
        return Ranking(self.values)


@dataclass(frozen=True, eq=False)
class _Classes:
    """The events of a stratum that a measurement can use, as masks."""

    signals: np.ndarray
    noise: np.ndarray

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


class Trial:
    """One statistic in one stratum, on the events that are `known`: by default, all it can be."""

    def __init__(
        self, statistic: Statistic, stratum: Stratum, known: np.ndarray | None = None
    ) -> None:
        self._statistic = statistic
        self._stratum = stratum
        known = statistic.known if known is None else known
        self._classes = _Classes(stratum.signals & known, stratum.noise & known)
        self._counts = self._classes.counts()
        self.roc = self._classes.roc(statistic)

        # What the selection earns by itself: the stratum's noise against all noise.
        self._chance_events: int | None = None
        self._chance_roc: Roc | None = None
        if stratum.selected_noise is not None:
            by_chance = _Classes(stratum.selected_noise & known, self._classes.noise)
            self._chance_events = by_chance.counts()["signals"]
            self._chance_roc = by_chance.roc(statistic)

    def _record(self, figure: str, fair: float) -> Record:
        """Without its `figure` as yet. In a fair reading, the chance level is `fair`."""
        return {
            "statistic": self._statistic.name,
            **self._statistic.origin,
            "stratum": self._stratum.name,
            "reading": self._stratum.reading,
            "family": self._stratum.family,
            **self._counts,
            **dict.fromkeys((figure, "low", "high")),
            "note": self._classes.note() if self._statistic.known.any() else "withheld",
            "chance": fair if self._chance_events is None else None,
            "chance_events": self._chance_events,
        }

    def auc(self) -> Record:
        """The area under the ROC curve."""
        record = self._record("auc", fair=0.5)
        if self.roc:
            area = self.roc.auc()
            record |= {"auc": area.value, "low": area.low, "high": area.high}
        if self._chance_roc:
            record["chance"] = self._chance_roc.area
        return record

    def found(self, rate: float) -> Record:
        """The share of signals found at a false-positive `rate`.

        A rate at which not even one noise event may pass is not resolved, and has no share.
        """
        record = self._record("found", fair=rate) | {"fpr": rate}
        alarms = alarms_allowed(rate, self._counts["noise"])
        if self.roc and alarms == 0:
            record["note"] = "too little noise"
        elif self.roc:
            share = self.roc.found(rate)
            record |= {"found": share.value, "low": share.low, "high": share.high}
            if alarms < FEW_ALARMS:
                record["note"] = "few alarms"
        if self._chance_roc and alarms:
            record["chance"] = self._chance_roc.found(rate).value
        return record

    def gap_from(self, reference: Statistic) -> Record:
        """The AUC of `reference` less this one, over the events that both have a value for."""
        known = reference.known & self._statistic.known
        is_same = np.array_equal(known, self._statistic.known)
        first = Trial(reference, self._stratum, known)
        second = self if is_same else Trial(self._statistic, self._stratum, known)
        record = {"reference": reference.name} | second._record("value", fair=0.0)
        if first.roc and second.roc:
            record |= asdict(first.roc.minus(second.roc))
        if first._chance_roc and second._chance_roc:
            record["chance"] = first._chance_roc.area - second._chance_roc.area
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
