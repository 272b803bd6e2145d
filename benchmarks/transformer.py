"""What one event costs `TopologicalFeatures`, against its share of a batch; and what threads gain.

python -m benchmarks.transformer [EVENTS]
"""

import sys
import time
from collections.abc import Callable

import numpy as np

import gwtopo

CASES = {
    "g2net": {},
    "g2net, with odds": {"bayes": True, "odds": True},
    "paper": {"config": "paper"},
}
ROUNDS = 3
SINGLES = 64


def milliseconds(
    features: gwtopo.TopologicalFeatures, calls: np.ndarray, clock: Callable[[], float]
) -> float:
    """For each event of ``(calls, events, detectors, samples)``."""
    began = clock()
    for strain in calls:
        features.transform(strain)
    return 1e3 * (clock() - began) / len(calls) / calls.shape[1]


def main(events: int = 256) -> None:
    strain = gwtopo.simulate(events, workers=1, progress=False).strain
    print("features | ms in a batch | ms alone | ratio | gain of n_jobs=-1")
    for name, options in CASES.items():
        features = gwtopo.TopologicalFeatures(**options).fit(strain)
        ways = strain[None], strain[:SINGLES, None]
        rounds = [
            [milliseconds(features, x, time.process_time) for x in ways] for _ in range(ROUNDS)
        ]
        share, alone = np.median(rounds, axis=0)
        one, every = (
            milliseconds(features.set_params(n_jobs=jobs), strain[None], time.perf_counter)
            for jobs in (1, -1)
        )
        print(f"{name} | {share:.1f} | {alone:.1f} | {alone / share:.1f} | {one / every:.1f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
