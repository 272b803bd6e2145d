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
from gwtopo.strain.methods.interface import Candidates, Seeds
from tests.simulated_strain import GPS, write_mlgwsc

RATE = 1024
BLOCK = 64  # samples
THRESHOLD = 4.0


def lesser(sides, detector, first, slide):
    (_, slides, own), (_, _, other) = sides[detector], sides[1 - detector]
    later = (1 - 2 * detector) * slide * slides.step
    return np.minimum(own[first], other.take(first + later, mode="wrap"))


class Power:
    """A toy for two detectors: a loud block of samples, and the lesser of their excess energies."""

    schema = pa.schema(
        [("detector", pa.int64()), ("time", pa.float64()), ("scores", pa.list_(pa.float64()))]
    )
    ranked_columns = tuple(schema.names)
    softness = 0.01
    suits_gpu = False

    def __init__(self, settings, origin):
        self.config = validate(CoherentConfig, settings, origin)  # it borrows that preset

    def analyse(self, circle, report):
        sides = [self.side(None, circle, detector) for detector in (0, 1)]
        rows = []
        for detector, (_, _, excess) in enumerate(sides):
            for first in BLOCK * np.flatnonzero(excess[::BLOCK] > THRESHOLD):
                scores = np.full(circle.slides.steps, -np.inf)
                scores[circle.slides.numbers] = lesser(
                    sides, detector, first, circle.slides.numbers
                )
                rows.append((detector, circle.clock.start + first / RATE, scores))
        return pa.Table.from_pylist(
            [dict(zip(self.ranked_columns, r, strict=True)) for r in rows], self.schema
        )

    def scorer(self, detectors, parts):
        return self

    def candidates(self, part, without_injections):
        scores = np.array(part.table["scores"].to_pylist())
        row, slide = np.nonzero(scores > 1)
        detector, time, _ = self.seeds(part)
        time = part.clock.slid(time[row], -detector[row] * slide)
        return Candidates(row, slide, time, scores[row, slide])

    def seeds(self, part):
        detector, time = (part.table[name].to_numpy() for name in ("detector", "time"))
        return Seeds(detector, time, np.zeros(len(time)))

    def side(self, part, circle, detector):
        energy = np.convolve(circle.samples[detector] ** 2, np.ones(BLOCK))[BLOCK - 1 :]
        excess = -chi2.logsf(energy[::8].clip(max=1000), BLOCK).repeat(8)
        firsts = part and np.rint((self.seeds(part).time - circle.clock.start) * RATE).astype(int)
        return firsts, circle.slides, excess * circle.detectors[detector].is_live

    def scan(self, sides, detector, rows, least):
        row, slide = (each.ravel() for each in np.meshgrid(rows, sides[0][1].numbers[1:]))
        return row, slide, self.rescore(sides, detector, row, slide)

    def rescore(self, sides, detector, rows, slides):
        scores = lesser(sides, detector, sides[detector][0][rows], slides)
        return np.where(scores > 1, scores, -np.inf)

    def describe(self, part, rows):
        time = part.table["time"].to_numpy()[rows] + BLOCK / RATE / 2
        extent = {"tstart": time - 0.03, "tend": time + 0.03, "duration": 0.06}
        band = {"frequency": 250.0, "fstart": 20.0, "fend": 480.0}
        unknown = dict.fromkeys(("snr", "coherence", "snr_H1", "snr_L1", "delay_L1"), np.nan)
        return pd.DataFrame({"time": time, "detectors": "H1,L1"} | extent | band | unknown)

    def trigger_columns(self, detectors):
        numbers = "time score tstart tend duration fstart fend snr coherence"
        flags = "hardware_injection"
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
    assert found.background_time == pytest.approx(92**2 * 32 / 3, rel=0.1)
    assert found.injections["far_exclusive"].max() < 1 / 3600
    assert "Injections" in (tmp_path / "run" / "report" / "report.html").read_text()
    assert len(found.plot().axes[0].lines) == 3
