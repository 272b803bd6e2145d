"""The package as a whole: its layers and its documented columns."""

import ast
import graphlib
import re
from pathlib import Path

from tests.helpers import events

ROOT = Path(__file__).parents[1]


def imports():
    """Each module of the package, and those that it imports from."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "gwtopo").rglob("*.py")
    }
    found = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("gwtopo."):
                dotted = (f"{node.module}.{alias.name}" for alias in node.names)
                found[name] |= {module if module in paths else node.module for module in dotted}
    return found


def test_imports_run_one_way_in_the_documented_order():
    layers = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs" / "architecture.md").read_text(), re.M)
    assert set(layers) == {path.parent.name for path in (ROOT / "gwtopo").glob("*/__init__.py")}

    def depth(module):
        package = module.split(".")[1]
        return layers.index(package) if package in layers else -1

    graph = {
        name: used for name, used in imports().items() if name not in ("gwtopo", "gwtopo.__main__")
    }
    assert [(a, b) for a, used in graph.items() for b in used if depth(b) > depth(a)] == []
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle


def test_every_column_is_documented(finished, scanned):
    table = (ROOT / "docs" / "formats.md").read_text().split("## Input")[0]
    names = re.findall(r"`([\w*]+)`", " ".join(re.findall(r"^\| (.*?) \|", table, re.M)))
    parts = {"*": ".+", "k": r"\d+", "D": "[HLV]1", "DD": "([HLV]1){2}", "V": "[a-z0-9]+"}
    parts["P"] = f"{parts['V']}(_{parts['D']})?"
    pattern = "|".join(
        "_".join(parts.get(part, part) for part in name.split("_")) for name in names
    )
    columns = [*events(finished), *events(scanned)]
    assert [column for column in columns if not re.fullmatch(pattern, column)] == []
