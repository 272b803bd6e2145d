"""Is the detectors' noise independent? Every statistic of several of them assumes so.

A signal correlates detectors too, but only for a moment or in a narrow band. So all frequencies
count alike here, and a correlation counts only as far as every quarter of the time has it.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import scipy.fft

from gwtopo.common.findings import Finding
from gwtopo.errors import InputError
from gwtopo.events.noise.levels import MEASURABLE
from gwtopo.events.noise.model import NoiseModel, Whitened
from gwtopo.io.events.source import spread
from gwtopo.statistics.network.geometry import is_network

#: The kind of these findings.
SHARED = "shared noise"

_SAMPLES = 2**20
_QUARTERS = 4

#: The correlations that are let pass: between observatories, whose statistics add amplitudes, and
#: between other channels, whose statistics only add energies.
_OF_NETWORK = 0.05
_OF_CHANNELS = 0.4

#: Observatories that correlate more than this hold one series.
_COPY = 0.8

#: Standard errors, which every quarter must reach at the same one of many delays.
_SIGNIFICANT = 4.0


def shared_noise(model: NoiseModel, strain: np.ndarray, names: Sequence[str]) -> list[Finding]:
    """For the pair of detectors that correlates most, if too much. A copy is refused."""
    if len(names) < 2:
        return []
    some = strain[spread(range(len(strain)), max(_SAMPLES // strain[0].size, 1))]
    correlation, pair = max(_correlations(model.whitened(some)), default=(0.0, (0, 1)))
    both = " and ".join(names[row] for row in pair)
    if is_network(names) and correlation > _COPY:
        raise InputError(
            f"{both} hold the same noise, with a correlation of {correlation:.2f}. Give each "
            "detector its own strain, or leave the copy out"
        )
    if correlation < (_OF_NETWORK if is_network(names) else _OF_CHANNELS):
        return []
    return [Finding(SHARED, f"The noise of {both} has a correlation of {correlation:.2f}")]


def _correlations(white: Whitened) -> Iterator[tuple[float, tuple[int, int]]]:
    """Those that are significant, at the best delay, each with its pair of detectors."""
    events, detectors, samples = white.samples.shape
    length = samples // _QUARTERS
    quarters = white.samples[..., : _QUARTERS * length].reshape(events, detectors, _QUARTERS, -1)
    transform = scipy.fft.rfft(quarters * np.hanning(length).astype(np.float32))
    phases = transform / np.maximum(np.abs(transform), np.finfo(np.float32).tiny)
    nearest = np.linspace(0, white.gain.shape[1] - 1, transform.shape[3]).round().astype(int)
    has_noise = white.gain[:, nearest] ** 2 > MEASURABLE
    for first, second in combinations(range(detectors), 2):
        bins = has_noise[first] & has_noise[second]
        if not bins.any():
            continue
        cross = np.mean(phases[:, first] * phases[:, second].conj(), axis=0) * bins
        by_delay = np.abs(scipy.fft.ifft(cross, 2 * length, norm="forward")) / bins.sum()
        lasting = float(by_delay.min(axis=0).max())
        if lasting > _SIGNIFICANT / math.sqrt(events * bins.sum()):
            yield lasting, (first, second)
