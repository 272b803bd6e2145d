"""Start worker processes from a script that has no ``if __name__ == "__main__"`` guard."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def main_module_hidden() -> Iterator[None]:
    """Within this, a new process does not run the user's script again as it starts.

    Python would import the main module there, in case a task is defined in it. Ours never are. It
    finds that module by two attributes, which a notebook lacks as well.
    """
    names = vars(sys.modules["__main__"])
    hidden: dict[str, object] = {
        name: names[name] for name in ("__file__", "__spec__") if name in names
    }
    names.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        names.update(hidden)
