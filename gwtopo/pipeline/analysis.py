"""The numerical stages of a run, assembled from its configuration and noise spectrum."""

from collections.abc import Iterable

import numpy as np

from gwtopo.compiled import announce_compiling
from gwtopo.execution import Progress
from gwtopo.inference.method import Columns, Method
from gwtopo.inference.paper import PaperMethod
from gwtopo.pipeline.config import Config
from gwtopo.spectral.backend import Backend, Planes, SpectralPlan
from gwtopo.spectral.cpu import CpuBackend
from gwtopo.spectral.grid import Region, plan_grid
from gwtopo.spectral.spectrum import NoiseSource, Spectrum
from gwtopo.spectral.whitening import plan_whitening


class Analysis:
    """Events and the null's noise both pass through `backend.transform`, then `measure`."""

    def __init__(self, config: Config, spectrum: Spectrum) -> None:
        data, region, components = config.data, config.region, config.components
        whitener = plan_whitening(
            spectrum, data.sample_rate, data.shape[1], config.whitening.highpass
        )
        grid = plan_grid(whitener.layout, Region(*region.time, *region.frequency), region.width)
        self.plan = SpectralPlan(whitener, grid)
        self.backend: Backend = CpuBackend(self.plan)
        self.noise = NoiseSource(spectrum, data.sample_rate, data.shape[1])
        self.method: Method = PaperMethod(
            detectors=data.detectors,
            grid=grid,
            count=components.count,
            bandwidth=None if components.bandwidth == "plateau" else components.bandwidth,
            outermost=components.ranking == "outermost",
            statistic=components.statistic,
            test=components.test,
            engine=config.engine,
        )

    def probe(self) -> np.ndarray:
        """A few noise events, always the same."""
        return self.noise.draw(np.random.default_rng(0), 7)

    def measure(self, batches: Iterable[Planes]) -> Columns:
        """The method's statistics by name, for all the events of all batches."""
        names = self.method.names
        rows = np.concatenate([np.empty((0, len(names))), *map(self.method.measure, batches)])
        return dict(zip(names, np.ascontiguousarray(rows.T), strict=True))


def warm_up(config: Config, spectrum: Spectrum, progress: Progress) -> None:
    """Compile the kernels here and now, or every worker would do so at once, and in silence."""
    analysis = Analysis(config, spectrum)
    with announce_compiling(progress.note):
        analysis.measure([analysis.backend.transform(analysis.probe())])
