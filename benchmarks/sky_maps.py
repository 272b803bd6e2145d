"""Whether sky maps are calibrated, and what a search gains by being aimed.

    python -m benchmarks.sky_maps [--parts NAME...] [--signals N] [--seed N]

The strain is that of `benchmarks.sky_strain`. The parts are:

maps    How often the 50 % and 90 % regions hold the truth, the median area by SNR, and the time.
others  The same for bursts that fill space, tones that sweep, and very loud signals.
scaled  The same for binaries in strain whose detectors were each scaled to a unit of their own.
aimed   With ``--sky`` and without: the SNR at which half of the signals from that direction are
        found at one false alarm an hour, the share found of loud ones from there and from
        elsewhere, and the triggers of noise against the number that their rates promise.
"""

import argparse
import itertools
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

import gwtopo
from benchmarks.sky_strain import BURSTS, RATE, START, TRACKS, Population, simulate

NETWORKS = (("H1", "L1"), ("H1", "L1", "V1"))
HOUR = 3600

MAPPED_SNR = (8, 36)
SNR_EDGES = (8, 12, 18, 25, 36)
BINARIES = Population(["binary"], MAPPED_SNR)

#: By a row's name, its preset and its signals.
MAPPED = {
    "binaries, templates": ("search-binaries", BINARIES),
    "binaries": ("search", BINARIES),
    "bursts": ("search", Population(list(BURSTS), MAPPED_SNR, fills_space=False)),
}
OTHERS = {
    "bursts that fill space": ("search", Population(list(BURSTS), MAPPED_SNR)),
    "tracks": ("search", Population(list(TRACKS), (12, 36))),
    "loud": ("search", Population(["binary", *BURSTS], (36, 400))),
    "loud binaries, templates": ("search-binaries", Population(["binary"], (36, 400))),
}

#: A signal is mapped if a trigger lies within so many seconds of it, at this false-alarm rate.
#: A track may peak longer before its end.
WITHIN = 0.3
LONGEST = 3.0
MAPPED_RATE = 10 / HOUR

#: An aimed search is tried in so many directions, with signals of these SNRs.
DIRECTIONS = 3
FAINT, LOUD = (4.5, 11), (12, 60)
COUNTED_RATE = 10 / HOUR


def searched(strain: np.ndarray, detectors: Sequence[str], **options: Any) -> gwtopo.Search:
    series = dict(zip(detectors, strain, strict=True))
    found = gwtopo.search(
        series, workers=1, sample_rate=RATE, gps_start=START, progress=False, **options
    )
    assert found is not None
    return found


def mapped(
    detectors: Sequence[str], name: str, signals: int, seed: int, is_scaled: bool
) -> pd.DataFrame:
    """A row for each signal that is found, with the credible level of its true direction."""
    preset, population = (MAPPED | OTHERS)[name]
    strain, truth = simulate(detectors, population, signals, seed)
    if is_scaled:
        strain /= strain.std(axis=1, keepdims=True)
    found = searched(strain, detectors, config=preset, background=0)
    triggers = found.triggers[found.triggers["far"] <= MAPPED_RATE]
    rows = []
    for signal in truth.itertuples():
        earliest = signal.time - (LONGEST if signal.shape in TRACKS else WITHIN)
        for row in triggers.index[triggers["time"].between(earliest, signal.time + WITHIN)][:1]:
            began = time.process_time()
            sky = found.sky_map(row)
            seconds = time.process_time() - began
            level = float(sky.credible_level(signal.ra, signal.dec))
            rows.append((signal.shape, signal.snr, level, sky.area_90, seconds))
    maps = pd.DataFrame(rows, columns=["shape", "snr", "level", "area", "seconds"])
    print(*detectors, name, calibration(maps).round(2).to_dict(), file=sys.stderr, flush=True)
    return maps


def calibration(maps: pd.DataFrame) -> pd.Series:
    held = {f"in {level} %": np.mean(maps["level"] <= level / 100) for level in (50, 90, 99)}
    areas = maps["area"].groupby(pd.cut(maps["snr"], SNR_EDGES), observed=False).median().round()
    seconds = {"median s": maps["seconds"].median(), "most s": maps["seconds"].max()}
    return pd.Series({"maps": len(maps), **held, **areas.rename(str), **seconds})


