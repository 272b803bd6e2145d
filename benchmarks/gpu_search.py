"""What a GPU is worth to a search. `benchmarks.gpu` calls this.

The strain is of two detectors at 4,096 Hz, and simulated. The stages are timed by the wall clock
in one process, so a GPU's times include its copies, its launches and the wait for it.
"""

import re
import time
from functools import partial

from benchmarks import gpu_kernels
from benchmarks.jobs import Job
from benchmarks.search_speed import CHUNK, as_table, files, search, seconds_by_stage
from gwtopo.common.gpu import gpu_name, load_cupy

DEVICES = ("cpu", "cuda")

#: Seconds of strain for the profile, at most.
PROFILED = 360


def profile(paths, preset, seconds):
    """The first search on the GPU times its kernels, and warms the caches."""
    kernels = gpu_kernels.timed(load_cupy(), lambda _: search(paths, preset, "cuda"))
    found = {
        device: seconds_by_stage(partial(search, paths, preset, device), time.perf_counter)
        for device in DEVICES
    }
    print(as_table(found, seconds))
    each = (f"{name} {1e3 * CHUNK * total[0] / seconds:.2f}" for name, total in kernels.items())
    print(f"  on the device, with first launches and plans: {', '.join(each)}", flush=True)
    return found


def commands(job, cores):
    """The seconds of the whole command, and of each of its stages, on each device."""
    found = {}
    for device in DEVICES:
        outcome = job(cores, device)
        stages = dict(re.findall(r" ([a-z ]+): .*/s, in (.*)", outcome.printed))
        times = ", ".join(f"{stage} {took}" for stage, took in stages.items())
        fed = "".join(re.findall(r", fed by \d+ processes", outcome.printed)[:1])
        print(f"  --device {device}{fed}: {outcome.seconds:.1f} s; {times}", flush=True)
        found[device] = {"seconds": outcome.seconds, "rate": outcome.rate}
    gain = found["cuda"]["rate"] / found["cpu"]["rate"]
    whole = found["cpu"]["seconds"] / found["cuda"]["seconds"]
    print(f"  the GPU's gain: {gain:.2f} times while analysing, {whole:.2f} in all", flush=True)
    return found


def speed(folder, presets, seconds, cores):
    name = gpu_name()
    profiled = min(seconds, PROFILED)
    strain = folder / f"strain-{seconds}"
    if not strain.exists():
        strain.mkdir()
        files(strain, seconds)
    short = folder / f"{profiled}-0.hdf"
    if not short.exists():
        files(folder, profiled)
    found = {}
    for preset in presets:
        print(f"{preset} on {name} against the same {cores} cores, on {seconds:,} s", flush=True)
        job = Job(folder, ("search", strain, "--config", preset))
        found[preset] = {"stages": profile(short, preset, profiled)} | commands(job, cores)
    return {"searches": found}
