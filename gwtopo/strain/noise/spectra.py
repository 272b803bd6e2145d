"""One detector's noise at one time, and so what conditioning has done to a signal there.

Conditioning shifts no phase. It multiplies each frequency of the strain by a real `Noise.gain`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import grey_opening

from gwtopo.spectral.curves import are_strain, level
from gwtopo.spectral.spectrum import without_lines

#: The transform of a Hann window.
_HANN = (0.25, 0.5, 0.25)

#: A cluster of lines, as of violin modes, is up to so many hertz wide, and over so many times the
#: noise beside it. Below so many hertz, such a hump is rather the seismic wall after a high-pass.
_WIDEST_CLUSTER = 40.0
_LEAST_CLUSTER = 1.5
_LOWEST_CLUSTER = 70.0


@dataclass(frozen=True, eq=False)
class Noise:
    """Each array has a value for each `frequency`."""

    frequency: np.ndarray  #: in hertz, evenly spaced from 0 to the search's Nyquist frequency
    asd: np.ndarray  #: one-sided, with its lines, in the unit of the given strain per root hertz
    band: np.ndarray  #: the search's own response, from 0 to 1
    kept: np.ndarray  #: 1, or 0 where a filter has emptied the strain

    @property
    def response(self) -> np.ndarray:
        return self.band * self.kept

    @cached_property
    def smooth(self) -> np.ndarray:
        """The `asd` without its lines."""
        return without_lines(self.asd, self.frequency[1])

    @cached_property
    def floor(self) -> np.ndarray:
        """The `smooth` curve, also without the clusters of lines that are too wide for that."""
        bins = round(_WIDEST_CLUSTER / self.frequency[1]) | 1
        beneath = _LEAST_CLUSTER * grey_opening(self.smooth, bins, mode="nearest")
        has_clusters = self.frequency > _LOWEST_CLUSTER
        return np.where(has_clusters, np.minimum(self.smooth, beneath), self.smooth)

    @cached_property
    def is_strain(self) -> bool:
        """Whether its level is one that a detector can have in strain."""
        is_held = self.kept >= self.kept.max() / 2
        return are_strain([level(self.frequency[is_held], self.smooth[is_held])])

    @property
    def white_asd(self) -> float:
        """That of noise of unit variance, at the search's rate."""
        return float(self.frequency[-1]) ** -0.5

    def whitening(self, frequency: np.ndarray) -> np.ndarray:
        """The `gain` without the `response`.

        The filter is cut short by a Hann window, which mixes each bin with its neighbours.
        """
        inverse = np.pad(self.white_asd / self.asd, 1, "reflect")
        return np.interp(frequency, self.frequency, np.convolve(inverse, _HANN, "valid"))

    def gain(self, frequency: np.ndarray) -> np.ndarray:
        """The whitened strain over the given strain, at each."""
        return np.interp(frequency, self.frequency, self.response) * self.whitening(frequency)
