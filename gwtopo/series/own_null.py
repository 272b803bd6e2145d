"""A null from the user's own noise, whose pieces are treated just as the tested series is."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from gwtopo.common.findings import Finding
from gwtopo.errors import InputError
from gwtopo.execution import Progress
from gwtopo.io.recordings.noise import NoiseRecordings
from gwtopo.series.checks import BlockFindings
from gwtopo.series.observation import observe
from gwtopo.series.prepare import NoiseSample, SeriesSettings, as_samples, clean, read_part

#: A misfit of the tested series does no harm if at least this share of the null's pieces have it.
_RARE = 0.02

#: Many series are often tested against one null, so this many pieces are remembered.
_REMEMBERED = 4096


@dataclass(frozen=True)
class PieceSettings:
    """How the user's noise is cut into pieces, and what is measured of each."""

    samples: int
    real: bool
    settings: SeriesSettings  #: with the width of the tested series
    family: str
    count: int = 0
    blocks: int = 1  #: of the tested series

    def key(self, x: np.ndarray) -> tuple[Any, ...]:
        """A key that holds everything on which the statistics of the piece `x` depend."""
        settings = self.settings
        noise = settings.noise.digest if isinstance(settings.noise, NoiseSample) else settings.noise
        how = settings.width, settings.band, noise, self.family, self.count, self.blocks > 1
        return hashlib.sha256(x.data).digest(), self.real, *how


@dataclass(frozen=True, eq=False)
class _MeasuredPiece:
    statistics: np.ndarray
    findings: list[Finding]


_remembered: dict[tuple[Any, ...], _MeasuredPiece | None] = {}


@dataclass(frozen=True, eq=False)
class MeasuredNull:
    """The statistics of the pieces of a user's noise, and the misfits found in them."""

    statistics: np.ndarray  #: a row for each piece
    misfits: BlockFindings

    def explain(self, findings: Iterable[Finding]) -> list[Finding]:
        """Reword the findings of the tested series: a misfit that the null shares is harmless."""
        used = Finding(
            "null",
            f"The null is {len(self.statistics):,} pieces of your own noise",
            "The p-value holds if the noise of this series is like theirs",
        )
        return [*map(self._explained, findings), used]

    def _explained(self, finding: Finding) -> Finding:
        if not finding.warning or finding.kind == "silence":
            return finding
        if self.misfits.share(finding.kind) >= _RARE:
            return replace(finding, action="The null has such noise too", warning=False)
        action = "The null has no such noise, so it cannot be told from signal: give one that has"
        return replace(finding, action=action)


def noise_recordings(null: Any, length: int, sample_rate: float) -> Iterable[Any]:
    """The series in whatever was passed as `null`, for a tested series of this `length`."""
    if isinstance(null, str | os.PathLike):
        return NoiseRecordings(Path(null), length, None if sample_rate == 1 else sample_rate)
    if not isinstance(null, Iterable):
        raise InputError(f"null must be a path, an array or a list of series, not {null!r}")
    if isinstance(null, list | tuple) and len(null) and np.isscalar(null[0]):
        return [null]
    if hasattr(null, "shape"):
        return [null] if len(null.shape) == 1 else np.asarray(null)
    return null


def measure_own_null(
    recordings: Iterable[Any], pieces: PieceSettings, fewest: int, most: int, progress: Progress
) -> MeasuredNull:
    """Measure the first `most` pieces of the recordings. Fewer than `fewest` are refused."""
    statistics = []
    misfits = BlockFindings()
    progress.note(f"measuring up to {most:,} pieces of the null")
    measured = (_measure(x, pieces) for x in _cut(recordings, pieces))
    for piece in islice(filter(None, measured), most):
        statistics.append(piece.statistics)
        misfits.add(piece.findings)
    if len(statistics) < fewest:
        raise InputError(
            f"the null holds {len(statistics):,} pieces of {pieces.samples:,} samples, and this "
            f"test needs {fewest:,}: give more noise, test a shorter series, or raise alpha"
        )
    return MeasuredNull(np.array(statistics), misfits)


def _measure(x: np.ndarray, pieces: PieceSettings) -> _MeasuredPiece | None:
    """The statistics and findings of one piece, or None if it is mostly silence."""
    key = pieces.key(x)
    if key in _remembered:
        return _remembered[key]
    piece = replace(clean(x, pieces.settings), is_block=pieces.blocks > 1)
    measured = None
    if not (piece.is_silent or piece.too_short or piece.silent_samples > len(x) / 2):
        observation = observe(piece, pieces.family, pieces.count)
        measured = _MeasuredPiece(observation.statistics, observation.findings(pieces.blocks))
    if len(_remembered) >= _REMEMBERED:
        _remembered.clear()
    _remembered[key] = measured
    return measured


def _cut(recordings: Iterable[Any], pieces: PieceSettings) -> Iterator[np.ndarray]:
    """Cut the recordings into pieces that do not overlap."""
    for number, recording in enumerate(recordings, 1):
        try:
            x = as_samples(recording, fewest=1)
            if (x.dtype.kind != "c") != pieces.real:
                raise InputError("it and the series must both be real, or both complex")
            for start in range(0, x.shape[0] - pieces.samples + 1, pieces.samples):
                yield read_part(x, start, start + pieces.samples)
        except InputError as error:
            raise InputError(f"recording {number} of the null: {error}") from error
