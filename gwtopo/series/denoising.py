"""Reconstruct a signal from the volumes that hold it. Long series go through in blocks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gwtopo.common.findings import Finding, announce
from gwtopo.errors import InputError
from gwtopo.series.checks import BlockFindings, cleaning_findings
from gwtopo.series.masks import MaskedSpectrogram, MaskSettings
from gwtopo.series.noise.samples import place_in_whole
from gwtopo.series.noise.spectrogram import Band
from gwtopo.series.prepare import CleanedSeries, fit_width, prepare_series
from gwtopo.series.results import counted, counted_findings
from gwtopo.series.significance import SignificanceSettings
from gwtopo.spectral.series import rate_of
from gwtopo.spectral.tapers import rise

#: In window widths: the length of a block, the part at each of its ends that is not used, and the
#: cross-fade from one block to the next.
_BLOCK = 128
_GUARD = 4
_FADE = 4

#: A block has at least this many samples.
_SHORTEST_BLOCK = 2**13


@dataclass(frozen=True, eq=False)
class Component:
    """One part of a reconstructed signal: that which lies in one volume of the spectrogram.

    The waveforms of all the components, plus offset and drift, add up to the reconstruction.

    Attributes
    ----------
    region : ndarray, shape (triangles, 3, 2)
        The triangles that make up the volume. Each corner is a time in seconds and a frequency in
        hertz.
    start : int
        The index in the series at which `samples` begin.
    samples : ndarray, shape (n,)
        The part of the waveform that is not negligible.
    length : int
        The number of samples in the series.

    Examples
    --------
    >>> import numpy as np
    >>> import gwtopo
    >>> time = np.arange(512) / 512
    >>> pulse = 5 * np.sin(2 * np.pi * 100 * time) * np.exp(-(((time - 0.5) / 0.05) ** 2))
    >>> x = pulse + np.random.default_rng(0).standard_normal(512)
    >>> component = gwtopo.denoise(x, sample_rate=512).components[0]
    >>> component.waveform.shape
    (512,)
    >>> frequencies = component.region[..., 1]
    >>> print(frequencies.min() < 100 < frequencies.max())
    True
    """

    region: np.ndarray
    start: int
    samples: np.ndarray
    length: int

    def __repr__(self) -> str:
        corners = self.region.reshape(-1, 2)
        tstart, fstart = corners.min(axis=0)
        tend, fend = corners.max(axis=0)
        return (
            f"<Component: time {tstart:.7g} to {tend:.7g}, frequency {fstart:.5g} to {fend:.5g}, "
            f"{counted(len(self.region), 'triangle')}>"
        )

    @property
    def waveform(self) -> np.ndarray:
        """The component's samples, padded with zeros to the shape ``(length,)``."""
        return np.pad(self.samples, (self.start, self.length - self.start - len(self.samples)))


@dataclass(frozen=True, eq=False)
class Denoised:
    """The result of `denoise`.

    Attributes
    ----------
    signal : ndarray, shape (samples,)
        The reconstruction, with the length and the scale of the series. It is a gwpy ``TimeSeries``
        if the series was one.
    n_components : int
        The number of volumes that were kept.
    components : list of Component
        The part of the signal in each of those volumes.
    findings : tuple of Finding
        What was corrected in the noise, and what still does not fit its model.
    offset : float or complex
        The constant in `signal` that belongs to no component.
    drift : ndarray of shape (samples,), or 0.0
        The slow drift of the baseline about `offset`, which belongs to no component either.

    Examples
    --------
    >>> import numpy as np
    >>> import gwtopo
    >>> time = np.arange(512) / 512
    >>> pulse = 5 * np.sin(2 * np.pi * 100 * time) * np.exp(-(((time - 0.5) / 0.05) ** 2))
    >>> result = gwtopo.denoise(pulse + np.random.default_rng(0).standard_normal(512))
    >>> total = sum(component.waveform for component in result.components) + result.offset
    >>> np.allclose(total, result.signal, atol=1e-4)
    True
    """

    signal: np.ndarray
    n_components: int
    _work: tuple[CleanedSeries, MaskSettings] = field(repr=False)  #: what `components` needs
    findings: tuple[Finding, ...] = ()
    offset: complex = 0.0
    drift: np.ndarray | float = 0.0

    def __repr__(self) -> str:
        parts = [
            counted(len(self.signal), "sample"),
            counted(self.n_components, "component"),
            *counted_findings(self.findings),
        ]
        return f"<Denoised: {', '.join(parts)}>"

    @cached_property
    def components(self) -> list[Component]:
        """The components, which are computed on first use.

        They come block by block, and best first within a block. A signal that crosses from one
        block to the next has a component in each.
        """
        series, mask_settings = self._work
        rate = series.settings.sample_rate
        found = []
        for start, weight, block in _blocks(series, mask_settings):
            for number, volume in enumerate(block.volumes, 1):
                first, joined = _trimmed(block.waveform(number) * weight)
                places = place_in_whole(start + first + np.arange(len(joined)), series.stretches)
                samples = np.zeros(places[-1] + 1 - places[0], joined.dtype)
                samples[places - places[0]] = joined
                corners = block.stft.grid.physical_points(volume.corners)
                corners[..., 0] = place_in_whole(start + corners[..., 0], series.stretches)
                region = corners * (1 / rate, rate)
                found.append(Component(region, int(places[0]), samples, len(self.signal)))
        return found


