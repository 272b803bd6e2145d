import re
import sys

import numpy as np
import pytest

from gwtopo.common.files import cache_folder
from gwtopo.events.trial import steady_rate
from tests.gpu.faults import CONJUGATE
from tests.helpers import gwtopo


def report(status=0):
    """The lines of the block to paste, by their subjects."""
    printed = gwtopo("doctor", "--events", 2, "--config", "paper", "--workers", 1, status=status)
    (block,) = re.findall(r"```text\n(.*)\n```", printed, re.S)
    versions, *lines = block.splitlines()
    assert versions.startswith("gwtopo ")
    assert len(lines) < 13
    assert str(cache_folder()) not in block
    return dict(line.split(": ", 1) for line in lines)


def test_doctor_times_the_whole_pipeline_with_and_without_the_gpu(cupy):
    found = report()
    assert found["gpu against cpu"].startswith("passed: ")
    assert found["engine"] == "whole"
    assert {"spectral stage, cpu", "spectral stage, cuda", "pipeline, auto"} <= found.keys()
    (without,) = re.findall(r"^([\d,]+) events/s$", found["pipeline, cpu"])
    ((rate, gain),) = re.findall(
        r"^([\d,]+) events/s, (\S+) times .* 100%", found["pipeline, cuda"]
    )
    ratio = int(rate.replace(",", "")) / int(without.replace(",", ""))
    assert float(gain) == pytest.approx(ratio, rel=0.1, abs=0.02)


def test_doctor_reports_without_a_gpu(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    found = report()
    assert found["gpu"].startswith("none: CuPy is not installed")
    assert [subject for subject in found if "pipeline" in subject] == ["pipeline, cpu"]


def test_doctor_fails_on_a_faulty_gpu_but_still_reports(cupy, plant):
    plant(*CONJUGATE)
    assert report(status=1)["gpu against cpu"].startswith("failed: the GPU's result differs")


def test_the_rate_leaves_out_the_start_and_the_end():
    """Four cores take 2 s for a chunk, after a slow start, and the last chunk is late."""
    finished = np.r_[3, 4, 5, 6, 30 + np.arange(27) / 2, 99]
    assert steady_rate(finished[::-1], cores=4) == pytest.approx(2)
