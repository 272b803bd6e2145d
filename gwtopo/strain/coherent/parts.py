"""A chunk's part, read back for ranking."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gwtopo.io.stored.status import read_part
from gwtopo.io.stored.store import RunStore
from gwtopo.statistics.transients.planes import KINDS
from gwtopo.strain.coherent.circle import Clock
from gwtopo.strain.coherent.seeds import EACH_DETECTOR, MEASURES

_RANKED = ["detector", "view", "kind", "time", "frequency", "loudness", "evidence"]
_DESCRIBED = [*(f"signal_{n}" for n in MEASURES), *(f"each_{n}" for n in EACH_DETECTOR)]

SEED = np.dtype(
    [
        *((name, np.int64) for name in ("detector", "view", "kind")),
        *((name, np.float64) for name in ("time", "frequency", "loudness", "evidence")),
    ]
)


@dataclass(frozen=True, eq=False)
class Part:
    """A *candidate* is a seed in one slide, with its support there."""

    table: pa.Table
    clock: Clock
    seeds: np.ndarray  #: of `SEED`; a detector and a view are numbered as in the whole search
    seed: np.ndarray  #: each candidate's row of `seeds`
    slide: np.ndarray
    support: np.ndarray

    @classmethod
    def of(cls, table: pa.Table, clock: Clock, detectors: list[str], views: list[str]) -> "Part":
        names = {"detector": detectors, "view": views, "kind": [kind.name for kind in KINDS]}
        seeds = np.empty(len(table), SEED)
        for name in _RANKED:
            column = (
                pc.index_in(table[name], pa.array(names[name])) if name in names else table[name]
            )
            seeds[name] = column.to_numpy()
        seed = pc.list_parent_indices(table["slides"]).to_numpy()
        slide, support = (pc.list_flatten(table[n]).to_numpy() for n in ("slides", "support"))
        return cls(table, clock, seeds, seed, slide.astype(np.int64), support)

    @classmethod
    def read(cls, path: Path, clock: Clock, detectors: list[str], views: list[str]) -> "Part":
        table = read_part(path, [*_RANKED, "slides", "support", *_DESCRIBED])
        return cls.of(table, clock, detectors, views)

    def first_detector_times(self) -> np.ndarray:
        """The GPS time that the circle's first detector contributes to each candidate."""
        places = pc.index_in(self.table["detector"], pa.array(self.clock.detectors)).to_numpy()
        return self.clock.slid(self.seeds["time"][self.seed], -places[self.seed] * self.slide)

    def describe(self, rows: np.ndarray) -> pd.DataFrame:
        """The columns of a trigger, for some seeds that are candidates at zero lag."""
        table = self.table.take(rows)
        columns = {name: table[f"signal_{name}"].to_numpy() for name in MEASURES}
        columns["coherent_energy"] = columns.pop("coherent")
        columns["residual_energy"] = columns.pop("residual")
        columns["duration"] = columns["tend"] - columns["tstart"]
        columns |= {name: table[name].to_numpy() for name in ("frequency", "view", "evidence")}
        columns |= {"seed_detector": table["detector"].to_numpy(), "seed": rows}
        names = np.array(self.clock.detectors)
        each = {
            name: pc.list_flatten(table[f"each_{name}"]).to_numpy().reshape(-1, len(names))
            for name in EACH_DETECTOR
        }
        is_live = np.isfinite(each["time"])
        columns["detectors"] = [",".join(names[row]) for row in is_live]
        each["delay"] = each["time"] - each["time"][np.arange(len(rows)), is_live.argmax(1), None]
        for name, values in each.items():
            columns |= {f"{name}_{d}": column for d, column in zip(names, values.T, strict=True)}
        return pd.DataFrame(columns)


def read_waveforms(store: RunStore, triggers: pd.DataFrame, rate: int) -> list[pd.DataFrame]:
    """For each trigger: its detectors' reconstructions and whitened strain, by GPS time."""
    frames = {}
    for chunk, own in triggers.groupby("chunk"):
        table = read_part(
            store.part_path(chunk), ["signal_start", "each_time", "waveforms", "whitened"]
        )
        for trigger, row in zip(
            own.itertuples(), table.take(own["seed"].to_numpy()).to_pylist(), strict=True
        ):
            names = trigger.detectors.split(",")
            is_live = np.tile(np.isfinite(row["each_time"]), 2)
            values = np.array(row["waveforms"] + row["whitened"], np.float32)[is_live].T
            times = pd.Index(row["signal_start"] + np.arange(len(values)) / rate, name="time")
            columns = [*names, *(f"whitened_{name}" for name in names)]
            frames[trigger.Index] = pd.DataFrame(values, times, columns)
    return [frames[index] for index in triggers.index]
