"""The package as a whole: its layers and its documented columns."""

import ast
import graphlib
import re
import shutil
from importlib.util import resolve_name
from pathlib import Path

import pytest

from tests.helpers import event_files, events, run

ROOT = Path(__file__).parents[1]

#: Each module of the package, by its dotted name.
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "gwtopo").rglob("*.py")
}


def names_used(source, package):
    """The dotted names that `source` imports, in any way, or takes from ``gwtopo`` itself."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import(names=aliases):
                yield from (alias.name for alias in aliases)
            case ast.ImportFrom(module=module, names=aliases, level=level):
                origin = resolve_name("." * level + (module or ""), package)
                yield from (f"{origin}.{alias.name}" for alias in aliases)
            case ast.Attribute(value=ast.Name(id="gwtopo"), attr=name):
                yield f"gwtopo.{name}"


def modules_used(source, package):
    """A public name, such as ``gwtopo.run``, counts as a use of ``gwtopo.api``."""
    used = set()
    for name in names_used(source, package):
        if name.startswith("gwtopo.") and not name.startswith("gwtopo.__"):
            module = name if name in MODULES else name.rpartition(".")[0]
            used.add("gwtopo.api" if module == "gwtopo" else module)
    return used


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("from gwtopo.api.runs import Run", {"gwtopo.api.runs"}),
        ("from gwtopo.api import runs", {"gwtopo.api.runs"}),
        ("from ..api import runs", {"gwtopo.api.runs"}),
        ("from . import files", {"gwtopo.common.files"}),
        ("import numpy, gwtopo.api.runs as runs", {"gwtopo.api.runs"}),
        ("def late():\n    from gwtopo import cli", {"gwtopo.cli"}),
        ("from gwtopo import open_run", {"gwtopo.api"}),
        ("import gwtopo\ngwtopo.open_run('run')", {"gwtopo.api"}),
        ("import gwtopo\ngwtopo.__version__", set()),
    ],
)
def test_every_kind_of_import_is_seen(source, expected):
    assert modules_used(source, "gwtopo.common") == expected


def test_imports_run_one_way_in_the_documented_order():
    layers = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs" / "architecture.md").read_text(), re.M)
    assert set(layers) == {path.parent.name for path in (ROOT / "gwtopo").glob("*/__init__.py")}

    def depth(module):
        return ["errors", *layers].index(module.split(".")[1])

    graph = {
        name: modules_used(path.read_text(), ".".join(path.parent.relative_to(ROOT).parts))
        for name, path in MODULES.items()
        if name not in ("gwtopo", "gwtopo.__main__")
    }
    steps = [(name, other) for name, used in graph.items() for other in used]
    assert {other.split(".")[1] for _, other in steps} >= set(layers)
    assert [(name, other) for name, other in steps if depth(other) > depth(name)] == []
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle


#: What the parts of a documented name stand for.
VIEW, DETECTOR = "(plain|solo|chirp|coherent)[0-9p]*", "[HLV]1"
PARTS = {
    "*": ".+",
    "k": r"\d+",
    "D": DETECTOR,
    "DD": DETECTOR * 2,
    "V": VIEW,
    "P": f"{VIEW}(_{DETECTOR})?",
}

OTHER_STATISTICS = """
base = "transient"
null.size = 19
ends.enabled = true
extras = { vectors = ["apf", "betti", "image"], diagrams = true, outlines = true }
"""


def test_the_manual_lists_every_column_and_no_other(corpus, finished, scanned, tmp_path):
    shutil.copy(event_files(corpus)[0], tmp_path)
    (tmp_path / "c.toml").write_text(OTHER_STATISTICS)
    run(tmp_path, tmp_path / "run", tmp_path / "c.toml")
    columns = {*events(finished), *events(scanned), *events(tmp_path / "run")}

    tables = (ROOT / "docs" / "formats.md").read_text().split("## Input")[0]
    names = re.findall(r"`([\w*]+)`", " ".join(re.findall(r"^\| (.*?) \|", tables, re.M)))
    patterns = {name: "_".join(PARTS.get(part, part) for part in name.split("_")) for name in names}
    covered = {
        name: {column for column in columns if re.fullmatch(pattern, column)}
        for name, pattern in patterns.items()
    }
    assert covered["score"] == {"score"}
    assert [name for name, found in covered.items() if not found] == []
    assert columns.difference(*covered.values()) == set()
