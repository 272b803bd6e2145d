"""The volume scan over several views, combined into one score that needs no labels."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gwtopo.spectral.backend import Planes
from gwtopo.spectral.views import View
from gwtopo.statistics.columns import Columns, side_by_side
from gwtopo.statistics.pvalues import Null
from gwtopo.topology.build import Engine
from gwtopo.topology.guards import place_guards
from gwtopo.topology.scan import VOLUME, ScanParameters, scan_all, scan_planes

_FIELDS = VOLUME.names or ()
_BOX = slice(_FIELDS.index("tstart"), None)


class Findings(NamedTuple):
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
        cls,
        view: View,
        detectors: Sequence[str],
        *,
        cost: float,
        sharpness: float,
        spacing: float,
        prior: tuple[float, float] | None,
        offset: float,
        scored: bool,
    ) -> "ScannedView":
        """Prepare to scan `view`, of an event with the named `detectors`.

        `spacing` is that of the guard points, in (u, v). `prior` is the centre in hertz and the
        logarithmic width of a log-normal weight on a volume's frequency.
        """
        grid = view.grid
        if view.coherence:
            labels: tuple[str, ...] = (view.name,)
        else:
            labels = tuple(f"{view.name}_{detectors[d]}" for d in view.detectors)
        scan = ScanParameters(
            step=grid.step,
            cost=cost,
            sharpness=sharpness,
            v_offset=grid.corner[1] * grid.width,
            prior_centre=prior[0] * grid.width if prior else 1.0,
            prior_precision=1 / prior[1] if prior else 0.0,
        )
        u0, u1, v0, v1 = grid.box
        per_area = offset - np.log((u1 - u0) * (v1 - v0))  # so that a larger region gains nothing
        return cls(view, labels, scan, place_guards(grid.box, spacing), per_area, scored)

    def measure(self, planes: Planes, count: int, engine: Engine) -> Findings:
        """With the best `count` volumes of each plane."""
        grid = self.view.grid
        power = planes.power.reshape(-1, len(self.labels), *grid.shape)
        evidence, volumes = scan_planes(
            planes.zeros, planes.offsets, power, self.guards, self.scan, count, engine
        )
        return self.findings(evidence, volumes, np.diff(planes.offsets), planes.delay)

    def findings(
        self, evidence: np.ndarray, volumes: np.ndarray, n_zeros: np.ndarray, delay: np.ndarray
    ) -> Findings:
        """From the two results of `scan_planes`. The volumes are converted in place."""
        self._to_physical(volumes)
        return Findings(evidence + self.offset, volumes, n_zeros, delay)

    def above(self, planes: Planes, threshold: float) -> tuple[np.ndarray, np.ndarray]:
        """The disjoint volumes whose excess passes `threshold`: their planes, and themselves.

        The volumes are in seconds and hertz.
        """
        plane, volumes = scan_all(
            planes.zeros, planes.offsets, planes.power, self.guards, self.scan, threshold
        )
        self._to_physical(volumes)
        return plane, volumes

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


@dataclass(frozen=True)
class ScanMethod:
    """The method of the scan. Its first view has a plane for each detector, and gives the NSM."""

    detectors: tuple[str, ...]
    views: tuple[ScannedView, ...]
    count: int  #: how many volumes are described in each plane
    engine: Engine = "native"

    tested = ("score",)

    @cached_property
    def names(self) -> list[str]:
        names = ["score", *(f"nsm_{detector}" for detector in self.detectors)]
        for scanned in self.views:
            fields = self._fields(scanned)
            volumes = [f"{field}_{k + 1}" for k in range(self.count) for field in fields]
            for group in (["evidence"], ["n_zeros"], volumes):
                names += [f"{name}_{label}" for label in scanned.labels for name in group]
            view = scanned.view
            if view.coherence:
                names.append(f"delay_{view.name}")
            for gap in ("time_gap", "frequency_gap"):
                pairs = combinations([self.detectors[d] for d in view.detectors][: view.planes], 2)
                names += [f"{gap}_{view.name}_{a}{b}" for a, b in pairs]
        return names

    @staticmethod
    def _fields(scanned: ScannedView) -> list[str]:
        kept = [name for name in _FIELDS if name != "shared" or len(scanned.labels) > 1]
        return [*kept, "duration", "band"]

    def measure(self, batch: Sequence[Planes]) -> np.ndarray:
        pairs = zip(self.views, batch, strict=True)
        findings = [scanned.measure(planes, self.count, self.engine) for scanned, planes in pairs]
        return self.rows(findings, batch[0].nsm)

    def rows(self, findings: Sequence[Findings], nsm: np.ndarray) -> np.ndarray:
        """As `measure`, from what was found in each view, and the NSM of the first."""
        blocks = [nsm.reshape(-1, len(self.detectors))]
        evidence = []
        for scanned, (found, volumes, n_zeros, delay) in zip(self.views, findings, strict=True):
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

    def calibrate(self, null: Mapping[str, np.ndarray]) -> Callable[[Columns], Columns]:
        scores = Null(null["score"][:, None])
        return lambda observed: {
            "score": observed["score"],
            "p_value": scores.p_values(observed["score"][:, None])[:, 0],
        }


@dataclass(frozen=True)
class ScoreAlone(ScanMethod):
    """The scan without its features, for the null. All of its views must be scored ones."""

    @cached_property
    def names(self) -> list[str]:
        return ["score"]

    def rows(self, findings: Sequence[Findings], nsm: np.ndarray) -> np.ndarray:
        return combine([found.evidence for found in findings])[:, None]
