"""Find a preset, and read a user's changes to it. Runs and searches both start here."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gwtopo.errors import InputError, suggest
from gwtopo.io.assignments import plain_value
from gwtopo.io.settings import flatten, merge, read_toml, shipped_folder
from gwtopo.io.stored import migrations

#: A preset's name; or a TOML file, or a dict like one, that changes some keys of a preset.
ConfigChoice = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Amended:
    """A choice of settings, with some keys set otherwise, as by ``--set``."""

    choice: ConfigChoice
    keys: Mapping[str, Any]  #: dotted


#: What settings are read from.
Chosen = ConfigChoice | Amended

#: Changes to these tables are to the preset "paper", unless they name another.
_OF_THE_PAPER = {"region", "components"}


def presets() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped_folder().glob("*.toml"))}


def amended(choice: ConfigChoice | None, keys: Mapping[str, Any] | None) -> Chosen:
    """The arguments ``config`` and ``set`` of a public function, as one."""
    if keys is not None and not (isinstance(keys, Mapping) and all(type(k) is str for k in keys)):
        raise InputError(f"set is a dict such as {{'null.size': 999}}, not {keys!r}")
    flat = flatten(plain_value(keys or {}))
    for key, value in flat.items():
        if value is None:
            raise InputError(f"--set: {key} needs a value, not None")
        if inner := next((other for other in flat if other.startswith(f"{key}.")), None):
            raise InputError(f"--set gives both {key} and {inner}")
    choice = {} if choice is None else choice
    return Amended(choice, flat) if flat else choice


def read_settings(choice: Chosen, default_base: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """A preset's content, and the changes to it, which always name it as their `base`."""
    origin = origin_of(choice)
    changes = _read_changes(choice)
    implied = "paper" if _implies_paper(choice) else default_base
    changes = migrations.settings(changes, origin, implied)
    base = str(changes.get("base", implied))
    if base not in presets():
        raise InputError(f"{origin}: base {base!r} is no preset. {suggest(base, presets())}")
    return migrations.settings(read_toml(presets()[base]), base), changes | {"base": base}


def names_a_preset(choice: Chosen) -> bool:
    """Whether `choice` is one, or states or implies its base."""
    return "base" in _read_changes(choice) or _implies_paper(choice)


def _implies_paper(choice: Chosen) -> bool:
    """To set a key never changes the preset, and nor do changes that suit only the default one."""
    changes = _read_changes(choice.choice if isinstance(choice, Amended) else choice)
    is_turned_off = flatten(changes).get("components.enabled") is False
    needs_a_scan = "odds" in changes or ("scan" in changes) != ("views" in changes)
    return bool(changes.keys() & _OF_THE_PAPER) and not (is_turned_off or needs_a_scan)


def _read_changes(choice: Chosen) -> dict[str, Any]:
    if isinstance(choice, Amended):
        return merge(_read_changes(choice.choice), as_from_toml(choice.keys))
    origin = origin_of(choice)
    if isinstance(choice, Mapping):
        return as_from_toml(choice)
    if isinstance(choice, str) and choice in presets():
        return {"base": choice}
    if Path(origin).is_file():
        return read_toml(Path(origin))
    name = str(choice)
    migrations.require_preset_kept(name)
    raise InputError(f"{name!r} is neither a file nor a preset. {suggest(name, presets())}")


def origin_of(choice: Chosen) -> str:
    """What messages call the settings."""
    if isinstance(choice, Amended):
        return f"{origin_of(choice.choice)} with --set" if choice.choice else "--set"
    if not isinstance(choice, str | os.PathLike | Mapping):
        raise InputError(f"config is a preset's name, a path or a dict, not {choice!r}")
    return "config" if isinstance(choice, Mapping) else str(Path(choice))


def folder_of(choice: Chosen, key: str) -> Path:
    """Where a relative path under that dotted `key` starts: beside the file that gives it."""
    if isinstance(choice, Amended):
        return Path() if key in choice.keys else folder_of(choice.choice, key)
    return Path(origin_of(choice)).parent


def as_from_toml(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Dotted keys become nested tables, and paths and arrays become plain values."""
    tables: dict[str, Any] = {}
    for key, value in flatten(settings).items():
        if value is None:  # TOML has no way to say so, and leaves the key out
            continue
        nested = plain_value(value)
        for name in reversed(key.split(".")):
            nested = {name: nested}
        tables = merge(tables, nested)
    return tables
