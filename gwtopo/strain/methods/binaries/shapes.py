"""Tell a glitch from a binary by its shape, in one detector.

A template with the SNR ``z`` has the evidence ``|z|^2 / 2`` against Gaussian noise. But the noise
may hold a glitch, of either of two kinds, and each pays a price for being rare and for its freedom:

- One that follows the template in each of some bands, with any amplitude and phase in each. Its
  evidence is ``(|z|^2 + chi^2) / 2``, with the chi-squared of Allen's test.
- A compact one of any shape. Its evidence is the excess of the loudest volume.

What is left of the template's evidence, against noise or either glitch, is its *credit*. Where the
noise itself is raised, the credit is at most the evidence against that noise.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.special import expit

from gwtopo.spectral.grid import FourierLayout, Region
from gwtopo.spectral.peaks import MERGER, RATE, TAPS
from gwtopo.statistics.glitches import GlitchRemover

#: The bands of the chi-squared. Each holds an equal share of the template.
_BANDS = 8
FREEDOM = 2 * _BANDS - 2

#: The logarithms of the prior odds against each kind of glitch.
_PRICE_OF_BANDS = 38.0
_PRICE_OF_VOLUME = 11.0

#: A volume's excess pays this for each unit of area, so that only a compact one has much.
_COST = 3.0

#: Volumes are sought around the merger, with this window in seconds and with a shorter one.
_REGION = Region(MERGER / RATE - 0.3, MERGER / RATE + 0.15, 18.0, 400.0)
_WIDTH = 0.06

#: A seed with less promise gives no rare trigger, so it is not worth a search for volumes.
_WORTH_A_LOOK = 10.0

#: No template fits a loud binary exactly, so its chi-squared grows with ``|z|^2``, but far less
#: than a glitch's. So the credit is at least ``_LOUD |z|^2 / (chi^2 + _FAINT)``, up to `_ENOUGH`.
#: With more, one loud detector would outrank two that agree.
_LOUD = 12.0
_FAINT = 50.0
_ENOUGH = 25.0

#: The noise's level is measured in these spans, in seconds from the merger. To count as raised, it
#: must pay this price.
_SURROUNDINGS = ((-0.25, 0.25), (-1.5, 0.5))
_PRICE_OF_LEVEL = 5.0

#: Samples by which a template is moved, to find its best place between them.
_LAGS = np.linspace(-1, 1, 17)


class Fit(NamedTuple):
    """Templates that are fitted to strain. Each array has a row for each."""

    strain: np.ndarray  #: its unitary transform, from 0 Hz up
    template: np.ndarray  #: likewise, of unit norm, and at its best time
    z: np.ndarray
    lag: np.ndarray  #: samples by which it was delayed
    chi_squared: np.ndarray  #: noise gives it a mean of `FREEDOM`

    @property
    def power(self) -> np.ndarray:
        return np.abs(self.z) ** 2

    @property
    def waveform(self) -> np.ndarray:
        return self.z[:, None] * self.template


@cache
def _advances() -> np.ndarray:
    """``(lags, frequencies)``: the factors that move a transform earlier by each of the `_LAGS`."""
    return np.exp(2j * np.pi * np.outer(_LAGS, np.arange(TAPS)) / TAPS).astype(np.complex64)


def fit(samples: np.ndarray, taps: np.ndarray) -> Fit:
    """Each row of `taps`, to the row of analytic `samples` that lies under it."""
    strain = scipy.fft.fft(samples, norm="ortho")
    template = scipy.fft.fft(taps, norm="ortho")
    best = np.abs(strain * template.conj() @ _advances().T).argmax(axis=1)
    template *= _advances()[best].conj()

    # The SNR and the template's energy, summed up to each frequency, and then within each band.
    z_below = np.cumsum(strain * template.conj(), axis=1)
    share_below = np.cumsum(np.abs(template) ** 2, axis=1)
    shares = np.arange(1, _BANDS)[:, None] / _BANDS
    tops = np.argmax(share_below[:, None] >= shares, axis=2)
    tops = np.pad(tops, ((0, 0), (0, 1)), constant_values=TAPS - 1)
    z_within, share_within = (
        np.diff(np.take_along_axis(below, tops, axis=1), prepend=0)
        for below in (z_below, share_below)
    )
    z = z_below[:, -1:]
    misfit = np.abs(z_within - share_within * z) ** 2 / np.maximum(share_within, 1e-6)
    return Fit(strain, template, z[:, 0], _LAGS[best], misfit.sum(axis=1))


def trust(fitted: Fit, log_weights: np.ndarray) -> np.ndarray:
    """The share of each template's evidence that is its credit."""
    evidence = fitted.power / 2
    glitch = evidence + fitted.chi_squared / 2 - _PRICE_OF_BANDS
    most = evidence / level(fitted)
    promise = np.minimum(evidence - np.logaddexp(0, glitch), most) + log_weights
    for row in np.flatnonzero(promise > _WORTH_A_LOOK).tolist():
        glitch[row] = np.logaddexp(glitch[row], excess(fitted.strain[row]) - _PRICE_OF_VOLUME)
    if_loud = np.minimum(_LOUD * fitted.power / (fitted.chi_squared + _FAINT), _ENOUGH)
    return np.minimum(np.maximum(evidence - np.logaddexp(0, glitch), if_loud), most) / evidence


def level(fitted: Fit) -> np.ndarray:
    """The power of the noise around each merger, as its template hears it; 1 if that is as usual.

    It comes from the template's SNR in what the fit leaves. Time slides would not show what noise
    does that rises in two detectors at once.
    """
    rest = (fitted.strain - fitted.waveform) * fitted.template.conj()
    power = np.abs(scipy.fft.ifft(rest, norm="forward")) ** 2
    bandwidth = RATE / TAPS / np.sum(np.abs(fitted.template) ** 4, axis=1)
    levels = np.ones(len(rest))
    for start, end in _SURROUNDINGS:
        samples = np.arange(round(start * RATE), round(end * RATE))
        mean = np.maximum(power[:, samples].mean(axis=1) / 2, 1)
        evidence = bandwidth * (end - start) * (mean - 1 - np.log(mean))
        levels = np.maximum(levels, 1 + (mean - 1) * expit(evidence - _PRICE_OF_LEVEL))
    return levels


def excess(strain: np.ndarray) -> float:
    """Of the loudest volumes around the merger, in one row of `Fit.strain`."""
    of_real_series = np.append(strain * TAPS**0.5, 0).astype(np.complex64)
    return _volumes().remove(of_real_series).excess


@cache
def _volumes() -> GlitchRemover:
    return GlitchRemover(FourierLayout(2.0 * RATE, 2 * TAPS, 0.0), _REGION, _WIDTH, _COST)
