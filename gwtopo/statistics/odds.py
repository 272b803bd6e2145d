"""The odds of a binary against Gaussian noise, or against a glitch in any detector.

Each detector ``d`` holds a glitch or not, independently. If ``G_d`` is the odds that it does, and
``B`` the Bayes factor, a binary has the odds ``B / prod(1 + G_d)``. That would dismiss a signal
beside a glitch. So where the best template cannot explain a volume, the volume is taken out, and
the odds of what is left are added, weighted by the probability that it was a glitch.

It would also dismiss a loud signal that no template fits, as a glitch in every detector. So the
volume's own waveform serves as a last template for the other detectors.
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

#: A *mimic* is a glitch like a template. It leaves nothing unexplained, but may hide a binary too.
#: So it is taken out where the logarithm of its odds is above this, and that of a binary's below.
_PLAIN = 6.0

#: The logarithm of what an echo must pay: for its free delay, phase and amplitude, and because
#: signals that no template fits are rare.
_ECHO_PRICE = 10.0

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
        otherwise = np.full(len(snr), -np.inf)  # those of a signal that the templates did not show
        is_mimic = (cleaned < _PLAIN) & (glitch.max(axis=1) > _PLAIN)
        is_mimic &= unexplained.max(axis=1) <= _SUSPECT
        fitted = np.where(is_mimic[:, None], 0, snr)  # a mimic's own fit does not count
        for event in np.flatnonzero(np.max(excess - fitted**2 / 2, axis=1) > _SUSPECT).tolist():
            white = self._whitened(strain_of(event))
            rest, removed, left = self._without_glitches(white, fitted[event], excess[event])
            if removed.any():
                glitch[event] = self._log_glitch_odds(snr[event], np.fmax(excess[event], removed))
                cleaned[event] = left
                beside = left - np.logaddexp(0, -glitch[event, removed > 0]).sum()
                echoed = self._log_echo_odds(white, rest, removed, glitch[event])
                otherwise[event] = np.logaddexp(beside, echoed)
        log_odds = np.logaddexp(_log_odds(known[LOG_BAYES], glitch), otherwise)
        return by_name(np.column_stack([unexplained, glitch, cleaned, log_odds]), self._derived)

    def _log_glitch_odds(self, snr: np.ndarray, excess: np.ndarray) -> np.ndarray:
        """Of one that looks like the best template, or has any other shape."""
        rarity = _RARITY_IF_QUIET if self.setup.noise.is_quiet else 0
        return np.logaddexp(snr**2 / 2 - self._cost, _GAIN * excess - _PRICE) - rarity

    def _log_echo_odds(
        self, white: np.ndarray, rest: np.ndarray, removed: np.ndarray, glitch: np.ndarray
    ) -> float:
        """That what was taken out of the loudest detector is a signal, which another has heard."""
        source = int(removed.argmax())
        rows = self._bayes.correlator.detectors
        waveform = white[rows[source]] - rest[rows[source]]
        echoes = glitches.echoes(waveform, source, white[rows], self._bayes.instrument)
        over_its_own_glitch = np.delete(echoes - np.logaddexp(0, glitch), source)
        return float(over_its_own_glitch.max() - np.logaddexp(0, -glitch[source]) - _ECHO_PRICE)

    def _whitened(self, strain: np.ndarray) -> np.ndarray:
        """One event's ``(detectors, bins)``, as the templates see it."""
        return crop(whiten(strain[None], self.setup.noise.whitener), self._bayes.correlator.crop)[0]

    def _without_glitches(
        self, white: np.ndarray, snr: np.ndarray, excess: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The rest of one event, the excess removed from each detector, and the odds of the rest.

        The worst volume goes first, and the templates are fitted again. A loud glitch draws them to
        itself, so a signal beside it seems unexplained until it is gone.
        """
        correlator = self._bayes.correlator
        rest = white.copy()
        removed = np.zeros(len(snr))
        excess = excess.copy()
        log_bayes = 0.0
        upcoming: dict[int, glitches.Removal] = {}  # by detector
        for _ in range(_MOST_REMOVALS):
            unexplained = excess - snr**2 / 2
            detector = int(unexplained.argmax())
            if unexplained[detector] <= _SUSPECT:
                break
            own = rest[correlator.detectors[detector]]
            removal = upcoming.get(detector) or self._remover.remove(own)
            if removal.excess:
                own[:] = removal.rest
                removed[detector] += removal.excess
                (measured,) = self._bayes.factor.measure(correlate(rest[None], correlator))
                log_bayes, snr = measured[0], measured[-len(snr) :]
                removal = upcoming[detector] = self._remover.remove(own)
            excess[detector] = removal.excess
        return rest, removed, float(_log_odds(log_bayes, self._log_glitch_odds(snr, excess)))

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
