"""The manual as a Sphinx site: ``make docs``.

The source folder is the repository itself, so that the pages' links work in both places.
"""

import sys
from pathlib import Path

import gwtopo

sys.path.append(str(Path(__file__).parent))

project = "gwtopo"
release = gwtopo.__version__
copyright = "2026, the gwtopo developers"

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "generated",
]
root_doc = "README"
include_patterns = [
    "README.md",
    "CHANGELOG.md",
    "CONTRIBUTING.md",
    "docs/*.md",
    "notebooks/*.ipynb",
]

myst_heading_anchors = 3
nb_execution_mode = "off"  # they are committed with their outputs, and `make notebooks` runs them
smartquotes = False  # they would turn the two hyphens of a flag into a dash
default_role = "literal"
highlight_language = "text"

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types, in words
napoleon_use_rtype = False
napoleon_use_ivar = True
napoleon_custom_sections = [("Warns", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "gwtopo"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_sphinx = False
copybutton_exclude = ".linenos, .gp, .go"
