"""The volume scan of an event's two ends, which are faded out of the scan's own views.

Those are whitened after a reflection, which rings. Here the noise is predicted past the ends
instead. White noise has no memory, so the end is then joined to the start, and one scan does both.
"""

import math
from functools import cached_property

import numpy as np

from gwtopo.spectral.backend import SpectralPlan
from gwtopo.spectral.conditioning import Conditioning, bare_conditioning
from gwtopo.spectral.cpu import CpuBackend
from gwtopo.spectral.grid import REACH, Region
from gwtopo.spectral.spectrum import white_spectrum
from gwtopo.spectral.views import plan_view
from gwtopo.spectral.whitening import FADED_SHARE, Whitener, plan_whitening
from gwtopo.statistics.columns import P_VALUE, SCORE, Columns, stack
from gwtopo.statistics.interface import Batch, Calibration, Setup, Statistic
from gwtopo.statistics.pvalues import Null
from gwtopo.statistics.scan import ScannedView, combine

SCORE_OF_ENDS = "score_ends"

#: The rest of the event gets this many times the ends' share of the false alarms.
_WEIGHT_OF_REST = 4


class Ends(Statistic):
    columns = tested = (SCORE_OF_ENDS,)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        noise = setup.noise
        self._wanted = [view for view in setup.settings.scanned_views().values() if view.scored]
        widest = max(view.width for view in self._wanted)
        #: The seconds that are scanned at each end, and the samples that windows there reach.
        self._span = FADED_SHARE * noise.samples / noise.sample_rate + widest
        reached = math.ceil((self._span + REACH * widest) * noise.sample_rate)
        self._samples = min(reached, noise.samples // 2)

    @property
    def tables(self) -> list[str]:
        return ["scan", "views"]

    def measure(self, batch: Batch) -> np.ndarray:
        white = self.whitened(batch.strain)
        joined = np.concatenate([white[..., -self._samples :], white[..., : self._samples]], axis=2)
        planes = self._backend.transform(joined).views
        engine = self.setup.settings.engine
        scans = [s.measure(own, 1, engine) for s, own in zip(self._scanned, planes, strict=True)]
        return combine([scan.evidence for scan in scans])[:, None]

    def calibrate(self, null: Columns) -> Calibration:
        """The run's p-value becomes that of the whole event.

        The event and the null are put in one order, by the better of their two weighted ranks.
        At most ``rank + rank // weight`` of them come no later than the event, however the two
        scores depend on each other.
        """
        names = [SCORE, SCORE_OF_ENDS]
        both = Null(stack(null, names))

        def p_value(observed: Columns) -> Columns:
            of_rest, of_ends = 1 + both.exceedances(stack(observed, names)).T
            rank = np.minimum(of_rest, _WEIGHT_OF_REST * of_ends)
            return {P_VALUE: np.minimum((rank + rank // _WEIGHT_OF_REST) / (both.size + 1), 1)}

        return p_value

    def whitened(self, strain: np.ndarray) -> np.ndarray:
        """Prepared events, with no further fade at their ends."""
        noise = self.setup.noise
        if noise.conditioning:  # which has whitened them
            return strain
        events, detectors, samples = strain.shape
        unbroken = events * [detectors * [[(0, samples)]]]
        return self._predicting.whiten(strain, unbroken, noise.spectrum, noise.sample_rate)

    @cached_property
    def _predicting(self) -> Conditioning:
        noise = self.setup.noise
        frequency = np.linspace(0, noise.sample_rate / 2, noise.samples // 2 + 1)
        return bare_conditioning(
            noise.gain_at(frequency), "predicted", noise.spectrum, noise.sample_rate, noise.samples
        )

    @cached_property
    def _whitener(self) -> Whitener:
        """Of the joined ends, which it leaves as they are."""
        rate = self.setup.noise.sample_rate
        flat = white_spectrum(np.ones(len(self.setup.detectors)), rate)
        return plan_whitening(flat, rate, 2 * self._samples, (-2.0, -1.0))

    @cached_property
    def _scanned(self) -> list[ScannedView]:
        """Each scored view, around the joint."""
        settings = self.setup.settings.scan
        assert settings is not None
        names = self.setup.detectors
        joint = self._samples / self.setup.noise.sample_rate
        scanned = []
        for wanted in self._wanted:
            region = Region(joint - self._span, joint + self._span, *wanted.band)
            detectors = tuple(map(names.index, wanted.detectors or names))
            view = plan_view("ends", self._whitener.layout, region, wanted.width, detectors)
            scanned.append(ScannedView.plan(view, wanted, settings, names))
        return scanned

    @cached_property
    def _backend(self) -> CpuBackend:
        views = tuple(scanned.view for scanned in self._scanned)
        return CpuBackend(SpectralPlan(self._whitener, None, views))


STATISTIC = Ends
