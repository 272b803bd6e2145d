import os
import re
import shutil
from pathlib import Path

import pytest

from tests.helpers import QUICK, gwtopo, run

DATA = Path(os.environ.get("GWTOPO_DATA") or Path(__file__).parents[2] / "shared" / "data")

#: The reasons for skipping that ``--slow``, the extra "checks", g++ or SLURM would remove.
NEEDS_MORE = re.compile("optional check:|needs tests/execution/jobs/with-slurm")


def pytest_addoption(parser):
    parser.addoption("--gpu", action="store_true", help="run tests/gpu on a real GPU")
    parser.addoption("--emulated-gpu", action="store_true", help="the same tests, on the stand-in")
    parser.addoption("--slow", action="store_true", help="also run the tests marked as slow")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.get_closest_marker("slow") and not config.getoption("--slow"):
            item.add_marker(pytest.mark.skip(reason="optional check: it is slow, so pass --slow"))


def pytest_terminal_summary(terminalreporter):
    """If GWTOPO_SKIPPED names a file, list there the tests that CI must run in a fuller setting.

    ``pytest @FILE`` runs just those.
    """
    if path := os.environ.get("GWTOPO_SKIPPED"):
        skipped = terminalreporter.stats.get("skipped", [])
        tests = [report.nodeid for report in skipped if NEEDS_MORE.search(str(report.longrepr))]
        Path(path).write_text("".join(f"{test}\n" for test in sorted(tests)))


@pytest.fixture(scope="session")
def data():
    """The folder of third-party data. Tests that need it skip where it is absent."""
    if not DATA.is_dir():
        pytest.skip(f"real data not found: set GWTOPO_DATA (looked in {DATA})")
    return DATA


@pytest.fixture(scope="session")
def quick(tmp_path_factory):
    """The paper preset with a small null and a fixed spectrum."""
    path = tmp_path_factory.mktemp("config") / "quick.toml"
    path.write_text(QUICK)
    return path


@pytest.fixture(scope="session")
def corpus(tmp_path_factory):
    """80 simulated events in Kaggle's layout. Do not change them."""
    folder = tmp_path_factory.mktemp("simulated") / "corpus"
    gwtopo("simulate", "-o", folder, "-n", 80, "--seed", 3, "--workers", 1)
    return folder


@pytest.fixture
def eager_workers(monkeypatch):
    """Even a short job goes to workers, if it has several tasks and may use several cores."""
    monkeypatch.setattr("gwtopo.execution.local.SHORT", 0)


@pytest.fixture
def corpus_copy(corpus, tmp_path):
    return Path(shutil.copytree(corpus, tmp_path / "corpus"))


@pytest.fixture(scope="session")
def finished(corpus, quick, tmp_path_factory):
    """An undisturbed run of `corpus`, in chunks of 16. Do not change its parts."""
    folder = tmp_path_factory.mktemp("finished") / "run"
    run(corpus, folder, quick, "--chunk-size", 16)
    return folder


@pytest.fixture(scope="session")
def scanned(corpus, tmp_path_factory):
    """A run of `corpus` with the default preset and its baselines. `scan.toml` lies beside it."""
    folder = tmp_path_factory.mktemp("scanned")
    (folder / "scan.toml").write_text(QUICK.replace('base = "paper"', ""))
    run(corpus, folder / "run", folder / "scan.toml", "--baselines")
    return folder / "run"
