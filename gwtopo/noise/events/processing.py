"""Traces that users' own processing leaves in events, which plain whitening cannot cope with."""

from collections.abc import Iterator

import numpy as np

from gwtopo.noise.band import live_band
from gwtopo.noise.events.model import NoiseModel
from gwtopo.noise.findings import Misfit
from gwtopo.noise.stretches import has_silence
from gwtopo.spectral.spectrum import Spectrum, periodogram_amplitude

#: A series is tapered if both of its end samples are below this share of its deviation.
_TAPERED = 0.01

#: A band is empty where its gain would be below this, if that is so over this many octaves.
_EMPTY_GAIN = 0.2
_EMPTY_OCTAVES = 0.1


def find_traces(
    model: NoiseModel, strain: np.ndarray, band: tuple[float, float]
) -> Iterator[Misfit]:
    """Padding, a taper, or a filter that has emptied a part of `band`, which is in hertz."""
    silent = has_silence(strain).any(axis=1)
    if silent.any():
        share = f"{silent.sum():,} of {len(strain):,} sampled events"
        yield Misfit("silence", f"There is padding or silence in {share}")
    some = strain[np.flatnonzero(~silent)[:16]]
    ends = np.abs(some[..., [0, -1]]).max(axis=2)
    if len(some) and np.median(ends / some.std(axis=2)) < _TAPERED:
        yield Misfit("taper", "The events are tapered")

    frequency = np.linspace(0, model.sample_rate / 2, model.samples // 2 + 1)
    duration = model.samples / model.sample_rate
    gain = live_band(model.spectrum, frequency, duration, "odd", model.highpass[1])
    inside = (frequency > max(band[0], model.highpass[1])) & (frequency <= band[1])
    empty = frequency[inside & (gain.min(axis=0) < _EMPTY_GAIN)]
    if np.sum(frequency[1] / empty) / np.log(2) > _EMPTY_OCTAVES:
        yield Misfit("empty band", "A filter has emptied a part of the analysed band")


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
