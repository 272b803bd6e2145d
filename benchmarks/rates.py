"""Whether a search's false-alarm rates hold, in the challenge's strain without signals.

    python -m benchmarks.rates CHALLENGE FOLDER [--seeds N...] [--seconds N] [--years N]
        [--preset NAME] [--noises NAME...] [--parts NAME...]

CHALLENGE holds ``make.py``, which writes each seed's strain into FOLDER unless it is there.
The searches are kept there too, so remove them after a change to gwtopo. The parts are:

counts  The triggers at or below each rate, over all seeds, beside the number that it promises.
plain   The weighted background, over that of plain slides: those within chunks alone, and those
        across chunks with ten times the shares. Each is summed over the seeds.
memory  The peak memory of a whole command, on the first seed's strain and on ten times as much.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import kstest, poisson

import gwtopo
from benchmarks.challenge import NOISES, YEAR, strain_in, usage_of
from benchmarks.jobs import HERE

PARTS = ("counts", "plain", "memory")
HOUR, DAY, MONTH = 3600, 86400, 30 * 86400
COUNTED = {"30 an hour": 30 / HOUR, "10 an hour": 10 / HOUR, "3 an hour": 3 / HOUR}
COUNTED |= {"1 an hour": 1 / HOUR, "3 a day": 3 / DAY}
COMPARED = {"1 an hour": 1 / HOUR, "1 a day": 1 / DAY, "1 a week": 1 / (7 * DAY)}
COMPARED |= {"1 a month": 1 / MONTH}

#: With this `background.effort`, nearly all seeds that reach the tail get every slide.
PLAIN_EFFORT = 10


def strain_of(chosen, seed, seconds):
    folder = (chosen.folder / f"seed{seed}-{seconds}s").resolve()
    strain_in(folder, chosen.challenge, seconds, seed)
    return folder


def search(chosen, seed, noise, **background):
    """Only the second pass is done again for another background."""
    folder = strain_of(chosen, seed, chosen.seconds)
    background = {"years": chosen.years} | background
    strain, out = folder / f"{noise}-noise.hdf", folder / f"{Path(chosen.preset).stem}-{noise}"
    with warnings.catch_warnings(action="ignore"):  # that the years cannot be had
        return gwtopo.search(
            strain, out, 1, config=chosen.preset, set={"background": background}, progress=False
        )


def counts(searches):
    live_time = sum(found.live_time for found in searches)
    rates = np.concatenate([found.triggers["far"] for found in searches])
    rows = {}
    for name, rate in COUNTED.items():
        low, high = poisson.interval(0.95, rate * live_time)
        promised = f"{rate * live_time:.1f} [{low:.0f}, {high:.0f}]"
        rows[name] = {"triggers": np.sum(rates <= rate), "promised [95 %]": promised}
    print(pd.DataFrame(rows).to_string())
    loudest = [found.triggers["p_value"].min() for found in searches]
    print("The loudest triggers' p-values:", *(f"{p:.2f}" for p in sorted(loudest)), end="; ")
    print(f"they are uniform with p = {kstest(loudest, 'uniform').pvalue:.2f}")


def far_at(found, scores):
    curve = found.background_curve
    return np.r_[0, curve["far"]][np.searchsorted(-curve["score"], -scores, side="right")]


def plain(chosen, noise, searches):
    """At the scores where the plain slides across chunks have each rate."""
    sums = dict.fromkeys(("weighted", "within chunks", "across chunks"), 0.0)
    seconds = dict.fromkeys(sums, 0.0)
    for seed, weighted in zip(chosen.seeds, searches, strict=True):
        within = search(chosen, seed, noise, years=0)
        across = search(chosen, seed, noise, effort=PLAIN_EFFORT)
        curve = across.background_curve
        scores = curve["score"].to_numpy()[np.searchsorted(curve["far"], list(COMPARED.values()))]
        for name, found in zip(sums, (weighted, within, across), strict=True):
            sums[name] += far_at(found, scores) / len(searches)
            seconds[name] += found.background_time
    rows = {}
    for name in ("within chunks", "across chunks"):
        triggers = sums[name] * seconds[name]
        with np.errstate(divide="ignore"):
            pairs = zip(sums["weighted"] / sums[name], triggers, strict=True)
        label = f"over {seconds[name] / YEAR:.2g} years {name} (its triggers)"
        rows[label] = [f"{ratio:.2f} ({count:,.0f})" for ratio, count in pairs]
    print(pd.DataFrame(rows, list(COMPARED)).T.to_string())


def memory(chosen, noise):
    for seconds in (chosen.seconds, 10 * chosen.seconds):
        folder = strain_of(chosen, chosen.seeds[0], seconds)
        out = folder / f"{Path(chosen.preset).stem}-{noise}-memory"
        if out.exists():
            raise SystemExit(f"{out} is there already, so it would only be resumed")
        arguments = ["search", folder / f"{noise}-noise.hdf", "-o", out, "--config", chosen.preset]
        arguments += ["--workers", 1, "--device", "cpu", "--background", chosen.years]
        usage = usage_of(arguments, HERE, out.with_suffix(".log"))
        years = gwtopo.open_search(out).background_time / YEAR
        used = f"{usage['peak']:,.0f} MB, {usage['cpu']:,.0f} s of CPU"
        print(f"{seconds:,} s, with {years:.3g} years of background: {used}")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("challenge", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13, 14])
    parser.add_argument("--seconds", type=int, default=2400, help="a multiple of 1,200")
    parser.add_argument("--years", type=float, default=10)
    parser.add_argument("--preset", default="search")
    parser.add_argument("--noises", nargs="+", choices=NOISES, default=NOISES)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    chosen = parser.parse_args()

    sys.stdout.reconfigure(line_buffering=True)
    for noise in chosen.noises:
        print(f"\n{chosen.preset} in {noise} noise")
        if {"counts", "plain"} & set(chosen.parts):
            searches = [search(chosen, seed, noise) for seed in chosen.seeds]
        if "counts" in chosen.parts:
            counts(searches)
        if "plain" in chosen.parts:
            plain(chosen, noise, searches)
        if "memory" in chosen.parts:
            memory(chosen, noise)


if __name__ == "__main__":
    main()
