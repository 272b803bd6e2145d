"""Fixed-length summaries of an H1 diagram, for classifiers."""

from collections.abc import Callable

import numpy as np

from gwtopo.statistics.diagrams import each_diagram
from gwtopo.statistics.interface import Batch, Setup, Statistic
from gwtopo.topology.build import load_gudhi

#: Radii at which curves are sampled. Holes in the zeros of noise live between these ends.
RADII = np.linspace(0.4, 1.15, 16)

_PIXELS = 6
_IMAGE = {"bandwidth": 0.06, "resolution": [_PIXELS] * 2, "im_range": [0.35, 0.8, 0.0, 0.6]}


def accumulated_persistence(diagram: np.ndarray, radii: np.ndarray = RADII) -> np.ndarray:
    """The APF: the total lifetime of the pairs whose mean radius is at most each of `radii`."""
    middle = diagram.mean(axis=1)
    order = np.argsort(middle)
    totals = np.r_[0, np.cumsum(diagram[order, 1] - diagram[order, 0])]
    return totals[np.searchsorted(middle[order], radii, side="right")]


def betti_curve(diagram: np.ndarray) -> np.ndarray:
    from gudhi.representations import BettiCurve

    if not len(diagram):
        return np.zeros(len(RADII))
    return BettiCurve(predefined_grid=RADII).fit_transform([diagram])[0].astype(float)


def persistence_image(diagram: np.ndarray) -> np.ndarray:
    """Over birth and lifetime, weighted by lifetime."""
    from gudhi.representations import PersistenceImage

    if not len(diagram):
        return np.zeros(_PIXELS**2)
    return PersistenceImage(weight=lambda pair: pair[1], **_IMAGE).fit_transform([diagram])[0]


#: Each summary, and its length.
_VECTORS: dict[str, tuple[Callable[[np.ndarray], np.ndarray], int]] = {
    "apf": (accumulated_persistence, len(RADII)),
    "betti": (betti_curve, len(RADII)),
    "image": (persistence_image, _PIXELS**2),
}


class Vectors(Statistic):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        wanted = {name: _VECTORS[name] for name in setup.settings.extras.vectors}
        if wanted.keys() - {"apf"}:
            load_gudhi()
        self._summaries = [summary for summary, _ in wanted.values()]
        self.views = [setup.first_view]
        self.columns = self.features = [
            f"{name}_{i + 1}_{detector}"
            for detector in setup.detectors
            for name, (_, length) in wanted.items()
            for i in range(length)
        ]

    def measure(self, batch: Batch) -> np.ndarray:
        diagrams = each_diagram(self.setup, batch)
        values = [summary(diagram) for diagram in diagrams for summary in self._summaries]
        return np.concatenate(values).reshape(-1, len(self.columns))


STATISTIC = Vectors
