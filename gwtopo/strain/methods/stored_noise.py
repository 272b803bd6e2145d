"""The noise spectra of a chunk, which its part keeps so that a trigger can be put in strain.

They are in the column ``noise`` of the first row, with an entry for each segment of each detector.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from gwtopo.errors import InputError
from gwtopo.io.stored.parts import read_part
from gwtopo.io.stored.store import RunStore
from gwtopo.strain.conditioning import Segment
from gwtopo.strain.noise.spectra import Noise
from gwtopo.strain.slides import Circle

_ENTRY = pa.struct(
    [
        ("detector", pa.string()),
        ("start", pa.int64()),
        ("end", pa.int64()),
        ("log_asd", pa.list_(pa.float32())),  # a logarithm fits single precision in any unit
        # The two responses are mostly level, so they are kept only at some frequencies, in hertz.
        *((name, pa.list_(pa.float32())) for name in ("knots", "band", "kept")),
        ("levels", pa.list_(pa.list_(pa.float32()))),
    ]
)

NOISE = pa.field("noise", pa.list_(_ENTRY))


def with_noise(table: pa.Table, circle: Circle) -> pa.Table:
    """A method's `table` for this `circle`, with the column `NOISE` at its end."""
    entries = [
        _entry(name, segment) for name, segments in circle.segments.items() for segment in segments
    ]
    rows = [entries if row == 0 else None for row in range(len(table))]
    return table.append_column(NOISE, pa.array(rows, NOISE.type))


def _entry(detector: str, segment: Segment) -> dict[str, Any]:
    changes = np.flatnonzero((np.diff(segment.band) != 0) | (np.diff(segment.kept) != 0))
    knots = np.unique(np.r_[changes, changes + 1, len(segment.band) - 1])
    return {
        "detector": detector,
        "start": segment.start,
        "end": segment.end,
        "log_asd": np.log(segment.asd).astype(np.float32),
        "knots": segment.frequency[knots].astype(np.float32),
        "band": segment.band[knots].astype(np.float32),
        "kept": segment.kept[knots].astype(np.float32),
        "levels": list(segment.levels.astype(np.float32)),
    }


class ChunkNoise:
    """The segments of one chunk, read back from its part's `table`."""

    def __init__(self, table: pa.Table) -> None:
        is_stored = NOISE.name in table.column_names and len(table) > 0
        self._segments = list(_segments(table[NOISE.name][0])) if is_stored else []
        self._made: dict[tuple[str, float], Noise] = {}

    def __bool__(self) -> bool:
        """False for simulated white noise, and for a part of an earlier release."""
        return bool(self._segments)

    def at(self, detector: str, time: float) -> Noise:
        """At a GPS `time`, or in the segment that is nearest to it."""
        own = (segment for name, segment in self._segments if name == detector)
        segment = min(own, key=lambda each: max(each.start - time, time - each.end))
        # Steady noise serves all its triggers, so that its lines are taken out only once.
        key = detector, segment.start if len(segment.levels) == 1 else time
        if key not in self._made:
            self._made[key] = segment.noise_at(time)
        return self._made[key]

    def of_trigger(self, trigger: Mapping[str, Any] | pd.Series) -> dict[str, Noise]:
        """That of each of its live detectors."""
        return {name: self.at(name, trigger["time"]) for name in trigger["detectors"].split(",")}


def _segments(entries: pa.ListScalar) -> Iterator[tuple[str, Segment]]:
    for entry in entries:
        detector, start, end = (entry[name].as_py() for name in ("detector", "start", "end"))
        log_asd, knots, band, kept = (
            entry[name].values.to_numpy().astype(float)
            for name in ("log_asd", "knots", "band", "kept")
        )
        levels = entry["levels"].values.flatten().to_numpy().reshape(len(entry["levels"]), -1)
        frequency = np.linspace(0, knots[-1], len(log_asd))
        band, kept = np.interp(frequency, knots, band), np.interp(frequency, knots, kept)
        yield detector, Segment(start, end, [], [], frequency, band, kept, np.exp(log_asd), levels)


def noise_by_chunk(store: RunStore, triggers: pd.DataFrame) -> dict[int, ChunkNoise]:
    """Of the chunks that have these `triggers`."""
    chunks = set(triggers.get("chunk", ()))
    return {chunk: ChunkNoise(read_part(store.part_path(chunk), [NOISE.name])) for chunk in chunks}


def stored_noise(store: RunStore, triggers: pd.DataFrame) -> list[dict[str, Noise]]:
    """For each trigger, that of each of its live detectors."""
    chunks = noise_by_chunk(store, triggers)
    if "chunk" not in triggers or not all(chunks.values()):
        raise InputError(
            f"{store.folder}: the release that made this search kept no noise spectra; "
            "search again into a new folder"
        )
    return [chunks[trigger["chunk"]].of_trigger(trigger) for _, trigger in triggers.iterrows()]
