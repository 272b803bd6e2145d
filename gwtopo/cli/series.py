"""Commands for single recordings and single events."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from gwtopo.cli import options
from gwtopo.errors import InputError, suggest

if TYPE_CHECKING:
    from gwtopo.evaluate.pictures import Subject
    from gwtopo.io.recordings import Recording

File = Annotated[Path, Argument(metavar="FILE", help="WAV, FLAC, .npy, .mat or columns of text.")]
Output = Annotated[Path, Option("--output", "-o", metavar="FILE")]
Width = Annotated[
    float | None, Option(metavar="SECONDS", help="Default: sqrt(2N) samples, up to 256.")
]
Band = Annotated[
    tuple[float, float] | None, Option(metavar="LOW HIGH", help="In Hz. Default: all.")
]
Noise = Annotated[str, Option(metavar="white|coloured|FILE", help="FILE holds noise alone.")]
Variable = Annotated[str | None, Option(metavar="NAME", help="Which variable of a .mat file.")]
Alpha = Annotated[float, Option(metavar="LEVEL", help="The level of the tests.")]
Count = Annotated[int, Option(metavar="K", help="How many components are tested.")]
Schedule = Annotated[str, Option(metavar="NAME", help="bonferroni, polynomial or geometric.")]
NullSize = Annotated[int | None, Option(metavar="B", help="Noise series in the null.")]
Method = Annotated[str, Option(metavar="NAME", help="scan, sv, mv or delaunay.")]
Components = Annotated[int | None, Option(min=0, metavar="N", help="Keep this many volumes.")]


def _read(file: Path, rate: float | None, variable: str | None, need_rate: bool) -> "Recording":
    from gwtopo.io.recordings import read_recording

    recording = read_recording(file, rate, variable)
    if need_rate and not recording.sample_rate:
        raise InputError(f"{file}: states no sample rate; pass --sample-rate (1 counts in samples)")
    return recording


def _noise(choice: str, rate: float | None) -> Any:
    return _read(Path(choice), rate, None, False).samples[0] if Path(choice).is_file() else choice


@contextmanager
def _about(file: Path) -> Iterator[None]:
    """Name the file in errors and warnings, and say when the first call has to compile."""
    import warnings

    from gwtopo.compiled import announce_compiling
    from gwtopo.execution import Progress

    with warnings.catch_warnings(), announce_compiling(Progress().note):
        warnings.showwarning = lambda message, *_, **__: Progress().note(
            f"warning: {file}: {message}"
        )
        try:
            yield
        except InputError as error:
            raise InputError(f"{file}: {error}") from error


def detect(
    file: File,
    statistic: Annotated[
        str,
        Option(metavar="NAME", help="scan, distance, mv_energy, sv_energy, apf or rank_envelope."),
    ] = "scan",
    alpha: Alpha = 0.05,
    sample_rate: options.SampleRate = None,
    width: Width = None,
    band: Band = None,
    noise: Noise = "white",
    test: Annotated[str, Option(metavar="NAME", help="bonferroni or first.")] = "bonferroni",
    count: Count = 30,
    schedule: Schedule = "bonferroni",
    null_size: NullSize = None,
    seed: options.Seed = 0,
    variable: Variable = None,
) -> None:
    """Test each channel of a recording for a signal."""
    import gwtopo

    recording = _read(file, sample_rate, variable, need_rate=True)
    plane = {"sample_rate": recording.sample_rate, "width": width, "band": band}
    settings: dict[str, Any] = plane | {"noise": _noise(noise, recording.sample_rate), "test": test}
    settings |= {"count": count, "schedule": schedule, "null_size": null_size, "seed": seed}
    for number, channel in enumerate(recording.samples, 1):
        with _about(file):
            found = gwtopo.detect(channel, statistic, alpha, **settings)
        which = f"channel {number}: " * (len(recording.samples) > 1)
        counted = "" if found.n_components is None else f", {found.n_components} components"
        verdict = "signal detected" if found.detected else "no signal detected"
        print(
            f"{which}{verdict}: p = {found.p_value:.3g}, {statistic} = {found.value:.4g}{counted}"
        )


def denoise(
    file: File,
    output: Output,
    method: Method = "scan",
    sample_rate: options.SampleRate = None,
    width: Width = None,
    band: Band = None,
    noise: Noise = "white",
    components: Components = None,
    split: Annotated[bool, Option("--split", help="Also write each component to a file.")] = False,
    statistic: Annotated[
        str | None, Option(metavar="NAME", help="For the sequential tests.")
    ] = None,
    alpha: Alpha = 0.05,
    count: Count = 30,
    schedule: Schedule = "bonferroni",
    null_size: NullSize = None,
    seed: options.Seed = 0,
    variable: Variable = None,
) -> None:
    """Reconstruct the signal in each channel of a recording, at the same rate and scale."""
    import numpy as np

    import gwtopo
    from gwtopo.io.recordings import check_output, write_recording

    recording = _read(file, sample_rate, variable, need_rate=True)
    if output.exists() and output.samefile(file):
        raise InputError(f"{output}: is the input; choose another name")
    check_output(output, recording)
    plane = {"sample_rate": recording.sample_rate, "width": width, "band": band}
    settings: dict[str, Any] = plane | {"noise": _noise(noise, recording.sample_rate), "seed": seed}
    settings |= {"n_components": components, "statistic": statistic, "alpha": alpha}
    settings |= {"count": count, "schedule": schedule, "null_size": null_size}
    with _about(file):
        results = [gwtopo.denoise(channel, method, **settings) for channel in recording.samples]
    write_recording(output, replace(recording, samples=np.array([r.signal for r in results])))
    print(f"The signal is in {output}. Components: {sum(r.n_components for r in results):,}")
    for channel, result in enumerate(results if split else (), 1):
        for number, component in enumerate(result.components, 1):
            path = output.with_stem(f"{output.stem}-{channel}-{number}")
            write_recording(path, replace(recording, samples=component.waveform[None]))


def inspect(
    source: Annotated[Path, Argument(metavar="FILE|RUN", help="A recording, or a run's folder.")],
    event: Annotated[
        str | None, Argument(metavar="[ID]", help="Default: the loudest event.")
    ] = None,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="PNG, PDF or SVG.")
    ] = Path("inspect.png"),
    channel: Annotated[
        str | None, Option("--channel", "--detector", metavar="NAME", help="Such as L1, or 2.")
    ] = None,
    method: Method = "scan",
    components: Components = None,
    sample_rate: options.SampleRate = None,
    width: Width = None,
    band: Band = None,
    noise: Noise = "white",
    time: Annotated[
        tuple[float, float] | None, Option(metavar="START END", help="In seconds.")
    ] = None,
    variable: Variable = None,
) -> None:
    """Draw a spectrogram with its zeros and volumes, the diagram, and the reconstruction."""
    from gwtopo.evaluate.pictures import inspection_figure
    from gwtopo.evaluate.subjects import subject_of_event, subject_of_series
    from gwtopo.files import atomic
    from gwtopo.series.denoising import METHODS

    for choice, known in ((output.suffix.lower(), (".png", ".pdf", ".svg")), (method, METHODS)):
        if choice not in known:
            raise InputError(f"cannot draw with {choice!r}. {suggest(choice, known)}")
    settings: dict[str, Any] = {"method": method, "n_components": components}
    settings |= {"width": width, "band": band, "time": time}
    if source.is_dir():
        subject: Subject = subject_of_event(source, event, channel, **settings)
    else:
        recording = _read(source, sample_rate, variable, need_rate=True)
        with _about(source):
            colour = _noise(noise, recording.sample_rate)
            subject = subject_of_series(source.name, recording, channel, noise=colour, **settings)
    with atomic(output) as draft:
        inspection_figure(subject).savefig(draft, format=output.suffix.lower()[1:], dpi=150)
    print(f"The picture is {output}. Volumes drawn: {len(subject.block.volumes)}")


def reconstruct(
    run: options.Run,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="An HDF5 file.")],
) -> None:
    """Reconstruct the whitened waveforms of a run's detected events."""
    from gwtopo.cli.results import open_finished
    from gwtopo.execution import Progress
    from gwtopo.pipeline.waveforms import write_waveforms

    count = write_waveforms(open_finished(run), output, Progress())
    print(f"{count:,} reconstructed events are in {output}")
