"""What a GPU is worth to `gwtopo run` on simulated events, and to a search of simulated strain.

    python -m benchmarks.gpu FOLDER [--json] [--events N] [--rounds N] [--parts NAME...]
        [--seconds N] [--presets NAME...]

FOLDER keeps the corpora: 5 GB for 50,000 events, and twice that with a GPU. Each is read into
the system's cache before it is timed. The parts are:

host      What the host has left to do, which needs no GPU. `host_share` is its CPU time for an
          event with a device that takes no time, over that with `--device cpu`. Each counts
          every process of the command, in the steady middle of the run.
          `bytes_back` is what is downloaded for an event.
speed     `--device cuda` against `--device cpu` on the same cores, for g2net from HDF5. On a large
          GPU the run is so short that its first allocations and FFT plans weigh in.
steady    The same once those are made, as `gwtopo doctor` times it: many chunks from one file.
others    As speed, for paper-g2net and for a folder of .npy files.
kernels   The time of each kernel, beside its floor.
searches  As speed, for the presets of a search on so many seconds, with a profile by stage.

All but the first are left out where there is no GPU. With --json, the last line has every figure.
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import gpu_kernels, gpu_search
from benchmarks.jobs import Job, simulated
from gwtopo.common.defaults import CHUNK_SIZE, SEARCH_PRESETS
from gwtopo.common.gpu import gpu_name
from gwtopo.errors import DeviceError
from gwtopo.events.analysis import Analysis
from gwtopo.events.settings.presets import load_config
from gwtopo.events.trial import Trial
from gwtopo.execution import granted_cores
from gwtopo.io.spectra import g2net_spectrum

PARTS = ("host", "speed", "steady", "others", "kernels", "searches")
CASES = {"speed": [("g2net", "hdf5")], "others": [("paper-g2net", "hdf5"), ("g2net", "g2net")]}
LAYOUTS = {"hdf5": "HDF5", "g2net": "a folder of .npy files"}

CORES = granted_cores()

#: The host's share is measured on so few cores and so many events that the run has a steady middle.
HOST_CORES = min(CORES, 2)
FEWEST_FOR_HOST = 20_000


def spread(values, form):
    return f"{np.median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def host(folder, events, rounds, layout):
    job = Job.run_of(folder / "g2net", simulated(folder, events, layout), "g2net")
    job.warm_up("instant")
    each = {"cpu": [], "instant": []}
    whole = {"cpu": [], "instant": []}
    for _ in range(rounds):
        for device in each:
            outcome = job(HOST_CORES, device)
            each[device].append(outcome.cpu_per_chunk() / CHUNK_SIZE)
            whole[device].append(outcome.cpu[-1])
    bytes_back = sum(map(int, job.downloads.read_text().split())) / events
    shares = np.divide(each["instant"], each["cpu"])
    with_start = np.divide(whole["instant"], whole["cpu"])
    print(f"The host's time for an event of g2net, from {LAYOUTS[layout]}, on {HOST_CORES} cores")
    print(f"  with --device cpu:       {spread(1e6 * np.array(each['cpu']), ',.0f')} us")
    print(f"  with an instant device:  {spread(1e6 * np.array(each['instant']), ',.0f')} us")
    print(f"  host_share:              {spread(shares, '.3f')}")
    print(f"  with the start included: {spread(with_start, '.3f')}, at {events:,} events")
    print(f"  bytes_back:              {bytes_back:,.0f}", flush=True)
    return {"host_share": float(np.median(shares)), "bytes_back": bytes_back}


def speed(folder, events, rounds, part):
    print(f"{gpu_name()} against the same {CORES} cores, on {events:,} events")
    found = []
    for preset, layout in CASES[part]:
        job = Job.run_of(folder / preset, simulated(folder, events, layout), preset)
        job.warm_up("cuda")
        pairs = [(job(CORES, "cpu"), job(CORES, "cuda")) for _ in range(rounds)]
        gains = [gpu.rate / cpu.rate for cpu, gpu in pairs]
        cpu_rate, gpu_rate = np.median([[outcome.rate for outcome in pair] for pair in pairs], 0)
        cpu_time, gpu_time = np.median([[outcome.seconds for outcome in pair] for pair in pairs], 0)
        engine = "whole" if "engine: whole" in pairs[0][1].printed else "split"
        print(
            f"  {preset} from {LAYOUTS[layout]}, {engine}: {spread(gains, '.1f')} times; "
            f"{gpu_rate:,.0f} events/s against {cpu_rate:,.0f}; "
            f"the command {gpu_time:.1f} s against {cpu_time:.1f}",
            flush=True,
        )
        found.append(
            {"preset": preset, "layout": layout, "engine": engine, "gain": np.median(gains)}
            | {"rate": gpu_rate, "cpu_rate": cpu_rate, "seconds": gpu_time, "cpu_seconds": cpu_time}
        )
    return {part: found}


def steady(folder, events):
    name = gpu_name()
    config = load_config("g2net")
    strain = Analysis(config, g2net_spectrum()).probe(min(CHUNK_SIZE, max(events // 16, 1)))
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        trial = Trial(config, strain, Path(scratch))
        cpu_rate, gpu_rate = (trial.rate(device, CORES)[0] for device in ("cpu", "cuda"))
    gain = gpu_rate / cpu_rate
    print(
        f"{name} against the same {CORES} cores, in the steady state of g2net: {gain:.1f} times; "
        f"{gpu_rate:,.0f} events/s against {cpu_rate:,.0f}",
        flush=True,
    )
    return {"steady": {"gain": gain, "rate": gpu_rate, "cpu_rate": cpu_rate}}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--events", type=int, default=50_000)
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--parts", nargs="+", choices=PARTS)
    parser.add_argument("--layout", choices=LAYOUTS, default="hdf5", help="for the part host")
    parser.add_argument("--seconds", type=int, default=8192, help="for the part searches")
    parser.add_argument("--presets", nargs="+", choices=SEARCH_PRESETS, default=SEARCH_PRESETS)
    chosen = parser.parse_args()
    folder = chosen.folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)

    found = {"events": chosen.events, "cores": CORES}
    parts = chosen.parts or PARTS
    if "host" in parts:
        if chosen.events < FEWEST_FOR_HOST:
            parser.error(f"the part host needs {FEWEST_FOR_HOST:,} events or more")
        found |= host(folder, chosen.events, chosen.rounds, chosen.layout)
    try:
        if "speed" in parts:
            found |= speed(folder, chosen.events, chosen.rounds, "speed")
        if "steady" in parts:
            found |= steady(folder, chosen.events)
        if "others" in parts:
            found |= speed(folder, chosen.events, chosen.rounds, "others")
        if "kernels" in parts:
            found |= gpu_kernels.profile(chosen.events)
        if "searches" in parts:
            found |= gpu_search.speed(folder, chosen.presets, chosen.seconds, CORES)
    except DeviceError as error:
        if chosen.parts:
            raise
        print(f"Nothing was timed on a GPU: {error}")
    if chosen.json:
        print(json.dumps(found))


if __name__ == "__main__":
    main()
