"""Side-by-side timing on a noisy machine."""

import os
import platform
import time
from pathlib import Path

import numpy as np

from gwtopo.execution.process import tune_process


def pin_to_one_core():
    """Every contestant gets the same core, one BLAS thread and the same allocator settings."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    tune_process()
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    print(f"One core of {names[0] if names else platform.processor()}\n")


def race(contestants, rounds=9, clock=time.perf_counter):
    """Seconds per round for each named function. They take turns, after one untimed call each."""
    seconds = {name: [] for name in contestants}
    for _ in range(rounds + 1):
        for name, function in contestants.items():
            start = clock()
            function()
            seconds[name].append(clock() - start)
    return {name: np.array(times[1:]) for name, times in seconds.items()}


def ratio(slow, fast):
    """The median of the rounds' ratios, and their range."""
    ratios = slow / fast
    digits = 0 if np.median(ratios) > 50 else 1
    return "{1:.{0}f} ({2:.{0}f} to {3:.{0}f})".format(
        digits, np.median(ratios), ratios.min(), ratios.max()
    )
