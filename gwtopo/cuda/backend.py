"""The CuPy back end of the spectral stage. Planes and correlations come back, for the CPU."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gwtopo.cuda.batches import Batches, Needs
from gwtopo.cuda.lanes import overlapped
from gwtopo.cuda.programs import DeviceArray
from gwtopo.cuda.spectra import DeviceSpectra
from gwtopo.cuda.views import Spectrograms
from gwtopo.spectral.backend import Backend, SpectralPlan, Transformed

#: The host memory that one batch's strain and results may take together. Each thread has two.
BATCH_BYTES = 128 * 2**20


class _Results(NamedTuple):
    views: list[Spectrograms]
    correlations: DeviceArray | None


class CudaBackend:
    """Carries out a `SpectralPlan` on the first visible CUDA device, for any number of threads."""

    def __init__(self, plan: SpectralPlan, cupy: Any) -> None:
        spectra = self.spectra = DeviceSpectra(plan, cupy)
        results = spectra.correlation_bytes + sum(view.result_bytes for view in spectra.views)
        working = max(spectra.correlating_bytes, *(view.working_bytes for view in spectra.views))
        needs = Needs(
            event_bytes=spectra.whitening_bytes + results + working,
            transforms=spectra.transforms,
            most_events=BATCH_BYTES // (spectra.strain_bytes + results),
        )
        self._batches = Batches(cupy, self._launch, needs)

    @property
    def batch_size(self) -> int:
        return self._batches.size

    def transform(self, strain: np.ndarray) -> Transformed:
        """The planes and the correlations of float64 ``(events, detectors, samples)``."""
        return self.start(strain)()

    def start(self, strain: np.ndarray) -> Callable[[], Transformed]:
        """Begin `transform`. The function that is returned waits for its result."""
        pinned = self._batches.empty(strain.shape)
        pinned[...] = strain
        wait = self._batches.start(pinned)
        return lambda: self._unpack(wait())

    def _launch(self, strain: DeviceArray) -> _Results:
        white = self.spectra.whiten(strain)
        views = [on.spectrograms(white.for_view(on.view)) for on in self.spectra.views]
        if white.for_correlator is None:
            return _Results(views, None)
        return _Results(views, self.spectra.correlate(white.for_correlator))

    def _unpack(self, results: _Results) -> Transformed:
        pairs = zip(self.spectra.views, results.views, strict=True)
        return Transformed([view.planes(found) for view, found in pairs], results.correlations)


def transform_each(
    backend: Backend, batches: Iterable[np.ndarray]
) -> Iterator[tuple[np.ndarray, Transformed]]:
    """Each batch of ``(events, detectors, samples)`` in order, with its transform."""
    if isinstance(backend, CudaBackend):
        return overlapped(batches, backend.start)
    return ((strain, backend.transform(strain)) for strain in batches)
