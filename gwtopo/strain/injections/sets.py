"""What a search needs of a set of sources, be they listed by the user or drawn by us."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import pandas as pd

from gwtopo.strain.chunks import Span
from gwtopo.strain.conditioning import White

if TYPE_CHECKING:
    from gwtopo.strain.injections.signals import Signal

#: Why a source does not count. Each follows a number, as in "3 outside the live time".
NOT_LIVE = "outside the live time"
NOT_IN_BAND = "outside the search's band"
NOT_PHYSICAL = "where the strain is filtered or not in physical units"
NEAR_A_SIGNAL = "next to a confident trigger"


class Sources(Protocol):
    """It is sent to the workers."""

    @property
    def name(self) -> str: ...

    @property
    def stamp(self) -> str:
        """A digest of all that decides the signals, and of all that their table will hold."""

    @property
    def given(self) -> int | None:
        """How many the user has listed; None if they are drawn, as many as there is room for."""

    @property
    def files(self) -> Sequence[Path]:
        """Those of the waveforms that the user's table names."""

    def near(self, span: Span) -> "Sources | None":
        """As few of them as that chunk needs; None if it needs none."""

    def signals(
        self, whites: Mapping[str, White], span: Span, needed: int
    ) -> "Iterator[Signal | str]":
        """Those that reach into a chunk, at times when `needed` detectors are live.

        Each truth has a ``source``, which with its ``time`` tells it from all others. In place of
        one of the chunk's own that cannot be made, comes the reason.
        """

    def completed(self, truths: pd.DataFrame) -> pd.DataFrame:
        """The table of the signals that were made, with all else that is known of them."""
