"""A method of search that is quick, and simple enough to reason about."""

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.special import chdtrc

from gwtopo.errors import InputError
from gwtopo.io.settings import validate
from gwtopo.strain.methods.coherent.config import CoherentConfig
from gwtopo.strain.methods.interface import Candidates, Seeds

RATE = 1024
BLOCK = 64  # samples
THRESHOLD = 2.5
PROMISE_SPREAD = 3.0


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
    softness = 1.0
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
        row, slide = np.nonzero(scores > THRESHOLD)
        detector, time, _ = self.seeds(part)
        time = part.clock.slid(time[row], -detector[row] * slide)
        return Candidates(row, slide, time, scores[row, slide])

    def seeds(self, part):
        detector, time = (part.table[name].to_numpy() for name in ("detector", "time"))
        return Seeds(detector, time, 0.5 - time * 37.3 % PROMISE_SPREAD)  # it tells nothing

    def side(self, part, circle, detector):
        energy = np.convolve(circle.samples[detector] ** 2, np.ones(BLOCK))[BLOCK - 1 :]
        excess = -np.log(chdtrc(BLOCK, energy[::8].astype(float).clip(max=1000))).repeat(8)
        firsts = part and np.rint((self.seeds(part).time - circle.clock.start) * RATE).astype(int)
        return firsts, circle.slides, excess * circle.detectors[detector].is_live

    def scan(self, sides, detector, rows, least):
        row, slide = (each.ravel() for each in np.meshgrid(rows, sides[0][1].numbers[1:]))
        return row, slide, self.rescore(sides, detector, row, slide)

    def rescore(self, sides, detector, rows, slides):
        scores = lesser(sides, detector, sides[detector][0][rows], slides)
        return np.where(scores > THRESHOLD, scores, -np.inf)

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
        raise InputError("the toy keeps no waveforms")
