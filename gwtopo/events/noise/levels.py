"""The level of whitened events by time and by frequency, where 1 is what the null assumes.

Levels are means of the logarithm of short-time spectra. A factor on the noise then adds to them,
whatever its size, and their error is known. Moments with a loud signal are left out.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from gwtopo.events.noise.model import Whitened
from gwtopo.spectral.noise_band import seen_through

#: Time is cut into this many blocks.
BLOCKS = 8

#: This many frames are measured one by one at each end.
END_FRAMES = 5

#: A level is measured where the null has more than this share of the power of white noise.
MEASURABLE = 0.5

#: The variance of one cell's logarithm, raised for the overlap of Hann windows in both directions.
_CELL_VARIANCE = 1.75 * np.pi**2 / 6

#: A cell this many times above its surroundings holds a signal. Noise does so once in 400,000.
_LOUD = 13.0

#: A cell this many times above the rest of its bin is a *blast*, which rings through its event.
_BLAST = 1e3

#: Each band reaches this many times higher than the one below, and spans two bins or more.
_BAND_RATIO = 1.5


@dataclass(frozen=True, eq=False)
class Levels:
    """Sums of the cells' log power, which can be pooled in any way by `mean`."""

    sums: np.ndarray  #: (events, detectors, blocks, bands)
    counts: np.ndarray  #: likewise: how many cells each sum holds
    edges: np.ndarray  #: (bands + 1,): as shares of the Nyquist frequency
    ends: np.ndarray  #: (2, END_FRAMES, bins): the level from each end inwards, over the usual
    ends_error: np.ndarray  #: (bins,): the standard error of each of those
    clear: np.ndarray  #: (events, bands): false where a loud signal may have swept through
    spectrum: np.ndarray  #: (detectors, bins): the mean power from 0 Hz to Nyquist
    expected: np.ndarray  #: likewise: what the null has there
    #: (2, events, detectors, bins): each bin's power in the first and in the last third, over that
    #: of its series. It is NaN where nothing was measured.
    by_bin: np.ndarray
    null_ends: np.ndarray | float = 0.0  #: (2, bins): the null's outermost level, if it rings too

    def mean(self, *axes: int) -> tuple[np.ndarray, np.ndarray]:
        """The log level pooled over `axes`, and its standard error: 0 and infinite if empty."""
        counts = self.counts.sum(axis=axes)
        level = self.sums.sum(axis=axes) / np.maximum(counts, 1)
        return level, np.where(counts > 0, np.sqrt(_CELL_VARIANCE / np.maximum(counts, 1)), np.inf)

    def in_bands(self, kept: np.ndarray) -> "Levels":
        """Only where `kept` holds. It broadcasts against ``(events, detectors, bands)``."""
        weight = kept[..., None, :]
        return replace(self, sums=self.sums * weight, counts=self.counts * weight)

    def clear_of_signals(self) -> "Levels":
        return self.in_bands(self.clear[:, None])

    def less(self, offset: np.ndarray) -> "Levels":
        """With a log level, which broadcasts against `sums`, taken off every cell."""
        return replace(self, sums=self.sums - offset * self.counts)

    def in_parts(self, parts: int) -> "Levels":
        """With the blocks of time joined into so many equal parts."""
        shape = (*self.sums.shape[:2], parts, BLOCKS // parts, -1)
        sums = self.sums.reshape(shape).sum(axis=3)
        return replace(self, sums=sums, counts=self.counts.reshape(shape).sum(axis=3))


@dataclass(frozen=True, eq=False)
class _Cells:
    """Short-time spectra of whitened events, in Hann frames that overlap by half."""

    power: np.ndarray  #: (events, detectors, frames, bins)
    log_level: np.ndarray  #: likewise; 0 on average where the model holds, and in unusable bins
    in_time: np.ndarray  #: (events, detectors, frames): the share of a frame that the fades leave
    in_band: np.ndarray  #: (detectors, bins): the power that the null has
    usable_bins: np.ndarray  #: (detectors, bins)

    @property
    def usable_frames(self) -> np.ndarray:
        return self.in_time > 0.98


def measure_levels(white: Whitened) -> Levels:
    cells = _without_blasts(_cells(white))
    frames, bins = cells.power.shape[2:]
    loud, loudest_bin = _loud_frames(cells.log_level, cells.usable_frames, cells.usable_bins)
    kept = cells.usable_frames & ~_widened(loud)[:, None]

    edges = _band_edges(np.flatnonzero(cells.usable_bins.any(axis=0)))
    in_each_band = np.diff(np.arange(bins)[:, None] < edges, axis=1).astype(np.float32)
    block_of_frame = (np.arange(frames) + 1) * BLOCKS // (frames + 1)
    in_each_block = (block_of_frame == np.arange(BLOCKS)[:, None]) * kept[:, :, None, :]
    sums = in_each_block.astype(np.float32) @ (cells.log_level @ in_each_band)
    counts = in_each_block.sum(axis=3)[..., None] * (cells.usable_bins @ in_each_band)[:, None]

    # Where most events have a loud signal, the others probably have a fainter one.
    clear = edges[:-1] > _BAND_RATIO * loudest_bin[:, None]
    clear &= clear.mean(axis=0) >= 0.5
    total = (kept[:, :, None, :].astype(np.float32) @ cells.power).sum(axis=(0, 2), dtype=float)
    ends, ends_error = _ends(cells)
    return Levels(
        sums=sums.astype(float),
        counts=counts.astype(float),
        edges=np.clip((edges - 0.5) / (bins - 1), 0, 1),
        ends=ends,
        ends_error=ends_error,
        clear=clear,
        spectrum=total / np.maximum(kept.sum(axis=(0, 2)), 1)[:, None],
        expected=cells.in_band,
        by_bin=_by_bin(cells),
    )


def _cells(white: Whitened) -> _Cells:
    samples = white.samples.shape[2]
    length = 2 * round(min(samples / 8, 2 * math.sqrt(samples)))
    window = np.hanning(length + 1)[:-1].astype(np.float32)
    window /= np.linalg.norm(window)

    def frames(x: np.ndarray) -> np.ndarray:
        return sliding_window_view(x, length, axis=-1)[..., :: length // 2, :]

    power = np.abs(scipy.fft.rfft(frames(white.samples.astype(np.float32, copy=False)) * window))
    power **= 2
    in_band = seen_through(white.gain**2, window)
    usable_bins = in_band > MEASURABLE
    usable_bins[:, [0, -1]] = False  # their power is not exponential
    log_level = np.log(power + np.finfo(np.float32).tiny)
    expected = np.log(np.maximum(in_band, MEASURABLE)) - np.euler_gamma
    log_level -= expected[:, None].astype(np.float32)
    log_level *= usable_bins[:, None].astype(np.float32)
    in_time = np.broadcast_to(frames(white.fades**2) @ window**2, power.shape[:3])
    return _Cells(power, log_level, in_time, in_band, usable_bins)


def _without_blasts(cells: _Cells) -> _Cells:
    """An event with a blast says nothing of the noise, and is left out unless most have one."""
    live = cells.usable_frames[..., None]
    usual = np.sum(cells.log_level, axis=2, where=live) / np.maximum(live.sum(axis=2), 1)
    above_its_bin = np.max(cells.log_level, axis=2, where=live, initial=0) - usual
    is_kept = above_its_bin.max(axis=(1, 2)) < np.log(_BLAST)
    if is_kept.all() or is_kept.mean() < 0.5:
        return cells
    kept = {name: getattr(cells, name)[is_kept] for name in ("power", "log_level", "in_time")}
    return replace(cells, **kept)


def _ends(cells: _Cells) -> tuple[np.ndarray, np.ndarray]:
    """`Levels.ends` and their error. Each series counts from its own first and last live frames."""
    live = cells.in_time > 0.9
    series = np.maximum(len(live) * cells.usable_bins.sum(axis=0), 1)
    rows = cells.log_level.reshape(live.size, -1)

    def mean_of(chosen: np.ndarray) -> np.ndarray:
        """Over all series, for each row of flags that picks one frame in each."""
        return chosen.reshape(len(chosen), -1).astype(np.float32) @ rows / series

    number = np.cumsum(live, axis=2) * live
    count = live.sum(axis=2, keepdims=True)
    inwards = np.arange(END_FRAMES)[:, None, None, None]
    ends = [mean_of(live & (number == place)) for place in (1 + inwards, count - inwards)]
    spread = np.linspace(0.15, 0.85, 11)[:, None, None, None]
    usual = np.median(mean_of(live & (number == np.ceil(spread * count))), axis=0)
    return np.array(ends) - usual, 1.05 * np.sqrt(_CELL_VARIANCE / series)


def _by_bin(cells: _Cells) -> np.ndarray:
    """`Levels.by_bin`. Loud cells are capped but kept, for a line makes every frame loud."""
    live = cells.usable_frames
    place = np.cumsum(live, axis=2) / np.maximum(live.sum(axis=2, keepdims=True), 1)
    thirds = np.stack([live & (place <= 1 / 3), live & (place > 2 / 3)], axis=2)
    sums = thirds.astype(np.float32) @ np.minimum(cells.power, _LOUD)
    sums *= cells.usable_bins[:, None]
    mean = sums.sum(axis=3, keepdims=True) / np.maximum(cells.usable_bins.sum(1), 1)[:, None, None]
    relative = np.divide(sums, mean, out=np.full(sums.shape, np.nan), where=sums > 0)
    return np.moveaxis(relative, 2, 0)


def _loud_frames(
    log_power: np.ndarray, usable_frames: np.ndarray, usable_bins: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Whether any detector has a loud cell in each of ``(events, frames)``; and for each event,
    the bin of its loudest such cell, or -1.

    A cell is judged against its own series' level and its own bin's, so that a misfit of either,
    such as a line, is not mistaken for a signal.
    """
    weight = usable_frames.astype(np.float32)
    per_series = (weight[:, :, None, :] @ log_power)[:, :, 0]  # summed over frames
    frames = np.maximum(weight.sum(axis=2, keepdims=True), 1)
    bins = np.maximum(usable_bins.sum(axis=1, keepdims=True), 1)
    of_series = per_series.sum(axis=2, keepdims=True) / (frames * bins)
    of_bin = np.maximum(np.mean(per_series / frames - of_series, axis=0), 0)
    surroundings = np.where(usable_bins, of_series + of_bin, np.inf).astype(np.float32)
    excess = log_power - surroundings[:, :, None]
    peaks = np.where(usable_frames, excess.max(axis=3), -np.inf)
    loud = peaks.max(axis=1) > np.log(_LOUD) + np.euler_gamma
    events = np.arange(len(peaks))
    detector, frame = np.unravel_index(peaks.reshape(len(peaks), -1).argmax(1), peaks.shape[1:])
    return loud, np.where(loud.any(axis=1), excess[events, detector, frame].argmax(axis=1), -1)


def _widened(flags: np.ndarray) -> np.ndarray:
    """Each true flag of ``(events, frames)`` spreads to its two neighbours."""
    padded = np.pad(flags, ((0, 0), (1, 1)))
    return padded[:, :-2] | flags | padded[:, 2:]


def _band_edges(bins: np.ndarray) -> np.ndarray:
    """The first of the usable `bins` in each band, and then the end of the last."""
    bins = bins if len(bins) else np.array([1])
    edges = [bins[0]]
    while (following := max(edges[-1] + 2, round(edges[-1] * _BAND_RATIO))) < bins[-1]:
        edges.append(following)
    return np.array([*edges, bins[-1] + 1])
