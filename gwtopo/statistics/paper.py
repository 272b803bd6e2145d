"""The paper's tests: distance and energy of the K most persistent holes, in each detector."""

import numpy as np

from gwtopo.statistics.columns import P_VALUE, SCORE, Columns, stack
from gwtopo.statistics.interface import Batch, Calibration, Setup, Statistic
from gwtopo.statistics.pvalues import Null, SmallestP, bonferroni
from gwtopo.statistics.settings import REGION
from gwtopo.topology.build import engine_warm_ups
from gwtopo.topology.components import COMPONENT, measure_components

STATISTICS = ("distance", "mv_energy", "sv_energy")
_FIELDS = COMPONENT.names or ()


class Paper(Statistic):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        assert setup.settings.components is not None
        self._settings = setup.settings.components
        self.detectors = setup.detectors
        self.views = [setup.views[REGION]]
        self.grid = self.views[0].grid
        self.count = self._settings.count  #: K, the number of holes that are measured in each plane
        #: The bandwidth of the stable volumes; None for the plateau rule.
        self.epsilon = None if self._settings.epsilon == "plateau" else self._settings.epsilon
        self.outermost = self._settings.ranking == "outermost"

        holes = [f"{field}_{k + 1}" for k in range(self.count) for field in _FIELDS]
        per_detector = ["n_zeros", "n_components", *holes]
        self.columns = [f"{name}_{d}" for d in self.detectors for name in per_detector]
        self.features = self.columns
        self.tested = [name for statistic in STATISTICS for name in self._family(statistic)]
        self.warm_ups = [*engine_warm_ups(setup.settings.engine), _warm_up]

    @property
    def tables(self) -> list[str]:
        return ["region", "components"]

    def _family(self, statistic: str) -> list[str]:
        """The columns of one statistic, for every detector and hole."""
        return [f"{statistic}_{k + 1}_{d}" for d in self.detectors for k in range(self.count)]

    def measure(self, batch: Batch) -> np.ndarray:
        grid = self.grid
        planes = batch.planes[self.views[0]]
        holes = measure_components(
            planes.zeros,
            planes.offsets,
            planes.power,
            step=grid.step,
            box=grid.box,
            count=self.count,
            epsilon=self.epsilon,
            outermost=self.outermost,
            engine=self.setup.settings.engine,
        )
        return self.rows(holes, np.diff(planes.offsets))

    def rows(self, holes: np.ndarray, n_zeros: np.ndarray) -> np.ndarray:
        """As `measure`, from what was found in each plane. `holes` is converted in place."""
        present = holes["death"] > 0
        table = holes.view(np.float64).reshape(*holes.shape, -1)
        box = table[..., _FIELDS.index("tstart") :]
        box[...] = self.grid.physical_boxes(box) * present[..., None]
        n_components = present.sum(axis=1)
        rows = np.column_stack([n_zeros, n_components, table.reshape(len(holes), -1)])
        return rows.reshape(-1, len(self.columns))

    def calibrate(self, null: Columns) -> Calibration:
        """Every test of the paper. The one that the settings choose also gives a score."""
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
                    if (statistic, test) == (self._settings.statistic, self._settings.test):
                        headline = {SCORE: -np.log10(smallest), P_VALUE: columns[f"{name}_or"]}
            return headline | columns

        return p_values


def _warm_up() -> None:
    power = np.empty((0, 1, 1), np.float32)
    zeros, offsets = np.empty((0, 2)), np.zeros(1, np.int64)
    measure_components(zeros, offsets, power, step=1.0, box=(0.0, 1.0, 0.0, 1.0), count=1)


STATISTIC = Paper
