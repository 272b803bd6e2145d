"""Let gwtopo be imported whatever Numba a machine has. The CPU's kernels cannot then be called."""

import sys
from importlib.machinery import ModuleSpec
from unittest.mock import MagicMock


def hide_numba():
    sys.meta_path.insert(0, Finder())


class Base:
    def __init__(self, *_, **__):
        pass

    def __getattr__(self, _):
        return Anything()


class Anything(MagicMock):
    """A class may even derive from it."""

    def __mro_entries__(self, _):
        return (Base,)


class Finder:
    def find_spec(self, name, *_):
        is_numba = name.partition(".")[0] in ("numba", "llvmlite")
        return ModuleSpec(name, self, is_package=True) if is_numba else None

    def create_module(self, spec):
        return Anything(__path__=[], __spec__=spec)

    def exec_module(self, _):
        pass
