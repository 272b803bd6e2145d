"""The view and the volume that gave an event its score."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft

from gwtopo.events.analysis import Analysis
from gwtopo.events.tested_holes import Hole, PapersTest, papers_test
from gwtopo.spectral.backend import Planes
from gwtopo.spectral.grid import Grid
from gwtopo.spectral.stft import band_stft, inverse_stft
from gwtopo.spectral.views import View, view_bands
from gwtopo.spectral.whitening import crop, whiten
from gwtopo.spectral.zeros import locate_zeros
from gwtopo.statistics.interface import Setup
from gwtopo.statistics.paper import Paper
from gwtopo.statistics.scan import Scan, combine
from gwtopo.statistics.transient import Transient
from gwtopo.statistics.transients.views import CELL_STRIDE
from gwtopo.topology.selection import Holes, Volume, paint


@dataclass(frozen=True, eq=False)
class ScoringVolume:
    """One plane of an event, as the run saw it. Its grid is in seconds and hertz."""

    title: str  #: which view and detectors
    grid: Grid
    power: np.ndarray  #: (times, frequencies), over the noise's mean
    zeros: np.ndarray
    volume: Volume
    waveforms: np.ndarray  #: (detectors, samples): what the volume holds, in the strain's own time


def scoring_volume(
    analysis: Analysis, strain: np.ndarray, stored: Callable[[str], float]
) -> ScoringVolume | None:
    """For one ``(detectors, samples)``, whose row of the table is `stored`.

    None if the score comes from no volume.
    """
    found = {type(statistic): statistic for statistic in analysis.statistics}
    if isinstance(transient := found.get(Transient), Transient):
        return _of_transient(transient, analysis.noise.prepare(strain[None])[0])
    if isinstance(scan := found.get(Scan), Scan):
        return _of_scan(scan, _Event(analysis, scan.setup, strain))
    if isinstance(paper := found.get(Paper), Paper) and not analysis.config.paper_is_beside:
        test = papers_test(analysis, strain, stored)
        return _of_paper(paper, _Event(analysis, paper.setup, strain), test)
    return None


class _Event:
    """The spectral stage of one event, which here keeps its phases for the way back."""

    def __init__(self, analysis: Analysis, setup: Setup, strain: np.ndarray) -> None:
        self._setup = setup
        self._transform = whiten(analysis.noise.prepare(strain[None]), analysis.noise.whitener)
        self._white = analysis.noise.whitened(strain[None]).samples[0]
        self._values: dict[View, np.ndarray] = {}

    def planes(self, view: View) -> Planes:
        cropping = self._setup.crop if view.is_cropped else None
        transform = crop(self._transform, cropping) if cropping else self._transform
        bands, delay = view_bands(transform, view)
        self._values[view] = band_stft(bands, view.grid)
        zeros, offsets, power = locate_zeros(self._values[view], view.grid)
        return Planes(zeros, offsets, power, np.zeros(len(power)), delay)

    def described(self, view: View, planes: Planes, plane: int, volume: Volume) -> ScoringVolume:
        """The volume's waveform is fitted, in amplitude and phase, to each of its detectors."""
        grid = view.grid
        kept = self._values[view][plane] * paint([volume], grid.shape, grid.step)
        rows = view.detectors if view.coherence else [view.detectors[plane]]
        waveforms = np.zeros(self._white.shape)
        for row, delay in zip(rows, (0.0, planes.delay[plane]), strict=False):
            shape = self._analytic(view, kept, delay)
            energy = np.vdot(shape, shape).real or 1.0
            waveforms[row] = (2 * np.vdot(shape, self._white[row]) / energy * shape).real
        title = f"{view.name}, " + " - ".join(self._setup.detectors[row] for row in rows)
        if self._setup.settings.expanded_views()[view.name].chirp_masses:
            title += ", de-chirped"
        zeros = _zeros_of(planes, plane)
        return ScoringVolume(title, grid, planes.power[plane], zeros, volume, waveforms)

    def _analytic(self, view: View, values: np.ndarray, delay: float) -> np.ndarray:
        """The signal whose STFT is `values`, so many seconds later. Any de-chirping is undone."""
        cropping = self._setup.crop if view.is_cropped else None
        layout = (cropping or self._setup.noise.whitener).layout
        band = inverse_stft(values, view.grid, layout)
        bins = view.grid.first_bin + np.arange(len(band))
        frequency = bins * layout.sample_rate / layout.length
        band *= np.exp(-2j * np.pi * frequency * (layout.epoch + delay))
        is_kept = (bins > 0) & (bins < layout.length // 2)
        transform = np.zeros(layout.length, complex)
        transform[bins[is_kept]] = band[is_kept]
        return scipy.fft.ifft(transform)[: self._white.shape[1]]


def _zeros_of(planes: Planes, plane: int) -> np.ndarray:
    return planes.zeros[planes.offsets[plane] : planes.offsets[plane + 1]]


def _of_scan(scan: Scan, event: _Event) -> ScoringVolume:
    """The best volume of the best plane, in the view with the largest term in the score."""
    planes = {scanned: event.planes(scanned.view) for scanned in scan.scanned if scanned.scored}
    evidence = {s: s.measure(own, 1, "native").evidence for s, own in planes.items()}
    best = max(evidence, key=lambda scanned: combine([evidence[scanned]])[0])
    plane = int(evidence[best].argmax())
    holes = Holes(np.r_[_zeros_of(planes[best], plane), best.guards])
    power = planes[best].power[plane]
    (volume,) = holes.most_energetic(power, best.scan.step, best.scan.cost, None)
    return event.described(best.view, planes[best], plane, volume)


def _of_paper(paper: Paper, event: _Event, test: PapersTest) -> ScoringVolume | None:
    """In the detector with the smallest p-value, the tested hole with the largest statistic."""
    settings = paper.setup.settings.components
    assert settings is not None
    statistic = test.statistic
    count = paper.count if settings.test == "bonferroni" else 1

    def significance(plane: int, hole: Hole) -> tuple[float, float]:
        p_value = test.detectors[plane].p_values[statistic]
        return -np.nan_to_num(p_value, nan=1), hole.values[statistic]

    tested = [(k, hole) for k, own in enumerate(test.detectors) for hole in own.holes[:count]]
    if not tested:
        return None
    plane, hole = max(tested, key=lambda pair: significance(*pair))
    (view,) = paper.views
    volume = hole.minimum if statistic == "mv_energy" else hole.stable
    return event.described(view, event.planes(view), plane, volume)


def _of_transient(transient: Transient, prepared: np.ndarray) -> ScoringVolume | None:
    """The best seed. Its waveform is known in every detector."""
    if not (best := transient.best_seed(prepared)):
        return None
    seed, waveforms = best
    tables = seed.plane.tables
    zeros, _, (power,) = locate_zeros(seed.plane.values[None], tables.grid)
    title = f"width {tables.view.width:g} s, {transient.setup.detectors[seed.detector]}"
    volume = _tiled(seed.volume.cells, tables.grid.step)
    return ScoringVolume(title, tables.grid, power, zeros, volume, waveforms)


def _tiled(cells: np.ndarray, step: float) -> Volume:
    """A seed's cells as a volume: each stands for a square, which is two triangles."""
    halves = np.array([[(-1, -1), (1, -1), (1, 1)], [(-1, -1), (1, 1), (-1, 1)]]) * CELL_STRIDE / 2
    corners = (np.reshape(cells, (-1, 1, 1, 2)) + 0.5 + halves) * step
    return Volume(corners.reshape(-1, 3, 2), np.nan, np.nan, np.nan, np.empty((0, 2)))
