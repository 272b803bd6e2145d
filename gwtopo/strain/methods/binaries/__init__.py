"""The method for binaries: a run's Bayes factor, taken along continuous strain.

`correlation` says where the templates are loud in one detector, `sides` takes the best moments as
seeds, and `shapes` says how far to trust each. `coincidences` weighs a seed with the other
detectors, over the prior of `sky`. `rows` stores the result, and `scoring` ranks it.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from gwtopo.common.messages import warn
from gwtopo.io.settings import validate
from gwtopo.io.stored.store import RunStore
from gwtopo.statistics.templates.bank import FAIR_COVERAGE
from gwtopo.strain.methods.binaries.config import BinariesConfig
from gwtopo.strain.methods.binaries.correlation import templates_of
from gwtopo.strain.methods.binaries.rows import EACH_DETECTOR, MEASURES, SCHEMA, find_binaries
from gwtopo.strain.methods.binaries.scoring import SCORED_COLUMNS, OddsScorer
from gwtopo.strain.methods.interface import Part
from gwtopo.strain.methods.signals import described, described_columns, stored_waveforms
from gwtopo.strain.methods.stored_noise import NOISE, with_noise
from gwtopo.strain.methods.volumes import SeedVolume
from gwtopo.strain.slides import Circle


class Binaries:
    """A `Method`. Each row of its parts is a seed."""

    schema = SCHEMA.append(NOISE)
    ranked_columns = (*SCORED_COLUMNS, *described_columns(MEASURES, EACH_DETECTOR))
    softness = 1e-6  # a candidate's score is whole, so a trigger takes the best
    suits_gpu = True

    def __init__(self, settings: Mapping[str, Any], origin: object) -> None:
        self.config = validate(BinariesConfig, settings, origin)

    def analyse(self, circle: Circle, report: Callable[[float], None]) -> pa.Table:
        return with_noise(find_binaries(circle, self.config, report), circle)

    def scorer(self, detectors: Sequence[str], parts: Iterable[Part]) -> OddsScorer:
        coverage = templates_of(self.config.bank).bank.coverage
        if coverage < FAIR_COVERAGE:
            warn(
                f"the templates recover only {coverage:.0%} of the squared SNR of these binaries. "
                "Raise bank.templates, or narrow bank.mass or bank.spin"
            )
        return OddsScorer(self.config, parts, is_alone=len(detectors) == 1)

    def describe(self, part: Part, rows: np.ndarray) -> pd.DataFrame:
        return described(part, rows, self.config, MEASURES, EACH_DETECTOR)

    def trigger_columns(self, detectors: Sequence[str]) -> dict[str, str]:
        each = (f"{name}_{d}" for d in detectors for name in (*EACH_DETECTOR, "delay"))
        return {
            **dict.fromkeys((*MEASURES, "duration"), "float64"),
            "detectors": "string",
            "hardware_injection": "bool",
            **dict.fromkeys(each, "float64"),
            "seed_detector": "string",
            "chunk": "int64",
            "seed": "int64",
            **dict.fromkeys(("hrss", *(f"hrss_{d}" for d in detectors)), "float64"),
        }

    def waveforms(self, store: RunStore, triggers: pd.DataFrame) -> list[pd.DataFrame]:
        return stored_waveforms(store, triggers, self.config.sample_rate)

    def volumes(self, store: RunStore, triggers: pd.DataFrame) -> list[SeedVolume | str]:
        return ["a template found it, and volumes served only to test for a glitch"] * len(triggers)