def report_maps(names: Sequence[str], signals: int, seed: int, is_scaled: bool) -> None:
    cases = enumerate(itertools.product(NETWORKS, names))
    tables = {
        (",".join(detectors), name): mapped(detectors, name, signals, 100 * seed + k, is_scaled)
        for k, (detectors, name) in cases
    }
    maps = pd.concat(tables, names=["detectors", "signals"]).reset_index()
    print("The share of signals in each region, and the median 90 % area in square degrees by SNR")
    print(
        maps.groupby(["detectors", "signals"], sort=False).apply(calibration).round(3).to_string()
    )
    if len(bursts := maps[maps["shape"] != "binary"]):
        print(bursts.groupby(["detectors", "shape"]).apply(calibration).round(3).to_string())


def aimed_trials(
    detectors: Sequence[str], preset: str, signals: int, seed: int
) -> Iterator[pd.DataFrame]:
    """For each direction and set of signals, with and without aim: whether each is found."""
    rng = np.random.default_rng(seed)
    shapes = ["binary"] if preset == "search-binaries" else ["binary", *BURSTS]
    count = signals // DIRECTIONS
    for _ in range(DIRECTIONS):
        there = rng.uniform(7, 360), np.degrees(np.arcsin(rng.uniform(-1, 1)))
        noise, _ = simulate(detectors, Population(shapes, (1e-9, 1e-9)), count, rng.integers(2**32))
        sets = {
            "faint": (Population(shapes, FAINT, direction=there), count),
            "loud": (Population(shapes, LOUD, direction=there), count // 2),
            "elsewhere": (Population(shapes, LOUD), count // 2),
        }
        strains = {name: simulate(detectors, *sets[name], rng.integers(2**32)) for name in sets}
        for sky in (None, there):
            quiet = searched(noise, detectors, config=preset, sky=sky, background=0.01)
            curve = quiet.background_curve
            threshold = np.interp(1 / HOUR, curve["far"], curve["score"])
            counts = [np.sum(quiet.triggers["far"] <= COUNTED_RATE)]
            promised = COUNTED_RATE * quiet.live_time
            yield pd.DataFrame({"found": counts}).assign(
                set="noise", aimed=bool(sky), promised=promised
            )
            for name, (strain, truth) in strains.items():
                triggers = searched(
                    strain, detectors, config=preset, sky=sky, background=0
                ).triggers
                times = triggers["time"][triggers["score"] >= threshold].to_numpy()
                is_found = (np.abs(truth["time"].to_numpy()[:, None] - times) < WITHIN).any(axis=1)
                yield truth.assign(found=is_found.astype(int), set=name, aimed=bool(sky))


def gains(trials: pd.DataFrame) -> pd.Series:
    faint, loud, elsewhere, noise = (
        trials[trials["set"] == name] for name in ("faint", "loud", "elsewhere", "noise")
    )
    missed = len(faint) - faint["found"].sum()
    return pd.Series(
        {
            "SNR at half": np.sort(faint["snr"])[min(missed, len(faint) - 1)],
            "faint found": faint["found"].mean(),
            "loud found": loud["found"].mean(),
            "from elsewhere": elsewhere["found"].mean(),
            "triggers of noise": noise["found"].sum(),
            "promised": noise["promised"].sum(),
        }
    )


def report_aimed(signals: int, seed: int) -> None:
    tables = {
        (",".join(detectors), preset): pd.concat(aimed_trials(detectors, preset, signals, seed))
        for detectors, preset in itertools.product(NETWORKS, ("search", "search-binaries"))
    }
    trials = pd.concat(tables, names=["detectors", "preset"]).reset_index()
    print(trials.groupby(["detectors", "preset", "aimed"]).apply(gains).round(2).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "--parts", nargs="+", choices=["maps", "others", "scaled", "aimed"], default=["maps"]
    )
    parser.add_argument("--signals", type=int, default=238, help="for each row")
    parser.add_argument("--seed", type=int, default=7)
    options = parser.parse_args()
    warnings.simplefilter("ignore", gwtopo.InputWarning)  # short strain has little background
    if "maps" in options.parts:
        report_maps(list(MAPPED), options.signals, options.seed, is_scaled=False)
    if "others" in options.parts:
        report_maps(list(OTHERS), options.signals, options.seed, is_scaled=False)
    if "scaled" in options.parts:
        report_maps(list(MAPPED)[:2], options.signals, options.seed, is_scaled=True)
    if "aimed" in options.parts:
        report_aimed(options.signals, options.seed)


if __name__ == "__main__":
    main()
