"""What to draw: part of a recording, an event of a run, or a run's loudest events."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gwtopo.errors import InputError, suggest
from gwtopo.evaluate.pictures import Subject, event_figure
from gwtopo.evaluate.plots import to_png
from gwtopo.io.recordings import Recording
from gwtopo.pipeline.status import Status, survey
from gwtopo.pipeline.store import RunStore
from gwtopo.pipeline.waveforms import Whitened, ranked_events
from gwtopo.series.masks import Block, Recipe
from gwtopo.series.prepare import prepare

GALLERY_SIZE = 3
MAX_SAMPLES = 2**17

Span = tuple[float, float] | None


def _pick(choice: str | None, names: list[str]) -> int:
    if choice is not None and choice not in names:
        raise InputError(f"there is no channel {choice!r}. {suggest(choice, names)}")
    return 0 if choice is None else names.index(choice)


def subject_of_series(
    title: str,
    recording: Recording,
    channel: str | None,
    *,
    width: float | None,
    band: Span,
    time: Span,
    noise: Any = "white",
    **choices: Any,
) -> Subject:
    rate = recording.sample_rate or 1.0
    x = recording.samples[_pick(channel, [str(i + 1) for i in range(len(recording.samples))])]
    first, last = (max(0, round(t * rate)) for t in time) if time else (0, len(x))
    if len(x := x[first:last]) > MAX_SAMPLES:
        raise InputError(f"a picture holds at most {MAX_SAMPLES:,} samples: pass --time START END")
    series = prepare(x, rate, width, band, noise)
    recipe = Recipe(width=series.width, band=series.band, noise=series.noise, **choices)
    return Subject(title, Block(series.samples, recipe), rate, first / rate)


def subject_of_event(
    run: Path,
    name: str | None,
    channel: str | None,
    *,
    width: float | None,
    band: Span,
    time: Span,
    **choices: Any,
) -> Subject:
    status = survey(RunStore(run))
    whitened, data = Whitened(status), status.config.data
    name = name or ranked_events(status)["id"][0].as_py()
    index, usual, rate = _pick(channel, list(data.detectors)), whitened.recipe(), data.sample_rate
    (event,) = whitened.events([name])
    band = band or tuple(np.multiply(usual.band or (0, 0.5), rate))
    title, recording = f"{name}, {data.detectors[index]}, whitened", Recording(event[[index]], rate)
    settings: dict = {"width": width or usual.width / rate, "band": band, "time": None}
    settings |= choices | {"variance": usual.variance}
    return replace(
        subject_of_series(title, recording, None, **settings), span=time or whitened.view.time
    )


def _detectors(whitened: Whitened, name: str) -> list[Subject]:
    data, (event,) = whitened.config.data, whitened.events([name])
    return [
        Subject(detector, Block(x, whitened.recipe()), data.sample_rate, span=whitened.view.time)
        for detector, x in zip(data.detectors[:4], event, strict=False)
    ]


def gallery(status: Status) -> list[bytes] | str:
    """The loudest events as PNG, or the reason why they cannot be drawn."""
    try:
        whitened, pictures = Whitened(status), []
        for row in ranked_events(status)[:GALLERY_SIZE].to_pylist():
            label = {None: "no label", 0: "labelled noise", 1: "labelled signal"}[row["label"]]
            title = f"{row['id']}: score {row['score']:.1f}, p = {row['p_value']:.2g}, {label}"
            pictures.append(to_png(event_figure(_detectors(whitened, row["id"]), title)))
    except InputError as error:
        return str(error)
    return pictures
