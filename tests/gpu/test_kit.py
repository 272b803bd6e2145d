"""The check for a GPU machine goes on past any failure, and needs no Numba for its first steps."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.gpu.kit import stored
from tests.gpu.kit.check import Step, check

ROOT = Path(__file__).parents[2]


def test_it_goes_on_past_a_failure_a_crash_and_a_hang(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    programs = {
        "fails": "raise ValueError('the cause')",
        "crashes": "import os; os.kill(os.getpid(), 9)",
        "hangs": "import time; time.sleep(60)",
        "holds": "print('a finding')",
    }
    steps = [
        Step(name, 1 if name == "hangs" else 60, ["-c", code]) for name, code in programs.items()
    ]
    assert not check(steps, tmp_path, "heading")
    report = (tmp_path / "report.txt").read_text()
    assert report.count("FAILED") == 3
    for words in ("ValueError: the cause", "hangs: FAILED, for it was stopped", "a finding"):
        assert words in report
    assert check(steps[3:], tmp_path, "heading")
    assert not check(steps[3:], tmp_path, "heading", seconds=0)


@pytest.mark.slow
def test_stored_results_are_checked_without_numba(standin, tmp_path, monkeypatch):
    def holds():
        command = [sys.executable, "-m", "tests.gpu.kit.steps", "stored", tmp_path, tmp_path, "0"]
        step = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
        assert "paper-g2net on" in step.stdout, step.stderr
        return step.returncode == 0

    stored.store(tmp_path)
    (tmp_path / "broken" / "numba").mkdir(parents=True)
    (tmp_path / "broken" / "numba" / "__init__.py").write_text("raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "broken"), prepend=":")
    assert holds()
    table = pd.read_parquet(tmp_path / "g2net.parquet")
    table.assign(score=table["score"] + 1).to_parquet(tmp_path / "g2net.parquet")
    assert not holds()
