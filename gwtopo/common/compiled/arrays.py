"""`np.empty` and `np.zeros` for kernels. NumPy's own are compiled anew for each shape and type."""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import Signature
from numba.np.arrayobj import populate_array

from gwtopo.common.compiled.primitives import item_size_of, primitive

_ALIGNMENT = 64  # bytes: a line of the cache, so that no `PACKED` item straddles two


def _array_type(shape: Any, dtype: Any) -> types.Type:
    return types.Array(dtype.dtype, len(shape) if isinstance(shape, types.BaseTuple) else 1, "C")


def _allocate(context: Any, builder: Any, signature: Signature, values: tuple) -> tuple[Any, Any]:
    """A new array, and its size in bytes."""
    kind = signature.return_type
    shape_kind: Any = signature.args[0]
    given = [(values[0], shape_kind)]
    if not isinstance(shape_kind, types.Integer):
        given = list(zip(cgutils.unpack_tuple(builder, values[0]), shape_kind.types, strict=True))
    shape = [context.cast(builder, length, of, types.intp) for length, of in given]
    strides = [item_size_of(context, kind)]
    for length in reversed(shape):
        with cgutils.if_unlikely(builder, cgutils.is_neg_int(builder, length)):
            context.call_conv.return_user_exc(builder, ValueError, ("a length is negative",))
        strides.insert(0, builder.mul(strides[0], length))
    size = strides.pop(0)
    memory = context.nrt.meminfo_alloc_aligned(builder, size, _ALIGNMENT)
    array = context.make_array(kind)(context, builder)
    start = builder.bitcast(context.nrt.meminfo_data(builder, memory), array.data.type)
    populate_array(array, start, shape, strides, itemsize=strides[-1], meminfo=memory)
    return array, size


def _generate_unset(context: Any, builder: Any, signature: Signature, values: tuple) -> Any:
    return _allocate(context, builder, signature, values)[0]._getvalue()


def _generate_zeroed(context: Any, builder: Any, signature: Signature, values: tuple) -> Any:
    array, size = _allocate(context, builder, signature, values)
    cgutils.memset(builder, array.data, size, 0)
    return array._getvalue()


@primitive(_array_type, _generate_unset)
def unset_array(shape: int | tuple[int, ...], dtype: np.dtype | type) -> np.ndarray:
    return np.empty(shape, dtype)


@primitive(_array_type, _generate_zeroed)
def zeroed_array(shape: int | tuple[int, ...], dtype: np.dtype | type) -> np.ndarray:
    return np.zeros(shape, dtype)
