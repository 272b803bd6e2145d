"""The outcome of a search, by either method."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gwtopo.common.findings import Finding
from gwtopo.strain.gates import Gate, GatedCandidate

SLIDES = "time slides"
GAUSSIAN = "simulated Gaussian noise"


@dataclass(frozen=True)
class Ranked:
    """A search's triggers, and the background against which their rates were found."""

    triggers: pd.DataFrame  #: loudest first
    live_time: float
    background_time: float
    background: np.ndarray  #: scores, falling
    expected: np.ndarray  #: how many triggers this loud or louder the live time should hold
    basis: str  #: of the background
    expected_exclusive: np.ndarray | None = None  #: likewise, without the confident triggers
    loud: Sequence[tuple[str, float]] = ()  #: the detector and the time of each very loud volume
    injections: pd.DataFrame | None = None  #: simulated signals, and how they were ranked
    gates: Sequence[Gate] = ()
    candidates: Sequence[GatedCandidate] = ()
    findings: Sequence[Finding] = ()  #: about the noise
