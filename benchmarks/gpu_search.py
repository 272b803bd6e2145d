"""What a GPU is worth to a search. `benchmarks.gpu` calls this.

The strain is of two detectors at 4,096 Hz, and simulated. The stages are timed by the wall clock
in one process, so a GPU's times include its copies, its launches and the wait for it.
"""

import re
import time
from collections import Counter
from contextlib import ExitStack
from unittest.mock import patch

import gwtopo
from benchmarks import gpu_kernels
from benchmarks.jobs import Job
from benchmarks.search_speed import files
from gwtopo.common.gpu import gpu_name, load_cupy
from gwtopo.cuda.search import DeviceSearch, DeviceSegment
from gwtopo.io.strain import stretch
from gwtopo.strain import chunks, engines
from gwtopo.strain.noise.whitening import HostSegment

DEVICES = ("cpu", "cuda")

#: Seconds of strain for the profile, at most.
PROFILED = 360

#: The functions of each stage. Where one calls another's, that time is the other's.
STAGES = {
    "reading": [(stretch, "_read_span")],
    "spectra and whitening": [
        (segment, name)
        for segment in (HostSegment, DeviceSegment)
        for name in ("__init__", "filtered")
    ],
    "checks and gates": [(chunks, "condition")],
    "correlations": [(DeviceSearch, "peak_powers")],
    "the probe": [(engines, "_whitening_errors"), (engines, "_correlation_error")],
    "all else": [(gwtopo, "search")],
}


def seconds_by_stage(work):
    seconds = Counter()
    open_stages = []

    def timed(stage, function):
        def call(*arguments, **options):
            if "the probe" in open_stages:
                return function(*arguments, **options)
            open_stages.append(stage)
            start = time.perf_counter()
            try:
                return function(*arguments, **options)
            finally:
                took = time.perf_counter() - start
                seconds[open_stages.pop()] += took
                seconds.subtract(dict.fromkeys(open_stages[-1:], took))

        return call

    with ExitStack() as patches:
        for stage, places in STAGES.items():
            for owner, name in places:
                patches.enter_context(patch.object(owner, name, timed(stage, getattr(owner, name))))
        on_cpu = timed("correlations", engines.CPU.peak_powers)
        patches.enter_context(patch.dict(vars(engines.CPU), peak_powers=on_cpu))
        work()
    return seconds


def profile(paths, preset, seconds):
    def search(device):
        return lambda *_: gwtopo.search(
            paths, None, 1, config=preset, device=device, progress=False
        )

    kernels = gpu_kernels.timed(load_cupy(), search("cuda"))  # it warms the caches too
    found = {device: seconds_by_stage(search(device)) for device in DEVICES}
    print(f"  {'ms for 120 s, on one core':28}" + "".join(f"{device:>10}" for device in DEVICES))
    for stage in STAGES:
        times = (f"{120e3 * found[device][stage] / seconds:10.1f}" for device in DEVICES)
        print(f"  {stage:28}{''.join(times)}")
    each = (f"{name} {120e3 * total[0] / seconds:.2f}" for name, total in kernels.items())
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
