"""Optional columns, which no p-value needs: baselines, diagram vectors, diagrams and outlines."""

from collections.abc import Sequence

import numpy as np

from gwtopo.events.settings.config import Config
from gwtopo.spectral.backend import Planes, Transformed
from gwtopo.statistics.columns import Columns
from gwtopo.statistics.excess_power import EXCESS_POWER, excess_power
from gwtopo.statistics.scan import ScannedView
from gwtopo.statistics.templates.columns import MATCHED_FILTER
from gwtopo.statistics.templates.matched_filter import MatchedFilter
from gwtopo.statistics.vectors import VECTORS
from gwtopo.topology.persistence import persistence_tree
from gwtopo.topology.selection import Holes

#: Columns with these prefixes hold a list of rows of numbers for each event.
NESTED = ("diagram_", "outline_")


class Extras:
    def __init__(
        self, config: Config, views: Sequence[ScannedView], matched_filter: MatchedFilter | None
    ) -> None:
        self._config = config
        self._views = views
        self._matched_filter = matched_filter

    def measure(self, transformed: Transformed) -> Columns:
        batch = transformed.views
        wanted = self._config.extras
        columns: Columns = {}
        if "excess_power" in wanted.baselines:
            columns[EXCESS_POWER] = excess_power(self._views, batch)
        if wanted.vectors or wanted.diagrams:
            columns |= self._diagrams(batch[0])
        if wanted.outlines:
            for scanned, planes in zip(self._views, batch, strict=True):
                columns |= _outlines(scanned, planes)
        if self._matched_filter and transformed.correlations is not None:
            columns[MATCHED_FILTER] = self._matched_filter.measure(transformed.correlations)
        return columns

    def _diagrams(self, planes: Planes) -> Columns:
        """Of each detector's zeros in the first view, without a fence."""
        config = self._config
        columns: Columns = {}
        each = planes.each_zeros()
        for index, detector in enumerate(config.data.detectors):
            points = each[index :: len(config.data.detectors)]
            diagrams = [persistence_tree(zeros, config.engine).diagram() for zeros in points]
            for name in config.extras.vectors:
                values = np.array([VECTORS[name](diagram) for diagram in diagrams]).T
                columns |= {f"{name}_{i + 1}_{detector}": row for i, row in enumerate(values)}
            if config.extras.diagrams:
                columns[f"diagram_{detector}"] = _nested(diagrams)
        return columns


def _outlines(scanned: ScannedView, planes: Planes) -> Columns:
    grid = scanned.view.grid
    found = []
    each = planes.each_zeros()
    for zeros, power in zip(each, planes.power, strict=True):
        holes = Holes(np.concatenate([zeros, scanned.guards]))
        edges = holes.most_energetic(power, grid.step, scanned.scan.cost, None)[0].outline()
        found.append(grid.physical_points(edges).reshape(-1, 4))
    labels = scanned.labels
    return {f"outline_{label}": _nested(found[i :: len(labels)]) for i, label in enumerate(labels)}


def _nested(tables: Sequence[np.ndarray]) -> np.ndarray:
    return np.fromiter((table.tolist() for table in tables), object, len(tables))
