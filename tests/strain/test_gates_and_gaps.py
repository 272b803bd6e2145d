import numpy as np
import pandas as pd
import pytest

from gwtopo.strain.gates import Gate, GatedCandidate, candidates
from tests.helpers import gwtopo, summary
from tests.simulated_strain import GPS, write_mlgwsc


def test_a_gate_that_two_detectors_share_is_a_candidate_and_leaves_no_trigger(tmp_path):
    time = np.arange(32 * 2048) / 2048
    h1, l1 = np.random.default_rng(0).standard_normal((2, len(time)))
    burst = 70 * np.sin(2 * np.pi * 110 * time) * np.exp(-(((time - 16) / 0.02) ** 2))
    h1[8 * 2048] += 300
    path = write_mlgwsc(tmp_path / "loud", H1=h1 + burst, L1=l1 - burst)
    printed = gwtopo("search", path, "-o", tmp_path / "run", "--workers", 1, "--device", "cpu")
    found = summary(tmp_path / "run")
    gates = sorted((gate["detector"], round(gate["time"] - GPS, 1)) for gate in found["gates"])
    assert gates == [("H1", 8), ("H1", 16), ("L1", 16)]
    (candidate,) = found["candidates"]
    assert candidate["time"] - GPS == pytest.approx(16, abs=0.01)
    assert f"Candidate at GPS {candidate['time']:.3f}: H1 and L1" in printed
    assert "A candidate at GPS" in (tmp_path / "run" / "report" / "report.html").read_text()
    assert pd.read_parquet(tmp_path / "run" / "triggers.parquet")["score"].max() < 18


def test_a_gate_that_hides_another_detectors_loud_volume_is_a_candidate():
    gates = [Gate("H1", time, 80, time - 1, time + 1) for time in (10.0, 20.0)]
    loud = [("H1", 10.01), ("L1", 11.5), ("L1", 20.7)]
    assert candidates(gates, loud) == [GatedCandidate(20.7, ("H1", "L1"))]
