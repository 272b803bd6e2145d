"""Settings as text: the ``KEY=VALUE`` of ``--set``, read and written.

A value is written as in TOML, but text needs no quotes, since a shell would remove them.
"""

import json
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from gwtopo.errors import InputError

#: Quoted text, or any other single character.
_TOKEN = re.compile(r"""(?<![\w.])("(?:[^"\\]|\\.)*"|'[^']*')|.""", re.DOTALL)


def read_assignments(texts: Iterable[str]) -> dict[str, Any]:
    """A value for each key. Several, between commas, are one list."""
    return {key: own[0] if len(own) == 1 else own for key, own in read_choices(texts).items()}


def assignment_text(key: str, values: Iterable[Any]) -> str:
    return f"{key}={','.join(map(value_text, values))}"


def read_choices(texts: Iterable[str]) -> dict[str, list[Any]]:
    """For each key, its one or more values."""
    choices: dict[str, list[Any]] = {}
    for text in texts:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not (equals and is_key(key)):
            raise InputError(f"--set takes KEY=VALUE, such as null.size=999, not {text!r}")
        if key in choices:
            raise InputError(f"--set gives {key} twice")
        try:
            choices[key] = [_value(item) for item in _items(values)]
        except (ValueError, RecursionError) as error:
            raise InputError(f"--set {text}: {error}") from None
    return choices


def is_key(key: object) -> bool:
    return isinstance(key, str) and bool(re.fullmatch(r"[\w-]+(\.[\w-]+)*", key))


def _items(text: str) -> Iterator[str]:
    """Its parts between those commas that lie outside all brackets and quotes."""
    depth = start = 0
    for token in _TOKEN.finditer(text):
        depth += (token[0] in "[{") - (token[0] in "]}")
        if depth < 0:
            break
        if token[0] == "," and not depth:
            yield text[start : token.start()].strip()
            start = token.end()
    if depth:
        raise ValueError("its brackets do not match")
    yield text[start:].strip()


def _value(text: str) -> Any:
    if not text:
        raise ValueError("a value is missing")
    with suppress(tomllib.TOMLDecodeError):
        parsed = tomllib.loads(f"value = {text}")
        is_plain = isinstance(parsed["value"], str | int | float | list | dict)  # and not a date
        if is_plain and len(parsed) == 1 and ("#" not in text or text[0] in "\"'[{"):
            return parsed["value"]
    if text.startswith("[") and text.endswith("]"):
        return [_value(item) for item in _items(text[1:-1])]
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    return float(text) if re.fullmatch(r"[+-]?(\.\d+|\d+\.)(e[+-]?\d+)?", text) else text


def plain_value(value: Any) -> Any:
    """With text for paths, and lists and numbers for tuples and NumPy's types."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {key: plain_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_value(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def value_text(value: Any) -> str:
    """The shortest usual text from which a plain `value` is read again."""
    if isinstance(value, list):
        return f"[{','.join(map(value_text, value))}]"
    if isinstance(value, Mapping):
        pairs = (f"{json.dumps(key)}={json.dumps(item)}" for key, item in value.items())
        return f"{{{','.join(pairs)}}}"
    if isinstance(value, str) and re.fullmatch(r"[\w./~+-]+", value) and _value(value) == value:
        return value
    return json.dumps(value, ensure_ascii=False, default=str)
