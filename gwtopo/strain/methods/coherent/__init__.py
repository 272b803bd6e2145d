"""The coherent method: a volume in one detector gives a waveform to look for in the others."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gwtopo.io.settings import validate
from gwtopo.io.stored.parts import read_part
from gwtopo.io.stored.store import RunStore
from gwtopo.statistics.transients.events import SOFTNESS
from gwtopo.strain.methods.coherent.config import CoherentConfig
from gwtopo.strain.methods.coherent.scoring import SCORED_COLUMNS, SeedScorer
from gwtopo.strain.methods.coherent.seeds import EACH_DETECTOR, MEASURES, SCHEMA, find_seeds
from gwtopo.strain.methods.interface import Part
from gwtopo.strain.slides import Circle


class Coherent:
    """A `Method`. Each row of its parts is a seed."""

    schema = SCHEMA
    ranked_columns = (
        *SCORED_COLUMNS,
        *(f"signal_{name}" for name in MEASURES),
        *(f"each_{name}" for name in EACH_DETECTOR),
    )
    softness = SOFTNESS
    suits_gpu = False

    def __init__(self, settings: Mapping[str, Any], origin: object) -> None:
        self.config = validate(CoherentConfig, settings, origin)

    def analyse(self, circle: Circle, report: Callable[[float], None]) -> pa.Table:
        return find_seeds(circle, self.config, report)

    def scorer(self, detectors: Sequence[str], parts: Iterable[Part]) -> SeedScorer:
        return SeedScorer(self.config, detectors, parts)

    def describe(self, part: Part, rows: np.ndarray) -> pd.DataFrame:
        table = part.table.take(rows)
        columns = {name: table[f"signal_{name}"].to_numpy() for name in MEASURES}
        columns["coherent_energy"] = columns.pop("coherent")
        columns["residual_energy"] = columns.pop("residual")
        columns["duration"] = columns["tend"] - columns["tstart"]
        columns |= {name: table[name].to_numpy() for name in ("frequency", "view", "evidence")}
        columns |= {"seed_detector": table["detector"].to_numpy(), "seed": rows}
        names = np.array(part.clock.detectors)
        each = {
            name: pc.list_flatten(table[f"each_{name}"]).to_numpy().reshape(-1, len(names))
            for name in EACH_DETECTOR
        }
        is_live = np.isfinite(each["time"])
        columns["detectors"] = [",".join(names[row]) for row in is_live]
        in_first_live_detector = each["time"][np.arange(len(rows)), is_live.argmax(axis=1)]
        each["delay"] = each["time"] - in_first_live_detector[:, None]
        for name, values in each.items():
            columns |= {f"{name}_{d}": column for d, column in zip(names, values.T, strict=True)}
        return pd.DataFrame(columns)

    def trigger_columns(self, detectors: Sequence[str]) -> dict[str, str]:
        def numbers(*names: str) -> dict[str, str]:
            return dict.fromkeys(names, "float64")

        def of_each_detector(*names: str) -> dict[str, str]:
            return numbers(*(f"{name}_{detector}" for detector in detectors for name in names))

        return {
            **numbers("time", "score", "far"),
            "far_is_limit": "bool",
            **numbers("frequency", "tstart", "tend", "fstart", "fend"),
            "detectors": "string",
            "view": "string",
            "hardware_injection": "bool",
            **of_each_detector("time", "excess"),
            **numbers("far_exclusive"),
            "far_exclusive_is_limit": "bool",
            "confident": "bool",
            **numbers("snr", "coherence", "coherent_energy", "residual_energy"),
            **numbers("evidence", "duration"),
            "seed_detector": "string",
            "chunk": "int64",
            "seed": "int64",
            **of_each_detector("snr", "delay"),
        }

    def waveforms(self, store: RunStore, triggers: pd.DataFrame) -> list[pd.DataFrame]:
        rate = self.config.sample_rate
        stored = ["signal_start", "each_time", "waveforms", "whitened"]
        frames = {}
        for chunk, own in triggers.groupby("chunk"):
            seeds = read_part(store.part_path(chunk), stored).take(own["seed"].to_numpy())
            for trigger, row in zip(own.itertuples(), seeds.to_pylist(), strict=True):
                names = trigger.detectors.split(",")
                is_live = np.tile(np.isfinite(row["each_time"]), 2)
                values = np.array(row["waveforms"] + row["whitened"], np.float32)[is_live].T
                times = pd.Index(row["signal_start"] + np.arange(len(values)) / rate, name="time")
                columns = [*names, *(f"whitened_{name}" for name in names)]
                frames[trigger.Index] = pd.DataFrame(values, times, columns)
        return [frames[index] for index in triggers.index]
