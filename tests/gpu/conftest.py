"""The tests here run on a stand-in for CuPy, or with ``pytest tests/gpu --gpu`` on a real GPU."""

import importlib.util
import shutil
import sys
from pathlib import Path

import pytest

from gwtopo.common.gpu import load_cupy

STANDIN = Path(__file__).parent / "standin"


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
