"""The power of every test on the paper's linear chirp, with 95 % Clopper-Pearson intervals.

python benchmarks/power.py
"""

import numpy as np
from scipy.signal.windows import tukey
from scipy.stats import binomtest

import gwtopo
from gwtopo.execution.process import tune_process

N, TRIALS, NOISE_TRIALS = 1024, 300, 1000
TESTS = {
    "APF": ("apf", "first"),
    "Rank envelope": ("rank_envelope", "first"),
    **{
        f"{test.capitalize()}, {name}": (name, test)
        for test in ("first", "bonferroni")
        for name in ("distance", "mv_energy", "sv_energy")
    },
    "Volume scan": ("scan", "first"),
}


def chirp():
    """From 0.07 to 0.43 cycles per sample over the middle half, at unit mean power."""
    t = np.arange(N // 2)
    x = np.pad(np.cos(2 * np.pi * (0.07 * t + 0.36 * t**2 / N)) * tukey(N // 2, 0.25), N // 4)
    return x / x.std()


def rate(series, statistic, test):
    options = {"noise": "white", "test": test, "null_size": 2999}
    hits = sum(gwtopo.detect(x, statistic, **options).detected for x in series)
    low, high = binomtest(hits, len(series)).proportion_ci()
    return f"{hits / len(series):.2f} [{low:.2f}, {high:.2f}]"


def main():
    tune_process()
    rng = np.random.default_rng(0)
    sets = {"Noise alone": rng.standard_normal((NOISE_TRIALS, N))}
    for snr in (-10, -5, 0, 5, 10):
        sets[f"{snr} dB"] = 10 ** (snr / 20) * chirp() + rng.standard_normal((TRIALS, N))
    print("| Test |", " | ".join(sets), "|")
    for name, choice in TESTS.items():
        print(f"| {name} |", " | ".join(rate(x, *choice) for x in sets.values()), "|", flush=True)


if __name__ == "__main__":
    main()
