"""What one event costs `TopologicalFeatures`, against its share of a batch; and what threads gain.

python -m benchmarks.transformer
"""

import time
from collections.abc import Callable

import numpy as np

import gwtopo

CASES = {
    "g2net": {},
    "g2net, with odds": {"bayes": True, "odds": True},
    "paper": {"config": "paper"},
}
BATCHES = 64, 256, 1024
ROUNDS = 5
SINGLES = 64


def milliseconds(
    features: gwtopo.TopologicalFeatures, calls: np.ndarray, clock: Callable[[], float]
) -> float:
    """For each event of ``(calls, events, detectors, samples)``."""
    began = clock()
    for strain in calls:
        features.transform(strain)
    return 1e3 * (clock() - began) / len(calls) / calls.shape[1]


def main() -> None:
    strain = gwtopo.simulate(max(BATCHES), workers=1, progress=False).strain
    shares = (f"ms in a batch of {size} (ratio)" for size in BATCHES)
    print("features", "ms alone", *shares, "gain of n_jobs=-1", sep=" | ")
    ways = [strain[:SINGLES, None], *(strain[None, :size] for size in BATCHES)]
    for name, options in CASES.items():
        features = gwtopo.TopologicalFeatures(**options).fit(strain[:256])
        times = np.array(
            [[milliseconds(features, x, time.process_time) for x in ways] for _ in range(ROUNDS)]
        )
        alone, *in_batches = np.median(times, axis=0)
        ratios = np.median(times[:, :1] / times[:, 1:], axis=0)
        cells = (f"{ms:.1f} ({ratio:.1f})" for ms, ratio in zip(in_batches, ratios, strict=True))
        one, every = (
            milliseconds(features.set_params(n_jobs=jobs), strain[None], time.perf_counter)
            for jobs in (1, -1)
        )
        print(name, f"{alone:.1f}", *cells, f"{one / every:.1f}", sep=" | ", flush=True)


if __name__ == "__main__":
    main()
