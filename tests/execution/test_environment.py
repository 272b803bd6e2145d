import os
import subprocess
import sys

import pytest

import gwtopo as package
from gwtopo.execution import Progress, granted_cores


@pytest.fixture
def large_node(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in [name for name in os.environ if name.startswith("SLURM")]:
        monkeypatch.delenv(name)


def test_workers_follow_slurms_grant(large_node, monkeypatch, tmp_path):
    assert granted_cores(tmp_path) == 64
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "6")
    assert granted_cores(tmp_path) == 6


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "250000 100000\n"}, 3),
        ({"cpu.max": "max 100000\n"}, 64),
        ({"cpu.cfs_quota_us": "400000\n", "cpu.cfs_period_us": "100000\n"}, 4),
        ({"cpu.cfs_quota_us": "-1\n", "cpu.cfs_period_us": "100000\n"}, 64),
    ],
)
def test_workers_follow_a_cgroups_quota(large_node, tmp_path, files, cores):
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    assert granted_cores(tmp_path) == cores


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_is_a_bar_on_a_terminal_and_plain_in_a_log(capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setenv("TERM", "xterm")
    with Progress().stage("analysing", 10) as advance:
        advance(10)
    printed = capsys.readouterr().err
    assert "10/10 events" in printed
    assert ("\x1b" in printed) == terminal


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, env=os.environ | environment, text=True)


def test_kernels_are_cached_elsewhere_when_home_cannot_be_written(tmp_path):
    code = "from gwtopo.topology.predicates import _difference; _difference(1.0, 2.0)"
    python(code, HOME="/dev/null", XDG_CACHE_HOME="", GWTOPO_CACHE="", TMPDIR=str(tmp_path))
    assert list(tmp_path.rglob("*_difference*.nbc"))


def test_the_command_line_starts_without_heavy_imports():
    loaded = set(python("import sys, gwtopo.cli; print(*sys.modules)").split())
    assert "typer" in loaded
    assert not loaded & {"numpy", "numba", "pandas", "pydantic", "dask", "matplotlib"}


def test_a_run_does_not_import_what_it_does_not_need(corpus, quick, finished, tmp_path):
    arguments = ["run", str(corpus), "-o", str(tmp_path), "--config", str(quick), "--device", "cpu"]
    code = "import atexit, sys, gwtopo.cli; atexit.register(lambda: print(*sys.modules))"
    loaded = set(python(f"{code}; gwtopo.cli.main({arguments})").split())
    assert "pyarrow" in loaded
    assert loaded & {"dask", "matplotlib", "gudhi"} == set()


@pytest.mark.parametrize("setting", [{"engine": "gudhi"}, {"extras.vectors": ["betti"]}])
def test_without_gudhi_what_needs_it_is_refused(corpus, monkeypatch, setting):
    monkeypatch.setitem(sys.modules, "gudhi", None)
    with pytest.raises(package.InputError, match="need GUDHI"):
        package.run(corpus, config={"base": "paper"} | setting, workers=1, progress=False)
