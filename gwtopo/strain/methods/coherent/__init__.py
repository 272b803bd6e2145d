"""The coherent method: a volume in one detector gives a waveform to look for in the others."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from gwtopo.io.settings import validate
from gwtopo.io.stored.store import RunStore
from gwtopo.strain.methods.coherent.config import CoherentConfig
from gwtopo.strain.methods.coherent.scoring import SCORED_COLUMNS, SeedScorer
from gwtopo.strain.methods.coherent.seeds import EACH_DETECTOR, MEASURES, SCHEMA, find_seeds
from gwtopo.strain.methods.coherent.volumes import stored_volumes
from gwtopo.strain.methods.interface import Part
from gwtopo.strain.methods.signals import described, described_columns, stored_waveforms
from gwtopo.strain.methods.stored_noise import NOISE, with_noise
from gwtopo.strain.methods.volumes import SeedVolume
from gwtopo.strain.slides import Circle


class Coherent:
    """A `Method`. Each row of its parts is a seed."""

    schema = SCHEMA.append(NOISE)
    ranked_columns = (*SCORED_COLUMNS, *described_columns(MEASURES, EACH_DETECTOR))
    softness = 2.0  # views and detectors repeat much of each other's evidence
    suits_gpu = False

    def __init__(self, settings: Mapping[str, Any], origin: object) -> None:
        self.config = validate(CoherentConfig, settings, origin)

    def analyse(self, circle: Circle, report: Callable[[float], None]) -> pa.Table:
        return with_noise(find_seeds(circle, self.config, report), circle)

    def scorer(self, detectors: Sequence[str], parts: Iterable[Part]) -> SeedScorer:
        return SeedScorer(self.config, detectors, parts)

    def describe(self, part: Part, rows: np.ndarray) -> pd.DataFrame:
        columns = described(part, rows, self.config, MEASURES, EACH_DETECTOR)
        for name in ("frequency", "view", "evidence"):
            columns[name] = part.table[name].take(rows).to_numpy()
        return columns.rename(columns={name: f"{name}_energy" for name in ("coherent", "residual")})

    def trigger_columns(self, detectors: Sequence[str]) -> dict[str, str]:
        def numbers(*names: str) -> dict[str, str]:
            return dict.fromkeys(names, "float64")

        def of_each_detector(*names: str) -> dict[str, str]:
            return numbers(*(f"{name}_{detector}" for detector in detectors for name in names))

        return {
            **numbers("time", "score"),
            **numbers("frequency", "tstart", "tend", "fstart", "fend"),
            "detectors": "string",
            "view": "string",
            "hardware_injection": "bool",
            **of_each_detector("time", "excess"),
            **numbers("snr", "coherence", "coherent_energy", "residual_energy"),
            **numbers("evidence", "duration"),
            "seed_detector": "string",
            "chunk": "int64",
            "seed": "int64",
            **of_each_detector("snr", "delay"),
            **numbers("hrss"),
            **of_each_detector("hrss"),
        }

    def waveforms(self, store: RunStore, triggers: pd.DataFrame) -> list[pd.DataFrame]:
        return stored_waveforms(store, triggers, self.config.sample_rate)

    def volumes(self, store: RunStore, triggers: pd.DataFrame) -> list[SeedVolume | str]:
        return stored_volumes(store, triggers, self.config)
