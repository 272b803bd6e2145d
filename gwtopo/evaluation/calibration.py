"""Whether p-values hold their level, as the events that are labelled as noise show."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from gwtopo.common.findings import Finding
from gwtopo.evaluation.binomial import beta_binomial_tail, clopper_pearson
from gwtopo.evaluation.measures import Record
from gwtopo.statistics.columns import P_BAYES

LEVELS = (0.05, 0.01)

#: A calibrated run has more false alarms than this allows once in a thousand, at each level.
_SURPRISING = 1e-3

#: The p-values that are warned of, and how each warning starts.
_COMPLAINTS = {
    "p_value": "The p-values do not hold their level",
    P_BAYES: f"{P_BAYES} does not hold its level",
}


def count_false_alarms(noise_p_values: Mapping[str, np.ndarray]) -> Iterator[Record]:
    """For each p-value and level, the share of noise events that it rejects, with its interval."""
    for name, p in noise_p_values.items():
        for level in LEVELS if len(p) else ():
            alarms = int(np.sum(p <= level))
            low, high = map(float, clopper_pearson(np.array(alarms), len(p)))
            counts = {"p_value": name, "level": level, "alarms": alarms, "noise": len(p)}
            yield counts | {"rate": alarms / len(p), "low": low, "high": high}


def calibration_warning(false_alarms: Sequence[Record], null_size: int) -> Finding | None:
    """A warning if `p_value`, or else `p_bayes`, rejects more noise than chance explains."""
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
