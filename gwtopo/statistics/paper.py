"""The paper's tests: distance and energy of the K most persistent holes, in each detector."""

import numpy as np

from gwtopo.statistics.columns import P_VALUE, SCORE, Columns, by_name, stack
from gwtopo.statistics.interface import Batch, Calibration, Setup, Statistic
from gwtopo.statistics.pvalues import Null, ScoringNull, bonferroni
from gwtopo.statistics.settings import REGION
from gwtopo.topology.build import engine_warm_ups
from gwtopo.topology.components import COMPONENT, measure_components

STATISTICS = ("distance", "mv_energy", "sv_energy")

#: How the columns start that `Paper.calibrate` adds.
OF_THE_TESTS = ("p_first_", "p_bonferroni_", *(f"score_{statistic}" for statistic in STATISTICS))

_FIELDS = COMPONENT.names or ()


class Paper(Statistic):
    revision = 2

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
        self.on_request = setup.settings.paper_is_beside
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
        """Every test of the paper. Unless it is beside others, the chosen one is the run's."""
        each = [self._tests_of(statistic, null) for statistic in STATISTICS]
        chosen = self._settings

        def p_values(observed: Columns) -> Columns:
            columns = {name: values for tests in each for name, values in tests(observed).items()}
            if self.setup.settings.paper_is_beside:
                return columns
            score = columns[f"score_{chosen.statistic}"]
            p_value = columns[f"p_{chosen.test}_{chosen.statistic}_or"]
            return {SCORE: score, P_VALUE: p_value} | columns

        return p_values

    def _tests_of(self, statistic: str, null: Columns) -> Calibration:
        """The p-values of one statistic, and its scores in the test that the settings choose."""
        names = self._family(statistic)
        shape = (-1, len(self.detectors), self.count)
        holes = {"first": 1, "bonferroni": self.count}  # how many each test looks at
        samples = stack(null, names)
        each = ScoringNull(samples)
        # The test that rejects if any detector's does is calibrated as a whole, by its best score.
        own = each.own_scores(samples).reshape(shape)
        networks = {test: Null(own[..., :k].max(axis=(1, 2))[:, None]) for test, k in holes.items()}

        def tests(observed: Columns) -> Columns:
            p, scores = (x.reshape(shape) for x in each.p_values_and_scores(stack(observed, names)))
            columns: Columns = {}
            for test, k in holes.items():
                name = f"p_{test}_{statistic}"
                by_detector = scores[..., :k].max(axis=2)
                best = by_detector.max(axis=1)
                columns |= self._by_detector(name, bonferroni(p[..., :k]))
                columns[f"{name}_or"] = networks[test].p_values(best[:, None])[:, 0]
                if test == self._settings.test:
                    columns[f"score_{statistic}"] = best
                    columns |= self._by_detector(f"score_{statistic}", by_detector)
            return columns

        return tests

    def _by_detector(self, name: str, values: np.ndarray) -> Columns:
        return by_name(values, [f"{name}_{detector}" for detector in self.detectors])


def _warm_up() -> None:
    power = np.empty((0, 1, 1), np.float32)
    zeros, offsets = np.empty((0, 2)), np.zeros(1, np.int64)
    measure_components(zeros, offsets, power, step=1.0, box=(0.0, 1.0, 0.0, 1.0), count=1)


STATISTIC = Paper
