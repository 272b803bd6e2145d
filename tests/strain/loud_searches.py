"""A short search by each method, in memory, of a loud signal whose strain is known."""

from functools import cache

import numpy as np
from gwpy.timeseries import TimeSeries

import gwtopo
from tests.simulated_strain import GPS, inject, noise

SECONDS = 32
RATE = 2048
TIME = np.arange(SECONDS * RATE) / RATE

SETTINGS = {
    "search": {f"seeds.chirp{mass}.enabled": False for mass in (42, 28, 20, 14, 9)},
    "search-binaries": {"bank.mass": [25, 40], "bank.templates": 24},
}


def sine_gaussian(frequency, q, peak, time=TIME):
    since = time - peak
    return np.exp(-2 * (np.pi * frequency * since / q) ** 2) * np.sin(2 * np.pi * frequency * since)


def in_band(strain, band, rate=RATE):
    """At 1,024 Hz."""
    frequency = np.fft.rfftfreq(len(strain), 1 / rate)
    passed = np.fft.rfft(strain) * ((band[0] <= frequency) & (frequency <= band[1]))
    return np.fft.irfft(passed, len(strain) * 1024 // rate) * 1024 / rate


@cache
def signals(preset):
    """By detector. L1 gets it weaker, inverted and 4 ms later."""
    if preset == "search":
        signal = 1.5e-21 * sine_gaussian(120, 9, 16.3)
    else:
        signal = np.zeros(len(TIME))
        inject(signal, 16.3, 40)
    return {"H1": signal, "L1": -0.7 * np.roll(signal, 8)}


def search_of(preset, scales=(1, 1), **options):
    """H1 goes on for 14 s alone, with another signal, whose trigger has no rate."""
    alone = noise(14, 3) + 6e-22 * sine_gaussian(120, 9, 7, TIME[: 14 * RATE])
    if preset != "search":
        inject(alone, 8, 15)
    strain = {
        name: [TimeSeries(scale * (noise(SECONDS, seed) + signal), t0=GPS, sample_rate=RATE)]
        for seed, (scale, (name, signal)) in enumerate(
            zip(scales, signals(preset).items(), strict=True)
        )
    }
    strain["H1"].append(TimeSeries(scales[0] * alone, t0=GPS + 100, sample_rate=RATE))
    settings = SETTINGS[preset] | {"search.slides": 20}
    options |= {"workers": 1, "background": 0, "progress": False}
    return gwtopo.search(strain, config=preset, set=settings, **options)


#: Do not change what it returns.
loud_search = cache(search_of)
