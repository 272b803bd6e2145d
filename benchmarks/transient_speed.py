"""The cost of the preset `transient`, and of a search, against those of an earlier commit.

    python -m benchmarks.transient_speed FOLDER COMMIT [events] [first] [cold] [search]

`events` gives the cost of an event: a command's time for 1,000 events less that for none. `first`
times that command with a new null, `cold` with nothing in the cache, and `search` a search of
2,048 s. Both versions run at once on one core, so that they meet the same load, and their CPU time
counts. The quicker repeats until the other has finished. FOLDER keeps the data and the caches.
"""

import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.jobs import HERE, simulated
from benchmarks.timing import pin_to_one_core
from benchmarks.workers import NO_CHUNKS, Version, exported
from tests.simulated_strain import GPS, noise, write_mlgwsc

EVENTS = 1000
SECONDS = 2048


def cpu_seconds(version, arguments, forget):
    """Of one command, once the folder `forget` of its cache is gone."""
    out = version.folder / "run"
    shutil.rmtree(out, ignore_errors=True)
    if forget:
        shutil.rmtree(version.folder / "cache" / forget, ignore_errors=True)
    command = version.command(*arguments, "-o", out, "--workers", "1")
    with (version.folder / "log").open("w") as log:
        job = subprocess.Popen(command, env=version.environment, stdout=log, stderr=log)
    _, status, usage = os.wait4(job.pid, 0)
    job.returncode = os.waitstatus_to_exitcode(status)
    if job.returncode:
        raise SystemExit(f"a command failed: see {log.name}")
    return usage.ru_utime + usage.ru_stime


def race(versions, *arguments, forget=None):
    """Each version's mean CPU seconds."""
    finished = [threading.Event() for _ in versions]

    def repeat(version, own):
        seconds = []
        while not all(each.is_set() for each in finished):
            try:
                seconds.append(cpu_seconds(version, arguments, forget))
            finally:
                own.set()
        return np.mean(seconds)

    with ThreadPoolExecutor(len(versions)) as pool:
        return np.array(list(pool.map(repeat, versions, finished)))


def report(title, times, unit="s"):
    now, then = times
    print(f"{title}: {now:.1f} {unit} against {then:.1f}, a ratio of {now / then:.2f}", flush=True)


def main(folder, commit, *parts):
    parts = parts or ("cold", "first", "events", "search")
    folder = Path(folder).resolve()
    (folder / "today").mkdir(parents=True, exist_ok=True)
    versions = [Version(HERE, folder / "today"), exported(commit, folder)]
    run = "run", simulated(folder, EVENTS, "g2net"), "--config", "transient"
    pin_to_one_core()
    if "cold" in parts:
        report("From an empty cache", race(versions, *run, forget="."))
    if {"first", "events"} & {*parts}:
        race(versions, *run, *NO_CHUNKS)  # fills the caches
    if "first" in parts:
        report("With a new null", race(versions, *run, forget="nulls"))
    if "events" in parts:
        whole, fixed = race(versions, *run), race(versions, *run, *NO_CHUNKS)
        report("With a cached null", whole)
        report("Each event", (whole - fixed) * 1000 / EVENTS, "ms")
    if "search" in parts:
        for seconds in (20, SECONDS):  # the first fills the caches
            strain = {name: noise(seconds, seed, 4096) for seed, name in enumerate(("H1", "L1"))}
            (path := folder / "strain.hdf").unlink(missing_ok=True)
            times = race(versions, "search", write_mlgwsc(path, GPS, 4096, **strain))
        report("A search", times)


if __name__ == "__main__":
    main(*sys.argv[1:])
