"""Reconstruct a signal from the volumes that hold it. Long series go through in blocks."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gwtopo.errors import InputError, suggest
from gwtopo.inference.paper import STATISTICS
from gwtopo.series.canvas import Band
from gwtopo.series.detection import check_test
from gwtopo.series.masks import Block, Recipe
from gwtopo.series.prepare import prepare
from gwtopo.spectral.series import rate_of

METHODS = ("scan", "sv", "mv", "delaunay")

#: In window widths: a block, the part at each end that is not used, and the cross-fade.
_BLOCK, _GUARD, _FADE = 128, 4, 4
_SHORTEST_BLOCK = 2**13


@dataclass(frozen=True, eq=False)
class Component:
    """One volume, and its share of the reconstruction. The shares add up to the whole."""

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
    signal: np.ndarray
    n_components: int
    _work: tuple[np.ndarray, Recipe, float] = field(repr=False)

    @cached_property
    def components(self) -> list[Component]:
        """Computed on first use, best first within each block. A block's end splits a component."""
        x, recipe, sample_rate = self._work
        found = []
        for start, weight, block in _blocks(x, recipe):
            for number, volume in enumerate(block.volumes, 1):
                share = block.waveform(number) * weight
                loud = (
                    np.flatnonzero(np.abs(share) > 1e-6 * np.abs(share).max())
                    if share.any()
                    else [0]
                )
                corners = block.canvas.grid.to_physical(volume.corners)
                region = (corners + np.array([start, 0])) * (1 / sample_rate, sample_rate)
                kept = share[loud[0] : loud[-1] + 1].copy()
                found.append(Component(region, start + int(loud[0]), kept, len(x)))
        return found


def _blocks(x: np.ndarray, recipe: Recipe) -> Iterator[tuple[int, np.ndarray, Block]]:
    """Blocks of one length, each with weights for its samples. At every sample they sum to one."""
    size = min(len(x), max(round(_BLOCK * recipe.width), _SHORTEST_BLOCK))
    guard, fade = round(_GUARD * recipe.width), round(_FADE * recipe.width)
    count = 1 + -(-(len(x) - size) // max(size - 2 * guard - fade, 1))
    starts = np.linspace(0, len(x) - size, count).round().astype(int)
    joins = np.r_[-np.inf, (starts[1:] + starts[:-1] + size) / 2, np.inf]
    for index, start in enumerate(starts.tolist()):
        time = np.arange(start, start + size)
        rise, fall = (
            np.clip((time - join) / fade + 0.5, 0, 1) for join in joins[index : index + 2]
        )
        weight = np.sin(np.pi / 2 * rise) ** 2 - np.sin(np.pi / 2 * fall) ** 2
        yield start, weight, Block(x[start : start + size], recipe)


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
    goes through in overlapping blocks, each with its own estimate of the noise.
    """
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}. {suggest(method, METHODS)}")
    statistic = statistic or ("mv_energy" if method == "mv" else "sv_energy")
    if statistic not in STATISTICS:
        raise InputError(f"unknown statistic {statistic!r}. {suggest(statistic, STATISTICS)}")
    if n_components is not None and n_components < 0:
        raise InputError(f"n_components must be zero or more, not {n_components}")
    check_test(alpha, count, null_size)
    sample_rate = rate_of(x, sample_rate)
    series = prepare(x, sample_rate, width, band, noise)
    tests: tuple[Any, ...] = statistic, alpha, count, schedule, null_size, seed
    recipe = Recipe(method, series.width, series.band, series.noise, n_components, *tests)
    signal, volumes = np.zeros_like(series.samples), 0
    for start, weight, block in _blocks(series.samples, recipe):
        signal[start : start + len(weight)] += block.waveform() * weight
        volumes += len(block.volumes)
    if hasattr(x, "t0"):  # a gwpy TimeSeries, whose metadata the result keeps
        like: Any = x
        signal = type(like)(signal, t0=like.t0, dt=like.dt, unit=like.unit, name=like.name)
    return Denoised(signal, volumes, (series.samples, recipe, sample_rate))
