"""The volume scan over several views, combined into one score that needs no labels."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gwtopo.common.sharing import shared
from gwtopo.spectral.backend import Planes
from gwtopo.spectral.views import View
from gwtopo.statistics.columns import SCORE, side_by_side
from gwtopo.statistics.interface import Batch, Setup, Statistic
from gwtopo.statistics.settings import ScanSettings, ViewSettings
from gwtopo.topology.build import Engine, engine_warm_ups
from gwtopo.topology.guards import place_guards
from gwtopo.topology.scan import VOLUME, ScanParameters, scan_planes

_FIELDS = VOLUME.names or ()
_BOX = slice(_FIELDS.index("tstart"), None)


class ViewScan(NamedTuple):
    """What the scan finds in one view of some events."""

    evidence: np.ndarray  #: (events, planes)
    volumes: np.ndarray  #: (events, planes, count) of `VOLUME`, in seconds and hertz
    n_zeros: np.ndarray  #: of each plane
    delay: np.ndarray  #: likewise; see `Planes`


@dataclass(frozen=True, eq=False)
class ScannedView:
    """A view, with all that is needed to scan its planes."""

    view: View
    labels: tuple[str, ...]  #: for each plane, the ending of the names of its columns
    scan: ScanParameters
    guards: np.ndarray  #: (n, 2): the guard points around the region
    offset: float  #: added to its evidence; the logarithm of its prior weight
    scored: bool  #: whether it counts in the score

    @classmethod
    def plan(
        cls, view: View, wanted: ViewSettings, settings: ScanSettings, detectors: Sequence[str]
    ) -> "ScannedView":
        """Prepare to scan `view`, of an event with the named `detectors`."""
        prior = wanted.prior  # the centre and the logarithmic width of a weight on frequency
        grid = view.grid
        if view.coherence:
            labels: tuple[str, ...] = (view.name,)
        else:
            labels = tuple(f"{view.name}_{detectors[d]}" for d in view.detectors)
        scan = ScanParameters(
            step=grid.step,
            cost=settings.cost,
            sharpness=settings.sharpness,
            v_offset=grid.corner[1] * grid.width,
            prior_centre=prior[0] * grid.width if prior else 1.0,
            prior_precision=1 / prior[1] if prior else 0.0,
        )
        u0, u1, v0, v1 = grid.box
        per_area = wanted.offset - np.log((u1 - u0) * (v1 - v0))  # a larger region gains nothing
        return cls(
            view, labels, scan, place_guards(grid.box, settings.fence), per_area, wanted.scored
        )

    def measure(self, planes: Planes, count: int, engine: Engine) -> ViewScan:
        """With the best `count` volumes of each plane."""
        power = _by_event(planes, len(self.labels))
        evidence, volumes = scan_planes(
            planes.zeros, planes.offsets, power, self.guards, self.scan, count, engine
        )
        return self.converted(evidence, volumes, np.diff(planes.offsets), planes.delay)

    def converted(
        self, evidence: np.ndarray, volumes: np.ndarray, n_zeros: np.ndarray, delay: np.ndarray
    ) -> ViewScan:
        """From the two results of `scan_planes`. The volumes are converted in place."""
        self._to_physical(volumes)
        return ViewScan(evidence + self.offset, volumes, n_zeros, delay)

    def _to_physical(self, volumes: np.ndarray) -> None:
        """Convert `volumes` in place, from (u, v) to seconds and hertz."""
        scale, shift = self._units
        table = volumes.view(np.float64).reshape(-1, len(_FIELDS))
        table *= scale
        table += shift

    @cached_property
    def _units(self) -> tuple[np.ndarray, np.ndarray]:
        """The factor on each field of a `VOLUME`, and what is then added to it."""
        grid = self.view.grid
        in_time = np.isin(_FIELDS, ["time", "tstart", "tend"])
        in_frequency = np.isin(_FIELDS, ["frequency", "fstart", "fend"])
        powers = 1.0 * in_time - in_frequency - 2 * np.isin(_FIELDS, ["slope"])
        return grid.width**powers, grid.corner[0] * in_time + grid.corner[1] * in_frequency


@shared
def _by_event(planes: Planes, count: int) -> np.ndarray:
    """The power, with `count` planes for each event. All scans of a view get the same array."""
    return planes.power.reshape(-1, count, *planes.power.shape[1:])


def combine(evidence: Sequence[np.ndarray]) -> np.ndarray:
    """One score from each view's ``(events, planes)`` evidence, read as log-likelihood ratios.

    Views are rival accounts of one signal, so their ratios add. Detectors are independent and any
    of them may miss the signal, so within a view the ratios multiply, each plus one.
    """
    per_view = [e[:, 0] if e.shape[1] == 1 else _any_detector(e) for e in evidence]
    return np.logaddexp.reduce(per_view, axis=0)


def _any_detector(evidence: np.ndarray) -> np.ndarray:
    """``log(prod(1 + exp(evidence)) - 1)``. The 1 taken off is the case that all detectors miss."""
    total = np.maximum(np.logaddexp(0, evidence).sum(axis=1), 1e-300)
    return total + np.log(-np.expm1(-total))


def scanned_views(setup: Setup) -> list[ScannedView]:
    settings = setup.settings
    assert settings.scan is not None
    return [
        ScannedView.plan(setup.views[name], wanted, settings.scan, setup.detectors)
        for name, wanted in settings.scanned_views().items()
    ]


class Scan(Statistic):
    tested = (SCORE,)

    def __init__(self, setup: Setup, count: int | None = None) -> None:
        super().__init__(setup)
        assert setup.settings.scan is not None
        #: How many volumes are described in each plane.
        self.count = count or setup.settings.scan.volumes
        self.scanned = scanned_views(setup)
        self.views = [scanned.view for scanned in self.scanned]
        self.columns = self.features = self._names()
        self.warm_ups = [*engine_warm_ups(setup.settings.engine), _warm_up]

    @property
    def tables(self) -> list[str]:
        return ["scan", "views"]

    def giving(self, columns: Collection[str]) -> Statistic:
        leaner = _ScoreAlone(self.setup), Scan(self.setup, count=1)
        return next((scan for scan in leaner if set(columns) <= set(scan.columns)), self)

    def _names(self) -> list[str]:
        names = [SCORE]
        for scanned in self.scanned:
            fields = self._fields(scanned)
            volumes = [f"{field}_{k + 1}" for k in range(self.count) for field in fields]
            for group in (["evidence"], ["n_zeros"], volumes):
                names += [f"{name}_{label}" for label in scanned.labels for name in group]
            view = scanned.view
            if view.coherence:
                names.append(f"delay_{view.name}")
            for gap in ("time_gap", "frequency_gap"):
                pairs = combinations(
                    [self.setup.detectors[d] for d in view.detectors][: view.planes], 2
                )
                names += [f"{gap}_{view.name}_{a}{b}" for a, b in pairs]
        return names

    @staticmethod
    def _fields(scanned: ScannedView) -> list[str]:
        kept = [name for name in _FIELDS if name != "shared" or len(scanned.labels) > 1]
        return [*kept, "duration", "band"]

    def measure(self, batch: Batch) -> np.ndarray:
        engine = self.setup.settings.engine
        return self.rows(
            [s.measure(batch.planes[s.view], self.count, engine) for s in self.scanned]
        )

    def rows(self, scans: Sequence[ViewScan]) -> np.ndarray:
        """As `measure`, from what was found in each view."""
        blocks = []
        evidence = []
        for scanned, (found, volumes, n_zeros, delay) in zip(self.scanned, scans, strict=True):
            if scanned.scored:
                evidence.append(found)
            table = volumes.view(np.float64).reshape(*volumes.shape, -1)
            box = table[..., _BOX]
            if len(scanned.labels) == 1:
                table = np.delete(table, _FIELDS.index("shared"), axis=3)
            duration_and_band = box[..., 1::2] - box[..., ::2]
            described = np.concatenate([table, duration_and_band], axis=3)
            blocks += [found, n_zeros, described]
            if scanned.view.coherence:
                blocks.append(delay)
            pairs = list(combinations(range(len(scanned.labels)), 2))
            for centre in (volumes["time"][..., 0], volumes["frequency"][..., 0]):
                blocks += [np.abs(centre[:, a] - centre[:, b]) for a, b in pairs]
        score = combine(evidence)
        return side_by_side([score, *blocks], len(score))


class _ScoreAlone(Scan):
    """Without the features, and the views that give nothing else."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, count=1)
        self.scanned = [scanned for scanned in self.scanned if scanned.scored]
        self.views = [scanned.view for scanned in self.scanned]
        self.columns = self.features = [SCORE]

    def rows(self, scans: Sequence[ViewScan]) -> np.ndarray:
        return combine([scan.evidence for scan in scans])[:, None]


def _warm_up() -> None:
    power = np.empty((0, 1, 1, 1), np.float32)
    zeros, offsets = np.empty((0, 2)), np.zeros(1, np.int64)
    scan_planes(zeros, offsets, power, np.empty((0, 2)), ScanParameters(1.0, 1.0, 1.0), 1)


STATISTIC = Scan
