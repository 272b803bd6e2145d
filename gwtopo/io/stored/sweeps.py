"""The folder of a sweep: an ordinary run for each point of a grid of settings, and a summary.

sweep.json    the values of each key, from which the points and the names of their folders follow
sweep.csv     a row for each point; written once all are finished
sweep.png     likewise

A point's folder stays when a later grid leaves it out, and serves again when one takes it in.
"""

import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import xxhash

from gwtopo.common import limits
from gwtopo.common.files import write_json
from gwtopo.errors import InputError, refusing
from gwtopo.io.assignments import is_key, plain_value, value_text
from gwtopo.io.stored import migrations

#: Characters in the name of a point's folder.
_LONGEST_NAME = 120


class Point(NamedTuple):
    name: str  #: by the keys that vary, as in ``scan.cost=1.2``
    folder: str  #: by all keys, as in ``null.size_999+scan.cost_1.2``
    settings: dict[str, Any]


@dataclass(frozen=True)
class Grid:
    values: dict[str, list[Any]]  #: by dotted key. A key with one value is simply set

    @classmethod
    def of(cls, given: Any) -> "Grid":
        """Check a user's values. One that is no sequence stands for itself alone."""
        if not (isinstance(given, Mapping) and given and all(map(is_key, given))):
            raise InputError(
                "a sweep needs a setting and its values: --set scan.cost=1.2,1.5, or in Python "
                "set={'scan.cost': [1.2, 1.5]}"
            )
        values = {key: _as_values(key, own) for key, own in given.items()}
        if (size := math.prod(map(len, values.values()))) > limits.SWEEP_RUNS:
            raise InputError(f"a sweep may have {limits.SWEEP_RUNS} runs, and this has {size:,}")
        return cls(values)

    def with_fixed(self, settings: Mapping[str, Any]) -> "Grid":
        if both := settings.keys() & self.values.keys():
            raise InputError(f"{min(both)} is both set and swept")
        return Grid(self.values | {key: [value] for key, value in settings.items()})

    @property
    def keys(self) -> list[str]:
        """Those that vary; or if none does, all."""
        return [key for key, own in self.values.items() if len(own) > 1] or list(self.values)

    @property
    def points(self) -> list[Point]:
        """Every combination. The last key changes fastest."""
        each = [dict(zip(self.values, own, strict=True)) for own in product(*self.values.values())]
        return [Point(self._name(settings), _folder_name(settings), settings) for settings in each]

    def _name(self, settings: Mapping[str, Any]) -> str:
        return ", ".join(f"{key}={value_text(settings[key])}" for key in self.keys)


def _as_values(key: str, given: Any) -> list[Any]:
    is_several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    values = plain_value(list(given) if is_several else [given])
    if not values:
        raise InputError(f"--set: {key} has no values")
    texts = list(map(_canonical, values))
    if repeated := [text for text in texts if texts.count(text) > 1]:
        raise InputError(f"--set: {key} has the value {repeated[0]} twice")
    return list(values)


def _canonical(value: Any) -> str:
    """One text for 2 and 2.0."""
    if isinstance(value, list):
        return f"[{','.join(map(_canonical, value))}]"
    return value_text(int(value) if isinstance(value, float) and value.is_integer() else value)


def _folder_name(settings: Mapping[str, Any]) -> str:
    """It has no ``=``, which readers of Parquet would take for a column of the table."""
    exact = "+".join(f"{key}_{_canonical(settings[key])}" for key in sorted(settings))
    safe = re.sub(r"[^\w.+-]+", "-", exact.replace("[", ""), flags=re.ASCII)[:_LONGEST_NAME]
    if safe == exact:
        return safe
    return f"{safe.rstrip('-')}-{xxhash.xxh32_hexdigest(exact.encode(errors='replace'))}"


class SweepStore:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.grid_path = folder / "sweep.json"
        self.table_path = folder / "sweep.csv"
        self.plot_path = folder / "sweep.png"

    def exists(self) -> bool:
        return self.grid_path.is_file() and not (self.folder / "manifest.json").exists()

    def read_grid(self) -> Grid:
        if not self.exists():
            raise InputError(f"{self.folder}: not a sweep, for it has no {self.grid_path.name}")
        with refusing(f"{self.grid_path}: is no sweep's", ValueError, KeyError, AttributeError):
            content = json.loads(self.grid_path.read_bytes())
            migrations.require_known("sweep", content, self.grid_path)
            return Grid.of(content["values"])

    def require_free(self) -> None:
        """Refuse a folder that holds other work, or others' files where a sweep has its own."""
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder}: is a file, and a sweep is a folder")
        if (self.folder / "manifest.json").exists():
            raise InputError(f"{self.folder}: holds a run or a search; choose a new folder")
        if self.exists():
            self.read_grid()
        elif taken := [path for path in (self.table_path, self.plot_path) if path.exists()]:
            raise InputError(f"{taken[0]}: is of no known sweep; choose a new folder")

    def begin(self, grid: Grid) -> None:
        """Record the `grid`. The summary of any other goes."""
        if not self.exists() or self.read_grid().points != grid.points:
            self.folder.mkdir(parents=True, exist_ok=True)
            self.table_path.unlink(missing_ok=True)
            self.plot_path.unlink(missing_ok=True)
            write_json(self.grid_path, migrations.stamp("sweep") | {"values": grid.values})
