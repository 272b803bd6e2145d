"""Commands that look closely at single events."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gwtopo.cli import options, recordings, selection
from gwtopo.cli.results import open_finished
from gwtopo.errors import InputError, require_choice


def inspect(
    source: Annotated[Path, Argument(metavar="FILE|RUN", help="A recording, or a run's folder.")],
    event: Annotated[
        str | None, Argument(metavar="[ID]", help="Default: the loudest event.")
    ] = None,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="Ends in .png, .pdf or .svg.")
    ] = Path("inspect.png"),
    channel: Annotated[
        str | None,
        Option(
            "--channel",
            "--channels",
            "--detector",
            metavar="NAME",
            help="Such as L1, Cz or 2. Default: an event's loudest, or a recording's first.",
        ),
    ] = None,
    method: recordings.Method = "scan",
    n_components: recordings.Components = None,
    sample_rate: options.SampleRate = None,
    width: recordings.Width = None,
    band: recordings.BandOption = None,
    noise: recordings.Noise = "white",
    time: Annotated[
        tuple[float, float] | None, Option(metavar="START END", help="In seconds.")
    ] = None,
    time_column: selection.TimeColumn = None,
    time_unit: selection.TimeUnit = None,
    decimal_mark: selection.DecimalMark = None,
    variable: selection.Variable = None,
) -> None:
    """Draw a spectrogram with its zeros and volumes, the diagram, and the reconstruction."""
    from gwtopo.common.files import atomic
    from gwtopo.plots.panels import PanelOptions, panel_of_event, panel_of_series
    from gwtopo.plots.spectrograms import inspection_figure

    ending = output.suffix.lower()
    require_choice("picture format", ending, (".png", ".pdf", ".svg"))
    framing = PanelOptions(method, n_components, width, band, time)
    if source.is_dir():
        subject = panel_of_event(source, event, channel, framing)
    else:
        chosen = selection.select(channel, time_column, time_unit, decimal_mark, variable)
        recording, rate = recordings.read(source, sample_rate, chosen)
        if channel and len(recording.samples) > 1:
            raise InputError(f"inspect draws one channel, and {channel!r} names several")
        colour = recordings.read_noise(noise, rate, chosen)
        with recordings.about(source):
            subject = panel_of_series(source.name, recording, framing, colour)
    with atomic(output) as draft:
        inspection_figure(subject).savefig(draft, format=ending[1:], dpi=150)
    print(f"The picture is {output}. Volumes drawn: {len(subject.block.volumes)}")


def reconstruct(
    run: options.Run,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="An HDF5 file.")],
) -> None:
    """Reconstruct the whitened waveforms of a run's detected events."""
    from gwtopo.corpus.waveforms import write_waveforms
    from gwtopo.execution import Progress

    count = write_waveforms(open_finished(run), output, Progress())
    print(f"{count:,} reconstructed events are in {output}")
