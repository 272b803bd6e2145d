"""A second method needs only its own file: slides, rates, injections and the report are shared."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.stats import chi2

import gwtopo
from gwtopo.io.settings import validate
from gwtopo.strain.methods import METHODS
from gwtopo.strain.methods.coherent.config import CoherentConfig
from gwtopo.strain.methods.interface import Candidates
from tests.simulated_strain import GPS, write_mlgwsc

RATE = 1024
BLOCK = 64  # samples
THRESHOLD = 4.0


class Power:
    """A toy for two detectors: the lesser of their excess energies in each block of samples."""

    schema = pa.schema([("slide", pa.int64()), ("time", pa.float64()), ("score", pa.float64())])
    ranked_columns = tuple(schema.names)
    softness = 0.01
    suits_gpu = False

    def __init__(self, settings, origin):
        self.config = validate(CoherentConfig, settings, origin)  # it borrows that preset

    def analyse(self, circle, report):
        rows = []
        for slide, move in zip(circle.slides.used, circle.slides.moves(0, 1), strict=True):
            pair = circle.samples[0], np.roll(circle.samples[1], -move * circle.slides.step)
            blocks = np.array(pair)[:, : len(pair[0]) // BLOCK * BLOCK].reshape(2, -1, BLOCK)
            scores = -chi2.logsf(np.sum(blocks**2, axis=2).min(axis=0).clip(max=1000), BLOCK)
            for block in np.flatnonzero(scores > THRESHOLD):
                time = circle.clock.start + (block + 0.5) * BLOCK / RATE
                rows.append({"slide": slide, "time": time, "score": scores[block]})
        return pa.Table.from_pylist(rows, self.schema)

    def scorer(self, detectors, parts):
        return self

    def candidates(self, part, without_injections):
        columns = (part.table[name].to_numpy() for name in self.ranked_columns)
        return Candidates(np.arange(len(part.table)), *columns)

    def describe(self, part, rows):
        time = part.table["time"].to_numpy()[rows]
        extent = {"tstart": time - 0.03, "tend": time + 0.03, "duration": 0.06}
        band = {"frequency": 250.0, "fstart": 20.0, "fend": 480.0}
        unknown = dict.fromkeys(("snr", "coherence", "snr_H1", "snr_L1", "delay_L1"), np.nan)
        return pd.DataFrame({"time": time, "detectors": "H1,L1"} | extent | band | unknown)

    def trigger_columns(self, detectors):
        numbers = "time score far far_exclusive tstart tend duration fstart fend snr coherence"
        flags = "far_is_limit far_exclusive_is_limit confident hardware_injection"
        types = dict.fromkeys([*numbers.split(), "snr_H1", "snr_L1", "delay_L1"], "float64")
        return types | dict.fromkeys(flags.split(), "bool") | {"detectors": "string"}

    def waveforms(self, store, triggers):
        return []


def test_a_toy_method_works_from_end_to_end(tmp_path, monkeypatch):
    monkeypatch.setitem(METHODS, "power", Power)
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
    assert 0.85 * 200 < found.background_time / found.live_time <= 200
    assert found.injections["far_exclusive"].max() < 1 / 3600
    assert "Injections" in (tmp_path / "run" / "report" / "report.html").read_text()
    assert len(found.plot().axes[0].lines) == 3
