"""What injections lose to each other when they share a spectrum, in simulated Gaussian noise.

    python -m benchmarks.crowding [SECONDS [POPULATION...]]

The reference is a search of its own for each signal. The scores are compared where that search
gives one near the threshold of detection, from 8 to 20.
"""

import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np

import gwtopo
from gwtopo.strain.injections import adding
from tests.simulated_strain import noise, write_mlgwsc

WAYS = {
    "each alone": {"layers": lambda signals, cluster: [[signal] for signal in signals]},
    "all at once": {"BIAS": np.inf},
    "as gwtopo does": {"BIAS": adding.BIAS},
}


def injected(strain, population, changes):
    """The table, and the CPU seconds that it added to the search."""
    options = {"workers": 1, "device": "cpu", "background": 0, "progress": False}
    with patch.multiple(adding, **changes):
        began = time.process_time()
        gwtopo.search(strain, **options)
        between = time.process_time()
        table = gwtopo.search(strain, population=population, **options).injections
    return table, time.process_time() - between - (between - began)


def main(seconds="600", *populations):
    with tempfile.TemporaryDirectory() as folder:
        detectors = {"H1": noise(int(seconds), 71), "L1": noise(int(seconds), 72)}
        strain = write_mlgwsc(Path(folder, "noise"), **detectors)
        injected(strain, "GA1", WAYS["all at once"])  # compiles and imports
        print(f"{'':28}signals  recovered SNR           score   CPU s")
        for population in populations or ("binaries", "SG153Q9", "SG235Q100"):
            results = {way: injected(strain, population, own) for way, own in WAYS.items()}
            alone = results["each alone"][0]
            for way, (table, cost) in results.items():
                ratio = (table["recovered_snr"] / alone["recovered_snr"])[alone["snr"] > 8]
                change = (table["score"] - alone["score"])[alone["score"].between(8, 20)]
                print(
                    f"{population:12}{way:16}{len(table):7}{ratio.median() - 1:+15.1%}"
                    f"{change.mean():+8.2f} +- {change.sem():.2f}{cost:8.1f}",
                    flush=True,
                )


if __name__ == "__main__":
    main(*sys.argv[1:])
