"""The odds of a binary against Gaussian noise, or against a glitch in any detector.

Each detector ``d`` holds a glitch or not, independently. If ``G_d`` is the odds that it does, and
``B`` the Bayes factor, a binary has the odds ``B / prod(1 + G_d)``. That would dismiss a signal
beside a glitch. So where the best template cannot explain a volume, the volume is taken out, and
the odds of what is left are added, weighted by the probability that it was a glitch.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from gwtopo.spectral.correlation import correlate
from gwtopo.spectral.grid import Region
from gwtopo.spectral.whitening import crop, whiten
from gwtopo.statistics import glitches
from gwtopo.statistics.bayes import Bayes
from gwtopo.statistics.columns import ESTIMATES, LOG_BAYES, LOG_ODDS, Columns, by_name, stack
from gwtopo.statistics.interface import Batch, Setup, Statistic
from gwtopo.statistics.scan import ScannedView, ViewScan
from gwtopo.statistics.settings import ViewSettings
from gwtopo.statistics.templates.bank import HIGHEST_FREQUENCY

#: A glitch of any shape has the odds ``exp(_GAIN * excess - _PRICE)``.
_GAIN = 0.7
_PRICE = 11.0

#: Both kinds of glitch are this much rarer, in the logarithm, where a corpus has shown none.
_RARITY_IF_QUIET = 6.0

#: The fit of a very loud binary misses some of its energy, and glitches in every detector would
#: explain it better. So all but the likeliest glitch count only with this share of their evidence.
_FURTHER_GLITCHES = 0.7

#: A detector with more unexplained excess is searched for a glitch. One clean event in 400 has it.
_SUSPECT = 11.5
_MOST_REMOVALS = 5

#: Seconds by which the low view goes on after the last merger, and the search for a glitch
#: reaches beyond that view at each end.
_AFTER = 0.04
_AROUND = 0.15

#: Hertz: a loud glitch leaks this far below the low view.
_BELOW = 4.0


class Odds(Statistic):
    """It measures the loudest volume of a low, slow view, and derives the rest."""

    on_request = True
    tested = (LOG_ODDS,)
    count = 1  #: of volumes in each plane, as in `Scan`

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        settings = setup.settings
        assert settings.odds is not None
        assert settings.bayes is not None
        assert settings.scan is not None
        self._cost = settings.odds.cost
        self._bayes = Bayes(setup)
        detectors = self._bayes.detectors
        duration = setup.noise.samples / setup.noise.sample_rate
        first, last = settings.bayes.time
        margin = setup.noise.faded * duration / 2
        self._low = ViewSettings(
            time=(max(first - settings.odds.lead, margin), min(last + _AFTER, duration - margin)),
            band=settings.odds.band,
            width=min(settings.odds.width, duration / 6),
            detectors=detectors,
        )
        self.views = [setup.plan_view("low", self._low)]
        self.scanned = [ScannedView.plan(self.views[0], self._low, settings.scan, setup.detectors)]

        self._excess = [f"excess_1_{setup.first_view.name}_{name}" for name in detectors]
        self._snr = [f"{ESTIMATES}snr_{name}" for name in detectors]
        self.reads = [LOG_BAYES, *self._snr, *self._excess]
        self._low_excess = [f"odds_low_excess_{name}" for name in detectors]
        each = [f"odds_{what}_{name}" for what in ("unexplained", "glitch") for name in detectors]
        self._derived = [*each, "odds_cleaned", LOG_ODDS]
        self.columns = self.features = [*self._low_excess, *self._derived]
        self.warm_ups = [glitches.warm_up]

    @property
    def tables(self) -> list[str]:
        return ["odds"]

    def measure(self, batch: Batch) -> np.ndarray:
        (low,) = self.scanned
        return self.rows([low.measure(batch.planes[low.view], 1, self.setup.settings.engine)])

    def rows(self, scans: Sequence[ViewScan]) -> np.ndarray:
        """As `measure`, from what was found in the low view."""
        return scans[0].volumes["excess"][..., 0]

    def derive(self, known: Columns, strain_of: Callable[[int], np.ndarray]) -> Columns:
        snr = stack(known, self._snr)
        excess = np.maximum(stack(known, self._excess), stack(known, self._low_excess))
        unexplained = excess - snr**2 / 2

        glitch = self._log_glitch_odds(snr, excess)
        cleaned = _log_odds(known[LOG_BAYES], glitch)  # the odds once any glitches are gone
        beside = np.full(len(snr), -np.inf)  # the odds of a binary beside a glitch
        for event in np.flatnonzero(unexplained.max(axis=1) > _SUSPECT).tolist():
            removed, left = self._without_glitches(strain_of(event), snr[event], excess[event])
            if removed.any():
                glitch[event] = self._log_glitch_odds(snr[event], np.fmax(excess[event], removed))
                cleaned[event] = left
                beside[event] = left - np.logaddexp(0, -glitch[event, removed > 0]).sum()
        log_odds = np.logaddexp(_log_odds(known[LOG_BAYES], glitch), beside)
        return by_name(np.column_stack([unexplained, glitch, cleaned, log_odds]), self._derived)

    def _log_glitch_odds(self, snr: np.ndarray, excess: np.ndarray) -> np.ndarray:
        """Of one that looks like the best template, or has any other shape."""
        rarity = _RARITY_IF_QUIET if self.setup.noise.is_quiet else 0
        return np.logaddexp(snr**2 / 2 - self._cost, _GAIN * excess - _PRICE) - rarity

    def _without_glitches(
        self, strain: np.ndarray, snr: np.ndarray, excess: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The excess that is removed from each detector of one event, and the odds of the rest.

        The worst volume goes first, and the templates are fitted again. A loud glitch draws them to
        itself, so a signal beside it seems unexplained until it is gone.
        """
        correlator = self._bayes.correlator
        white = crop(whiten(strain[None], self.setup.noise.whitener), correlator.crop)
        removed = np.zeros(len(snr))
        excess = excess.copy()
        log_bayes = 0.0
        upcoming: dict[int, glitches.Removal] = {}  # by detector
        for _ in range(_MOST_REMOVALS):
            unexplained = excess - snr**2 / 2
            detector = int(unexplained.argmax())
            if unexplained[detector] <= _SUSPECT:
                break
            own = white[0, correlator.detectors[detector]]
            removal = upcoming.get(detector) or self._remover.remove(own)
            if removal.excess:
                own[:] = removal.rest
                removed[detector] += removal.excess
                (measured,) = self._bayes.factor.measure(correlate(white, correlator))
                log_bayes, snr = measured[0], measured[-len(snr) :]
                removal = upcoming[detector] = self._remover.remove(own)
            excess[detector] = removal.excess
        return removed, float(_log_odds(log_bayes, self._log_glitch_odds(snr, excess)))

    @cached_property
    def _remover(self) -> glitches.GlitchRemover:
        noise = self.setup.noise
        start, end = self._low.time
        region = Region(
            tstart=max(start - _AROUND, 0),
            tend=min(end + _AROUND, noise.samples / noise.sample_rate),
            fstart=max(self._low.band[0] - _BELOW, 0),
            fend=min(HIGHEST_FREQUENCY, noise.sample_rate / 2),
        )
        layout = self._bayes.correlator.crop.layout
        return glitches.GlitchRemover(layout, region, self._low.width, self.scanned[0].scan.cost)


def _log_odds(log_bayes: np.ndarray | float, glitch: np.ndarray) -> np.ndarray:
    """`glitch` has the logarithm of each detector's ``G_d`` on its last axis."""
    against = np.logaddexp(0, glitch)
    likeliest = against.max(axis=-1)
    return log_bayes - likeliest - _FURTHER_GLITCHES * (against.sum(axis=-1) - likeliest)


STATISTIC = Odds