def _trimmed(x: np.ndarray) -> tuple[int, np.ndarray]:
    """The index at which the part of `x` that is not negligible starts, and that part."""
    loud = np.flatnonzero(np.abs(x) > 1e-6 * np.abs(x).max())
    first, last = (int(loud[0]), int(loud[-1])) if len(loud) else (0, 0)
    return first, x[first : last + 1].copy()


def _block_starts(series: CleanedSeries) -> tuple[np.ndarray, int]:
    """Where the blocks start, and their one length."""
    samples = len(series.samples)
    width = series.width
    size = min(samples, max(round(_BLOCK * width), _SHORTEST_BLOCK))
    overlap = 2 * round(_GUARD * width) + round(_FADE * width)
    count = 1 + math.ceil((samples - size) / max(size - overlap, 1))
    return np.linspace(0, samples - size, count).round().astype(int), size


def _blocks(
    series: CleanedSeries, mask_settings: MaskSettings
) -> Iterator[tuple[int, np.ndarray, MaskedSpectrogram]]:
    """Yield each block's start, a weight for each of its samples, and its spectrogram.

    The weights cross-fade from block to block, and sum to one at every sample of the series.
    """
    starts, size = _block_starts(series)
    fade = round(_FADE * series.width)
    joins = np.r_[-np.inf, (starts[1:] + starts[:-1] + size) / 2, np.inf]
    for start, (opens, closes) in zip(starts.tolist(), pairwise(joins), strict=True):
        time = np.arange(start, start + size) + fade / 2
        weight = rise(time - opens, 0, fade) - rise(time - closes, 0, fade)
        block = series.block(start, start + size)
        yield start, weight, MaskedSpectrogram(block, mask_settings, len(starts))


def _with_silence(joined: np.ndarray, series: CleanedSeries) -> np.ndarray:
    """Put back the silence that was cut out of `series`."""
    if not series.silent_samples:
        return joined
    whole = np.zeros(len(joined) + series.silent_samples, joined.dtype)
    done = 0
    for start, end in series.stretches:
        whole[start:end] = joined[done : done + end - start]
        done += end - start
    return whole


