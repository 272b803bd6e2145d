"""Commands that look closely at single events."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gwtopo
from gwtopo.cli import options
from gwtopo.common.files import atomic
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
    paper: Annotated[
        bool, Option("--paper", help="Draw the paper's test of an event: its region and holes.")
    ] = False,
    method: options.MethodOption = "scan",
    n_components: options.Components = None,
    sample_rate: options.SampleRate = None,
    width: options.Width = None,
    band: options.BandOption = None,
    noise: options.Noise = "coloured",
    time: Annotated[
        tuple[float, float] | None, Option(metavar="START END", help="In seconds.")
    ] = None,
    time_column: options.TimeColumn = None,
    time_unit: options.TimeUnit = None,
    decimal_mark: options.DecimalMark = None,
    variable: options.Variable = None,
    corpus: options.MovedCorpus = None,
) -> None:
    """Draw a spectrogram with its zeros and volumes, the diagram, and the reconstruction."""
    from gwtopo.api.recordings import recording_files
    from gwtopo.io.stored.overwriting import refuse_overwriting

    ending = output.suffix.lower()
    require_choice("picture format", ending, (".png", ".pdf", ".svg"))
    if source.is_dir():
        run = gwtopo.open_run(source, corpus)
        run._refuse_overwriting(output)
        figure = run.plot(
            event,
            channel,
            method=method,
            n_components=n_components,
            width=width,
            band=band,
            time=time,
            paper=paper,
        )
    elif paper:
        raise InputError(f"{source}: --paper needs a run. For a recording, pass --method sv")
    else:
        refuse_overwriting([output], recording_files(source, noise))
        figure = gwtopo.inspect(
            source,
            sample_rate,
            method=method,
            n_components=n_components,
            width=width,
            band=band,
            time=time,
            noise=noise,
            channels=channel,
            time_column=time_column,
            time_unit=time_unit,
            decimal_mark=decimal_mark,
            variable=variable,
        )
    with atomic(output) as draft:
        figure.savefig(draft, format=ending[1:], dpi=150)
    print(f"The picture is {output}. It shows {figure.get_suptitle()}")


def reconstruct(
    run: options.RunArgument,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="An HDF5 file.")],
    corpus: options.MovedCorpus = None,
) -> None:
    """Reconstruct the whitened waveforms of a run's detected events."""
    count = gwtopo.open_run(run, corpus).reconstruct(output)
    print(f"{count:,} reconstructed events are in {output}")
