"""The paper's test of one event as its run did it: the region, the holes and the p-values."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gwtopo.events.analysis import Analysis
from gwtopo.spectral.grid import Grid
from gwtopo.statistics.paper import STATISTICS, Paper
from gwtopo.topology.selection import Holes, Volume


@dataclass(frozen=True, eq=False)
class Hole:
    minimum: Volume
    stable: Volume
    values: dict[str, float]  #: of each of the paper's statistics


@dataclass(frozen=True, eq=False)
class DetectorHoles:
    """The region in one detector."""

    detector: str
    grid: Grid
    power: np.ndarray  #: (times, frequencies), over the noise's mean
    zeros: np.ndarray
    diagram: np.ndarray  #: (holes, 2): the birth and death radii of all of them
    holes: list[Hole]  #: the K most persistent, or as many as there are
    p_values: dict[str, float]  #: by statistic; NaN if withheld


@dataclass(frozen=True, eq=False)
class PapersTest:
    statistic: str  #: the one that the settings choose
    detectors: list[DetectorHoles]
    p_values: dict[str, float]  #: of the OR over the detectors, by statistic


def papers_test(
    analysis: Analysis, strain: np.ndarray, stored: Callable[[str], float]
) -> PapersTest:
    """For one ``(detectors, samples)``. Every number is read from its row of the table."""
    paper = analysis["paper"]
    assert isinstance(paper, Paper)
    settings = analysis.config.components
    assert settings is not None
    (view,) = paper.views
    planes = analysis.giving(paper.columns).transform(strain[None]).planes[view]

    def p_values(detector: str) -> dict[str, float]:
        return {name: stored(f"p_{settings.test}_{name}_{detector}") for name in STATISTICS}

    def of_detector(detector: str, power: np.ndarray, zeros: np.ndarray) -> DetectorHoles:
        tree = Holes(zeros)
        minimum = tree.most_persistent(paper.count, 0.0, paper.outermost)
        stable = tree.most_persistent(paper.count, paper.epsilon, paper.outermost)
        holes = [
            Hole(*volumes, {name: stored(f"{name}_{rank}_{detector}") for name in STATISTICS})
            for rank, volumes in enumerate(zip(minimum, stable, strict=True), 1)
        ]
        diagram = tree.diagram()
        return DetectorHoles(detector, view.grid, power, zeros, diagram, holes, p_values(detector))

    detectors = list(map(of_detector, paper.detectors, planes.power, planes.each_zeros()))
    return PapersTest(settings.statistic, detectors, p_values("or"))
