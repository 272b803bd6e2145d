"""What a method of search supplies. All the rest of a search is the same for every method.

A method turns a chunk's whitened strain into a table, which is stored as that chunk's part. Once
all chunks are done, it ranks the candidates in each part, at zero lag and in every time slide.
The search clusters these into triggers, and counts those of the slides as its background.

For a deeper background, a second pass takes each detector from another chunk, and has the method
score some rows in the slides of those. See `gwtopo.strain.deep`.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa

from gwtopo.io.stored.store import RunStore
from gwtopo.strain.config import SearchConfig
from gwtopo.strain.methods.volumes import SeedVolume
from gwtopo.strain.slides import Circle, Clock


@dataclass(frozen=True, eq=False)
class Part:
    """A chunk's table, read back for ranking."""

    table: pa.Table
    clock: Clock
    live_times: np.ndarray  #: the usable seconds of each detector of the whole search


class Candidates(NamedTuple):
    """Rows of a part, each in one slide. Slide 0 is zero lag."""

    row: np.ndarray
    slide: np.ndarray
    time: np.ndarray  #: GPS, in the clock's first detector
    score: np.ndarray  #: higher is more like a signal

    def take(self, index: np.ndarray) -> "Candidates":
        return Candidates(*(values[index] for values in self))


class Seeds(NamedTuple):
    """Each row of a part, as something that one detector saw."""

    detector: np.ndarray  #: its place among the clock's
    time: np.ndarray  #: GPS, in that detector: a candidate's time is slid from this
    #: The logarithm of the share of the second pass that it is to get, by how likely it is to
    #: reach the tail. This decides the cost and the noise of the rates, but cannot bias them.
    promise: np.ndarray


class Scorer(Protocol):
    """Ranks the parts of one search, with what it has learnt of that search's noise.

    It is sent to the workers. Across chunks, it must give the scores that `candidates` would give
    if the detectors came from one chunk.
    """

    def candidates(self, part: Part, without_injections: Part) -> Candidates:
        """Score each candidate of `part`, in the same way at zero lag as in a slide.

        What is noise must be judged from `without_injections`, which may be `part` itself.
        """

    def seeds(self, part: Part) -> Seeds: ...

    def side(self, part: Part, circle: Circle, detector: int) -> Any:
        """One detector of one chunk, made ready for `scan` and `rescore`, in many pairings.

        `part` has all its columns. `circle` is that which was analysed, but padded to the length
        of the slides across chunks, which it has in place of its own.
        """

    def scan(
        self, sides: Sequence[Any], detector: int, rows: np.ndarray, least: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The row, slide and score of each candidate that reaches `least`, but not at zero lag.

        There is one of `sides` for each detector, and the `rows` are of that `detector`'s part.
        Candidates with lower scores may be given too.
        """

    def rescore(
        self, sides: Sequence[Any], detector: int, rows: np.ndarray, slides: np.ndarray
    ) -> np.ndarray:
        """The score of each of `rows` in its own slide; minus infinity if it is no candidate."""


class Method(Protocol):
    """It holds only its settings, and is sent to the workers."""

    schema: pa.Schema  #: of a part
    ranked_columns: tuple[str, ...]  #: those of a part that the scorer and `describe` need
    softness: float  #: the ``s`` in ``s log sum exp(score / s)``, which sums a trigger's candidates
    suits_gpu: bool  #: whether a circle's `engine` does enough of its work for a GPU to repay

    @property
    def config(self) -> SearchConfig: ...

    def analyse(self, circle: Circle, report: Callable[[float], None]) -> pa.Table:
        """A chunk's part. `report` takes the share of the work that is done.

        What has been gated is a candidate too. So is, at zero lag, what one detector saw alone.
        """

    def scorer(self, detectors: Sequence[str], parts: Iterable[Part]) -> Scorer:
        """For a search of `detectors`, whose `parts` can be gone through once."""

    def describe(self, part: Part, rows: np.ndarray) -> pd.DataFrame:
        """The columns of a trigger, for some rows that are candidates at zero lag.

        Ranking and the report need ``time``, ``tstart``, ``tend``, ``duration``, ``frequency``,
        ``fstart``, ``fend``, ``detectors``, ``snr``, ``coherence`` or ``chirp_mass``, and ``snr_D``
        and ``delay_D`` for each detector. ``detectors`` names the live ones, with commas between
        them. The search adds the ``score``, the rates, and the ``chunk``.
        """

    def trigger_columns(self, detectors: Sequence[str]) -> dict[str, str]:
        """The type of each column of ``triggers.parquet``, in their order.

        The search puts those of the rates after the ``score``.
        """

    def waveforms(self, store: RunStore, triggers: pd.DataFrame) -> list[pd.DataFrame]:
        """For each trigger: its detectors' reconstructions and whitened strain, by GPS time."""

    def volumes(self, store: RunStore, triggers: pd.DataFrame) -> list[SeedVolume | str]:
        """For each trigger: the volume that gave its waveform, or words for why it has none."""
