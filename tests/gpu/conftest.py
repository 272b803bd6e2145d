"""The tests here run on a stand-in for CuPy, which emulates the kernels.

``pytest tests/gpu --gpu`` runs those that take the fixture `cupy` on a real GPU, and no others.
"""

import importlib.util
import shutil
import sys
from pathlib import Path

import pytest

from gwtopo.common.gpu import load_cupy
from gwtopo.cuda import programs

STANDIN = Path(__file__).parent / "standin"


def pytest_collection_modifyitems(config, items):
    if config.getoption("--gpu") or config.getoption("--emulated-gpu"):
        others = [item for item in items if "cupy" not in item.fixturenames]
        config.hook.pytest_deselected(items=others)
        items[:] = [item for item in items if item not in others]


@pytest.fixture(scope="session")
def standin_module():
    if not shutil.which("g++"):
        pytest.skip("optional check: the stand-in for CuPy needs g++")
    spec = importlib.util.spec_from_file_location("cupy", STANDIN / "cupy" / "__init__.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture
def standin(standin_module, monkeypatch):
    """The stand-in as ``cupy``, in this process and in any that it starts."""
    standin_module.reset()
    monkeypatch.setitem(sys.modules, "cupy", standin_module)
    monkeypatch.setenv("PYTHONPATH", str(STANDIN), prepend=":")
    return standin_module


@pytest.fixture
def cupy(request):
    if request.config.getoption("--gpu"):
        return load_cupy()
    return request.getfixturevalue("standin")


@pytest.fixture(params=["forwards", "backwards"])
def either_order(request, cupy):
    """`cupy`, once for each order in which the stand-in can run a block's threads."""
    if not request.config.getoption("--gpu"):
        cupy.device.backwards = request.param == "backwards"
    return cupy


@pytest.fixture
def plant(monkeypatch):
    """A function that changes one place in a file of CUDA source, for the rest of the test."""

    def change(file, right, wrong):
        read = programs.read_source
        assert read(file).count(right) == 1

        def faulty(name):
            return read(name).replace(right, wrong) if name == file else read(name)

        monkeypatch.setattr(programs, "read_source", faulty)

    return change
