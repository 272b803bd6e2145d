"""The paper's tests: distance and energy of the K most persistent holes, in each detector."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwtopo.spectral.backend import Planes
from gwtopo.spectral.grid import Grid
from gwtopo.statistics.columns import Columns, stack
from gwtopo.statistics.pvalues import Null, SmallestP, bonferroni
from gwtopo.topology.build import Engine
from gwtopo.topology.components import COMPONENT, measure_components

STATISTICS = ("distance", "mv_energy", "sv_energy")
_FIELDS = COMPONENT.names or ()


@dataclass(frozen=True)
class PaperMethod:
    """The method of the paper. It takes one view, with a plane for each detector."""

    detectors: tuple[str, ...]
    grid: Grid
    count: int  #: K, the number of holes that are measured in each plane
    epsilon: float | None  #: the bandwidth of the stable volumes; None for the plateau rule
    outermost: bool  #: whether to rank only the holes that lie in no other
    statistic: str  #: with `test`, what `score` and `p_value` stand for
    test: str
    engine: Engine = "native"

    @cached_property
    def names(self) -> list[str]:
        holes = [f"{field}_{k + 1}" for k in range(self.count) for field in _FIELDS]
        per_detector = ["nsm", "n_zeros", "n_components", *holes]
        return [f"{name}_{detector}" for detector in self.detectors for name in per_detector]

    @property
    def tested(self) -> list[str]:
        return [name for statistic in STATISTICS for name in self._family(statistic)]

    def _family(self, statistic: str) -> list[str]:
        """The columns of one statistic, for every detector and hole."""
        return [f"{statistic}_{k + 1}_{d}" for d in self.detectors for k in range(self.count)]

    def measure(self, batch: Sequence[Planes]) -> np.ndarray:
        grid = self.grid
        (planes,) = batch
        holes = measure_components(
            planes.zeros,
            planes.offsets,
            planes.power,
            step=grid.step,
            box=grid.box,
            count=self.count,
            epsilon=self.epsilon,
            outermost=self.outermost,
            engine=self.engine,
        )
        return self.rows(holes, np.diff(planes.offsets), planes.nsm)

    def rows(self, holes: np.ndarray, n_zeros: np.ndarray, nsm: np.ndarray) -> np.ndarray:
        """As `measure`, from what was found in each plane. `holes` is converted in place."""
        present = holes["death"] > 0
        table = holes.view(np.float64).reshape(*holes.shape, -1)
        box = table[..., _FIELDS.index("tstart") :]
        box[...] = self.grid.physical_boxes(box) * present[..., None]
        n_components = present.sum(axis=1)
        rows = np.column_stack([nsm, n_zeros, n_components, table.reshape(len(holes), -1)])
        return rows.reshape(-1, len(self.names))

    def calibrate(self, null: Mapping[str, np.ndarray]) -> Callable[[Columns], Columns]:
        shape = (-1, len(self.detectors), self.count)
        samples = {statistic: stack(null, self._family(statistic)) for statistic in STATISTICS}
        each = {statistic: Null(values) for statistic, values in samples.items()}
        tests = {"first": 1, "bonferroni": self.count}  # how many components each looks at
        # The test that rejects if any detector's does needs a null of its own.
        network = {
            (statistic, test): SmallestP(values.reshape(shape)[..., :k].reshape(len(values), -1))
            for statistic, values in samples.items()
            for test, k in tests.items()
        }

        def p_values(observed: Columns) -> Columns:
            columns = {}
            for statistic in STATISTICS:
                p = each[statistic].p_values(stack(observed, self._family(statistic)))
                for test, k in tests.items():
                    used = p.reshape(shape)[..., :k]
                    name = f"p_{test}_{statistic}"
                    for detector, corrected in zip(self.detectors, bonferroni(used).T, strict=True):
                        columns[f"{name}_{detector}"] = corrected
                    smallest = used.min(axis=(1, 2))
                    columns[f"{name}_or"] = network[statistic, test].p_values(smallest)
                    if (statistic, test) == (self.statistic, self.test):
                        headline = {"score": -np.log10(smallest), "p_value": columns[f"{name}_or"]}
            return headline | columns

        return p_values
