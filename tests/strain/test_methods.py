"""A second method needs only its own file: slides, rates, injections and the report are shared."""

import numpy as np
import pytest

import gwtopo
from gwtopo.strain.methods import METHODS
from tests.simulated_strain import GPS, write_mlgwsc
from tests.strain.toy_method import RATE, Power


def test_a_toy_method_works_from_end_to_end(tmp_path, monkeypatch):
    monkeypatch.setitem(METHODS, "power", Power)
    monkeypatch.setattr("tests.strain.toy_method.PROMISE_SPREAD", 1e-9)  # so all get every slide
    time = np.arange(96 * RATE) / RATE
    burst = 4 * np.sin(2 * np.pi * 100 * time) * np.exp(-(((time - 42.5) / 0.05) ** 2))
    h1, l1 = np.random.default_rng(0).standard_normal((2, len(time))) + burst
    strain = write_mlgwsc(tmp_path / "strain", rate=RATE, H1=h1, L1=l1)
    config = {"method": "power", "search.chunk": 48, "injections.snr": [40, 50]}
    gwtopo.search(strain, tmp_path / "run", 1, config=config, inject=True, progress=False)

    found = gwtopo.open_search(tmp_path / "run")
    (signal,) = found.triggers.query("confident").itertuples()
    assert signal.time - GPS == pytest.approx(42.5, abs=0.07)
    assert signal.far == pytest.approx(1 / found.background_time)
    assert found.background_time == pytest.approx(92**2 * 32 / 3, rel=0.1)
    assert found.injections["far_exclusive"].max() < 1 / 3600
    assert "Injections" in (tmp_path / "run" / "report" / "report.html").read_text()
    assert len(found.plot().axes[0].lines) == 3
