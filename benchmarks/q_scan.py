"""gwpy's Q-scan on batches of whitened events, made coincident across detectors.

The tiles and their windows are gwpy's. Only its loop is replaced, which takes a second an event.
"""

import numpy as np
import scipy.fft
from gwpy.frequencyseries import FrequencySeries
from gwpy.signal.qtransform import QTiling
from scipy.ndimage import maximum_filter1d
from scipy.special import logsumexp

#: Seconds: each detector's greatest delay after the first.
DELAYS = (0.0, 0.010, 0.027)

#: The weights on H1, L1 and V1 that are tried, and how sharply tiles are summed. 0 takes the peak.
WEIGHTS = ((1, 1, 0), (1, 1, 0.6))
SHARPNESS = (0, 0.5, 0.8)


def _energies(tile, transforms):
    """As ``tile.transform(..., norm=False)``, for ``(..., bins)``."""
    windowed = transforms[..., tile.get_data_indices()] * tile.get_window()
    padded = np.pad(windowed, [(0, 0)] * (windowed.ndim - 1) + [tile.padding])
    return np.abs(scipy.fft.ifft(scipy.fft.ifftshift(padded, axes=-1))) ** 2


def q_scan(transforms, rate, duration, time, band):
    """Several statistics by name, for the ``(events, detectors, bins)`` of white series."""
    variants = {(w[: transforms.shape[1]], s): [] for w in WEIGHTS for s in SHARPNESS}
    for plane in QTiling(duration, rate, qrange=(4, 100), frange=band, mismatch=0.2):
        for tile in plane:
            energy = _energies(tile, transforms)
            if tile.frequency == plane.frequencies[0]:
                first = FrequencySeries(transforms[0, 0], df=1 / duration)
                gwpys = tile.transform(first, norm=False, epoch=0)
                np.testing.assert_allclose(energy[0, 0], gwpys.value, atol=1e-4 * gwpys.value.max())
            energy /= np.sum(tile.get_window() ** 2) * rate * duration / tile.ntiles**2
            step = duration / tile.ntiles
            for detector, delay in enumerate(DELAYS[: energy.shape[1]]):
                reach = round(delay / step)
                energy[:, detector] = maximum_filter1d(energy[:, detector], 2 * reach + 1)
            inside = energy[..., round(time[0] / step) : round(time[1] / step)]
            for (weights, sharpness), rows in variants.items():
                total = np.einsum("d,edt->et", weights, inside)
                rows.append(logsumexp(sharpness * total, 1) if sharpness else total.max(axis=1))
    return {
        f"{weights} {sharpness}": logsumexp(rows, axis=0) if sharpness else np.max(rows, axis=0)
        for (weights, sharpness), rows in variants.items()
    }
