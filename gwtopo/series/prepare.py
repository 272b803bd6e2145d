"""Check a user's series and its settings, and put them in units of samples."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gwtopo.errors import InputError, require_choice
from gwtopo.series.canvas import Band
from gwtopo.series.colour import noise_colour
from gwtopo.spectral.series import as_series, window_width

FEWEST_SAMPLES = 64

#: The default width is ``sqrt(2 N)`` samples, but no more than this.
WIDEST_DEFAULT = 256.0


@dataclass(frozen=True, eq=False)
class Prepared:
    samples: np.ndarray  #: the user's series, in double precision
    width: float  #: in samples
    band: Band | None  #: in cycles per sample
    noise: str | np.ndarray  #: "white", "coloured", or a sample of it

    @property
    def real(self) -> bool:
        return self.samples.dtype.kind == "f"

    @property
    def own_colour(self) -> bool:
        """Whether the noise's spectrum is to be estimated from the series itself."""
        return isinstance(self.noise, str) and self.noise == "coloured"

    def colour(self) -> np.ndarray | None:
        """None for white noise."""
        if not isinstance(self.noise, str):
            return noise_colour(self.noise, self.width, pure=True)
        return noise_colour(self.samples, self.width) if self.own_colour else None


def prepare(
    x: ArrayLike, sample_rate: float, width: float | None, band: Band | None, noise: str | ArrayLike
) -> Prepared:
    series = as_series(x, FEWEST_SAMPLES)
    length = window_width(len(series), sample_rate, width) * sample_rate
    if length > len(series) / 4:
        raise InputError(f"the series is too short for a width of {width:g}: it needs four widths")
    if band is not None:
        lowest = 0.0 if series.dtype.kind == "f" else -sample_rate / 2
        if not lowest <= band[0] < band[1] <= sample_rate / 2:
            raise InputError(f"band must rise within {lowest:g} to {sample_rate / 2:g}, not {band}")
        band = band[0] / sample_rate, band[1] / sample_rate
    if isinstance(noise, str):
        noise = noise.replace("colored", "coloured")
        require_choice("noise", noise, ("white", "coloured"))
    else:
        noise = as_series(noise, max(FEWEST_SAMPLES, int(8 * length)))
        if not noise.any():
            raise InputError("the sample of noise is silent")
    _warn_if_clipped(series.real)
    return Prepared(series, length if width else min(length, WIDEST_DEFAULT), band, noise)


def _warn_if_clipped(x: np.ndarray) -> None:
    low, high = x.min(), x.max()
    share = (np.count_nonzero(x == high) + np.count_nonzero(x == low)) / len(x)
    if low < 0 < high and share > 0.01 + 4 / len(x):
        message = f"the series looks clipped: {share:.0%} of it is at its extremes"
        warnings.warn(f"{message}. Clipping adds harmonics, which count as signal.", stacklevel=4)


def unit_scale(x: np.ndarray) -> float:
    return float(np.abs(x).max()) or 1.0
