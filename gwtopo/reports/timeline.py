"""What became of each detector's strain along time, as shapes for a page to draw.

The axis holds only the time in which some detector was given, so that stretches which lie months
apart all show. It is cut into columns, and each is filled by the shares of what happened in it. So
a page does not grow with the search, and many short gaps look no larger than they are.
"""

from dataclasses import dataclass

import numpy as np

from gwtopo.strain.results import Results
from gwtopo.strain.segments import merged

COLUMNS = 600
HEIGHT = 20

#: With more breaks in the axis, their marks would hide it.
_MOST_BREAKS = 60


@dataclass(frozen=True, eq=False)
class Timeline:
    given: np.ndarray  #: the spans in which any detector has strain
    #: By detector, and then by row of `Results.accounts`: the share of each column that it has.
    shares: dict[str, dict[str, np.ndarray]]

    @classmethod
    def of(cls, results: Results) -> "Timeline":
        spans = {
            name: {"searched": merged(results.segments.get(name, []))} for name in results.accounts
        }
        for (name, reason), own in results.left_out.groupby(["detector", "reason"]):
            spans[str(name)][str(reason)] = merged(own[["start", "end"]])
        given = merged(np.concatenate([each for own in spans.values() for each in own.values()]))
        shares = {
            name: {what: _shares(_places(given, each)) for what, each in own.items() if len(each)}
            for name, own in spans.items()
        }
        return cls(given, shares)

    def place(self, time: float) -> float:
        """Of a GPS time, in columns."""
        return float(_places(self.given, np.array(time)))

    @property
    def breaks(self) -> list[float]:
        """The places at which the axis skips some time."""
        places = _places(self.given, self.given[1:, 0])
        return places.tolist() if len(places) <= _MOST_BREAKS else []

    def paths(self, detector: str) -> dict[str, str]:
        """For SVG, by row of the accounts. Each is filled up to its own top, so it hides part of
        those that come before it."""
        shares = self.shares[detector]
        tops = np.cumsum(list(shares.values()), axis=0)
        return dict(reversed(list(zip(shares, map(_path, tops), strict=True))))


def _places(given: np.ndarray, times: np.ndarray) -> np.ndarray:
    elapsed = _elapsed(given)
    return np.interp(times, given.ravel(), elapsed) * COLUMNS / elapsed[-1]


def _shares(spans: np.ndarray) -> np.ndarray:
    """How much of each column some `spans` of places cover."""
    return np.diff(np.interp(np.arange(COLUMNS + 1), spans.ravel(), _elapsed(spans)))


def _elapsed(spans: np.ndarray) -> np.ndarray:
    """The length of the `spans` up to each of their edges."""
    totals = np.cumsum(np.diff(spans))
    return np.column_stack([np.r_[0, totals[:-1]], totals]).ravel()


def _path(shares: np.ndarray) -> str:
    """The area under a staircase, with one step for each run of equal columns."""
    depths = np.round(HEIGHT * (1 - shares), 1) + 0.0
    ends = np.r_[np.flatnonzero(np.diff(depths)) + 1, COLUMNS]
    steps = "".join(f"V{depths[end - 1]:g}H{end}" for end in ends)
    return f"M0 {HEIGHT}{steps}V{HEIGHT}Z"
