"""Eight float32 or complex64 numbers as one value, for kernels that must fill the vector unit.

Numba leaves it to LLVM to vectorise a loop, which fails for many of ours: they are short, or keep
sums in registers. With these values the kernel says how. Each of the eight *lanes* is computed
apart from the others, and LLVM maps them to whatever the processor has.

`+`, `-`, `*` and `/` work between two such values, or with a float32 or complex64 on the right,
which stands for eight copies of itself. Products and sums may be fused. Indices count the items of
a C-contiguous array from its first, whatever its shape, and are not checked.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core.cgutils import get_or_insert_function
from numba.core.typing.templates import AbstractTemplate, Signature, infer_global
from numba.extending import lower_builtin, models, register_model

from gwtopo.common.compiled.primitives import is_contiguous, primitive

LANES = 8

#: One complex value for each lane, stored as the vector unit wants it.
PACKED = np.dtype([("real", np.float32, LANES), ("imag", np.float32, LANES)], align=True)

Real: TypeAlias = Any  #: eight float32
Complex: TypeAlias = Any  #: eight complex64

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_FUSED = ("contract",)


class _LanesType(types.Type):
    """A value is a list of vectors: the real parts and, if it is complex, the imaginary parts."""

    def __init__(self, parts: int) -> None:
        super().__init__(f"lanes{parts}")
        self.parts = parts


_REAL = _LanesType(1)
_COMPLEX = _LanesType(2)
_PACKED = from_dtype(PACKED)
_LANES_OF: dict[Any, Any] = {types.float32: _REAL, types.complex64: _COMPLEX, _PACKED: _COMPLEX}


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.LiteralStructType([_VECTOR] * kind.parts))


def _parts(builder: Any, kind: types.Type, value: Any) -> list[Any]:
    """The vectors of a value. A scalar is copied to every lane."""
    if isinstance(kind, _LanesType):
        return [builder.extract_value(value, part) for part in range(kind.parts)]
    scalars = [value]
    if kind == types.complex64:
        scalars = [builder.extract_value(value, part) for part in range(2)]
    firsts = [builder.insert_element(_VECTOR(None), x, ir.IntType(32)(0)) for x in scalars]
    return [_shuffle(builder, first, first, [0] * LANES) for first in firsts]


def _value(builder: Any, parts: list[Any]) -> Any:
    value = ir.LiteralStructType([_VECTOR] * len(parts))(ir.Undefined)
    for number, part in enumerate(parts):
        value = builder.insert_value(value, part, number)
    return value


def _shuffle(builder: Any, first: Any, second: Any, picked: list[int]) -> Any:
    """The items at the places `picked` of two vectors that are laid end to end."""
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(picked))(picked))


def _address(context: Any, builder: Any, signature: Signature, values: tuple, kind: Any) -> Any:
    """Of ``array[index]``, as a pointer to `kind`, for a call whose first arguments are those."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(array.data, [index]), kind.as_pointer())


def _compiled_only() -> Any:
    raise NotImplementedError("lanes exist only in compiled code")


# Arithmetic.


