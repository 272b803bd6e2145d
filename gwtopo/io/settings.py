"""TOML files checked against a model, with errors that name the file, the key and the fix."""

import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import PydanticCustomError

from gwtopo.errors import InputError, suggest
from gwtopo.io.text import read_text

_Validated = TypeVar("_Validated", bound=BaseModel)

_SHOULD_BE = "Input should be "  # as Pydantic has it


class SettingsModel(BaseModel):
    """The base of all settings: immutable, and refusing unknown keys, infinity and NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def spelled(pattern: str, rule: str) -> AfterValidator:
    """A check that text matches `pattern`. Its message gives `rule`, which says so in words."""

    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise PydanticCustomError("spelling", "must be {rule}", {"rule": rule})
        return text

    return AfterValidator(check)


def rising(pair: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= pair[0] < pair[1]:
        raise ValueError(f"must be [low, high] with 0 <= low < high, not {list(pair)}")
    return pair


Interval = Annotated[tuple[float, float], AfterValidator(rising)]
Positive = Annotated[float, Field(gt=0)]
ViewName = Annotated[str, spelled(r"[a-z][a-z0-9]*", "small letters and digits, a letter first")]


def shipped_folder() -> Path:
    """The checkout's ``configs``, which a wheel holds inside the package."""
    package = Path(__file__).parents[1]
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, max_bytes=2**20).replace("\u00a0", " ")
    if text.startswith("```"):  # copied from a page, with the fence around it
        text = re.sub(r"(?m)^```\w*$", "", text)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = '. Use straight quotes (")' if "\u201c" in text or "\u2018" in text else ""
        raise InputError(f"{path}: not valid TOML: {error}{hint}") from None


def validate(model: type[_Validated], content: Mapping[str, Any], origin: object) -> _Validated:
    """Check `content` against `model`. An error names `origin` and lists every problem."""
    try:
        return model.model_validate(content)
    except ValidationError as error:
        problems: dict[str, str] = {}
        keys = [key for key, _ in _keys(model, content)]
        for problem in error.errors():
            key = ".".join(map(str, problem["loc"]))
            known = max((k for k in keys if f"{key}.".startswith(f"{k}.")), default=key)
            if problem["type"] == "extra_forbidden":
                problems[key] = f"unknown key {key!r}. {_nearest(key, keys)}"
            elif problem["type"] == "value_error":
                problems[key] = f"{known}: {problem['ctx']['error']}".removeprefix(": ")
            elif problem["type"] == "missing" and known == key:
                problems[key] = f"{key} is missing"
            else:
                given = f"{known} = {problem['input']!r}: "
                wanted = _plain(problem).removeprefix(_SHOULD_BE)
                earlier = problems.get(known, "")
                if earlier.startswith(given + _SHOULD_BE) and wanted not in earlier:
                    problems[known] += f", or {wanted}"  # the key takes either of two types
                problems.setdefault(known, given + _plain(problem))
        raise InputError(f"{origin}: " + "\n  ".join(problems.values())) from None


def _plain(problem: Mapping[str, Any]) -> str:
    """Pydantic's message in TOML's words, where it would use Python's."""
    context = problem.get("ctx", {})
    match problem["type"]:
        case "tuple_type" | "list_type":
            return "must be a list, in square brackets"
        case "dict_type" | "model_type":
            return "must be a table of keys"
        case "string_type":
            return "must be text, in quotes"
        case "missing":
            return "the list is too short"
        case "too_short":
            return f"the list needs {context['min_length']} or more items"
        case "too_long":
            return f"the list may have at most {context['max_length']} items"
    return problem["msg"]


def single_valued(model: type[BaseModel], content: Mapping[str, Any]) -> set[str]:
    """The dotted keys of `model` that take no list."""
    return {key for key, kind in _keys(model, content) if not _holds_a_tuple(kind)}


def _holds_a_tuple(kind: Any) -> bool:
    return get_origin(kind) is tuple or any(map(_holds_a_tuple, get_args(kind)))


def _keys(model: type[BaseModel], content: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every key of a model and of the tables within it, in dotted form, with its type.

    Where tables have names of their own, as views do, they are those in `content`.
    """
    for name, field in model.model_fields.items():
        yield prefix + name, field.annotation
        own = content.get(name) if isinstance(content, Mapping) else None
        tables = {name: own}
        if get_origin(field.annotation) is dict and isinstance(own, Mapping):
            tables = {f"{name}.{inner}": table for inner, table in own.items()}
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                for path, table in tables.items():
                    yield from _keys(kind, table, f"{prefix}{path}.")


def _nearest(key: str, keys: list[str]) -> str:
    """Suggest a key for an unknown one. The commonest slip is a key in the wrong table."""
    leaf = key.rpartition(".")[2].lower()
    return suggest(key.lower(), [k for k in keys if k.endswith(f".{leaf}")] or keys)


def flatten(content: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as one, with dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in content.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat


def within(flat: Mapping[str, Any], tables: Iterable[str]) -> dict[str, Any]:
    """Those dotted keys that are, or lie in, one of `tables`."""
    prefixes = tuple(f"{table}." for table in tables)
    return {key: value for key, value in flat.items() if f"{key}.".startswith(prefixes)}


def differences(
    before: Mapping[str, Any], now: Mapping[str, Any], wording: str = "{} was {!r} and is now {!r}"
) -> str:
    """Describe the first few keys whose values differ. The text is empty if none does."""
    keys = [key for key in sorted({*before, *now}) if before.get(key) != now.get(key)]
    told = [wording.format(key, before.get(key), now.get(key)) for key in keys[:4]]
    if len(keys) > len(told):
        told.append(f"and {len(keys) - len(told)} more")
    return "; ".join(told)


def merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """`base` with `changes` applied. Tables that both have are merged key by key."""
    merged = base | changes
    for key in base.keys() & changes.keys():
        if isinstance(base[key], dict) and isinstance(changes[key], dict):
            merged[key] = merge(base[key], changes[key])
    return merged
