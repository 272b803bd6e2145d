"""Traces that users' own processing leaves in events, which plain whitening cannot cope with."""

from collections.abc import Iterator

import numpy as np
import scipy.fft

from gwtopo.common.findings import Finding
from gwtopo.events.noise.model import NoiseModel
from gwtopo.spectral.noise_band import live_band
from gwtopo.spectral.spectrum import Spectrum, periodogram_amplitude
from gwtopo.spectral.stretches import has_silence
from gwtopo.spectral.whitening import whiten

#: A series is tapered if both of its end samples are below this share of its deviation.
_TAPERED = 0.01

#: Whitened ends jump if they are louder than the null's by a factor within these bounds. It is the
#: larger, the fewer events there are.
_JUMP = (5.0, 30.0)
_NULL_EVENTS = 16

#: An event was filtered apart if it has this many times less amplitude in a band than the others.
_EMPTIED = 10.0

#: A band is empty where its gain would be below this, if that is so over this many octaves.
_EMPTY_GAIN = 0.2
_EMPTY_OCTAVES = 0.1


def find_traces(
    model: NoiseModel, strain: np.ndarray, band: tuple[float, float]
) -> Iterator[Finding]:
    """Padding, a taper, or a filter that has emptied a part of `band`, which is in hertz."""
    silent = has_silence(strain).any(axis=1)
    if silent.any():
        share = f"{silent.sum():,} of {len(strain):,} sampled events"
        yield Finding("silence", f"There is padding or silence in {share}")
    some = strain[np.flatnonzero(~silent)[:16]]
    ends = np.abs(some[..., [0, -1]]).max(axis=2)
    if len(some) and np.median(ends / some.std(axis=2)) < _TAPERED:
        yield Finding("taper", "The events start and end at zero, as after a taper or a filter")
    if len(some) and _jumps(model, some, band):
        yield Finding("ends", "The whitened events jump at an end")

    frequency = np.linspace(0, model.sample_rate / 2, model.samples // 2 + 1)
    duration = model.samples / model.sample_rate
    gain = live_band(model.spectrum, frequency, duration, "odd", model.highpass[1])
    inside = (frequency > max(band[0], model.highpass[1])) & (frequency <= band[1])
    empty = frequency[inside & (gain.min(axis=0) < _EMPTY_GAIN)]
    if np.sum(frequency[1] / empty) / np.log(2) > _EMPTY_OCTAVES:
        yield Finding("empty band", "A part of the analysed band is far fainter than the rest")


def _jumps(model: NoiseModel, strain: np.ndarray, band: tuple[float, float]) -> bool:
    """Whether the very ends, which are faded out, are so loud that they must ring further in."""
    noise = np.concatenate([*model.draw(np.random.default_rng(0), _NULL_EVENTS, _NULL_EVENTS)])
    ratio = _loudness_of_ends(model, strain, band) / _loudness_of_ends(model, noise, band)
    # An end's loudness is about one squared Gaussian, whose median scatters by this much.
    error = 2.3 * np.sqrt((1 / len(strain) + 1 / len(noise)) / strain.shape[1])
    return bool(np.any(ratio > np.clip(np.exp(4 * error), *_JUMP)))


def _loudness_of_ends(
    model: NoiseModel, strain: np.ndarray, band: tuple[float, float]
) -> np.ndarray:
    """At the start and at the end: the whitened power within `band`, over that in the middle."""
    scaled = strain * (model.spectrum.rms() / strain.std(axis=(0, 2)))[:, None]
    layout = model.whitener.layout
    bins = round(band[1] * layout.length / layout.sample_rate)
    power = np.abs(scipy.fft.ifft(whiten(scaled, model.whitener)[..., :bins]).astype(complex)) ** 2
    time = (
        layout.epoch
        + np.arange(power.shape[2]) / power.shape[2] * layout.length / layout.sample_rate
    )
    place = time * model.sample_rate / model.samples
    middle = np.median(power[..., np.abs(place - 0.5) < 0.25], axis=2) + 1e-300
    reach = max(model.faded / 2, place[1] - place[0])
    ends = [power[..., np.abs(place - end) <= reach].mean(axis=2) / middle for end in (0, 1)]
    return np.median(ends, axis=(1, 2))


def filtered_apart(
    model: NoiseModel, strain: np.ndarray, band: tuple[float, float]
) -> Iterator[Finding]:
    """Events that were filtered otherwise than most, which no one model can follow.

    This compares the raw periodograms, since conditioning may have cut out the bands that differ.
    """
    whole = strain[~has_silence(strain).any(axis=1)]
    frequency = np.fft.rfftfreq(model.samples, 1 / model.sample_rate)
    bins = np.flatnonzero((frequency >= band[0]) & (frequency <= band[1]))
    if len(whole) < 2 or len(bins) < 64:
        return
    amplitude = periodogram_amplitude(whole - whole.mean(axis=2, keepdims=True), model.sample_rate)
    ratio = np.log(amplitude / model.spectrum.at(frequency) + 1e-300)
    duration = model.samples / model.sample_rate
    is_live = live_band(model.spectrum, frequency, duration, "even", model.highpass[1]).min(0) > 0.5
    is_live |= live_band(model.spectrum, frequency, duration, "odd", model.highpass[1]).min(0) > 0.5
    groups = np.array_split(bins, min(len(bins) // 16, 64))
    levels = np.stack([np.median(ratio[..., group], axis=2) for group in groups], axis=2)
    levels -= np.median(levels, axis=0)
    live = np.array([is_live[group].all() for group in groups])
    if not live.any():
        return
    levels -= np.median(levels[..., live], axis=2, keepdims=True)
    # A signal cannot empty a band. An empty band holds only leakage, which may be very faint.
    differs = (levels[..., live] < -np.log(_EMPTIED)).any(axis=(1, 2))
    differs |= (levels[..., ~live] > np.log(_EMPTIED**2)).any(axis=(1, 2))
    if differs.any():
        share = f"{differs.sum():,} of {len(whole):,} sampled events"
        yield Finding("event spectra", f"{share} were filtered otherwise than the rest")


def were_normalised(strain: np.ndarray) -> bool:
    """Whether all events have one peak or one deviation, in each detector or over all of them."""
    sizes = [np.abs(strain).max(axis=2), np.ptp(strain, axis=2), strain.std(axis=2)]
    sizes += [np.abs(strain).max(axis=(1, 2)), strain.std(axis=(1, 2))]
    return any(np.all(np.ptp(size, axis=0) < 1e-3 * size.max(axis=0)) for size in sizes)


def rough_factors(
    spectrum: Spectrum, strain: np.ndarray, sample_rate: float, band: tuple[float, float]
) -> np.ndarray:
    """Each detector's amplitude over the spectrum's in `band`, roughly, however large it is."""
    frequency = np.fft.rfftfreq(strain.shape[2], 1 / sample_rate)
    inside = (frequency >= band[0]) & (frequency <= band[1])
    amplitude = periodogram_amplitude(strain[:: -(-len(strain) // 8)], sample_rate)[..., inside]
    ratio = np.median(amplitude / spectrum.at(frequency[inside]), axis=(0, 2))
    return np.maximum(ratio / np.sqrt(np.log(2)), 1e-100)
