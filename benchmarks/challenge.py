"""The sensitivity and the cost of the searches, on strain like the mock data challenge MLGWSC-1.

    python -m benchmarks.challenge CHALLENGE FOLDER [--seed N] [--seconds N] [--against CHECKOUT]
        [--presets NAME...] [--noises NAME...] [--parts NAME...] [--searches FOLDER] [--keep]

CHALLENGE holds ``make.py``, which writes the strain into FOLDER unless it is there: 2.3 GB for
24,000 s. The preset `plain` is `search` without its de-chirped views. The parts are:

binaries  The sensitive distance in Mpc, at 1, 10 and 100 false alarms a month. The challenge has a
          signal every 16 s, from which a search may learn. So it is also given for signals that
          are *rare*: scored, as by --inject, with what was learnt of the noise alone.
bursts    The network SNR at which half are found: for each shape, and their geometric mean.
cost      The CPU time of the search of the noise alone, over that of CHECKOUT's preset `search`.

The thresholds come from that search of the noise, whose background time and peak memory are always
given. A rate that its background does not reach has no figure. An uncertainty is one standard
deviation, from resampling the signals.

Each search is a whole command with one worker. A finished one is used again if the code is the
same, and with --keep even if it is not.
"""

import argparse
import importlib
import json
import os
import shutil
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import gwtopo
from benchmarks.jobs import HERE, Job
from gwtopo.common.defaults import SEARCH_PRESET, SEARCH_PRESETS
from gwtopo.io.digest import digest_of_file
from gwtopo.io.stored.manifests import SearchManifest
from gwtopo.io.stored.status import read_status
from gwtopo.io.stored.store import RunStore
from gwtopo.strain.chunks import stored_part
from gwtopo.strain.clusters import clustered
from gwtopo.strain.methods import stored_method
from gwtopo.strain.ranking import searched_chunks

PLAIN = "plain"
DETECTORS = ["H1", "L1"]
NOISES = ("gaussian", "glitchy")
PARTS = ("binaries", "bursts", "cost")
RATES = (1, 10, 100)  # a month
YEAR = 365.25 * 86400
RESAMPLINGS = 100


def options_of(preset):
    if preset != PLAIN:
        return ["--config", preset]
    views = tomllib.loads((HERE / "configs" / f"{SEARCH_PRESET}.toml").read_text())["seeds"]
    dechirped = [name for name, view in views.items() if "chirp_mass" in view]
    return [word for name in dechirped for word in ("--set", f"seeds.{name}.enabled=false")]


def version_of(checkout):
    """It changes with any file of the code or the presets."""
    files = [*checkout.glob("gwtopo/**/*.py"), *checkout.glob("configs/*.toml")]
    return [digest_of_file(path)[:8] for path in sorted(files)]


