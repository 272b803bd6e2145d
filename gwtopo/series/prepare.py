"""Check a user's series and its settings, and put them in units of samples."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gwtopo.common import limits
from gwtopo.errors import InputError, require_choice
from gwtopo.series.noise.baseline import find_drift
from gwtopo.series.noise.colour import colour_of_sample
from gwtopo.series.noise.hum import find_hum
from gwtopo.series.noise.model import (
    FEWEST_WIDTHS,
    SeriesNoise,
    evened,
    evened_without_spikes,
    fit_noise,
    strong_colour,
)
from gwtopo.series.noise.samples import (
    find_offset,
    idle_share,
    join,
    noisy_stretches,
    without_silence,
)
from gwtopo.series.noise.skirts import FLOOR, find_passband
from gwtopo.series.noise.spectrogram import Band, Spectrogram, full_band, looks_like_noise
from gwtopo.spectral.series import as_series, require_series, window_width

if TYPE_CHECKING:  # it would import the readers of all formats
    from gwtopo.io.recordings.blocks import Samples

FEWEST_SAMPLES = 64

#: The default width is ``sqrt(2 N)`` samples, but no more than this.
WIDEST_DEFAULT = 256.0

#: The default width grows if the noise ends below this share of the Nyquist frequency.
_OVERSAMPLED = 0.6

#: Stretches between silences that are mostly shorter than this are clicks, and not noise.
_CLICK = 16

#: A block of a longer series may hold only part of a fade. So there, noise counts as fading if its
#: power falls to this share.
_PART_OF_A_FADE = 0.8


@dataclass(frozen=True, eq=False)
class NoiseSample:
    """A recording of the noise alone."""

    samples: np.ndarray  #: without silence, offset and hum
    _colours: dict[float, np.ndarray] = field(default_factory=dict, repr=False)

    @cached_property
    def digest(self) -> bytes:
        return hashlib.sha256(np.ascontiguousarray(self.samples).data).digest()

    def colour(self, width: float) -> np.ndarray:
        if width not in self._colours:
            self._colours[width] = colour_of_sample(self.samples, width)
        return self._colours[width]


@dataclass(frozen=True, eq=False)
class SeriesSettings:
    """A user's choices for one series, checked and converted to units of samples."""

    sample_rate: float = 1.0
    width: float | None = None  #: in samples; None for the default
    band: Band | None = None  #: in cycles per sample
    noise: str | NoiseSample = "coloured"  #: or "white"

    @property
    def trusts_noise(self) -> bool:
        """Whether the user vouches that the noise is white and steady, as it is in the paper."""
        return self.noise == "white"

    def width_for(self, samples: int) -> float:
        """The window's width in samples, for a series of this length."""
        default = window_width(samples, self.sample_rate, None) * self.sample_rate
        return self.width or min(default, WIDEST_DEFAULT)


