"""The pictures of a run's loudest events."""

from matplotlib.figure import Figure

from gwtopo.errors import InputError
from gwtopo.events.results import Results
from gwtopo.events.scoring import ScoringVolume
from gwtopo.events.waveforms import WhitenedEvent, ranked_events, whitened_events
from gwtopo.reports.plots.holes import holes_figure
from gwtopo.reports.plots.spectrograms import (
    Panel,
    draw_scoring_volume,
    draw_spectrogram,
    draw_waveform,
)
from gwtopo.reports.plots.style import PanelGrid, Spacing, plain, set_panel_title, to_png

_EVENTS = 3
_MOST_DETECTORS = 4
_LABELS = {None: "no label", 0: "labelled noise", 1: "labelled signal"}


def gallery(results: Results) -> dict[str, bytes] | str:
    """A PNG of each event under its caption, or the reason why they cannot be drawn."""
    pictures = {}
    try:
        rows = ranked_events(results).slice(0, _EVENTS).to_pylist()
        events = whitened_events(results, [row["id"] for row in rows])
        for row, event in zip(rows, events, strict=True):
            p = "withheld" if row["p_value"] is None else f"= {row['p_value']:.2g}"
            caption = f"{row['id']}: score {row['score']:.1f}, p {p}, "
            caption += _LABELS[row["label"]]
            if results.config.paper_gives_score:
                pictures[caption] = to_png(holes_figure(row["id"], event.papers_test))
                continue
            pictures[caption] = to_png(event_figure(_detectors(event), event.scoring))
            if results.config.paper_is_beside:
                figure = holes_figure(row["id"], event.papers_test, details=False)
                pictures[f"{row['id']}, as the paper's test saw it"] = to_png(figure)
    except InputError as error:
        return str(error)
    return pictures


def _detectors(event: WhitenedEvent) -> list[Panel]:
    data = event.config.data
    names = data.detectors[:_MOST_DETECTORS]
    return [
        Panel(name, block, data.sample_rate, span=event.span, waveform=waveform)
        for name, block, waveform in zip(names, event.blocks, event.waveforms, strict=False)
    ]


def event_figure(panels: list[Panel], scoring: ScoringVolume | None = None) -> Figure:
    """One event, with a column for each detector, all on the same scales, and one for its score."""
    widths = [3.1 if len(panels) > 1 else 5.0] * len(panels) + [2.4] * bool(scoring)
    spacing = Spacing(left=0.8, right=0.8 if scoring else 0.25, top=0.3, between_columns=0.4)
    grid = PanelGrid(widths, [1.8, 0.9], spacing)
    for column, panel in enumerate(panels):
        plane = grid.panel(0, column)
        waveform = grid.panel(1, column)
        if column:
            first_plane, first_waveform = grid.figure.axes[:2]
            plane.sharey(first_plane)
            waveform.sharey(first_waveform)
        draw_spectrogram(plane, panel, colour_bar=False)
        draw_waveform(waveform, panel)
        set_panel_title(plane, plain(panel.title), size=10)
        plane.xaxis.set_visible(False)
        for axes in (plane, waveform):
            axes.yaxis.set_visible(column == 0)
    if scoring:
        axes = grid.panel(0, len(panels))
        draw_scoring_volume(axes, scoring)
        axes.yaxis.set(ticks_position="right", label_position="right")
    return grid.figure