def denoise(
    x: ArrayLike,
    method: str = "scan",
    *,
    sample_rate: float = 1.0,
    width: float | None = None,
    band: Band | None = None,
    noise: str | ArrayLike = "coloured",
    n_components: int | None = None,
    statistic: str | None = None,
    alpha: float = 0.05,
    count: int = 30,
    schedule: str = "bonferroni",
    null_size: int | None = None,
    seed: int = 0,
) -> Denoised:
    """Reconstruct the signal in a noisy series, by masking its spectrogram.

    The mask keeps some volumes, which are regions of the spectrogram whose corners are zeros. An
    offset and a slow drift are kept too, and digital silence comes back as zeros. A series of more
    than 128 widths and 8,192 samples is processed in overlapping blocks, each with its own estimate
    of the noise.

    Times are in seconds and frequencies in hertz; with the default `sample_rate`, in samples and
    cycles per sample.

    Parameters
    ----------
    x : array_like, shape (samples,)
        A real or complex series of at least 64 samples, or a gwpy ``TimeSeries``.
    method : {"scan", "sv", "mv", "delaunay"}, default "scan"
        ``"scan"`` applies a soft gain around the volumes with most excess energy. ``"sv"`` and
        ``"mv"`` are the paper's Algorithm 2, a binary mask of stable or minimum volumes.
        ``"delaunay"`` is Flandrin's baseline, a mask of the triangles with a long edge.
    sample_rate : float, default 1.0
        In hertz. A gwpy ``TimeSeries`` brings its own.
    width : float, optional
        The width of the window in seconds, with the same range and default as in `detect`.
    band : (float, float), optional
        The lowest and the highest frequency to keep, in hertz. By default all are kept.
    noise : {"coloured", "white"} or array_like of shape (n,), default "coloured"
        As for `detect`. By default, the noise's spectrum and drift are estimated from `x`.
    n_components : int, optional
        The most volumes to keep in each block. For ``"sv"`` and ``"mv"``, the default is the number
        that sequential tests find. The parameters below apply only to those tests.
    statistic : {"distance", "mv_energy", "sv_energy"}, optional
        The statistic of the tests. The default is the energy of the method's own volumes.
    alpha : float, default 0.05
        The level from which `schedule` derives that of each test.
    count : int, default 30
        The number of holes that are tested, up to 100.
    schedule : {"bonferroni", "polynomial", "geometric"}, default "bonferroni"
        Gives the k-th test the level ``alpha / count``, ``alpha / k`` or ``alpha / 2^k``.
    null_size : int, optional
        The number of series of noise in the Monte Carlo null, with the same default as in `detect`.
    seed : int, default 0
        The seed of the Monte Carlo null.

    Returns
    -------
    Denoised
        The reconstruction at the series' own scale, its components, and findings about the noise.

    Raises
    ------
    InputError
        If `x` is not one-dimensional, is too short or is not finite; if too little lies between its
        silences; or if a setting is unknown or out of range.

    Warns
    -----
    NoiseWarning
        If the noise contradicts ``noise="white"``, or does not suit a `method` other than
        ``"scan"``. The result's ``findings`` give the cause and a remedy.

    See Also
    --------
    detect : Test whether there is a signal.

    Examples
    --------
    >>> import numpy as np
    >>> import gwtopo
    >>> time = np.arange(512) / 512
    >>> pulse = 5 * np.sin(2 * np.pi * 100 * time) * np.exp(-(((time - 0.5) / 0.05) ** 2))
    >>> noise = np.random.default_rng(0).standard_normal(512)
    >>> result = gwtopo.denoise(pulse + noise, sample_rate=512)
    >>> result
    <Denoised: 512 samples, 1 component>
    >>> print(np.std(result.signal - pulse) < np.std(noise) / 4)
    True
    """
    statistic = statistic or ("mv_energy" if method == "mv" else "sv_energy")
    testing = SignificanceSettings(alpha, count, schedule, null_size, seed)
    mask_settings = MaskSettings(method, n_components, statistic, testing)
    series = fit_width(prepare_series(x, rate_of(x, sample_rate), width, band, noise))
    if series.too_short and not series.settings.trusts_noise:
        raise InputError(
            "too little lies between the silences to measure its noise: record more of it, choose "
            'a narrower window, or pass noise="white" (--noise white) if it has no noise'
        )
    signal = np.full_like(series.samples, series.offset)
    volumes = 0
    block_findings = BlockFindings()
    for start, weight, block in _blocks(series, mask_settings):
        signal[start : start + len(weight)] += block.waveform() * weight
        volumes += len(block.volumes)
        block_findings.add(block.findings)
    findings = (*cleaning_findings(series), *block_findings.findings())
    announce(finding for finding in findings if finding.warning)
    drift = 0.0 if series.drift is None else _with_silence(series.drift, series)
    signal = _with_silence(signal, series)
    signal += drift
    if hasattr(x, "t0"):  # a gwpy TimeSeries, whose metadata the result keeps
        like: Any = x
        signal = type(like)(signal, t0=like.t0, dt=like.dt, unit=like.unit, name=like.name)
    return Denoised(signal, volumes, (series, mask_settings), findings, series.offset, drift)
