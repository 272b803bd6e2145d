"""The CUDA source, and launching its kernels."""

import math
from importlib import resources
from typing import Any

import numpy as np

from gwtopo.spectral import backend, grid, polynomials, zeros

BLOCK = 128  #: threads in each block
FILES = ("common.cu", "stft.cu", "views.cu", "zeros.cu", "correlation.cu")
OPTIONS = ("--std=c++17",)


def source() -> str:
    """All the kernels as one unit, after the constants that they share with the CPU path."""
    constants = {
        "BLOCK": BLOCK,
        "CODE_SHIFT": backend.CODE_SHIFT,
        "MARGIN": grid.MARGIN,
        "STENCIL_TIME": ", ".join(str(i) for i, _ in grid.STENCIL),
        "STENCIL_FREQUENCY": ", ".join(str(j) for _, j in grid.STENCIL),
        "LONGEST_STEP": polynomials.LONGEST_STEP,
        "NOISE_FLOOR": zeros.NOISE_FLOOR,
        "SEARCH_RANGE": zeros.SEARCH_RANGE,
        "TRUSTED_RANGE": zeros.TRUSTED_RANGE,
        "CONVERGED": zeros.CONVERGED,
        "SAME_ZERO": zeros.SAME_ZERO,
        "NEWTON_STEPS": zeros.NEWTON_STEPS,
    }
    folder = resources.files(__package__)
    defines = [f"#define {name} {value}" for name, value in constants.items()]
    return "\n".join([*defines, *((folder / name).read_text() for name in FILES)])


class Kernels:
    """The compiled kernels, launched by name.

    A launch returns without waiting for the device. Python integers are passed as C's ``int``.
    """

    def __init__(self, cupy: Any) -> None:
        self._module = cupy.RawModule(code=source(), options=OPTIONS)

    def per_block(self, name: str, blocks: int, *arguments: Any) -> None:
        """Launch a kernel in which each block of threads works together on one item."""
        typed = tuple(np.int32(a) if isinstance(a, int) else a for a in arguments)
        self._module.get_function(name)((blocks,), (BLOCK,), typed)

    def per_thread(self, name: str, threads: int, *arguments: Any) -> None:
        """Launch a kernel in which each thread has an item of its own."""
        self.per_block(name, math.ceil(threads / BLOCK), *arguments)
