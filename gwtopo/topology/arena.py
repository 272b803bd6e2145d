"""ArrayCorpus cut from one block of bytes.

For a plane of a few hundred points, allocating each array and counting references to it would cost
as much as the tree. So the kernels that build it take their arrays from a block that their caller
owns. What a callee takes is free again when it returns.
"""

import numpy as np

from gwtopo.common.compiled import either

_ALIGNMENT = 16


@either
def take(memory: np.ndarray, count: int, dtype: np.dtype | type) -> tuple[np.ndarray, np.ndarray]:
    """An array of `count` unset items from the start of `memory`, and the rest of `memory`."""
    size = count * memory[:0].view(dtype).itemsize
    if size > len(memory):
        raise MemoryError("the block is too small for its arrays")
    return memory[:size].view(dtype), memory[size + -size % _ALIGNMENT :]
