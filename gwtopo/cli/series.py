"""Commands that test and denoise one recording."""

import math
from pathlib import Path
from typing import Annotated

from typer import Option

import gwtopo
from gwtopo.cli import options

_MOST_PRINTED = 100

Alpha = Annotated[float, Option(metavar="LEVEL", help="The level of the tests.")]
Count = Annotated[int, Option(metavar="K", help="How many components are tested.")]
Schedule = Annotated[str, Option(metavar="NAME", help="bonferroni, polynomial or geometric.")]
NullSize = Annotated[int | None, Option(metavar="B", help="Noise series in the null.")]


def detect(
    file: options.File,
    statistic: Annotated[
        str,
        Option(metavar="NAME", help="scan, distance, mv_energy, sv_energy, apf or rank_envelope."),
    ] = "scan",
    alpha: Alpha = 0.05,
    sample_rate: options.SampleRate = None,
    width: options.Width = None,
    band: options.BandOption = None,
    noise: options.Noise = "coloured",
    test: Annotated[str, Option(metavar="NAME", help="bonferroni or first.")] = "bonferroni",
    count: Count = 30,
    schedule: Schedule = "bonferroni",
    null_size: NullSize = None,
    seed: options.Seed = 0,
    null: Annotated[
        Path | None,
        Option(metavar="PATH", help="Noise alone, as a recording or a folder, to be the null."),
    ] = None,
    channels: options.Channels = None,
    time_column: options.TimeColumn = None,
    time_unit: options.TimeUnit = None,
    decimal_mark: options.DecimalMark = None,
    variable: options.Variable = None,
) -> None:
    """Test each channel of a recording for a signal, and say where it is."""
    channels_found = gwtopo.detect_file(
        file,
        statistic=statistic,
        alpha=alpha,
        sample_rate=sample_rate,
        width=width,
        band=band,
        noise=noise,
        test=test,
        count=count,
        schedule=schedule,
        null_size=null_size,
        seed=seed,
        null=null,
        channels=channels,
        time_column=time_column,
        time_unit=time_unit,
        decimal_mark=decimal_mark,
        variable=variable,
    )
    verdicts = []
    for label, found in channels_found.items():
        which = f"channel {label}: " if len(channels_found) > 1 else ""
        _print_candidates(which, found)
        if math.isnan(found.p_value):
            reason = next(finding for finding in found.findings if finding.warning)
            verdicts.append(f"{which}p-value withheld: {reason.cause}")
            continue
        verdict = "signal detected" if found.detected else "no signal detected"
        figures = f"p = {found.p_value:.3g}, {statistic} = {found.value:.4g}"
        counted = "" if found.n_components is None else f", {found.n_components} components"
        verdicts.append(f"{which}{verdict}: {figures}{counted}")
    print(*verdicts, sep="\n")


def _print_candidates(prefix: str, detection: "gwtopo.Detection") -> None:
    """The loudest, in order of time. Times are given to a hundredth of the shortest, or better."""
    candidates = detection.candidates
    loudest = sorted(candidates, key=lambda candidate: -candidate.excess)[:_MOST_PRINTED]
    shortest = min((found.tend - found.tstart for found in loudest), default=1.0)
    digits = max(0, math.ceil(math.log10(100 / max(shortest, 1e-12))))
    for found in sorted(loudest, key=lambda candidate: candidate.tstart):
        span = f"{found.tstart:.{digits}f} to {found.tend:.{digits}f} s"
        band = f"{found.fstart:.5g} to {found.fend:.5g} Hz"
        print(f"{prefix}found at {span}, {band}, excess {found.excess:,.1f}")
    if len(candidates) > len(loudest):
        print(f"{prefix}and {len(candidates) - len(loudest):,} fainter ones")


def denoise(
    file: options.File,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="Its ending names the format.")
    ],
    method: options.MethodOption = "scan",
    sample_rate: options.SampleRate = None,
    width: options.Width = None,
    band: options.BandOption = None,
    noise: options.Noise = "coloured",
    n_components: options.Components = None,
    split: Annotated[bool, Option("--split", help="Also write each component to a file.")] = False,
    statistic: Annotated[
        str | None, Option(metavar="NAME", help="For the sequential tests of sv and mv.")
    ] = None,
    alpha: Alpha = 0.05,
    count: Count = 30,
    schedule: Schedule = "bonferroni",
    null_size: NullSize = None,
    seed: options.Seed = 0,
    channels: options.Channels = None,
    time_column: options.TimeColumn = None,
    time_unit: options.TimeUnit = None,
    decimal_mark: options.DecimalMark = None,
    variable: options.Variable = None,
) -> None:
    """Reconstruct the signal in each channel of a recording, at the same rate and scale."""
    results = gwtopo.denoise_file(
        file,
        output,
        method=method,
        sample_rate=sample_rate,
        width=width,
        band=band,
        noise=noise,
        n_components=n_components,
        split=split,
        statistic=statistic,
        alpha=alpha,
        count=count,
        schedule=schedule,
        null_size=null_size,
        seed=seed,
        channels=channels,
        time_column=time_column,
        time_unit=time_unit,
        decimal_mark=decimal_mark,
        variable=variable,
    )
    components = sum(result.n_components for result in results.values())
    print(f"The signal is in {output}. Components: {components:,}")
