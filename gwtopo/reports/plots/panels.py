"""What to draw: part of a recording, or an event of a run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gwtopo.common import limits
from gwtopo.common.findings import announce
from gwtopo.errors import InputError, suggest
from gwtopo.events.results import Results
from gwtopo.events.waveforms import WhitenedEvents, ranked_events
from gwtopo.io.recordings.channels import Recording
from gwtopo.reports.plots.spectrograms import Panel
from gwtopo.series.checks import cleaning_findings
from gwtopo.series.masks import MaskedSpectrogram, MaskSettings
from gwtopo.series.prepare import WIDEST_DEFAULT, fit_width, prepare_series

Span = tuple[float, float] | None


@dataclass(frozen=True)
class PanelOptions:
    """A user's choices for a picture. Times are in seconds, and frequencies in hertz."""

    method: str = "scan"
    n_components: int | None = None
    width: float | None = None
    band: Span = None
    time: Span = None

    def block(
        self, x: np.ndarray, rate: float, noise: str | np.ndarray, variance: float | None = None
    ) -> MaskedSpectrogram:
        if len(x) > limits.PLANE_SAMPLES:
            raise InputError(
                f"a picture holds at most {limits.PLANE_SAMPLES:,} samples: pass --time START END"
            )
        settings = MaskSettings(self.method, self.n_components, variance=variance)
        return MaskedSpectrogram(
            fit_width(prepare_series(x, rate, self.width, self.band, noise)), settings
        )


def _pick(choice: str | None, names: Sequence[str]) -> int:
    if choice is not None and choice not in names:
        raise InputError(f"there is no channel {choice!r}. {suggest(choice, names)}")
    return 0 if choice is None else names.index(choice)


def panel_of_series(
    title: str, recording: Recording, options: PanelOptions, noise: str | np.ndarray
) -> Panel:
    """The first channel of a recording. What is corrected in its noise is noted."""
    rate = recording.sample_rate or 1.0
    time = options.time
    x = recording.samples[0]
    first, last = (max(0, round(t * rate)) for t in time) if time else (0, len(x))
    block = options.block(x[first:last], rate, noise)
    announce([*cleaning_findings(block.series), *block.findings], title)
    stretches = block.series.stretches
    if len(stretches) > 1:
        title += ", with its silences cut out"
    return Panel(title, block, rate, (first + stretches[0, 0]) / rate)


def panel_of_event(
    results: Results, name: str | None, channel: str | None, options: PanelOptions
) -> Panel:
    """The whole event is analysed, by default as the run's first view is."""
    name = name or ranked_events(results)["id"][0].as_py()
    whitened = WhitenedEvents(results).suited_to(name)
    data = whitened.config.data
    (event,) = whitened.events([name])
    rate = data.sample_rate
    view = whitened.view
    first, last = (round(time * rate) for time in view.time)
    signal = next(whitened.waveforms([name])) if "transient" in results.config.wanted else event
    loudness = np.where(event.any(axis=1), np.linalg.norm(signal[:, first:last], axis=1), -1)
    loudest = data.detectors[loudness.argmax()]
    index = _pick(channel or loudest, data.detectors)
    if not event[index].any():
        raise InputError(f"{data.detectors[index]} is dead in the event {name!r}: choose another")
    width = options.width or min(view.width, WIDEST_DEFAULT / rate)
    options = replace(options, width=width, band=options.band or whitened.band)
    block = options.block(event[index], rate, "white", variance=1.0)
    title = f"{name}, {data.detectors[index]}, whitened"
    return Panel(title, block, rate, span=options.time or view.time)