@dataclass(frozen=True, eq=False)
class CleanedSeries:
    """A series with its silences cut out, and its offset and any drift taken off."""

    samples: np.ndarray  #: in double precision
    width: float  #: in samples
    settings: SeriesSettings
    stretches: np.ndarray  #: (n, 2): where the samples lie in the user's series
    silent_samples: int = 0  #: how many were cut out
    offset: complex = 0.0
    idle_share: float = 0.0  #: of coarsely quantised noise; see the function of this name
    too_short: bool = False  #: whether the silences were left in, as too little lies between them
    is_block: bool = False  #: whether it is part of a longer series
    drift: np.ndarray | None = None  #: of the baseline about the offset, at each sample

    @property
    def real(self) -> bool:
        return self.samples.dtype.kind == "f"

    @property
    def own_colour(self) -> bool:
        """Whether the noise's spectrum is to be estimated from the series itself."""
        return self.settings.noise == "coloured"

    @property
    def is_silent(self) -> bool:
        return bool((self.samples == self.samples[0]).all())

    def noise_model(self) -> SeriesNoise:
        """Fit a model to the noise of this series."""
        joins = np.r_[0, np.cumsum(self.stretches[:, 1] - self.stretches[:, 0])]
        hum = self._hum(joins)
        x = self.samples if hum is None else self.samples - hum
        noise = self.settings.noise
        colour = None
        if isinstance(noise, NoiseSample):
            colour = noise.colour(self.width)
        elif self.own_colour:
            colour = strong_colour(x, self.width)
        depth = _PART_OF_A_FADE if self.is_block else FLOOR
        drifted = self.drift is not None
        band = self.settings.band
        model = fit_noise(x, self.width, band, colour, joins, depth, drifted)
        if self.settings.trusts_noise:
            return model
        # Coarse quantisation and mirror images also set samples apart, and have their own remedies.
        even = evened if self.idle_share or model.mirror else evened_without_spikes
        return replace(even(model, x, self.width, self.own_colour), hum=hum)

    def _hum(self, joins: np.ndarray) -> np.ndarray | None:
        """The hum of the mains, if any. Its phase jumps at the `joins` between the stretches."""
        if self.settings.trusts_noise:
            return None
        pieces = np.split(self.samples, joins[1:-1])
        hum = np.concatenate([find_hum(x, self.width, self.settings.sample_rate) for x in pieces])
        return hum if hum.any() else None

    def block(self, start: int, end: int) -> "CleanedSeries":
        """The part from `start` to `end` of `samples`."""
        lengths = self.stretches[:, 1] - self.stretches[:, 0]
        joined_starts = np.cumsum(lengths) - lengths
        kept = np.clip(np.array([start, end]) - joined_starts[:, None], 0, lengths[:, None])
        stretches = (self.stretches[:, :1] + kept)[kept[:, 1] > kept[:, 0]]
        is_block = self.is_block or end - start < len(self.samples)
        samples = self.samples[start:end]
        drift = None if self.drift is None else self.drift[start:end]
        return replace(self, samples=samples, stretches=stretches, is_block=is_block, drift=drift)


def as_samples(x: Any, fewest: int = FEWEST_SAMPLES) -> "Samples":
    """A series whose shape and type are checked. Its samples are neither read nor copied."""
    is_stored = isinstance(getattr(x, "dtype", None), np.dtype) and not hasattr(x, "to_numpy")
    samples = x if is_stored and not isinstance(x, np.ndarray) else np.asarray(x)
    require_series(samples.shape, samples.dtype, fewest)
    return samples


def read_part(x: "Samples", start: int, end: int) -> np.ndarray:
    """The samples from `start` to `end` in double precision. NaN and infinity are refused."""
    return as_series(x[start:end], first=start)


def check_settings(
    samples: int,
    real: bool,
    sample_rate: float,
    width: float | None,
    band: Band | None,
    noise: str | ArrayLike,
) -> SeriesSettings:
    """Check a user's settings for a series of this many samples.

    `width` is in seconds and `band` in hertz, given a `sample_rate` in hertz.
    """
    length = window_width(samples, sample_rate, width) * sample_rate
    if length > samples / FEWEST_WIDTHS:
        raise InputError(f"the series is too short for a width of {width:g}: it needs four widths")
    if band is not None:
        lowest = 0.0 if real else -sample_rate / 2
        if not lowest <= band[0] < band[1] <= sample_rate / 2:
            raise InputError(f"band must rise within {lowest:g} to {sample_rate / 2:g}, not {band}")
        band = band[0] / sample_rate, band[1] / sample_rate
    settings = SeriesSettings(sample_rate, length if width else None, band)
    if isinstance(noise, str):
        noise = noise.replace("colored", "coloured")
        require_choice("noise", noise, ("white", "coloured"))
        return replace(settings, noise=noise)
    return replace(settings, noise=_noise_sample(noise, settings.width_for(samples), sample_rate))


