"""The errors that users are meant to read, and helpers to word them."""

import difflib
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral


class InputError(ValueError):
    """An argument, file or configuration cannot be used. The message says why."""


class BadEventError(InputError):
    """One event cannot be analysed. A run records the reason and goes on."""


class DeviceError(InputError):
    """There is no GPU that can be trusted. The message says why."""


class RunError(RuntimeError):
    """The work failed for a reason other than its input."""


class InputWarning(UserWarning):
    """The input was used, but perhaps not as the user meant it. The message says how."""


class NoiseWarning(UserWarning):
    """The data do not fit the noise that was assumed. The message names the cause and a remedy."""


@contextmanager
def refusing(complaint: str, *caught: type[Exception]) -> Iterator[None]:
    """Turn a library's errors into an `InputError` that starts with `complaint`.

    By default all are `caught`, for a parser may raise whatever a damaged file leads it to.
    """
    caught = caught or (Exception,)
    try:
        yield
    except InputError:
        raise
    except caught as error:
        raise InputError(f"{complaint}: {str(error) or type(error).__name__}") from error


def require_whole(name: str, value: object, least: int, most: float = math.inf) -> int:
    """`value` as a Python integer."""
    if isinstance(value, Integral) and least <= int(value) <= most:
        return int(value)
    allowed = f"{least} or more" if most == math.inf else f"from {least} to {most:,}"
    raise InputError(f"{name} must be a whole number, {allowed}, not {value!r}")


def require_fraction(name: str, value: float) -> None:
    if not 0 <= value <= 1:
        raise InputError(f"{name} must lie between 0 and 1, not {value!r}")


def require_choice(kind: str, word: str, choices: Collection[str]) -> None:
    if word not in choices:
        raise InputError(f"unknown {kind} {word!r}. {suggest(str(word), choices)}")


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or else lists them."""
    choices = list(choices)
    if nearest := difflib.get_close_matches(word, choices, n=1):
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from {some(choices, limit=12)}."


def some(names: Sequence[object], limit: int = 5) -> str:
    """The first few names, and how many more there are."""
    shown = ", ".join(repr(str(name)) for name in names[:limit])
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit:,} more"
