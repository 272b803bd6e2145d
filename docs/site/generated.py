"""Add to the Markdown pages what only the site has: its menu, and the two references.

Each has one source. The menu comes from the README's tables of pages, the API reference from the
names in ``api.md`` and their docstrings, and the command reference from the commands.
"""

import re
import shutil
from pathlib import Path

from commands import describe_commands
from docutils.nodes import Node
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.errors import ExtensionError

import gwtopo


def _menu(readme: str) -> str:
    """A table under "Manual" is a part of the menu, and its first heading is that part's name."""
    manual = readme.partition("\n## Manual\n")[2].partition("\n## ")[0]
    parts = []
    for table in re.findall(r"(?:^\|.*\n)+", manual, re.M):
        caption = table.split("|")[1].strip()
        pages = re.findall(r"^\| \[(.*?)\]\((.*?)\)", table, re.M)
        entries = "\n".join(f"{title} <{path}>" for title, path in pages)
        parts.append(f"```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```")
    return "\n\n".join([readme, *parts])


def _api(page: str) -> str:
    """Each table of names is followed by their docstrings, and each name becomes a link."""
    listed = []

    def expand(table: re.Match) -> str:
        names = re.findall(r"^\| `(\w+)` \|", table[0], re.M)
        listed.extend(names)
        linked = re.sub(r"^\| `(\w+)` \|", r"| {py:obj}`~gwtopo.\1` |", table[0], flags=re.M)
        return "\n".join([linked, "```{eval-rst}", *map(_autodoc, names), "```\n"])

    expanded = re.sub(r"(?:^\|.*\n)+", expand, page, flags=re.M)
    if differing := set(listed) ^ set(gwtopo.__all__):
        raise ExtensionError(f"docs/api.md and gwtopo.__all__ differ in {sorted(differing)}")
    return expanded


def _autodoc(name: str) -> str:
    thing = getattr(gwtopo, name)
    if not isinstance(thing, type):
        return f".. autofunction:: gwtopo.{name}\n"
    if issubclass(thing, Exception):
        return f".. autoexception:: gwtopo.{name}\n   :show-inheritance:\n"
    # Users construct only the transformer. The other classes are results.
    signature = "" if thing is gwtopo.TopologicalFeatures else "()"
    inherited = "   :inherited-members: Results\n" if thing is gwtopo.Search else ""
    return f".. autoclass:: gwtopo.{name}{signature}\n   :members:\n{inherited}"


def _complete(app: Sphinx, name: str, source: list[str]) -> None:
    if name == "README":
        source[0] = _menu(source[0])
    elif name == "docs/api":
        source[0] = _api(source[0])
    elif name == "docs/commands":
        source[0] = f"{source[0]}\n{describe_commands()}"


def _unlink_paths(app: Sphinx, document: Node) -> None:
    """Docstrings give "path" as a type, which Sphinx would link to an attribute of that name."""
    for link in list(document.findall(pending_xref)):
        if link["reftarget"] == "path":
            link.replace_self(link.children)


def _add_index(app: Sphinx, error: Exception | None) -> None:
    """A web server looks for ``index.html``."""
    if error is None and app.builder.name == "html":
        shutil.copy(Path(app.outdir) / "README.html", Path(app.outdir) / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", _complete)
    app.connect("doctree-read", _unlink_paths)
    app.connect("build-finished", _add_index)
