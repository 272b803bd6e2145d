"""Commands for clusters and GPUs."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import gwtopo
from gwtopo.cli import options
from gwtopo.common import defaults
from gwtopo.io.assignments import read_assignments, read_choices


def submit(
    inputs: Annotated[
        list[Path],
        Argument(
            metavar="INPUT...", help="A corpus; or strain files, with --config search if one."
        ),
    ],
    output: options.RunOutput,
    cluster: Annotated[
        str, Option(metavar="FILE", help="A cluster file, or a shipped example such as slurm-cpu.")
    ],
    config: options.RunConfig = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="Change a setting. With several values, as in scan.cost=1.2,1.5, the jobs sweep.",
        ),
    ] = None,
    limit: options.Limit = None,
    labels: options.LabelsOption = None,
    chunk_size: options.ChunkSize = defaults.CHUNK_SIZE,
    sample_rate: options.SampleRate = None,
    duration: options.Duration = None,
    baselines: options.Baselines = False,
    null: options.NoiseEvents = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only print the scripts.")] = False,
    channels: options.Channels = None,
    time_column: options.TimeColumn = None,
    time_unit: options.TimeUnit = None,
    decimal_mark: options.DecimalMark = None,
    variable: options.Variable = None,
    detector: options.StrainDetectors = None,
    channel: options.StrainChannels = None,
    gps_start: options.GpsStart = None,
    segments: options.Segments = None,
    veto: options.Veto = None,
    start: options.Start = None,
    end: options.End = None,
    sky: options.Sky = None,
    sky_radius: options.SkyRadius = None,
    inject: options.Inject = False,
    population: options.InjectedPopulations = None,
    injections: options.Injections = None,
) -> None:
    """Run or sweep a corpus, or search strain, on SLURM or HTCondor. Submit again to resume."""
    swept = _swept(read_choices(settings or ()))
    fixed = {key: own for key, own in read_assignments(settings or ()).items() if key not in swept}
    submission = gwtopo.submit(
        inputs,
        output,
        cluster,
        config,
        labels,
        set=fixed,
        sweep=swept or None,
        limit=limit,
        null=null,
        sample_rate=sample_rate,
        duration=duration,
        baselines=baselines,
        chunk_size=chunk_size,
        detectors=detector or (),
        strain_channels=channel or (),
        gps_start=gps_start,
        segments=segments or None,
        veto=veto or None,
        start=start or None,
        end=end or None,
        sky=sky,
        sky_radius=sky_radius,
        inject=inject,
        population=population,
        injections=injections,
        dry_run=dry_run,
        channels=channels,
        time_column=time_column,
        time_unit=time_unit,
        decimal_mark=decimal_mark,
        variable=variable,
    )
    if dry_run:
        for name, text in submission.scripts.items():
            print(f"# ---- {name} ----\n{text}")
        return
    print(*submission.jobs, sep="\n")
    print(f"Scripts and logs are in {submission.folder}. Follow them with 'gwtopo status'.")


def _swept(choices: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """Those with several values, unless these are just the items of one list."""
    from gwtopo.events.settings.config import Config
    from gwtopo.io.presets import as_from_toml
    from gwtopo.io.settings import single_valued

    single = single_valued(Config, as_from_toml(choices))
    return {
        key: values
        for key, values in choices.items()
        if len(values) > 1 and (key in single or isinstance(values[0], list))
    }


def doctor(
    config: options.ConfigOption = defaults.PRESET,
    events: Annotated[
        int, Option("--events", "-n", min=1, max=4096, metavar="N", help="Events in each chunk.")
    ] = 256,
    workers: options.Workers = None,
) -> None:
    """Print the environment, check the GPUs, and time the pipeline with and without them."""
    from gwtopo.api.checkup import REPORT

    for subject, finding in gwtopo.doctor(config, events, workers):
        if subject == REPORT:
            print(f"\nTo paste into a report:\n\n```text\n{finding}\n```", flush=True)
        else:
            print(f"{subject:<22}{finding}", flush=True)
