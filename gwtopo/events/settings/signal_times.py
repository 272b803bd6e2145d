"""Are a corpus's signals where a preset looks? A quick survey of some events says, without labels.

A signal makes the same tile of a spectrogram loud in two detectors, and a glitch in only one. With
one detector there is no telling them apart, and whatever is loud counts.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammainc

from gwtopo.spectral.spectrum import estimate_spectrum, kaiser_window, row_medians
from gwtopo.spectral.stretches import has_silence, silences
from gwtopo.spectral.tapers import rise

Interval = tuple[float, float]

_BAND = (28.0, 600.0)  #: hertz
_WINDOWS = (0.039, 0.125)  #: their whole lengths in seconds, for short signals and for longer ones

#: The length of the whitening filter in seconds, and the most that it may be of an event.
_FILTER = 0.25
_FILTER_SHARE = 0.25
_FEWEST_TAPS = 32

#: A level that lasts for half of this many seconds is that of the noise.
_STEADY = 0.6

#: The powers, in units of the noise's mean, above which two detectors are loud together.
_THRESHOLDS = (6.0, 7.0, 8.0, 10.0, 14.0, 25.0)

#: A signal shows this many seconds before and after its own time.
_SLACK = 0.04

#: Signals are elsewhere if that is so of this share, and chance would give as many this rarely.
_SHARE = 1 / 3
_CHANCE = 1e-4

#: Events that are transformed together. More would leave the cache.
_BATCH = 8


@dataclass(frozen=True)
class Elsewhere:
    """Signals that a preset would miss."""

    events: int  #: how many hold one
    time: Interval  #: most of them lie within these seconds
    band: Interval  #: and these hertz


@dataclass(frozen=True, eq=False)
class _Tiles:
    power: np.ndarray  #: (events, detectors, tiles): of unit mean in noise, and 0 in silence
    time: np.ndarray
    frequency: np.ndarray


def find_signals_elsewhere(
    strain: np.ndarray, sample_rate: float, regions: Sequence[tuple[Interval, Interval]]
) -> Elsewhere | None:
    """The signals outside all `regions`, each a time and a band, if they are a good part of all."""
    is_live = np.ptp(strain, axis=2).any(axis=0)
    strain = strain if is_live.all() else strain[:, is_live]
    tiles = _tiles(strain, sample_rate) if strain.size else None
    if tiles is None:
        return None
    is_inside = np.zeros(len(tiles.time), bool)
    for (start, end), (_, highest) in regions:
        is_in_time = (start - _SLACK <= tiles.time) & (tiles.time <= end + _SLACK)
        is_inside |= is_in_time & (tiles.frequency <= highest)
    loudest, shared = _two_largest(tiles.power)
    inside = shared[:, is_inside].max(axis=1, initial=0)
    outside = shared[:, ~is_inside].max(axis=1, initial=0)
    for threshold in _THRESHOLDS:
        # An inspiral or a ringing may reach out of a region, but is louder within it.
        is_missed = outside > np.maximum(threshold, 2 * inside)
        is_signal = np.maximum(inside, outside) > threshold
        accidents = _accidents(tiles.power, loudest, is_signal, threshold)
        missed = int(is_missed.sum())
        found = np.sum(~is_missed & (inside > threshold))
        is_significant = missed and gammainc(missed, accidents) < _CHANCE  # Poisson's tail
        if is_significant and missed - accidents > _SHARE * (missed - accidents + found):
            peaks = shared[is_missed].argmax(axis=1)
            return Elsewhere(missed, _most(tiles.time[peaks]), _most(tiles.frequency[peaks]))
    return None


def _most(values: np.ndarray) -> Interval:
    low, high = np.quantile(values, [0.15, 0.85])
    return float(low), float(high)


def _two_largest(power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Among the detectors. Half the power of a single one is exceeded as rarely as two are."""
    if power.shape[1] == 1:
        return power[:, 0], power[:, 0] / 2
    first = power[:, 0]
    second = np.zeros_like(first)
    for other in power.swapaxes(0, 1)[1:]:
        second = np.maximum(second, np.minimum(first, other))
        first = np.maximum(first, other)
    return first, second


def _accidents(
    power: np.ndarray, loudest: np.ndarray, is_signal: np.ndarray, threshold: float
) -> float:
    """In how many events noise and glitches would pass for a signal, at most."""
    events, detectors, tiles = power.shape
    if detectors == 1:
        return float(events * tiles * np.exp(-2 * threshold))
    loud_tiles = np.sum(loudest > threshold, axis=1)
    unshared = loud_tiles[~is_signal].sum() / power.size
    chance_of_partner = (detectors - 1) * max(unshared, np.exp(-threshold))
    return float(np.minimum(loud_tiles * chance_of_partner, 1).sum())


def _tiles(strain: np.ndarray, sample_rate: float) -> _Tiles | None:
    """None for events that are too short, or sampled too slowly, to have any."""
    taps = round(min(_FILTER * sample_rate, _FILTER_SHARE * strain.shape[2]))
    if taps < _FEWEST_TAPS or sample_rate < 4 * _BAND[0]:
        return None
    white, is_live = _whitened(strain, sample_rate, taps)
    lengths = [scipy.fft.next_fast_len(round(s * sample_rate), real=True) for s in _WINDOWS]
    planes = [_plane(white, is_live, sample_rate, n) for n in lengths if 4 * n < white.shape[2]]
    if not planes:
        return None
    return _Tiles(
        np.concatenate([plane.power for plane in planes], axis=2),
        np.concatenate([plane.time for plane in planes]) + taps / 2 / sample_rate,
        np.concatenate([plane.frequency for plane in planes]),
    )


