"""Optional columns, which no p-value needs: baselines, diagram vectors, diagrams and outlines."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gwtopo.analysis.config import Config
from gwtopo.inference.excess_power import excess_power
from gwtopo.inference.matched_filter import MatchedFilter, choose_bank
from gwtopo.inference.method import Columns
from gwtopo.inference.scan import ScannedView
from gwtopo.inference.vectors import VECTORS
from gwtopo.noise.events.model import NoiseModel
from gwtopo.spectral.backend import Planes, SpectralPlan
from gwtopo.spectral.whitening import Crop, crop, plan_crop, whiten
from gwtopo.topology.persistence import persistence_tree
from gwtopo.topology.selection import Holes

BANK_SIZE = 96
_BANK_CANDIDATES = 500
_BANK_TOP = 512.0  # Hz

#: Columns with these prefixes hold a list of rows of numbers for each event.
NESTED = ("diagram_", "outline_")


class Extras:
    def __init__(
        self, config: Config, noise: NoiseModel, plan: SpectralPlan, views: Sequence[ScannedView]
    ) -> None:
        self._config = config
        self._noise = noise
        self._plan = plan
        self._views = views

    def from_strain(self, strain: np.ndarray) -> Columns:
        if "matched_filter" not in self._config.extras.baselines:
            return {}
        white = crop(whiten(strain, self._plan.whitener)[:, :2], self._bank_crop)
        return {"baseline_matched_filter": self._matched_filter(white)}

    @cached_property
    def _bank_crop(self) -> Crop:
        return plan_crop(self._plan.whitener, _BANK_TOP, self._noise.faded)

    @cached_property
    def _matched_filter(self) -> MatchedFilter:
        """It searches the times of the narrowest view, so it knows as much as the scan does."""
        from gwtopo.simulation.populations import aligned_binaries

        layout = self._bank_crop.layout
        frequency = np.arange(self._bank_crop.bins) * layout.sample_rate / layout.length
        response = self._noise.response()[:2, : 2 * len(frequency) : 2]
        candidates = aligned_binaries(_BANK_CANDIDATES, frequency)[:, None] * 1e20 * response
        bank = candidates[choose_bank(candidates[:, 0], BANK_SIZE)]
        spans = [view.grid.time(np.array(view.grid.box[:2])) for view in self._plan.views]
        return MatchedFilter(bank, layout, tuple(min(spans, key=lambda span: span[1] - span[0])))

    def from_planes(self, batch: Sequence[Planes]) -> Columns:
        wanted = self._config.extras
        columns: Columns = {}
        if "excess_power" in wanted.baselines:
            columns["baseline_excess_power"] = excess_power(self._views, batch)
        if wanted.vectors or wanted.diagrams:
            columns |= self._diagrams(batch[0])
        if wanted.outlines:
            for scanned, planes in zip(self._views, batch, strict=True):
                columns |= _outlines(scanned, planes)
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
    for zeros, power in zip(each, planes.decoded_power(), strict=True):
        holes = Holes(np.concatenate([zeros, scanned.guards]))
        edges = holes.most_energetic(power, grid.step, scanned.scan.cost, None)[0].outline()
        found.append(grid.physical_points(edges).reshape(-1, 4))
    labels = scanned.labels
    return {f"outline_{label}": _nested(found[i :: len(labels)]) for i, label in enumerate(labels)}


def _nested(tables: Sequence[np.ndarray]) -> np.ndarray:
    return np.fromiter((table.tolist() for table in tables), object, len(tables))
