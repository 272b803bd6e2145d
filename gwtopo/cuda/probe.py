"""Check a GPU's results against the CPU's before it is trusted.

Two sound FFTs round differently. Where a filter has emptied a band, that rounding is all there is,
and it decides where the zeros lie. So the CPU does the probe twice, with other roundings, and a
device is held only to what those two agree on.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from gwtopo.errors import DeviceError
from gwtopo.spectral.backend import Backend, Planes, Transformed
from gwtopo.statistics.columns import ESTIMATES, LOG_BAYES, Columns

# How far a device may stray from the CPU. Rounding can add or drop a zero at the region's edge.
ZERO_TOLERANCE = 1e-3  #: in u, v
UNMATCHED_TOLERANCE = 0.003  #: the share of the zeros that may be firm and have no counterpart
POWER_TOLERANCE = 1e-3  #: relative to a cell's power plus the mean
NSM_TOLERANCE = 1e-3
CORRELATION_TOLERANCE = 1e-3  #: relative to their root mean square

# The same for columns that come from the very same zeros, power and correlations. Each is relative
# to one plus the value. Rounding can move one of the Bayes factor's sampled choices in an event.
COLUMN_TOLERANCE = 1e-4
USUAL_BAYES_TOLERANCE = 2e-3  #: in the median event
BAYES_TOLERANCE = 0.2

#: A device's rounding may have this many times the effect of the CPU's own.
_ROUNDING_MARGIN = 10

#: Strain times this is rounded otherwise at every step.
_OTHER_ROUNDING = 1.37


@contextmanager
def probing() -> Iterator[None]:
    """Within this, any failure is the device's."""
    try:
        yield
    except DeviceError:
        raise
    except Exception as error:  # a missing cuFFT or NVRTC, an unsupported card, a faulty one
        raise DeviceError(f"the GPU could not run a probe batch: {error!r}") from error


@dataclass(frozen=True)
class Comparison:
    """How far a device's planes are from the CPU's, beyond what the CPU's own rounding does."""

    zeros: int  #: how many the CPU found
    firm: int  #: how many of them its own rounding does not move
    unmatched: int  #: how many of those the device lacks, or has too many
    delays: int  #: in how many planes it chose another; one near tie is allowed for
    power: float  #: the largest relative difference
    nsm: float  #: likewise
    correlation: float  #: likewise; 0 if there are none

    @property
    def passed(self) -> bool:
        return (
            self.unmatched <= max(1, UNMATCHED_TOLERANCE * self.zeros)
            and self.delays <= 1
            and self.power <= POWER_TOLERANCE
            and self.nsm <= NSM_TOLERANCE
            and self.correlation <= CORRELATION_TOLERANCE
        )

    def __str__(self) -> str:
        return (
            f"{self.unmatched} of {self.firm:,} firm zeros differ by more than "
            f"{ZERO_TOLERANCE:g}, and {self.delays} delays; beyond rounding, power differs by "
            f"{self.power:.1e}, NSM by {self.nsm:.1e}, and correlations by {self.correlation:.1e}"
        )


def compare(cpu: Backend, strain: np.ndarray, found: Transformed) -> Comparison:
    """`found` is what a device made of the prepared `strain`."""
    expected = cpu.transform(strain)
    again = _scaled_back(cpu.transform(_OTHER_ROUNDING * strain))
    counts = np.zeros(4, int)
    for views in zip(expected.views, again.views, found.views, strict=True):
        counts += _count_zeros(*views)
    with np.errstate(all="ignore"):
        own_rounding = _differences(expected, again)
        beyond = np.maximum(_differences(expected, found) - _ROUNDING_MARGIN * own_rounding, 0)
    return Comparison(*counts.tolist(), *beyond.tolist())


def _scaled_back(scaled: Transformed) -> Transformed:
    views = [replace(view, power=view.power / _OTHER_ROUNDING**2) for view in scaled.views]
    if scaled.correlations is None:
        return Transformed(views)
    return Transformed(views, scaled.correlations / _OTHER_ROUNDING)


def _count_zeros(expected: Planes, again: Planes, found: Planes) -> np.ndarray:
    """The first four fields of `Comparison`, for one view."""
    firm = unmatched = 0
    same_delay = found.delay == expected.delay
    planes = zip(expected.each_zeros(), again.each_zeros(), found.each_zeros(), strict=True)
    for (ours, ours_again, theirs), is_comparable in zip(planes, same_delay, strict=True):
        if not is_comparable:
            continue
        is_firm = _has_neighbour(ours, ours_again, ZERO_TOLERANCE / _ROUNDING_MARGIN)
        missing = np.sum(~_has_neighbour(ours[is_firm], theirs, ZERO_TOLERANCE))
        loose = len(ours) + len(ours_again) - 2 * is_firm.sum()
        firm += is_firm.sum()
        unmatched += max(missing, len(theirs) - len(ours) - loose)
    return np.array([len(expected.zeros), firm, unmatched, np.sum(~same_delay)])


def _has_neighbour(zeros: np.ndarray, others: np.ndarray, distance: float) -> np.ndarray:
    from scipy.spatial import KDTree  # slow to import, and only a GPU needs it

    finite = others[np.isfinite(others).all(axis=1)]
    return KDTree(finite).query(zeros)[0] <= distance


def _differences(expected: Transformed, other: Transformed) -> np.ndarray:
    """The last three fields of `Comparison`. They are NaN if any value is."""
    power = []
    nsm = []
    for ours, theirs in zip(expected.views, other.views, strict=True):
        relative = np.abs(theirs.power - ours.power) / (ours.power + ours.power.mean())
        power.append(np.max(relative[theirs.delay == ours.delay], initial=0))
        scale = np.maximum(ours.nsm, 1)  # only a silent plane's is less
        nsm.append(np.max(np.abs(theirs.nsm - ours.nsm) / scale))
    correlation = 0.0
    if expected.correlations is not None:
        error = np.abs(other.correlations - expected.correlations).max()
        correlation = error / np.sqrt(np.mean(np.abs(expected.correlations) ** 2))
    return np.array([np.max(power), np.max(nsm), correlation])


def differing_columns(expected: Columns, found: Columns, events: np.ndarray) -> list[str]:
    """The columns that are out of tolerance in the `events` that a mask selects."""
    differing = []
    for name, column in expected.items():
        values = _as_floats(column)
        error = (np.abs(_as_floats(found[name]) - values) / (1 + np.abs(values)))[events]
        if name.startswith((LOG_BAYES, ESTIMATES)):
            agrees = np.median(error) <= USUAL_BAYES_TOLERANCE and error.max() <= BAYES_TOLERANCE
        else:
            agrees = error.max() <= COLUMN_TOLERANCE
        if not agrees:
            differing.append(name)
    return differing


def _as_floats(column: np.ndarray) -> np.ndarray:
    """A column that holds an array for each event gets further axes."""
    return np.array(column.tolist(), float)
