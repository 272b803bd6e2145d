"""How often does a run that is told nothing decide rightly about a plain array, and how quickly?

    python -m benchmarks.assumptions [SEED]

Each row changes the same simulated events, and cuts them into corpora of several sizes. A cell is
the number of corpora with the right decision, of all.
"""

import sys
import time

import numpy as np
from scipy import signal

from benchmarks import processing
from gwtopo import InputError
from gwtopo.events.settings.inputs import configure
from gwtopo.io.events.arrays import ArrayCorpus
from gwtopo.simulation.events import Simulation

EVENTS = 1024
SIZES = (1, 16, 128, 512)
MOST_CORPORA = 64

AS_ASSUMED = "g2net: H1 L1 V1"


def simulated(seed: int, signal_fraction: float, population: str = "g2net") -> np.ndarray:
    simulation = Simulation(seed, signal_fraction, population)
    return np.array([simulation.event(number)[0] for number in range(EVENTS)])


def last_second(strain: np.ndarray) -> np.ndarray:
    """At twice the rate, so that it has as many samples as before."""
    return signal.resample_poly(strain, 2, 1, axis=-1, padtype="line")[..., 3968:8064]


def with_glitches(strain: np.ndarray, seed: int) -> np.ndarray:
    """A loud burst at any time in H1 or L1, in a third of the events."""
    rng = np.random.default_rng(seed)
    glitchy = strain.copy()
    for row in np.flatnonzero(rng.random(len(strain)) < 1 / 3):
        detector = rng.integers(2)
        glitchy[row, detector] += 3 * Simulation(population="bursts").signal(rng)[0][detector]
    return glitchy


def decision(strain: np.ndarray) -> str:
    try:
        config = configure(None, ArrayCorpus(strain))
    except InputError as error:
        return "asks for the rate" if "--sample-rate" in str(error) else str(error)
    return f"{config.base}: {' '.join(config.data.detectors)}"


def row(name: str, strain: np.ndarray, right: str) -> str:
    cells = [name, right]
    for size in SIZES:
        corpora = np.split(strain, len(strain) // size)[:MOST_CORPORA]
        cells.append(f"{sum(decision(corpus) == right for corpus in corpora)} of {len(corpora)}")
    return f"| {' | '.join(cells)} |"


def main(seed: int) -> None:
    events = simulated(seed, 0.5)
    noise = simulated(seed + 1, 0)
    elsewhere = "transient: H1 L1 V1"
    print(f"| Events | Right | {' | '.join(f'Of {size}' for size in SIZES)} |")
    print(row("Half with binaries", events, AS_ASSUMED))
    print(row("Noise", noise, AS_ASSUMED))
    print(row("Noise with glitches", with_glitches(noise, seed), AS_ASSUMED))
    print(row("Band-passed", processing.band_passed(events), AS_ASSUMED))
    print(row("Virgo second", events[:, [0, 2, 1]], "g2net: H1 V1 L1"))
    print(row("1 s at 4,096 Hz", last_second(events), "asks for the rate"))
    print(row("Backwards", events[..., ::-1], elsewhere))
    print(row("Half with bursts", simulated(seed + 2, 0.5, "bursts"), elsewhere))
    start = time.process_time()
    decision(events)
    print(f"The decision on {EVENTS:,} events took {time.process_time() - start:.2f} s of CPU")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2300)
