"""What to draw: part of a recording, or an event of a run."""

from dataclasses import dataclass, replace

import numpy as np
from matplotlib.figure import Figure

from gwtopo.common import limits
from gwtopo.common.findings import announce
from gwtopo.errors import InputError, suggest
from gwtopo.events.results import Results
from gwtopo.events.waveforms import WhitenedEvent, ranked_events, whitened_events
from gwtopo.io.recordings.channels import Recording
from gwtopo.reports.plots.holes import holes_figure
from gwtopo.reports.plots.spectrograms import Panel, inspection_figure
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
    return Panel(title, block, rate, first / rate)


def figure_of_event(
    results: Results, name: str | None, channel: str | None, options: PanelOptions, paper: bool
) -> Figure:
    """What the run tested, unless the `options` ask for another analysis.

    That is the paper's test if it gave the score, or if `paper` asks for it.
    """
    is_as_run = options == PanelOptions(time=options.time)
    if paper and "paper" not in results.config.wanted:
        raise InputError(f"{results.name}: this run did not do the paper's test")
    if paper and not is_as_run:
        raise InputError(
            "the paper's test is drawn as the run did it: "
            "leave out the method, the number of components, the width and the band"
        )
    name = name or ranked_events(results)["id"][0].as_py()
    (event,) = whitened_events(results, [name])
    detectors = event.config.data.detectors
    if channel in results.config.data.detectors and channel not in detectors:
        raise InputError(f"{channel} is dead in the event {name!r}: choose another")
    if channel is not None and channel not in detectors:
        raise InputError(f"there is no channel {channel!r}. {suggest(channel, detectors)}")
    if paper or (is_as_run and results.config.paper_gives_score):
        test = event.papers_test
        chosen = [each for each in test.detectors if channel in (None, each.detector)]
        return holes_figure(name, replace(test, detectors=chosen), span=options.time)
    channel = channel or detectors[np.linalg.norm(event.waveforms, axis=1).argmax()]
    return inspection_figure(_panel_of_event(event, name, channel, options, is_as_run))


def _panel_of_event(
    event: WhitenedEvent, name: str, channel: str, options: PanelOptions, is_as_run: bool
) -> Panel:
    """If it `is_as_run`, with the volumes and the waveform of `reconstruct`."""
    row = event.config.data.detectors.index(channel)
    rate = event.config.data.sample_rate
    if is_as_run:
        block = event.blocks[row]
        waveform = event.waveforms[row]
    else:
        width = options.width or min(event.config.first_view.width, WIDEST_DEFAULT / rate)
        chosen = replace(options, width=width, band=options.band or event.band)
        block = chosen.block(event.white[row], rate, "white", variance=1.0)
        waveform = None
    title = f"{name}, {channel}, {'whitened' if is_as_run else 'analysed anew'}"
    span = options.time or event.span
    return Panel(title, block, rate, span=span, waveform=waveform, scoring=event.scoring)
