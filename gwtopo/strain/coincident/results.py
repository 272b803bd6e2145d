"""Rank a finished coincident search."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from gwtopo.execution import Executor, Progress
from gwtopo.io.stored.status import Status
from gwtopo.strain.coincident.ranking import rank_alone, rank_coincidences
from gwtopo.strain.coincident.scanner import SCHEMA, Scanner
from gwtopo.strain.config import CoincidentConfig
from gwtopo.strain.gaussian import gaussian_background
from gwtopo.strain.ranked import Ranked

#: A volume of this excess, within another detector's gate, makes that gate a candidate.
_LOUD_EXCESS = 30.0


def rank_coincident(
    status: Status,
    live: Mapping[str, np.ndarray],
    config: CoincidentConfig,
    executor: Executor,
    progress: Progress,
) -> Ranked:
    singles = pa.concat_tables(status.parts(SCHEMA.names)).to_pandas()
    if len(live) == 1:
        (spans,) = live.values()
        task = partial(_noise_chunk, config)
        noise, noise_time = gaussian_background(task, status, config, executor, progress)
        ranked = rank_alone(singles, spans, config.search, noise, noise_time)
    else:
        widths = {name: view.width for name, view in config.for_windows().expanded_views().items()}
        ranked = rank_coincidences(singles, live, config.search, widths)
    loud = singles[singles["excess"] > _LOUD_EXCESS]
    return replace(ranked, loud=list(zip(loud["detector"], loud["time"], strict=True)))


def _noise_chunk(config: CoincidentConfig, number: int) -> np.ndarray:
    table = Scanner(config).gaussian_noise(number)
    time = table["time"].to_numpy() + number * config.search.chunk
    return np.column_stack([time, table["excess"], table["frequency"]])
