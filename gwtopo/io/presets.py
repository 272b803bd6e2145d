"""Find a preset, and read a user's changes to it. Runs and searches both start here."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gwtopo.errors import InputError, suggest
from gwtopo.io.settings import flatten, merge, read_toml, shipped_folder
from gwtopo.io.stored import migrations

#: A preset's name; or a TOML file, or a dict like one, that changes some keys of a preset.
ConfigChoice = str | os.PathLike[str] | Mapping[str, Any]

#: Changes to these tables are to the preset "paper", unless they name another.
_OF_THE_PAPER = {"region", "components"}


def presets() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped_folder().glob("*.toml"))}


def read_settings(choice: ConfigChoice, default_base: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """A preset's content, and the changes to it, which always name it as their `base`."""
    origin = origin_of(choice)
    changes = _read_changes(choice)
    implied = "paper" if changes.keys() & _OF_THE_PAPER else default_base
    changes = migrations.settings(changes, origin, implied)
    base = str(changes.get("base", implied))
    if base not in presets():
        raise InputError(f"{origin}: base {base!r} is no preset. {suggest(base, presets())}")
    return migrations.settings(read_toml(presets()[base]), base), changes | {"base": base}


def names_a_preset(choice: ConfigChoice) -> bool:
    """Whether `choice` is one, or states or implies its base."""
    return bool(_read_changes(choice).keys() & {"base", *_OF_THE_PAPER})


def _read_changes(choice: ConfigChoice) -> dict[str, Any]:
    origin = origin_of(choice)
    if isinstance(choice, Mapping):
        return as_from_toml(choice)
    if isinstance(choice, str) and choice in presets():
        return {"base": choice}
    if origin.is_file():
        return read_toml(origin)
    name = str(choice)
    migrations.require_preset_kept(name)
    raise InputError(f"{name!r} is neither a file nor a preset. {suggest(name, presets())}")


def origin_of(choice: ConfigChoice) -> Path:
    """What messages call the settings. Relative paths in them start from its folder."""
    if not isinstance(choice, str | os.PathLike | Mapping):
        raise InputError(f"config is a preset's name, a path or a dict, not {choice!r}")
    return Path("config" if isinstance(choice, Mapping) else choice)


def as_from_toml(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Dotted keys become nested tables, and paths and arrays become plain values."""
    tables: dict[str, Any] = {}
    for key, value in flatten(settings).items():
        if value is None:  # TOML has no way to say so, and leaves the key out
            continue
        nested = os.fspath(value) if isinstance(value, os.PathLike) else value
        nested = nested.tolist() if hasattr(nested, "tolist") else nested
        for name in reversed(key.split(".")):
            nested = {name: nested}
        tables = merge(tables, nested)
    return tables
