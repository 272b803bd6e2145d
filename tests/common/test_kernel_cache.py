"""A kernel is compiled again if, and only if, something that it depends on has changed."""

import importlib.util
import os
import subprocess
import sys
from itertools import count

import numpy as np
import pytest
from numba.core import event

from gwtopo.common import files
from gwtopo.common.cache import cached
from gwtopo.common.compiled import cache
from gwtopo.common.compiled.fingerprint import fingerprint
from tests.helpers import flip_a_bit

SOURCE = """
from typing import NamedTuple
from gwtopo.common.compiled import inline, kernel

FACTOR = 2.0
UNUSED = 1

class Pair(NamedTuple):
    first: float
    second: float

@inline
def helper(x):
    return FACTOR * x

@kernel
def compute(pair):
    return helper(pair.first) - pair.second
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put a version of the module in a new place. Returns its result, and whether it compiled."""
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    places = count()

    def run(source):
        path = tmp_path / f"version{next(places)}.py"
        path.write_text(source)
        spec = importlib.util.spec_from_file_location("example", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "example", module)
        spec.loader.exec_module(module)
        with event.install_recorder("numba:compile") as recorder:
            return module.compute(module.Pair(first=5.0, second=1.0)), bool(recorder.buffer)

    return run


def test_an_upgrade_that_leaves_a_kernel_alone_does_not_compile_it(install):
    assert install(SOURCE) == (9, True)
    documented = SOURCE.replace("(x):", '(x):\n    """Twice as much."""\n    # Really.')
    assert install("\n\n" + documented.replace("UNUSED = 1", "UNUSED = 2")) == (9, False)


@pytest.mark.parametrize(
    ("old", "new", "result"),
    [
        ("FACTOR = 2.0", "FACTOR = 3.0", 14),
        ("FACTOR * x", "FACTOR + x", 6),
        ("first: float\n    second: float", "second: float\n    first: float", 9),
    ],
)
def test_a_changed_constant_helper_or_argument_type_is_noticed(install, old, new, result):
    install(SOURCE)
    assert install(SOURCE.replace(old, new)) == (result, True)


ENCLOSING = """
from gwtopo.common.compiled import inline, kernel
from gwtopo.common.compiled.lanes import larger as primitive

def make(factor):
    @kernel
    def compute(x):
        return factor * primitive(range(start=x))
    return compute

compute = make(2.0)
"""


@pytest.mark.parametrize(("old", "new"), [("2.0", "3.0"), ("start", "stop"), ("larger", "spread")])
def test_closures_keywords_and_primitives_are_in_the_fingerprint(old, new):
    def fingerprint_of(source):
        names = {"__name__": "example"}
        exec(source, names)
        return fingerprint(names["compute"])

    assert fingerprint_of(ENCLOSING) == fingerprint_of(ENCLOSING)
    assert fingerprint_of(ENCLOSING) != fingerprint_of(ENCLOSING.replace(old, new))


def test_a_kernel_that_holds_an_address_is_not_kept(install, tmp_path):
    source = SOURCE.replace("UNUSED = 1", "import numpy\nLARGE = numpy.full(10**6, 2.0)")
    assert install(source.replace("FACTOR * x", "LARGE[int(x)] * x")) == (9, True)
    assert not list(tmp_path.glob("kernels/*"))


def test_a_damaged_file_is_compiled_again(install, tmp_path):
    install(SOURCE)
    flip_a_bit(*tmp_path.glob("kernels/*"), 1 / 3)
    assert install(SOURCE) == (9, True)
    assert install(SOURCE) == (9, False)


def test_a_warm_cache_that_is_read_only_is_used(install, tmp_path, monkeypatch):
    install(SOURCE)
    spare = tmp_path / "spare"
    spare.mkdir()
    monkeypatch.setattr(cache, "cache_folder", lambda: spare)
    monkeypatch.setattr(files, "cache_folder", lambda: spare)
    monkeypatch.setattr(files, "_usual_caches", lambda: [tmp_path, spare])
    assert install(SOURCE) == (9, False)
    assert install(SOURCE.replace("2.0", "3.0")) == (14, True)
    assert len(list(spare.glob("kernels/*"))) == 1


def test_a_damaged_null_is_computed_again(tmp_path, monkeypatch):
    monkeypatch.setattr("gwtopo.common.cache.cache_folder", lambda: tmp_path)
    cached(b"key", lambda: np.zeros(100))
    assert not cached(b"key", lambda: np.ones(100)).any()
    flip_a_bit(*tmp_path.glob("nulls/*"), 0.9)
    assert cached(b"key", lambda: np.ones(100)).all()


def test_processes_that_start_together_compile_a_kernel_once(tmp_path):
    (tmp_path / "example.py").write_text(SOURCE)
    code = (
        "import example\nfrom gwtopo.common.compiled import announce_compiling\n"
        "print('ready', flush=True); input()\n"
        "with announce_compiling(print): print(example.compute(example.Pair(5.0, 1.0)))"
    )
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": tmp_path}
    options["env"] = os.environ | {"GWTOPO_CACHE": str(tmp_path)}
    jobs = [subprocess.Popen([sys.executable, "-c", code], **options) for _ in range(2)]
    assert [job.stdout.readline() for job in jobs] == ["ready\n"] * 2
    for job in jobs:
        print(file=job.stdin, flush=True)
    printed = "".join(job.communicate()[0] for job in jobs)
    assert printed.count("9.0") == 2
    assert printed.count("compiling") == 1