def _add(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    return [builder.fadd(a, b, flags=_FUSED) for a, b in zip(left, right, strict=True)]


def _subtract(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    return [builder.fsub(a, b, flags=_FUSED) for a, b in zip(left, right, strict=True)]


def _multiply(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    by_real = [builder.fmul(part, right[0], flags=_FUSED) for part in left]
    if len(right) == 1:
        return by_real
    return _add(builder, by_real, _multiply(builder, _turn(builder, left), right[1:]))


def _divide(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    (divisor,) = right  # which must be real
    return [builder.fdiv(part, divisor) for part in left]


def _turn(builder: Any, parts: list[Any]) -> list[Any]:
    real, imag = parts
    return [builder.fneg(imag), real]


def _define_operator(symbol: Callable, compute: Callable, scales: bool = False) -> None:
    """The right side is as real or as complex as the left, or may be real if it `scales`."""

    class Template(AbstractTemplate):
        key = symbol

        def generic(self, arguments: tuple, keywords: dict) -> Signature | None:
            left, right = arguments
            if not isinstance(left, _LanesType):
                return None
            lanes = _LANES_OF.get(right, right)
            return left(left, right) if lanes == left or (scales and lanes == _REAL) else None

    def generate(context: Any, builder: Any, signature: Signature, values: tuple) -> Any:
        sides = (_parts(builder, *side) for side in zip(signature.args, values, strict=True))
        return _value(builder, compute(builder, *sides))

    infer_global(symbol, types.Function(Template))
    lower_builtin(symbol, _LanesType, types.Any)(generate)


for _symbol in (operator.add, operator.iadd):
    _define_operator(_symbol, _add)
for _symbol in (operator.mul, operator.imul):
    _define_operator(_symbol, _multiply, scales=True)
_define_operator(operator.sub, _subtract)
_define_operator(operator.truediv, _divide, scales=True)


def _on_vectors(takes: tuple[_LanesType, ...], gives: _LanesType) -> Callable:
    """Make a primitive of a function from a builder and lists of vectors to one such list."""

    def decorate(compute: Callable[..., list[Any]]) -> Callable[..., Any]:
        def result_type(*arguments: types.Type) -> types.Type | None:
            return gives if tuple(_LANES_OF.get(a, a) for a in arguments) == takes else None

        def generate(context: Any, builder: Any, signature: Signature, values: tuple) -> Any:
            sides = (_parts(builder, *side) for side in zip(signature.args, values, strict=True))
            return _value(builder, compute(builder, *sides))

        @primitive(result_type, generate)
        @functools.wraps(compute)
        def call(*arguments: Any) -> Any:
            return _compiled_only()

        return call

    return decorate


@_on_vectors((), _COMPLEX)
def complex_zeros(builder: Any) -> list[Any]:
    """``complex_zeros()``: zero in every lane."""
    return [_VECTOR(None), _VECTOR(None)]


@_on_vectors((_REAL, _REAL), _COMPLEX)
def complex_from(builder: Any, real: list[Any], imag: list[Any]) -> list[Any]:
    """``complex_from(real, imag)``."""
    return real + imag


@_on_vectors((_REAL,), _REAL)
def spread(builder: Any, x: list[Any]) -> list[Any]:
    """``spread(x)``: a float32 in every lane."""
    return x


@_on_vectors((_COMPLEX,), _COMPLEX)
def times_i(builder: Any, z: list[Any]) -> list[Any]:
    """``times_i(z)``: the product with the imaginary unit."""
    return _turn(builder, z)


@_on_vectors((_COMPLEX, _REAL), _COMPLEX)
def scale_imag(builder: Any, z: list[Any], factor: list[Any]) -> list[Any]:
    """``scale_imag(z, factor)``: `z` itself for a factor of 1, and its conjugate for -1."""
    return [z[0], builder.fmul(z[1], factor[0])]


@_on_vectors((_COMPLEX, _COMPLEX, _COMPLEX), _COMPLEX)
def add_product(builder: Any, total: list[Any], z: list[Any], w: list[Any]) -> list[Any]:
    """``add_product(total, z, w)``: ``total + z * w``, in four fused steps instead of six."""
    total = _add(builder, total, _multiply(builder, z, w[:1]))
    return _add(builder, total, _multiply(builder, _turn(builder, z), w[1:]))


@_on_vectors((_COMPLEX,), _REAL)
def squared_modulus(builder: Any, z: list[Any]) -> list[Any]:
    """``squared_modulus(z)``."""
    return _add(builder, *(_multiply(builder, [part], [part]) for part in z))


@_on_vectors((_REAL, _REAL), _REAL)
def larger(builder: Any, x: list[Any], y: list[Any]) -> list[Any]:
    """``larger(x, y)``: the maximum in each lane."""
    return [builder.select(builder.fcmp_ordered(">", y[0], x[0]), y[0], x[0])]


@_on_vectors((_REAL,), _REAL)
def square_root(builder: Any, x: list[Any]) -> list[Any]:
    """``square_root(x)``."""
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    return [builder.call(get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32"), x)]


@_on_vectors((_REAL,), _REAL)
def running_sum(builder: Any, x: list[Any]) -> list[Any]:
    """``running_sum(x)``: each lane plus all those before it."""
    total = x[0]
    for shift in (1, 2, 4):
        earlier = [lane - shift if lane >= shift else LANES for lane in range(LANES)]
        total = builder.fadd(total, _shuffle(builder, total, _VECTOR(None), earlier))
    return [total]


def _generate_count(context: Any, builder: Any, signature: Signature, values: tuple) -> Any:
    (x,) = _parts(builder, _REAL, values[0])
    (limit,) = _parts(builder, types.float32, values[1])
    bits = builder.bitcast(builder.fcmp_ordered("<", x, limit), ir.IntType(LANES))
    return builder.zext(builder.ctpop(bits), ir.IntType(64))


@primitive(lambda *kinds: types.int64 if kinds == (_REAL, types.float32) else None, _generate_count)
def count_below(x: Real, limit: np.float32) -> int:
    """How many lanes are less than `limit`."""
    return _compiled_only()


def _generate_last(context: Any, builder: Any, signature: Signature, values: tuple) -> Any:
    return builder.extract_element(_parts(builder, _REAL, values[0])[0], ir.IntType(32)(LANES - 1))


@primitive(lambda x: types.float32 if x == _REAL else None, _generate_last)
def last_lane(x: Real) -> np.float32:
    """The value in the last lane. That of a `running_sum` is the sum of all."""
    return _compiled_only()


def _generate_highest(context: Any, builder: Any, signature: Signature, values: tuple) -> Any:
    kind = ir.FunctionType(ir.FloatType(), [_VECTOR])
    reduce = get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fmax.v{LANES}f32")
    return builder.call(reduce, _parts(builder, _REAL, values[0]))


@primitive(lambda x: types.float32 if x == _REAL else None, _generate_highest)
def highest_lane(x: Real) -> np.float32:
    """The largest of the lanes' values."""
    return _compiled_only()


# Memory.


def _loaded_type(array: Any, index: types.Type) -> types.Type | None:
    if is_contiguous(array, *_LANES_OF) and isinstance(index, types.Integer):
        return _LANES_OF[array.dtype]
    return None


def _vector_addresses(context: Any, builder: Any, signature: Signature, values: tuple) -> list[Any]:
    first = _address(context, builder, signature, values, _VECTOR)
    parts = _LANES_OF[signature.args[0].dtype].parts
    return [builder.gep(first, [ir.IntType(32)(part)]) for part in range(parts)]


def _generate_load(context: Any, builder: Any, signature: Signature, values: tuple) -> Any:
    addresses = _vector_addresses(context, builder, signature, values)
    parts = [builder.load(address, align=4) for address in addresses]
    if signature.args[0].dtype == types.complex64:  # real and imaginary parts alternate
        early, late = parts
        parts = [_shuffle(builder, early, late, [*range(part, 2 * LANES, 2)]) for part in range(2)]
    return _value(builder, parts)


@primitive(_loaded_type, _generate_load)
def load(array: np.ndarray, index: int) -> Real | Complex:
    """Eight float32 or complex64 items from `index` on, or the one `PACKED` item there."""
    return _compiled_only()


def _stored_type(array: types.Type, index: types.Type, value: types.Type) -> types.Type | None:
    return types.none if _loaded_type(array, index) == value else None


def _interleaved(builder: Any, parts: list[Any], lanes: range) -> Any:
    real, imag = parts
    return _shuffle(builder, real, imag, [lane + part for lane in lanes for part in (0, LANES)])


def _generate_store(context: Any, builder: Any, signature: Signature, values: tuple) -> Any:
    parts = _parts(builder, signature.args[2], values[2])
    if signature.args[0].dtype == types.complex64:
        halves = range(LANES // 2), range(LANES // 2, LANES)
        parts = [_interleaved(builder, parts, half) for half in halves]
    addresses = _vector_addresses(context, builder, signature, values)
    for part, address in zip(parts, addresses, strict=True):
        builder.store(part, address, align=4)
    return context.get_dummy_value()


@primitive(_stored_type, _generate_store)
def store(array: np.ndarray, index: int, value: Real | Complex) -> None:
    """The reverse of `load`."""
    _compiled_only()


def _scattered_type(
    array: types.Type, index: types.Type, stride: types.Type, value: types.Type
) -> types.Type | None:
    if is_contiguous(array, types.complex64) and stride == types.intp:
        return _stored_type(array, index, value)
    return None


def _generate_scatter(context: Any, builder: Any, signature: Signature, values: tuple) -> Any:
    pair = ir.DoubleType()  # stands for a complex64, so that one instruction moves it
    first = _address(context, builder, signature, values, pair)
    stride = values[2]
    mixed = _interleaved(builder, _parts(builder, _COMPLEX, values[3]), range(LANES))
    pairs = builder.bitcast(mixed, ir.VectorType(pair, LANES))
    for lane in range(LANES):
        address = builder.gep(first, [builder.mul(stride, stride.type(lane))])
        builder.store(builder.extract_element(pairs, ir.IntType(32)(lane)), address, align=4)
    return context.get_dummy_value()


@primitive(_scattered_type, _generate_scatter)
def scatter(array: np.ndarray, index: int, stride: int, value: Complex) -> None:
    """Write each lane to a complex64 array, at ``index + lane * stride``."""
    _compiled_only()


def _generate_sums(context: Any, builder: Any, signature: Signature, values: tuple) -> Any:
    first = context.make_array(signature.args[0])(context, builder, values[0]).data
    first = builder.bitcast(first, _VECTOR.as_pointer())
    addresses = (builder.gep(first, [ir.IntType(32)(i)]) for i in range(2 * LANES))
    vectors = [builder.load(address, align=4) for address in addresses]
    parts = [vectors[0::2], vectors[1::2]]
    # Each round halves the vectors. The first two stay within their halves, which is cheaper.
    neighbours = [0, 2, 8, 10, 4, 6, 12, 14], [1, 3, 9, 11, 5, 7, 13, 15]
    halves = [0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15]
    for sides in neighbours, neighbours, halves:
        parts = [
            [
                builder.fadd(*(_shuffle(builder, a, b, side) for side in sides))
                for a, b in zip(part[0::2], part[1::2], strict=True)
            ]
            for part in parts
        ]
    return _value(builder, [total for (total,) in parts])


@primitive(lambda array: _COMPLEX if is_contiguous(array, _PACKED) else None, _generate_sums)
def lane_sums(array: np.ndarray) -> Complex:
    """Of the first eight `PACKED` items: lane ``i`` is the sum of all lanes of item ``i``."""
    return _compiled_only()


def _looked_up_type(table: types.Type, places: types.Type) -> types.Type | None:
    return _REAL if is_contiguous(table, types.float32) and places == _REAL else None


def _generate_look_up(context: Any, builder: Any, signature: Signature, values: tuple) -> Any:
    table = context.make_array(signature.args[0])(context, builder, values[0])
    last = builder.sitofp(builder.sub(table.nitems, table.nitems.type(1)), ir.FloatType())
    (top,) = _parts(builder, types.float32, last)
    (places,) = _parts(builder, _REAL, values[1])
    places = builder.select(builder.fcmp_ordered(">", places, _VECTOR(None)), places, _VECTOR(None))
    places = builder.select(builder.fcmp_ordered("<", places, top), places, top)
    indices = builder.fptosi(places, ir.VectorType(ir.IntType(32), LANES))
    found = _VECTOR(ir.Undefined)
    for lane in map(ir.IntType(32), range(LANES)):
        index = builder.zext(builder.extract_element(indices, lane), table.nitems.type)
        found = builder.insert_element(found, builder.load(builder.gep(table.data, [index])), lane)
    return _value(builder, [found])


@primitive(_looked_up_type, _generate_look_up)
def look_up(table: np.ndarray, places: Real) -> Real:
    """The float32 `table` at `places`, rounded down. Beyond either end it has the value there."""
    return _compiled_only()