def _whitened(strain: np.ndarray, sample_rate: float, taps: int) -> tuple[np.ndarray, np.ndarray]:
    """The roughly whitened events, less ``taps / 2`` at each end, and a mask of the sound samples.

    The filter is short, so that neither an end nor the step to a silence rings any further.
    """
    samples = strain.shape[2]
    is_live = np.ones(strain.shape, bool)
    for event, detector in np.argwhere(has_silence(strain)):
        for start, end in silences(strain[event, detector]):
            is_live[event, detector, max(start - taps // 2, 0) : end + taps // 2] = False
    scaled = np.empty(strain.shape, np.float32)
    for event, out in zip(strain, scaled, strict=True):
        centred = event - event.mean(axis=1, keepdims=True)
        rms = np.sqrt(np.vecdot(centred, centred) / samples)[:, None]
        out[:] = centred * (1 / (rms + 1e-300))
    filters = [
        _whitening_filter(scaled[:, detector], is_live[:, detector], sample_rate, taps)
        for detector in range(strain.shape[1])
    ]
    response = scipy.fft.rfft(np.array(filters, np.float32), samples)
    for first in range(0, len(scaled), _BATCH):
        some = scaled[first : first + _BATCH]
        some[:] = scipy.fft.irfft(scipy.fft.rfft(some) * response, samples)
    return scaled[..., taps:], is_live[..., taps // 2 :][..., : samples - taps]


def _whitening_filter(
    series: np.ndarray, is_live: np.ndarray, sample_rate: float, taps: int
) -> np.ndarray:
    segments, live = (sliding_window_view(x, taps, axis=1)[:, ::taps] for x in (series, is_live))
    segments = segments[live.all(axis=2)]
    if not len(segments):
        return np.zeros(taps)
    spectrum = estimate_spectrum(segments[:: 1 + len(segments) // 256, None], sample_rate)
    asd = spectrum.asd[0] / spectrum.asd.max()
    # A band that a filter has emptied is not raised, for it holds only what leaks into it.
    floor = 0.1 * np.median(asd[(spectrum.frequency > 50) & (spectrum.frequency < 200)])
    response = rise(spectrum.frequency, _BAND[0] / 2, _BAND[0]) / np.maximum(asd, floor)
    return np.roll(scipy.fft.irfft(response, taps), taps // 2) * kaiser_window(taps)


def _plane(white: np.ndarray, is_live: np.ndarray, sample_rate: float, length: int) -> _Tiles:
    hop = max(length // 4, 1)
    frequency = scipy.fft.rfftfreq(length, 1 / sample_rate)
    rows = slice(*np.searchsorted(frequency, [_BAND[0], min(_BAND[1], 0.45 * sample_rate)]))
    frames = sliding_window_view(white, length, axis=2)[:, :, ::hop]
    window = np.hanning(length).astype(np.float32)
    starts = hop * np.arange(frames.shape[2])
    is_whole = is_live[..., starts] & is_live[..., starts + length - 1]
    steady = round(_STEADY * sample_rate / hop)
    power = np.empty((*is_whole.shape, len(frequency[rows])), np.float32)
    for first in range(0, len(power), _BATCH):
        some = slice(first, first + _BATCH)
        transform = scipy.fft.rfft(frames[some] * window)[..., rows]
        power[some] = _over_the_noise(np.abs(transform) ** 2, is_whole[some, ..., None], steady)

    # Where resampling has mirrored the noise, its tail is heavier than an exponential's.
    upper_decile = np.quantile(power[:: 1 + len(power) // 32], 0.9, axis=(0, 2), keepdims=True)
    power /= np.maximum(upper_decile / np.float32(np.log(10)), 1)
    centres = (starts + length / 2) / sample_rate
    time, frequency = np.meshgrid(centres, frequency[rows], indexing="ij")
    return _Tiles(power.reshape(*power.shape[:2], -1), time.ravel(), frequency.ravel())


def _over_the_noise(power: np.ndarray, is_live: np.ndarray, steady: int) -> np.ndarray:
    """``(events, detectors, times, frequencies)`` of power, in units of the noise around it.

    A taper, a drift or a filter's ringing is alike in all detectors, and must not pass for a
    signal. So each series gives up its own spectrum, and any level that lasts `steady` times.
    """
    log_power = np.log(power + 1e-30) * is_live
    live_times = np.maximum(is_live.sum(axis=2, keepdims=True, dtype=np.float32), 1)
    log_power -= log_power.sum(axis=2, keepdims=True) / live_times
    level = log_power.mean(axis=3) * is_live[..., 0]
    padded = np.pad(level, [(0, 0), (0, 0), (steady // 2, steady // 2)], mode="reflect")
    around = sliding_window_view(padded, steady // 2 * 2 + 1, axis=2)
    log_power -= row_medians(around.reshape(level.size, -1)).reshape(*level.shape, 1)
    log_power -= np.euler_gamma  # from the mean of the logarithm to the logarithm of the mean

    # Ringing has been loud ever since an end, while a signal has quiet on both sides.
    bounded = np.where(is_live, log_power, np.inf)
    from_start = np.minimum.accumulate(bounded, axis=2)
    from_end = np.minimum.accumulate(bounded[:, :, ::-1], axis=2)[:, :, ::-1]
    ringing = np.maximum(np.maximum(from_start, from_end), 0)
    return np.exp(log_power - ringing) * is_live
