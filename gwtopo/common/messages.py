"""How the package speaks to its user: by notes to the logger ``gwtopo``, and by warnings."""

import logging
import sys
import warnings

from gwtopo.errors import InputWarning


def note(message: str) -> None:
    logging.getLogger("gwtopo").info(message)


def warn(message: str, category: type[Warning] = InputWarning) -> None:
    """Raise a warning that points at the user's own line, however deep the call is."""
    level = 1
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        ("gwtopo.", "contextlib")
    ):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
