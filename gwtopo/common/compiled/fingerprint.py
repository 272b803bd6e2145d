"""A digest of everything that decides a kernel's machine code, and of nothing else.

It follows the kernel's instructions to the constants, types and functions that they name, and so on
from those. Comments, docstrings, line numbers and the place of installation play no part, so an
upgrade compiles again only the kernels that it has changed.
"""

import dis
import hashlib
import inspect
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


@cache
def fingerprint(function: Callable[..., Any]) -> str:
    """Of a function that has passed through a decorator of compiled code."""
    options = getattr(function, "compile_options", None)
    source = inspect.unwrap(function)
    if options is None:  # a primitive, whose instructions are written by the code around it
        return digest(source.__qualname__, Path(inspect.getfile(source)).read_bytes())
    parameters = inspect.signature(source).parameters.values()
    declared = [(parameter.name, _describe(parameter.default)) for parameter in parameters]
    enclosed = [_describe(cell.cell_contents) for cell in source.__closure__ or ()]
    instructions = list(_instructions(source.__code__, source.__globals__))
    return digest(options, declared, enclosed, instructions)


def describe_type(kind: Any) -> object:
    """Numba's name for the type of an argument leaves out the names of a named tuple's fields."""
    if not hasattr(kind, "types"):  # those of its members
        return str(kind)
    named = getattr(kind, "instance_class", tuple)
    return _describe(named), [describe_type(member) for member in kind.types]


def digest(*contents: object) -> str:
    return hashlib.sha256(repr(contents).encode()).hexdigest()[:32]


def _instructions(code: CodeType, names: dict[str, Any]) -> Iterator[object]:
    yield code.co_varnames[: code.co_argcount], code.co_freevars
    for instruction in dis.get_instructions(code):
        operand = instruction.argval
        if instruction.opname == "KW_NAMES":  # which Python 3.11 does not look up
            operand = code.co_consts[instruction.arg or 0]
        elif instruction.opname == "LOAD_GLOBAL" and operand in names:
            operand = names[operand]
        if isinstance(operand, CodeType):
            yield from _instructions(operand, names)
        else:
            yield instruction.opname, _describe(operand)


def _describe(value: Any) -> object:
    is_primitive = isinstance(value, FunctionType) and value.__module__.startswith("gwtopo.")
    if is_primitive or hasattr(value, "compile_options"):
        return fingerprint(value)
    if isinstance(value, ModuleType):
        if value.__name__.startswith("gwtopo"):
            raise TypeError(f"compiled code must import what it uses from {value.__name__} by name")
        return value.__name__
    if isinstance(value, type | FunctionType):
        return value.__module__, value.__qualname__, getattr(value, "_fields", None)
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, digest(value.tobytes())
    if isinstance(value, tuple):
        return _describe(type(value)), [_describe(item) for item in value]
    return repr(value)
