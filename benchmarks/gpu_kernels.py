"""The time of each kernel on a GPU, beside its floor. `benchmarks.gpu` calls this.

A floor is the time to move the kernel's arrays once, at the speed of a plain copy, or to do its
multiply-adds, at 128 a cycle in each multiprocessor, whichever is longer. The arrays of the
topology count whole, though they are not full. Its kernels follow one chain of dependent steps in
each plane, so they cannot come near such a floor.

It calls none of the CPU's compiled kernels.
"""

import math
from collections import defaultdict
from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

import numpy as np

from gwtopo.common.gpu import gpu_name, load_cupy
from gwtopo.cuda.lanes import wait_for_stream
from gwtopo.cuda.pipeline import DevicePipeline
from gwtopo.cuda.programs import SPECTRA, Program
from gwtopo.cuda.spectra import DeviceSpectra
from gwtopo.events.analysis import Analysis
from gwtopo.events.engines import pipeline_plan
from gwtopo.events.settings.presets import load_config
from gwtopo.io.spectra import g2net_spectrum

# Attributes of a device.
CLOCK_KILOHERTZ = 13
MULTIPROCESSORS = 16


class Stopwatch:
    """Times calls on the device itself, and counts what they must do at the least."""

    def __init__(self, cupy):
        self._cupy = cupy
        self.calls = []

    def time(self, name, call, arrays, operations=0):
        start, end = (self._cupy.cuda.Event(block=True, disable_timing=False) for _ in range(2))
        start.record()
        result = call()
        end.record()
        moved = sum(getattr(array, "nbytes", 0) for array in (*arrays, result))
        self.calls.append((name, start, end, moved, operations))
        return result

    def totals(self):
        """By name: seconds, bytes and floating-point operations. The device must be idle."""
        totals = defaultdict(lambda: np.zeros(3))
        for name, start, end, *work in self.calls:
            end.synchronize()
            totals[name] += self._cupy.cuda.get_elapsed_time(start, end) / 1e3, *work
        return totals


def operations_of(name, arguments):
    """Of the two kernels that are matrix products. The others do little for each byte."""
    if name == "stft":
        return 8 * arguments[1].shape[0] * arguments[-1].size
    if name == "mix":
        return 8 * arguments[1].shape[2] * arguments[-1].size
    return 0


def timed(cupy, work):
    """The totals of a `Stopwatch` for every launch, FFT and upload that `work` makes."""
    watch = Stopwatch(cupy)

    def launch(program, name, blocks, *arguments, real=Program.launch):
        call = partial(real, program, name, blocks, *arguments)
        watch.time(name, call, arguments, operations_of(name, arguments))

    def transform(real, array, **options):
        operations = 5 * array.size * math.log2(array.shape[-1])
        return watch.time("cuFFT", partial(real, array, **options), [array], operations)

    with ExitStack() as patches:
        patches.enter_context(patch.object(Program, "launch", launch))
        for name in ("rfft", "irfft", "fft", "ifft"):
            patches.enter_context(
                patch.object(cupy.fft, name, partial(transform, getattr(cupy.fft, name)))
            )
        work(watch)
    return watch.totals()


def ceilings(cupy, strain):
    """Bytes a second of a copy on the device and of an upload, and operations a second."""
    program = Program(cupy, SPECTRA)
    rows = len(strain) * 16
    source, target = (program.empty((rows, 2048), np.complex64) for _ in range(2))
    uploaded = cupy.empty(strain.shape, np.float64)

    def copy(watch):
        program.launch("keep_heads", rows, source, 2048, 2048, target)
        watch.time("upload", partial(uploaded.set, strain), [uploaded])
        wait_for_stream(cupy)

    timed(cupy, copy)
    totals = timed(cupy, copy)
    bandwidth, upload = (totals[name][1] / totals[name][0] for name in ("keep_heads", "upload"))
    attribute = cupy.cuda.runtime.deviceGetAttribute
    return bandwidth, upload, 256e3 * attribute(MULTIPROCESSORS, 0) * attribute(CLOCK_KILOHERTZ, 0)


def unchecked_pipeline(analysis, cupy):
    plan = pipeline_plan(analysis, allows_silence=True)
    return DevicePipeline(plan, DeviceSpectra(analysis.plan, cupy), cupy)


def profile(most_events, presets=("g2net", "paper-g2net")):
    cupy = load_cupy()
    found = {}
    for preset in presets:
        analysis = Analysis(load_config(preset).with_baselines(), g2net_spectrum())
        pipeline = unchecked_pipeline(analysis, cupy)
        events = min(most_events, pipeline.batches.size)
        strain = pipeline.batches.empty((events, *analysis.config.data.shape))
        strain[...] = analysis.probe(events)
        bandwidth, upload, peak = ceilings(cupy, strain)

        def batch(_, pipeline=pipeline, strain=strain):
            pipeline.start(strain)()

        for _ in range(3):  # either lane may take a batch, and must first make its plans
            rounds = [timed(cupy, batch) for _ in range(2)]
        rows = {}
        for name, (_, moved, operations) in rounds[0].items():
            seconds = min(totals[name][0] for totals in rounds)
            floor = max(moved / bandwidth, operations / peak)
            rows[name] = 1e6 * seconds / events, 1e6 * floor / events
        print(
            f"{preset} with its baselines on {gpu_name()}, in a batch of {events:,}. A copy moves "
            f"{bandwidth / 1e9:,.0f} GB/s, and the upload takes "
            f"{1e6 * strain.nbytes / upload / events:.2f} us an event, beside the kernels"
        )
        print(f"  {'us an event':20}{'time':>10}{'floor':>10}")
        total = {"in all": np.sum(list(rows.values()), axis=0)}
        for name, (time, floor) in sorted((total | rows).items(), key=lambda row: -row[1][0]):
            print(f"  {name:20}{time:10.3f}{floor:10.3f}", flush=True)
        found[preset] = rows
    return {"kernels": found}
