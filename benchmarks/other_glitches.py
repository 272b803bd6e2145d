"""The odds among glitches that they were not made for, and among rare ones.

    python -m benchmarks.other_glitches kinds|rare [SEED]

`kinds` puts one of eight kinds of glitch into two fifths of 6,000 simulated events, whatever their
label. `rare` puts one into a hundredth. Each is run with labels and without. Only the
whistle is also among the glitches of `gwtopo simulate`.
"""

import sys

import numpy as np
import pandas as pd
import scipy.fft

import gwtopo
from benchmarks.glitches import LEVEL, calibration
from gwtopo.simulation import glitches
from tests.glitchy import FREQUENCY, TIME, blip, coloured, like_a_binary

EVENTS = 6000


def envelope(centre, width):
    return np.exp(-(((TIME - centre) / width) ** 2))


def mimic(rng, centre):
    mass = rng.uniform(15, 40)
    return like_a_binary(centre, (mass, mass * rng.uniform(0.5, 1)))


def whistle(rng, centre):
    return glitches.whistle(rng, TIME - centre, lowest=20)


def noise_burst(rng, centre):
    white = scipy.fft.rfft(rng.standard_normal(len(TIME))) * (rng.uniform(80, 400) > FREQUENCY)
    return envelope(centre, rng.uniform(0.03, 0.3)) * scipy.fft.irfft(white)


def blips(rng, centre):
    return sum(blip(centre - 0.07 * number, rng.uniform(50, 150)) for number in range(7))


def click(rng, centre):
    return envelope(centre, 0.001)


def one_blip(rng, centre):
    frequency = rng.uniform(40, 160)
    return blip(centre, frequency, 0.8 / frequency)


#: Each kind's shape, the detectors that get one each, and the range of its SNR.
KINDS = {
    "like a binary": (mimic, None, (7, 40)),
    "whistle": (whistle, None, (8, 100)),
    "noise burst": (noise_burst, None, (10, 100)),
    "seven blips": (blips, None, (15, 100)),
    "click": (click, None, (8, 300)),
    "very loud blip": (one_blip, None, (300, 10_000)),
    "blip in V1": (one_blip, [2], (8, 100)),
    "blips in H1 and L1": (one_blip, [0, 1], (8, 100)),
}


def add_glitches(strain, share, rng):
    """Returns each event's kind."""
    kinds = np.where(rng.random(len(strain)) < share, rng.choice(list(KINDS), len(strain)), "none")
    for event in np.flatnonzero(kinds != "none"):
        shape, detectors, snr = KINDS[kinds[event]]
        for detector in detectors or [rng.integers(2)]:
            white = shape(rng, rng.uniform(1.3, 1.8))
            strain[event, detector] += coloured(white, detector, np.exp(rng.uniform(*np.log(snr))))
    return kinds


def by_kind(run, kinds):
    events = run.events.assign(kind=kinds, rejected=run.events["p_odds"] <= LEVEL)
    noise, signals = (events[events["label"] == label].groupby("kind") for label in (0, 1))
    table = {
        "noise rejected": noise["rejected"].mean(),
        "noise with odds above 99": noise["log_odds"].agg(lambda odds: np.mean(odds > np.log(99))),
        "signals found": signals["rejected"].mean(),
    }
    print(pd.DataFrame(table).round(3).to_string())


def main(part, seed=31):
    corpus = gwtopo.simulate(EVENTS, seed=seed, population="g2net")
    strain, labels = corpus.strain, corpus.labels
    kinds = add_glitches(strain, {"kinds": 0.4, "rare": 0.01}[part], np.random.default_rng(seed))
    labelled = gwtopo.run(strain, labels=labels)
    by_kind(labelled, kinds)
    calibration("labelled", labelled, labels)
    calibration("half signals", gwtopo.run(strain), labels)


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
