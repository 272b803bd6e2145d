"""The noise that the paper's null is drawn from: the run's, less what that test cannot see.

The null is large, and most of its cost would go into frequencies far above the test's region.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.fft import next_fast_len

from gwtopo.events.analysis import Analysis
from gwtopo.events.noise.model import NoiseModel
from gwtopo.events.noise.spectrum_choice import FEWEST_EVENTS
from gwtopo.events.settings.config import Config
from gwtopo.spectral.grid import REACH
from gwtopo.spectral.packed.whitening import PHASES

_PROBE_EVENTS = 16

#: The mean square by which a lower rate may move the amplitudes of a spectrogram of unit power,
#: at any one time. The reflections at an end ring otherwise, which is a thousandth on average.
_TOLERANCE = 0.015


def papers_noise(config: Config, noise: NoiseModel) -> NoiseModel:
    """At the lowest sample rate that leaves the spectrograms of `noise` as they are."""
    estimate = noise.estimate
    if estimate and estimate.method == "median" and estimate.events >= FEWEST_EVENTS:
        # The statistics are shares of the energy, which a slightly wrong level does not move.
        noise = replace(noise, estimate=replace(estimate, repeated_in_null=False))
    if noise.conditioning and noise.conditioning.drift_width:  # it is measured in the whole band
        return noise

    assert config.region is not None
    nyquist = config.region.band[1] + (REACH + 1) / config.region.width
    unit = PHASES // 2  # so that the quicker whitening suits it
    samples = unit * next_fast_len(math.ceil(2 * nyquist * config.data.duration / unit), real=True)
    if samples >= noise.samples:
        return noise
    slower = noise.at_lower_rate(samples)
    return slower if _look_alike(config, noise, slower) else noise


def _look_alike(config: Config, noise: NoiseModel, slower: NoiseModel) -> bool:
    """Whether the same random numbers give both the same spectrograms.

    They do not where the region reaches an end of the event, or whitening rings far from there.
    """
    numbers = noise.draw_numbers(np.random.default_rng(0), _PROBE_EVENTS)
    amplitudes = []
    for model in noise, slower:
        analysis = Analysis(config, model).for_null()
        (planes,) = analysis.backend.transform(model.colour(numbers, _PROBE_EVENTS)).views
        level = planes.power.mean(axis=(1, 2), keepdims=True)
        amplitudes.append(np.sqrt(planes.power / np.where(level > 0, level, 1)))
    first, second = amplitudes
    if first.shape != second.shape:
        return False
    return np.mean((first - second) ** 2, axis=(0, 2)).max() < _TOLERANCE
