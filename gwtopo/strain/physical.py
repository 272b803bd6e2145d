"""From a trigger's whitened waveforms back to strain, and to the hrss of each.

"Strain" is the series as it was given, in its unit, and after any filter that it came with.

A reconstruction is too short to follow the spectrum's lines. So it is coloured by the noise's
floor, and then raised by the share that the lines took of it. Up the seismic wall, colouring would
turn a reconstruction's least error into most of its strain. So the band ends there.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import scipy.fft

from gwtopo.spectral.tapers import rise
from gwtopo.strain.config import SearchConfig
from gwtopo.strain.noise.spectra import Noise

#: The band begins where the noise has fallen to this many times that in the signal's middle.
_WALL = 10.0

#: A signal with the first share of its energy below the band keeps all but the second.
_MUCH = 0.25
_LITTLE = 0.02

#: Hertz: an edge of the band passes half of the power, and is this wide to either side.
_EDGE = 2.0

#: Seconds of padding, which outlast the colouring filter.
_PADDING = 1.0


class Colouring:
    """The filter that undoes one detector's whitening, within the band of one `waveform`."""

    def __init__(self, waveform: np.ndarray, noise: Noise, config: SearchConfig) -> None:
        rate = config.sample_rate
        self._length = scipy.fft.next_fast_len(len(waveform) + round(_PADDING * rate), real=True)
        frequency = scipy.fft.rfftfreq(self._length, 1 / rate)
        energy = np.abs(self._transform(waveform)) ** 2

        self.band = low, high = _band(noise, config, frequency, energy)  #: hertz
        above = rise(frequency, low - _EDGE, low + _EDGE)
        below = 1 - rise(frequency, high - _EDGE, high + _EDGE)
        # Where a filter has emptied the strain, the whitened noise is simulated.
        passed = np.sqrt(above * below) * np.interp(frequency, noise.frequency, noise.kept)
        colour = np.interp(frequency, noise.frequency, noise.floor) / noise.white_asd
        self._gain = passed * colour

        weights = energy * passed**2
        notches = noise.whitening(frequency) * colour
        left_by_lines = np.average(notches, weights=weights) if weights.any() else 1.0
        self.waveform = self(waveform) / left_by_lines  #: in strain

    def __call__(self, whitened: np.ndarray) -> np.ndarray:
        """Samples in strain. Their lines stay notched."""
        transform = self._transform(whitened) * self._gain
        return scipy.fft.irfft(transform, self._length)[: len(whitened)]

    def _transform(self, samples: np.ndarray) -> np.ndarray:
        return scipy.fft.rfft(samples.astype(float), self._length)


def _band(
    noise: Noise, config: SearchConfig, frequency: np.ndarray, energy: np.ndarray
) -> tuple[float, float]:
    """In which a waveform is measured that has this whitened `energy` at each `frequency`."""
    full, checked = config.whitening.highpass
    lowest, highest = config.band
    is_held = (noise.kept > 0.5) & (max(lowest, full) <= noise.frequency)
    is_held &= noise.frequency <= highest
    if not is_held.any():
        return highest, highest
    held, asd = noise.frequency[is_held], noise.floor[is_held]
    below = np.cumsum(energy)
    little, much, middle = frequency[np.searchsorted(below, below[-1] * np.r_[_LITTLE, _MUCH, 0.5])]
    low = max(checked, held[asd <= _WALL * np.interp(middle, held, asd)][0])
    if 0 < much < low:
        low = held[held <= little].max(initial=held[0])
    return float(low), float(held[-1])


def in_strain(
    table: pd.DataFrame, noises: Mapping[str, Noise], config: SearchConfig
) -> pd.DataFrame:
    """A `table` of whitened waveforms, in strain. See `Search.waveform`."""
    each = {name: Colouring(table[name].to_numpy(), own, config) for name, own in noises.items()}
    columns = {name: colouring.waveform for name, colouring in each.items()}
    for name, colouring in each.items():
        columns[f"whitened_{name}"] = colouring(table[f"whitened_{name}"].to_numpy())
    strain = pd.DataFrame(columns, table.index)
    strain.attrs["band"] = {name: colouring.band for name, colouring in each.items()}
    strain.attrs["is_strain"] = all(noise.is_strain for noise in noises.values())
    return strain


def hrss(waveform: np.ndarray, noise: Noise, config: SearchConfig) -> float:
    """Of a whitened `waveform`: the root of the integral of its squared strain over time."""
    strain = Colouring(waveform, noise, config).waveform
    return float(np.hypot.reduce(strain) / np.sqrt(config.sample_rate))


def spectrum_table(noises: Mapping[str, Noise]) -> pd.DataFrame:
    """Each detector's amplitude spectral density, where the search's filters pass anything."""
    finest = max(noises.values(), key=lambda noise: len(noise.frequency))
    frequency = finest.frequency[finest.band > 0]
    columns = {name: np.interp(frequency, own.frequency, own.asd) for name, own in noises.items()}
    table = pd.DataFrame(columns, pd.Index(frequency, name="frequency"))
    table.attrs["is_strain"] = all(noise.is_strain for noise in noises.values())
    return table
