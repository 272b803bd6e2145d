"""Reconstruct a signal from the volumes that hold it. Long series go through in blocks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gwtopo.noise.findings import Finding
from gwtopo.noise.series.samples import place_in_whole
from gwtopo.noise.series.spectrogram import Band
from gwtopo.series.checks import (
    Tally,
    cleanings,
    misfits,
    model_corrections,
    sample_misfits,
    warn_of,
)
from gwtopo.series.masks import MaskedSpectrogram, MaskSettings
from gwtopo.series.prepare import CleanedSeries, fit_width, prepare_series
from gwtopo.series.significance import Testing
from gwtopo.spectral.series import rate_of
from gwtopo.spectral.tapers import rise

#: In window widths: a block, the part at each end that is not used, and the cross-fade.
_BLOCK, _GUARD, _FADE = 128, 4, 4
_SHORTEST_BLOCK = 2**13


@dataclass(frozen=True, eq=False)
class Component:
    """One volume, and its share of the reconstruction. The shares and any offset add up to it."""

    region: np.ndarray  #: (m, 3, 2): the times and frequencies of the volume's triangles
    start: int  #: the sample of the series at which `samples` begin
    samples: np.ndarray
    length: int  #: of the series

    @property
    def waveform(self) -> np.ndarray:
        """As long as the series."""
        return np.pad(self.samples, (self.start, self.length - self.start - len(self.samples)))


@dataclass(frozen=True, eq=False)
class Denoised:
    """The result of `denoise`."""

    signal: np.ndarray  #: as long as the series, and at its scale
    n_components: int
    _work: tuple[CleanedSeries, MaskSettings] = field(repr=False)
    findings: tuple[Finding, ...] = ()  #: about the noise: corrections, and misfits that remain
    offset: complex = 0.0  #: the constant in `signal` that belongs to no component

    @cached_property
    def components(self) -> list[Component]:
        """Computed on first use, best first within each block. A block's end splits a component."""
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

    def __setstate__(self, state: dict[str, Any]) -> None:
        """One that was pickled by release 0.1 keeps the sample rate beside its series."""
        vars(self).update(state)
        if len(state["_work"]) == 3:
            series, mask_settings, sample_rate = state["_work"]
            vars(self)["_work"] = (series.upgraded(sample_rate), mask_settings)


def _trimmed(x: np.ndarray) -> tuple[int, np.ndarray]:
    """The part of `x` that is not negligible, after where it starts."""
    loud = np.flatnonzero(np.abs(x) > 1e-6 * np.abs(x).max())
    first, last = (int(loud[0]), int(loud[-1])) if len(loud) else (0, 0)
    return first, x[first : last + 1].copy()


def _block_starts(series: CleanedSeries) -> tuple[np.ndarray, int]:
    """Where the blocks start, and their one length."""
    samples, width = len(series.samples), series.width
    size = min(samples, max(round(_BLOCK * width), _SHORTEST_BLOCK))
    overlap = 2 * round(_GUARD * width) + round(_FADE * width)
    count = 1 + math.ceil((samples - size) / max(size - overlap, 1))
    return np.linspace(0, samples - size, count).round().astype(int), size


def _blocks(
    series: CleanedSeries, mask_settings: MaskSettings
) -> Iterator[tuple[int, np.ndarray, MaskedSpectrogram]]:
    """Blocks of one length, each with weights for its samples. At every sample they sum to one."""
    starts, size = _block_starts(series)
    fade = round(_FADE * series.width)
    joins = np.r_[-np.inf, (starts[1:] + starts[:-1] + size) / 2, np.inf]
    for start, (opens, closes) in zip(starts.tolist(), pairwise(joins), strict=True):
        time = np.arange(start, start + size) + fade / 2
        weight = rise(time - opens, 0, fade) - rise(time - closes, 0, fade)
        yield start, weight, MaskedSpectrogram(series.block(start, start + size), mask_settings)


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
    noise: str | ArrayLike = "white",
    n_components: int | None = None,
    statistic: str | None = None,
    alpha: float = 0.05,
    count: int = 30,
    schedule: str = "bonferroni",
    null_size: int | None = None,
    seed: int = 0,
) -> Denoised:
    """Reconstruct the signal in a real or complex series, at the series' own scale.

    Parameters
    ----------
    method
        ``"scan"`` applies a soft gain around the volumes with most excess energy. ``"sv"`` and
        ``"mv"`` are the paper's Algorithm 2, a binary mask of stable or minimum volumes.
        ``"delaunay"`` is Flandrin's baseline, a mask of the triangles with a long edge.
    n_components
        Keep at most this many volumes, in each block. For ``"sv"`` and ``"mv"`` it replaces the
        sequential tests, which otherwise use `statistic` (by default the method's own energy),
        `alpha`, `count`, `schedule`, `null_size` and `seed`.

    The other parameters are those of `detect`. A series of more than 128 widths and 8,192 samples
    goes through in overlapping blocks, each with its own estimate of the noise. An offset is
    kept, and digital silence comes back as zeros.
    """
    statistic = statistic or ("mv_energy" if method == "mv" else "sv_energy")
    testing = Testing(alpha, count, schedule, null_size, seed)
    mask_settings = MaskSettings(method, n_components, statistic, testing)
    series = fit_width(prepare_series(x, rate_of(x, sample_rate), width, band, noise))
    blocks = len(_block_starts(series)[0])
    signal = np.full_like(series.samples, series.offset)
    volumes = 0
    tally = Tally()
    for start, weight, block in _blocks(series, mask_settings):
        signal[start : start + len(weight)] += block.waveform() * weight
        volumes += len(block.volumes)
        tally.add(
            model_corrections(block.series, block.model)
            + misfits(block.series, block.model, blocks)
        )
    findings = (
        *cleanings(series),
        *tally.findings(),
        *sample_misfits(series.settings, series.width),
    )
    warn_of(findings)
    signal = _with_silence(signal, series)
    if hasattr(x, "t0"):  # a gwpy TimeSeries, whose metadata the result keeps
        like: Any = x
        signal = type(like)(signal, t0=like.t0, dt=like.dt, unit=like.unit, name=like.name)
    return Denoised(signal, volumes, (series, mask_settings), findings, series.offset)
