"""Time and memory to denoise 60 s and 600 s of simulated 16 kHz audio.

python benchmarks/long_audio.py
"""

import time
import tracemalloc

import numpy as np
from timing import pin_to_one_core

import gwtopo

RATE = 16_000


def melody(seconds):
    """Two notes a second, of four harmonics each, in white noise."""
    rng, t = np.random.default_rng(0), np.arange(RATE // 2) / RATE
    pitches = rng.uniform(200, 600, (2 * seconds, 1))
    notes = sum(np.sin(2 * np.pi * k * pitches * t) / k for k in range(1, 5)) * np.exp(-5 * t)
    return notes.ravel() + 0.2 * rng.standard_normal(notes.size)


def main():
    pin_to_one_core()
    gwtopo.denoise(melody(3))
    for seconds in (60, 600):
        x = melody(seconds)
        tracemalloc.start()
        start = time.process_time()
        gwtopo.denoise(x, sample_rate=RATE, noise="white")
        took, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        beyond = (peak - 2 * x.nbytes) / 1e6
        print(f"{seconds} s: {took:.1f} s, real-time factor {took / seconds:.3f}; ", end="")
        print(f"{peak / 1e6:.0f} MB, of which {beyond:.0f} beyond the input's copy and the output")


if __name__ == "__main__":
    main()
