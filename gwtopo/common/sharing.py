"""Do a piece of work once, where several runs ask for it with the same arguments.

A function marked `shared` must depend on nothing but its arguments, and nobody may change these or
its result. So pass it only what it needs, for any difference has the work done again.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from pydantic import BaseModel

_Arguments = ParamSpec("_Arguments")
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

#: So many runs at most are worked on together, since each adds to a process's memory.
MOST_TOGETHER = 16

_PLAIN = {str, bytes, int, float, bool, type(None)}

#: By call: its result, and its arguments, which are kept so that no others get their addresses.
_known: ContextVar[dict[Hashable, tuple[Any, Any]] | None] = ContextVar("known", default=None)


@contextmanager
def sharing(wanted: bool = True) -> Iterator[None]:
    """Within this, and in this thread, `shared` functions keep their results if that is `wanted`.

    Within another such, it adds to that one's results.
    """
    known = _known.get()
    token = _known.set(({} if known is None else known) if wanted else None)
    try:
        yield
    finally:
        _known.reset(token)


def is_sharing() -> bool:
    return _known.get() is not None


def shared(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Within `sharing`, a call like an earlier one gets that one's result."""

    @wraps(function)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        known = _known.get()
        if known is None:
            return function(*arguments, **keywords)
        key = function, _identity(arguments), _identity(keywords)
        if key not in known:
            with sharing(wanted=False):  # its own steps need not be kept
                known[key] = function(*arguments, **keywords), (arguments, keywords)
        result: _Result = known[key][0]
        return result

    return call


def _identity(argument: Any) -> Any:
    """Settings and plain values are alike if they are equal. An array is only like itself."""
    kind: Any = type(argument)
    if kind in _PLAIN:
        return argument
    if isinstance(argument, tuple | list):
        return tuple(map(_identity, argument))
    if isinstance(argument, dict):
        return tuple(zip(argument, map(_identity, argument.values()), strict=True))
    if BaseModel in kind.__mro__:  # far quicker than `isinstance`, which matters for each batch
        return repr(argument)
    try:
        hash(argument)
    except TypeError:
        return kind, id(argument)
    return kind, argument


def in_groups(
    items: Sequence[_Item],
    key: Callable[[_Item], object],
    work: Callable[[list[_Item]], Iterable[_Result]],
) -> list[_Result]:
    """A result for each of `items`. `work` is given those of one `key` together."""
    groups: dict[Hashable, list[int]] = {}
    for position, item in enumerate(items):
        groups.setdefault(_identity(key(item)) if len(items) > 1 else None, []).append(position)
    results: dict[int, _Result] = {}
    for group in groups.values():
        for first in range(0, len(group), MOST_TOGETHER):
            positions = group[first : first + MOST_TOGETHER]
            results.update(zip(positions, work([items[i] for i in positions]), strict=True))
    return [results[position] for position in range(len(items))]
