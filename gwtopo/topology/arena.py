"""Arrays cut from one block of bytes, which is known as an arena.

For a plane of a few hundred points, allocating each array and counting references to it would cost
as much as building the tree. So the kernels that build it are given one block, called `memory`,
and cut their arrays from its front::

    order, memory = take(memory, n, np.uint32)

Arrays never overlap as long as each cut is made from what the previous cut left. A function that
is passed the rest of the block cannot change its caller's `memory`, so whatever it takes is free
again when it returns.
"""

import numpy as np

from gwtopo.common.compiled import inline_allocating

_ALIGNMENT = 16  # bytes: the size of the largest item


@inline_allocating
def take(memory: np.ndarray, count: int, dtype: np.dtype | type) -> tuple[np.ndarray, np.ndarray]:
    """An array of `count` unset items from the start of `memory`, and the rest of `memory`."""
    item_size = memory[:0].view(dtype).itemsize
    size = count * item_size
    if size > len(memory):
        raise MemoryError("the block is too small for its arrays")
    padding = -size % _ALIGNMENT
    return memory[:size].view(dtype), memory[size + padding :]
