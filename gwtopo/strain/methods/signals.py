"""Read what a part holds of its candidates at zero lag. All methods store that alike.

A column ``signal_NAME`` has a measure of the signal, and ``each_NAME`` a list with one for each of
the clock's detectors, which is NaN unless that is live. ``waveforms`` and ``whitened`` have samples
for each, from the GPS time ``signal_start`` on.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from gwtopo.io.stored.parts import read_part
from gwtopo.io.stored.store import RunStore
from gwtopo.strain.config import SearchConfig
from gwtopo.strain.methods.interface import Part
from gwtopo.strain.methods.stored_noise import NOISE, ChunkNoise
from gwtopo.strain.physical import hrss


def described_columns(measures: Sequence[str], of_each_detector: Sequence[str]) -> list[str]:
    """Those of a part in which `described` finds these."""
    return [
        *(f"signal_{name}" for name in measures),
        *(f"each_{name}" for name in of_each_detector),
        "waveforms",
        NOISE.name,
    ]


def described(
    part: Part,
    rows: np.ndarray,
    config: SearchConfig,
    measures: Sequence[str],
    of_each_detector: Sequence[str],
) -> pd.DataFrame:
    """Those columns of some `rows`, by a trigger's names, and the ones that follow from them."""
    table = part.table.take(rows)
    columns = {name: table[f"signal_{name}"].to_numpy() for name in measures}
    columns["duration"] = columns["tend"] - columns["tstart"]
    columns |= {"seed_detector": table["detector"].to_numpy(), "seed": rows}
    names = np.array(part.clock.detectors)
    each = {
        name: pc.list_flatten(table[f"each_{name}"]).to_numpy().reshape(-1, len(names))
        for name in of_each_detector
    }
    is_live = np.isfinite(each["time"])
    columns["detectors"] = [",".join(names[row]) for row in is_live]
    in_first_live_detector = each["time"][np.arange(len(rows)), is_live.argmax(axis=1)]
    each["delay"] = each["time"] - in_first_live_detector[:, None]
    columns["hrss"], each["hrss"] = _hrss(part, rows, is_live, config)
    for name, values in each.items():
        columns |= {f"{name}_{d}": column for d, column in zip(names, values.T, strict=True)}
    return pd.DataFrame(columns)


def _hrss(
    part: Part, rows: np.ndarray, is_live: np.ndarray, config: SearchConfig
) -> tuple[np.ndarray, np.ndarray]:
    """For each of some `rows`: that of the network, and those of the detectors."""
    network, each = np.full(len(rows), np.nan), np.full(is_live.shape, np.nan)
    if not len(rows) or not (chunk := ChunkNoise(part.table)):
        return network, each
    for number, row in enumerate(rows.tolist()):
        live = np.flatnonzero(is_live[number]).tolist()
        time = part.table["signal_time"][row].as_py()
        noises = [chunk.at(part.clock.detectors[detector], time) for detector in live]
        for detector, noise in zip(live, noises, strict=True):
            waveform = part.table["waveforms"][row][detector].values.to_numpy()
            each[number, detector] = hrss(waveform, noise, config) if noise.is_strain else np.nan
        network[number] = np.hypot.reduce(each[number, live])
    return network, each


def stored_waveforms(store: RunStore, triggers: pd.DataFrame, rate: int) -> list[pd.DataFrame]:
    """As `Method.waveforms`, for samples at so many hertz."""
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
