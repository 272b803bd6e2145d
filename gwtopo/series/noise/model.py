"""The noise model of one series: its colour, the band that holds it, and how its level changes.

Time is counted in samples, and frequency in cycles per sample.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter1d

from gwtopo.series.noise.colour import (
    as_colour,
    filtered,
    held_above_low_pass,
    peak_edge,
    ringing,
    wall_edge,
)
from gwtopo.series.noise.images import find_mirror
from gwtopo.series.noise.levels import fit_levels
from gwtopo.series.noise.skirts import FLOOR, Profile, find_fade, find_passband
from gwtopo.series.noise.spectrogram import Band, Spectrogram, full_band
from gwtopo.series.noise.spikes import find_spikes

#: A part without noise is still searched if a cell in it has this multiple of the noise's median
#: power, after whitening.
_LOUD = 30.0

#: In a peak at 0 Hz it needs this multiple of the median there, for a random walk strays far.
_LOUD_IN_PEAK = 200.0

#: In window widths: no shorter series is analysed.
FEWEST_WIDTHS = 4

#: Images are looked for in noise whose amplitude varies with frequency by this factor, and their
#: mirror from this share of the band's highest frequency on. Repeated samples leave it near half.
_UPSAMPLED_FALL = 2.5
_LOWEST_MIRROR = 0.45

#: A baseline that wanders at random has parts too fast to take off. They are taken to be there if
#: the lowest frequency keeps this multiple of the usual power.
_WANDERING = 1.1

#: Tones matter if they raise the mean power by this factor over what the median implies.
_TONAL = 1.3

#: A colour or a drift is plain if its power spans the first factor, and strong from the second on.
PLAIN = 2.0
STRONG = 4.0


@dataclass(frozen=True, eq=False)
class Extent:
    """Part of the time-frequency plane of a series."""

    samples: np.ndarray  #: a flag for each sample of the series, which is true within the part
    band: Band | None  #: None for all frequencies


@dataclass(frozen=True, eq=False)
class SeriesNoise:
    """A model of the noise: white noise, times `envelope` and `drift`, through a `response`."""

    response: np.ndarray | None  #: amplitudes, sampled as a colour is
    envelope: np.ndarray | None  #: an amplitude for each sample, if the noise fades
    passband: Band | None  #: if a filter has left noise in only this band
    noisy: Extent  #: where there is noise
    searched: Extent  #: that, and any other part that holds something loud
    wall: float = 0.0  #: the frequency below which the noise is too steep to whiten
    peak: float = 0.0  #: the frequency below which it peaks too sharply to whiten well
    mirror: float = 0.0  #: the frequency above which it is an image that upsampling left, if any
    drift: np.ndarray | None = None  #: an amplitude for each sample, if the level is evened out
    hum: np.ndarray | None = None  #: of the mains, at each sample
    spikes: np.ndarray | None = None  #: a flag for each sample, if the noise has heavy tails
    causal: bool = False  #: whether the response has the minimum phase, and not zero phase

    def whiten(self, x: np.ndarray) -> np.ndarray:
        x = x if self.hum is None else x - self.hum
        x = x if self.response is None else filtered(x, 1 / self.response, self.causal)
        x = x if self.spikes is None else np.where(self.spikes, 0, x)
        return x / self._level

    def restore(self, white: np.ndarray) -> np.ndarray:
        """The inverse of `whiten`, but for the hum and the spikes, which stay out."""
        x = white * self._level
        return x if self.response is None else filtered(x, self.response, self.causal)

    @property
    def _level(self) -> np.ndarray | float:
        envelope = 1.0 if self.envelope is None else self.envelope
        return envelope if self.drift is None else envelope * self.drift

    @classmethod
    def white(cls, samples: int, band: Band | None) -> "SeriesNoise":
        """The model of white, steady noise that fills `band`."""
        whole = Extent(np.ones(samples, bool), band)
        return cls(response=None, envelope=None, passband=None, noisy=whole, searched=whole)


def fit_noise(
    x: np.ndarray,
    width: float,
    band: Band | None,
    colour: np.ndarray | None,
    joins: np.ndarray,
    fade_depth: float = FLOOR,
    drifted: bool = False,
) -> SeriesNoise:
    """Model the noise of `x`, which has neither silence nor an offset, within `band`.

    `colour` is its spectrum, if that is not white. `joins` are the samples at which silence was
    cut out, with 0 and ``len(x)``: a fade may lie on either side of each. `fade_depth` is as for
    `find_fade`. `drifted` tells whether a drift of the baseline was taken off `x`.
    """
    real = x.dtype.kind == "f"
    wall = 0.0
    if colour is not None and real:
        colour = held_above_low_pass(colour)
        low, high = band or (0.0, 0.5)
        edge = wall_edge(colour, width)
        if low < edge < high - FEWEST_WIDTHS / width:
            wall = edge
            band = wall, high
    model = replace(SeriesNoise.white(len(x), band), response=colour, wall=wall)
    spectrogram = Spectrogram.of(model.whiten(x), width, band)
    if passband := find_passband(spectrogram):
        model = _with_passband(model, passband, width, real)
        spectrogram = Spectrogram.of(model.whiten(x), width, band)
    if real:
        model = _without_images(model, x, width)
    if real and colour is not None:
        model = _without_peak(model, peak_edge(colour, width), width)
    if real and drifted and _is_raised_at_zero(spectrogram):
        model = _without_peak(model, 1 / width, width)

    envelope, is_noisy = _fades(spectrogram.within(model.noisy.band), joins, fade_depth)
    # Whitening rings at the ends, and wherever silence was cut out.
    margin = 0 if colour is None else ringing(colour)
    is_usable = np.ones(len(x), bool)
    for join in joins:
        is_usable[max(join - margin, 0) : join + margin] = False
    if np.count_nonzero(is_noisy & is_usable) < FEWEST_WIDTHS * width:
        return model
    noisy = Extent(is_noisy & is_usable, model.noisy.band)
    searched = _with_loud_parts(noisy, Extent(is_usable, band), spectrogram, envelope, model.peak)
    return replace(model, envelope=envelope, noisy=noisy, searched=searched)


def strong_colour(x: np.ndarray, width: float) -> np.ndarray | None:
    """A first estimate of the colour of the noise in `x`, for `fit_noise`.

    It is None if the colour is mild, or is the passband of a filter.
    """
    spectrogram = Spectrogram.of(x, width)
    if not spectrogram.power.size or find_passband(spectrogram):
        return None
    _, amplitude = fit_levels(spectrogram, x)
    if contrast(amplitude) < STRONG:
        return None
    return as_colour(spectrogram.frequency, amplitude, _colour_size(width), x.dtype.kind == "f")


def evened(model: SeriesNoise, x: np.ndarray, width: float, with_colour: bool) -> SeriesNoise:
    """`model`, with the drift that it leaves in the noise of `x`, and on request the colour."""
    white = model.whiten(x)
    whole = Spectrogram.of(white, width, model.noisy.band)
    spectrogram = whole.during(model.noisy.samples[whole.time])
    if not spectrogram.power.size:
        return model
    by_time, by_frequency = fit_levels(spectrogram, white)
    by_time = maximum_filter1d(by_time, 3)  # the window blurs a step, whose top must not stay loud
    model = replace(model, drift=np.interp(np.arange(len(x)), spectrogram.time, by_time))
    if not with_colour:
        return model
    known = np.ones(_colour_size(width)) if model.response is None else model.response
    rest = as_colour(spectrogram.frequency, by_frequency, len(known), x.dtype.kind == "f")
    return replace(model, response=known * rest)


def evened_without_spikes(
    model: SeriesNoise, x: np.ndarray, width: float, with_colour: bool
) -> SeriesNoise:
    """As `evened`. If the noise proves to be spiky, it is evened anew with its spikes cut out."""
    first = evened(model, x, width, with_colour)
    spikes = np.zeros(len(x), bool)
    # A mild drift may be no more than the spikes themselves, and would hide them.
    steady = first if contrast(first.drift) > STRONG else replace(first, drift=None)
    noisy = model.noisy.samples
    white = steady.whiten(x)[noisy]
    causal = False
    if contrast(first.response) > PLAIN:
        # Spikes that went through the noise's filter are sharp again only if its phase is undone.
        causally = replace(steady, causal=True).whiten(x)[noisy]
        if causal := _kurtosis(causally) > _kurtosis(white):
            white = causally
    spikes[noisy] = find_spikes(white)
    if not spikes.any() or _is_tonal(Spectrogram.of(first.whiten(x), width, model.noisy.band)):
        return first
    return evened(replace(model, spikes=spikes, causal=causal), x, width, with_colour)


def _kurtosis(x: np.ndarray) -> float:
    power = np.abs(x / (np.abs(x).max() or 1.0)) ** 2
    return float(np.mean(power**2) / (np.mean(power) ** 2 or 1.0))


def _is_tonal(spectrogram: Spectrogram) -> bool:
    """Whether tones hold much of the energy. Harmonics add up to peaks, which are no spikes."""
    power = spectrogram.power
    if not power.size:
        return False
    return bool(power.mean() > _TONAL * np.median(power, axis=1).mean() / np.log(2))


def contrast(amplitude: np.ndarray | None) -> float:
    """The highest power of a response or an envelope, over its lowest."""
    return 1.0 if amplitude is None else float(amplitude.max() / amplitude.min()) ** 2


def _colour_size(width: float) -> int:
    return 2 * round(2 * width)


def _with_passband(model: SeriesNoise, passband: Profile, width: float, real: bool) -> SeriesNoise:
    """`model`, with the response and the band of a filter that the noise went through."""
    size = _colour_size(width) if model.response is None else len(model.response)
    frequency = scipy.fft.fftfreq(size)
    response = passband.amplitude(np.abs(frequency) if real else frequency)
    if model.response is not None:
        response *= model.response
    band = passband.extent(*(model.noisy.band or full_band(real)))
    noisy = replace(model.noisy, band=band)
    return replace(model, response=response, passband=band, noisy=noisy, searched=noisy)


def _without_images(model: SeriesNoise, x: np.ndarray, width: float) -> SeriesNoise:
    """`model`, with its band ending below any images that upsampling left in the real `x`."""
    if model.response is None or model.response.max() < _UPSAMPLED_FALL * model.response.min():
        return model
    low, high = model.noisy.band or full_band(real=True)
    mirror = find_mirror(x, max(_LOWEST_MIRROR * high, low + 2 / width), high)
    if mirror is None:
        return model
    # Within half a bandwidth of the mirror, the window takes in a frequency and its image at once.
    # The edge is rounded, so that like series share a null.
    edge = (round(2 * width * mirror) - 1) / (2 * width)
    noisy = replace(model.noisy, band=(low, edge))
    return replace(model, mirror=mirror, noisy=noisy, searched=noisy)


def _is_raised_at_zero(spectrogram: Spectrogram) -> bool:
    """Whether the lowest frequency is loud throughout, as under a baseline that wanders."""
    power = spectrogram.power
    return bool(power.size and np.median(power[:, 0]) > _WANDERING * np.median(power))


def _without_peak(model: SeriesNoise, edge: float, width: float) -> SeriesNoise:
    """`model`, with its band starting at `edge`, which is where a peak of noise at 0 Hz ends."""
    low, high = model.noisy.band or full_band(real=True)
    if not low < edge < high - FEWEST_WIDTHS / width:
        return model
    noisy = replace(model.noisy, band=(edge, high))
    return replace(model, peak=edge, noisy=noisy, searched=noisy)


def _fades(
    spectrogram: Spectrogram, joins: np.ndarray, depth: float
) -> tuple[np.ndarray | None, np.ndarray]:
    """The envelope of the noise, and a flag for each sample that holds any noise.

    The envelope is an amplitude for each sample, or None if the noise nowhere fades.
    """
    envelope = np.ones(joins[-1])
    is_noisy = np.ones(joins[-1], bool)
    for start, end in pairwise(joins):
        inside = (start <= spectrogram.time) & (spectrogram.time < end)
        if fade := find_fade(spectrogram.during(inside), depth):
            time = np.arange(start, end)
            first, last = fade.extent(start, end)
            envelope[start:end] = fade.amplitude(time)
            is_noisy[start:end] = (first <= time) & (time <= last)
    return (envelope if envelope.min() < 1 else None), is_noisy


def _with_loud_parts(
    noisy: Extent, whole: Extent, spectrogram: Spectrogram, envelope: np.ndarray | None, peak: float
) -> Extent:
    """The extent to search, which is `noisy` unless something loud lies outside it.

    If something does, the extent grows to that of `whole`: in time, in frequency or in both. Below
    the frequency `peak`, it must also be loud beside the noise that is left there.
    """
    if noisy.band == whole.band and envelope is None:
        return noisy
    time = spectrogram.time
    power = spectrogram.power if envelope is None else spectrogram.power / envelope[time, None] ** 2
    in_time = noisy.samples[time]
    in_band = spectrogram.flags_within(noisy.band)
    is_loud = power > _LOUD * np.median(power[in_time][:, in_band])
    in_peak = np.abs(spectrogram.frequency) < peak
    is_loud[:, in_peak] &= power[:, in_peak] > _LOUD_IN_PEAK * np.median(power[:, in_peak], axis=0)
    is_loud &= whole.samples[time, None]
    return Extent(
        whole.samples if is_loud[~in_time].any() else noisy.samples,
        whole.band if is_loud[:, ~in_band].any() else noisy.band,
    )
