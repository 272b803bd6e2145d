"""The CUDA source in the units that are compiled apart, and launching their kernels."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from gwtopo.spectral import conditioning, grid, peaks, polynomials, segments, stft, stretches, zeros
from gwtopo.statistics import excess_power, matched_filter
from gwtopo.statistics.network import coherent, loudness, sampling, sky
from gwtopo.topology import predicates, rasters, scan, tree, volumes

DeviceArray = Any

#: The vertex at infinity, in a mesh on the device.
GHOST = 0xFFFF

#: The most points in a plane. The scan then fills the 48 KiB of shared memory that any card gives.
MOST_POINTS = 384

#: Continuous strain is correlated in pieces of so many samples, which start so many apart. One
#: length serves every chunk, so cuFFT seldom has to plan.
PIECE = 4 * peaks.TAPS
HOP = PIECE - peaks.TAPS


class Outcome(IntEnum):
    """What became of a plane on the device."""

    DECIDED = 0
    UNDECIDED = 1  #: a test was too close to call, or two radii tie
    TOO_LARGE = 2


@dataclass(frozen=True)
class Unit:
    """Source files that are compiled together."""

    files: tuple[str, ...]
    block: int  #: threads in each block
    constants: Mapping[str, object]
    options: tuple[str, ...] = ("--std=c++17",)

    def source(self) -> str:
        constants = {"BLOCK": self.block, **self.constants}
        defines = [f"#define {name} {value}" for name, value in constants.items()]
        return "\n".join([*defines, *map(read_source, ("common.cu", *self.files))])


def read_source(name: str) -> str:
    return (resources.files(__package__) / "source" / name).read_text()


def _of(module: object, names: str) -> dict[str, object]:
    return {name: getattr(module, name) for name in names.split()}


#: All that the split needs, so that it can serve where the other units fail.
SPECTRA = Unit(
    ("whitening.cu", "bands.cu", "stft.cu", "zeros.cu"),
    block=128,
    constants={
        "MARGIN": grid.MARGIN,
        "STENCIL_TIME": ", ".join(str(i) for i, _ in grid.STENCIL),
        "STENCIL_FREQUENCY": ", ".join(str(j) for _, j in grid.STENCIL),
        "LONGEST_STEP": polynomials.LONGEST_STEP,
        "LEAST_LIVE": stft.LEAST_LIVE,
        **_of(zeros, "NOISE_FLOOR SEARCH_RANGE TRUSTED_RANGE CONVERGED SAME_ZERO NEWTON_STEPS"),
    },
)

STRAIN = Unit(
    ("screening.cu", "conditioning.cu"),
    block=128,
    constants={
        **_of(stretches, "SHORTEST_SILENCE FALSE_SILENCE_CHANCE"),
        **_of(conditioning, "SHORTEST_STRETCH LEVEL_BLOCKS LEVEL_ROUNDS LOUD DRIFT_RIDGE"),
    },
)

STATISTICS = Unit(
    ("templates.cu", "sampling.cu", "coherent.cu", "tiles.cu"),
    block=128,
    constants={
        "MARGIN": grid.MARGIN,
        "NEGLIGIBLE_TILE": excess_power.NEGLIGIBLE,
        "GROUP": sky.GROUP,
        "TABLE_STEP": loudness.TABLE_STEP,
        **_of(matched_filter, "SUM_WEIGHT SHARPNESS"),
        **_of(sampling, "SQUARINGS LARGEST_BRACKET"),
        **_of(coherent, "SPAN ENTRIES"),
    },
)

SEARCH = Unit(
    ("segments.cu", "peaks.cu"),
    block=256,
    constants={
        "PIECE": PIECE,
        "HOP": HOP,
        **_of(segments, "CLIP CLIP_ROUNDS"),
        **_of(peaks, "TAPS MERGER CELL"),
    },
)

_TOPOLOGY = Unit(
    (
        "predicates.cu",
        "delaunay.cu",
        "tree.cu",
        "volumes.cu",
        "scan.cu",
        "components.cu",
        "rasters.cu",
    ),
    block=32,
    constants={
        "GHOST": GHOST,
        "ROUNDING": tree.ROUNDING,
        "LEAST_GAUSSIAN": rasters.LEAST_GAUSSIAN,
        "NEGLIGIBLE_VOLUME": scan.NEGLIGIBLE,
        **{outcome.name: outcome.value for outcome in Outcome},
        **_of(predicates, "ORIENTATION_ERROR IN_CIRCLE_ERROR"),
        **_of(volumes, "PLATEAU_RANGE PLATEAU_STEPS JUST_ABOVE_ONE"),
        **_of(scan, "LEAST_ENERGY LEAST_VARIANCE LEAST_LOG_SUM LARGEST_RATIO LEAST_V"),
    },
    options=("--std=c++17", "--fmad=false"),  # the predicates' bounds count every rounding
)


def topology_unit(points: int) -> Unit:
    """For planes of up to so many `points`. The fewer, the more planes the device holds at once."""
    return replace(_TOPOLOGY, constants={**_TOPOLOGY.constants, "MOST_POINTS": points})


class Program:
    """A compiled unit, and the means to make arrays for its kernels."""

    def __init__(self, cupy: Any, unit: Unit) -> None:
        self.fft = cupy.fft
        self._cupy = cupy
        self._block = unit.block
        self._module = cupy.RawModule(code=unit.source(), options=unit.options)

    def upload(self, table: ArrayLike, dtype: DTypeLike) -> DeviceArray:
        return self._cupy.asarray(np.ascontiguousarray(table, dtype))

    def empty(self, shape: int | tuple[int, ...], dtype: DTypeLike) -> DeviceArray:
        return self._cupy.empty(shape, dtype)

    def launch(self, name: str, blocks: int, *arguments: Any) -> None:
        """Queue a kernel. Python's integers and floats become C's ``int`` and ``double``."""
        self._module.get_function(name)((blocks,), (self._block,), tuple(map(_typed, arguments)))


def _typed(argument: Any) -> Any:
    if isinstance(argument, int):
        return np.int32(argument)
    return np.float64(argument) if isinstance(argument, float) else argument
