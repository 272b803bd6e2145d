"""Commands that test and denoise one recording."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import gwtopo
from gwtopo.cli import options, recordings, selection
from gwtopo.errors import InputError

if TYPE_CHECKING:
    from gwtopo.noise.findings import Finding
    from gwtopo.series.candidates import Candidate

_MOST_PRINTED = 100

Alpha = Annotated[float, Option(metavar="LEVEL", help="The level of the tests.")]
Count = Annotated[int, Option(metavar="K", help="How many components are tested.")]
Schedule = Annotated[str, Option(metavar="NAME", help="bonferroni, polynomial or geometric.")]
NullSize = Annotated[int | None, Option(metavar="B", help="Noise series in the null.")]


def detect(
    file: recordings.File,
    statistic: Annotated[
        str,
        Option(metavar="NAME", help="scan, distance, mv_energy, sv_energy, apf or rank_envelope."),
    ] = "scan",
    alpha: Alpha = 0.05,
    sample_rate: options.SampleRate = None,
    width: recordings.Width = None,
    band: recordings.BandOption = None,
    noise: recordings.Noise = "white",
    test: Annotated[str, Option(metavar="NAME", help="bonferroni or first.")] = "bonferroni",
    count: Count = 30,
    schedule: Schedule = "bonferroni",
    null_size: NullSize = None,
    seed: options.Seed = 0,
    null: Annotated[
        Path | None,
        Option(metavar="PATH", help="Noise alone, as a recording or a folder, to be the null."),
    ] = None,
    channels: selection.Channels = None,
    time_column: selection.TimeColumn = None,
    time_unit: selection.TimeUnit = None,
    decimal_mark: selection.DecimalMark = None,
    variable: selection.Variable = None,
) -> None:
    """Test each channel of a recording for a signal, and say where it is."""
    from gwtopo.io.recordings.noise import NoiseRecordings

    chosen = selection.select(channels, time_column, time_unit, decimal_mark, variable)
    opened, rate = recordings.open_in_blocks(file, sample_rate, chosen)
    count_of_channels, length = opened.header.samples.shape
    tested = partial(
        gwtopo.detect,
        statistic=statistic,
        alpha=alpha,
        sample_rate=rate,
        width=width,
        band=band,
        noise=recordings.read_noise(noise, rate, chosen),
        test=test,
        count=count,
        schedule=schedule,
        null_size=null_size,
        seed=seed,
        progress=True,
    )
    verdicts = []
    for row, channel in enumerate(opened.channels):
        own = NoiseRecordings(null, length, rate, chosen, row, count_of_channels) if null else None
        with recordings.about(file):
            found = tested(channel, null=own)
        which = f"channel {opened.header.label(row)}: " if count_of_channels > 1 else ""
        _tell_corrections(f"{file}: {which}", found.findings)
        verdict = "signal detected" if found.detected else "no signal detected"
        figures = f"p = {found.p_value:.3g}, {statistic} = {found.value:.4g}"
        counted = "" if found.n_components is None else f", {found.n_components} components"
        verdicts.append(f"{which}{verdict}: {figures}{counted}")
        _print_candidates(which, found.candidates, rate)
    print(*verdicts, sep="\n")


def _tell_corrections(prefix: str, findings: "Sequence[Finding]") -> None:
    """The other findings were warnings, and have been shown."""
    from gwtopo.execution import Progress

    for finding in findings:
        if not finding.warning:
            Progress().note(f"{prefix}{finding}")


def _print_candidates(prefix: str, candidates: "Sequence[Candidate]", rate: float) -> None:
    """The loudest, in order of time. Times are given to about 16 samples."""
    loudest = sorted(candidates, key=lambda candidate: -candidate.excess)[:_MOST_PRINTED]
    digits = max(0, math.ceil(math.log10(rate / 16)))
    for found in sorted(loudest, key=lambda candidate: candidate.tstart):
        span = f"{found.tstart:.{digits}f} to {found.tend:.{digits}f} s"
        band = f"{found.fstart:.5g} to {found.fend:.5g} Hz"
        print(f"{prefix}found at {span}, {band}, excess {found.excess:,.1f}")
    if len(candidates) > len(loudest):
        print(f"{prefix}and {len(candidates) - len(loudest):,} fainter ones")


def denoise(
    file: recordings.File,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="Its ending names the format.")
    ],
    method: recordings.Method = "scan",
    sample_rate: options.SampleRate = None,
    width: recordings.Width = None,
    band: recordings.BandOption = None,
    noise: recordings.Noise = "white",
    n_components: recordings.Components = None,
    split: Annotated[bool, Option("--split", help="Also write each component to a file.")] = False,
    statistic: Annotated[
        str | None, Option(metavar="NAME", help="For the sequential tests of sv and mv.")
    ] = None,
    alpha: Alpha = 0.05,
    count: Count = 30,
    schedule: Schedule = "bonferroni",
    null_size: NullSize = None,
    seed: options.Seed = 0,
    channels: selection.Channels = None,
    time_column: selection.TimeColumn = None,
    time_unit: selection.TimeUnit = None,
    decimal_mark: selection.DecimalMark = None,
    variable: selection.Variable = None,
) -> None:
    """Reconstruct the signal in each channel of a recording, at the same rate and scale."""
    import numpy as np

    from gwtopo.io.recordings.writer import check_output, write_recording

    chosen = selection.select(channels, time_column, time_unit, decimal_mark, variable)
    recording, rate = recordings.read(file, sample_rate, chosen)
    if output.exists() and output.samefile(file):
        raise InputError(f"{output}: is the input; choose another name")
    check_output(output, recording)
    denoised = partial(
        gwtopo.denoise,
        method=method,
        sample_rate=rate,
        width=width,
        band=band,
        noise=recordings.read_noise(noise, rate, chosen),
        n_components=n_components,
        statistic=statistic,
        alpha=alpha,
        count=count,
        schedule=schedule,
        null_size=null_size,
        seed=seed,
    )
    with recordings.about(file):
        results = [denoised(channel) for channel in recording.samples]
    for row, result in enumerate(results):
        which = f"channel {recording.label(row)}: " if len(results) > 1 else ""
        _tell_corrections(f"{file}: {which}", result.findings)
    write_recording(output, replace(recording, samples=np.array([r.signal for r in results])))
    print(f"The signal is in {output}. Components: {sum(r.n_components for r in results):,}")
    for channel, result in enumerate(results if split else (), 1):
        for number, component in enumerate(result.components, 1):
            path = output.with_stem(f"{output.stem}-{channel}-{number}")
            alone = recording.take([channel - 1])
            write_recording(path, replace(alone, samples=component.waveform[None]))