def _noise_sample(noise: ArrayLike, width: float, sample_rate: float) -> NoiseSample:
    fewest = max(FEWEST_SAMPLES, int(8 * width))
    samples = without_silence(as_series(noise, fewest))
    if not len(samples):
        raise InputError("the sample of noise is silent")
    if len(samples) < fewest:
        raise InputError(
            f"the sample of noise has {len(samples)} samples that are not silence: "
            f"{fewest} are needed"
        )
    samples = samples - find_offset(samples, width)
    pieces = np.array_split(samples, 1 + len(samples) // limits.PLANE_SAMPLES)
    return NoiseSample(np.concatenate([x - find_hum(x, width, sample_rate) for x in pieces]))


def prepare_series(
    x: ArrayLike, sample_rate: float, width: float | None, band: Band | None, noise: str | ArrayLike
) -> CleanedSeries:
    """Check and clean a whole series, as a user gives it."""
    series = as_series(x, FEWEST_SAMPLES)
    settings = check_settings(
        len(series), series.dtype.kind == "f", sample_rate, width, band, noise
    )
    return clean(series, settings)


def clean(x: np.ndarray, settings: SeriesSettings) -> CleanedSeries:
    """Cut out digital silence, and take off any offset and any drift of the baseline.

    A noiseless signal keeps its silence, which is then the background that it stands out from.
    """
    whole = np.array([[0, len(x)]])
    stretches = noisy_stretches(x)
    lengths = stretches[:, 1] - stretches[:, 0]
    live = int(lengths.sum())
    too_short = False
    if live < len(x):
        if not live or np.median(lengths) < _CLICK:
            stretches = whole
        elif live < max(FEWEST_SAMPLES, FEWEST_WIDTHS * settings.width_for(live)):
            stretches = whole
            too_short = True
        elif not _holds_noise(join(x, stretches), settings):
            stretches = whole
    samples = join(x, stretches)
    width = settings.width_for(len(samples))
    idle = idle_share(samples) if len(samples) == live else 0.0
    drift = None if idle else find_drift(samples, width, stretches)
    if drift is not None:
        samples = samples - drift
    offset = find_offset(samples, width)
    if offset:
        samples = samples - offset
    silent = len(x) - len(samples)
    return CleanedSeries(
        samples, width, settings, stretches, silent, offset, idle, too_short, drift=drift
    )


def _holds_noise(x: np.ndarray, settings: SeriesSettings) -> bool:
    x = _excerpt(x)
    return looks_like_noise(Spectrogram.of(x - x.mean(), settings.width_for(len(x))).power)


def _excerpt(x: np.ndarray) -> np.ndarray:
    """As much of the middle of `x` as one plane holds."""
    start = max(0, (len(x) - limits.PLANE_SAMPLES) // 2)
    return x[start : start + limits.PLANE_SAMPLES]


def fit_width(series: CleanedSeries) -> CleanedSeries:
    """Widen the default window of an oversampled series.

    It gets the width that it would have had at a sample rate that just holds its noise. A width
    that the user chose is left alone.
    """
    settings = series.settings
    if settings.width or settings.band or isinstance(settings.noise, NoiseSample):
        return series
    passband = find_passband(Spectrogram.of(_excerpt(series.samples), series.width))
    if passband is None:
        return series
    share = 2 * max(abs(edge) for edge in passband.extent(*full_band(series.real)))
    if share > _OVERSAMPLED:
        return series
    factor = round(1 / share)
    width = factor * settings.width_for(len(series.samples) // factor)
    widest = min(limits.PLANE_HEIGHT * (2 if series.real else 1), len(series.samples) / 8)
    return replace(series, width=max(series.width, min(width, widest)))


def clipped_share(series: CleanedSeries) -> float:
    """The share of the samples that are at the series' extremes, if it looks clipped; else zero."""
    x = series.samples.real
    if series.drift is not None:
        x = x + series.drift.real
        x = (x / unit_scale(x)).astype(np.float32)  # so that samples that were equal are so again
    low, high = x.min(), x.max()
    share = (np.count_nonzero(x == high) + np.count_nonzero(x == low)) / len(x)
    is_clipped = low < 0 < high and share > 0.01 + 4 / len(x) and not _has_few_values(x)
    return float(share) if is_clipped else 0.0


def _has_few_values(x: np.ndarray) -> bool:
    """Whether `x` is like faint noise in an integer file, which only seems clipped."""
    return 3 <= len(np.unique(x)) <= 7


def unit_scale(x: np.ndarray) -> float:
    """The divisor that brings the largest sample to 1. It is 1 for silence."""
    return float(np.abs(x).max()) or 1.0