def usage_of(arguments, checkout, log):
    """The CPU seconds and the peak megabytes of a command of `checkout`."""
    command = [sys.executable, "-m", "gwtopo", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    with log.open("w") as stream:
        job = subprocess.Popen(command, stdout=stream, stderr=stream, env=environment, cwd=checkout)
        _, status, usage = os.wait4(job.pid, 0)
    if status:
        raise SystemExit(log.read_text())
    return {"cpu": usage.ru_utime + usage.ru_stime, "peak": usage.ru_maxrss / 1e3}


@dataclass(frozen=True)
class Searches:
    """Those of one preset by one version of the code."""

    data: Path
    folder: Path
    preset: str
    checkout: Path
    keep: bool

    def usage(self, strain):
        """Of the search of some `strain`, which is done now if it has to be."""
        record = self.folder / f"{strain}.json"
        version = version_of(self.checkout)
        if record.exists():
            stored = json.loads(record.read_text())
            if self.keep or stored["version"] == version:
                return stored
            record.unlink()
        output = self.folder / strain
        shutil.rmtree(output, ignore_errors=True)
        self.folder.mkdir(parents=True, exist_ok=True)
        base = SEARCH_PRESET if self.preset == PLAIN else self.preset
        Job.search_of(self.folder / "warm-up", 40, base).warm_up("cpu", checkout=self.checkout)
        arguments = ["search", self.data / f"{strain}.hdf", "-o", output, *options_of(self.preset)]
        arguments += ["--workers", 1, "--device", "cpu"]
        if not strain.endswith("-noise"):  # only its scores are read
            arguments += ["--set", "background.years=0"]
        usage = usage_of(arguments, self.checkout, self.folder / f"{strain}.log")
        record.write_text(json.dumps(usage | {"version": version}))
        return usage

    def found(self, strain):
        self.usage(strain)
        return gwtopo.open_search(self.folder / strain)


def triggers_if_rare(with_signals, noise_alone):
    """The time and score of each, from the folders of two searches of the same noise."""
    statuses = [read_status(RunStore(each), SearchManifest) for each in (with_signals, noise_alone)]
    method = stored_method(statuses[0].manifest)
    loud, quiet = (
        [
            stored_part(status.store, status.records[number], DETECTORS, method.ranked_columns)
            for number in searched_chunks(status)
        ]
        for status in statuses
    )
    scorer = method.scorer(DETECTORS, quiet)
    found = []
    for part, without_signals in zip(loud, quiet, strict=True):
        candidates = scorer.candidates(part, without_signals)
        triggers = clustered(candidates.take(candidates.slide == 0), method)
        found.append(method.describe(part, triggers.row)[["time"]].assign(score=triggers.score))
    return pd.concat(found)


def strain_in(folder, challenge, seconds, seed):
    """Have `folder` hold the strain for this seed. Its table of glitches is written last."""
    label = folder / "made.json"
    wanted = {"seconds": seconds, "seed": seed}
    if label.exists() and (made := json.loads(label.read_text())) != wanted:
        raise SystemExit(f"{folder} holds the strain for {made}")
    if not (folder / "glitches.csv").exists():
        command = [sys.executable, challenge / "make.py", folder, seconds, seed]
        subprocess.run(list(map(str, command)), check=True)
        label.write_text(json.dumps(wanted))


def with_errors(measure, signals, thresholds):
    """For each rate, `measure` of the `signals` and of which are found, as text."""
    rng = np.random.default_rng(0)
    resampled = [signals.sample(frac=1, replace=True, random_state=rng) for _ in range(RESAMPLINGS)]
    columns = {}
    for rate, least in thresholds.items():
        if np.isfinite(least):
            value, *others = (measure(s, s["best"] > least) for s in [signals, *resampled])
            error = pd.DataFrame(others).std()
            columns[f"{rate} a month"] = value.combine(error, as_text)
    return pd.DataFrame(columns)


def as_text(value, error):
    digits = 0 if value > 100 else 2
    return f"{value:,.{digits}f} +- {error:.{digits}f}"


def sensitivity(searches, noise, part, thresholds):
    make = importlib.import_module("make")

    def distance(signals, is_found):
        return pd.Series({"sensitive distance, Mpc": make.sensitive_distance(signals, is_found)})

    def snr_at_half(signals, is_found):
        each = make.snr_at_half(signals.reset_index(drop=True), is_found.to_numpy())
        each["geometric mean"] = np.exp(np.log(each).mean())
        return each.add_prefix("SNR at half, ").rename_axis(None)

    signals = pd.read_csv(searches.data / f"{part}.csv")
    signals["best"] = make.best(signals, searches.found(f"{noise}-{part}").triggers)
    if part == "bursts":
        with np.errstate(invalid="ignore"):  # of a shape that is never found, the SNR is infinite
            return with_errors(snr_at_half, signals, thresholds)
    rare = triggers_if_rare(searches.folder / f"{noise}-{part}", searches.folder / f"{noise}-noise")
    if_rare = with_errors(distance, signals.assign(best=make.best(signals, rare)), thresholds)
    if_rare.index = ["the same, if signals are rare"]
    return pd.concat([with_errors(distance, signals, thresholds), if_rare])


def report(searches, noise, parts, release):
    alone = f"{noise}-noise"
    found, usage = searches.found(alone), searches.usage(alone)
    print(
        f"\n{searches.preset} in {noise} noise: {found.live_time:,.0f} s live, "
        f"{found.background_time / YEAR:.3g} years of background, {usage['peak']:,.0f} MB, "
        f"{usage['cpu']:,.0f} s of CPU",
        flush=True,
    )
    if "cost" in parts and release:
        before = release.usage(alone)["cpu"]
        print(f"CPU time over that of {release.checkout.name}: {usage['cpu'] / before:.2f}")
    thresholds = importlib.import_module("score").thresholds(found)
    if not np.isfinite(list(thresholds.values())).any():
        print(f"The background does not reach {max(RATES)} false alarms a month", flush=True)
        return
    for part in (part for part in parts if part != "cost"):
        print(sensitivity(searches, noise, part, thresholds).to_string(), flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("challenge", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=int, default=24_000, help="a multiple of 1,200")
    parser.add_argument("--against", type=Path, help="for the part cost")
    presets = [*SEARCH_PRESETS, PLAIN]
    parser.add_argument("--presets", nargs="+", choices=presets, default=presets)
    parser.add_argument("--noises", nargs="+", choices=NOISES, default=NOISES)
    parser.add_argument("--parts", nargs="*", choices=PARTS, default=PARTS)
    parser.add_argument("--searches", type=Path, help="by default, FOLDER/searches")
    parser.add_argument("--keep", action="store_true")
    chosen = parser.parse_args()

    data = chosen.folder.resolve()
    kept = (chosen.searches or data / "searches").resolve()
    sys.path.append(str(chosen.challenge))
    strain_in(data, chosen.challenge, chosen.seconds, chosen.seed)
    release = None
    if chosen.against:
        checkout = chosen.against.resolve()
        release = Searches(data, kept / checkout.name, SEARCH_PRESET, checkout, chosen.keep)
    for preset, noise in product(chosen.presets, chosen.noises):
        has_no_bursts = preset not in (SEARCH_PRESET, PLAIN)  # templates are for binaries
        parts = [part for part in chosen.parts if not (part == "bursts" and has_no_bursts)]
        report(Searches(data, kept / preset, preset, HERE, chosen.keep), noise, parts, release)


if __name__ == "__main__":
    main()
