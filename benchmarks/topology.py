"""Points to tree, against GUDHI's fastest persistence.

python benchmarks/topology.py
"""

import gudhi
import numpy as np
from timing import pin_to_one_core, race, ratio

import gwtopo


def with_gudhi(clouds):
    for points in clouds:
        gudhi.AlphaComplex(
            points=points, precision="fast"
        ).create_simplex_tree().compute_persistence()


def with_gwtopo(clouds):
    for points in clouds:
        gwtopo.persistence_tree(points)


def zeros_of_noise(rng, count):
    """The `count` earliest spectrogram zeros of fresh noise, in (u, v)."""
    samples = int(2.4 * count) + 64
    width = np.sqrt(2 * samples)
    return (gwtopo.find_zeros(rng.standard_normal(samples)) * (1 / width, width))[:count]


def main():
    pin_to_one_core()
    rng = np.random.default_rng(0)
    print(f"{'points':>8} {'GUDHI, us':>11} {'gwtopo, us':>11} {'ns/(n log2 n)':>14}  ratio")
    for count in (150, 2000, 20_000, 100_000):
        # Many different sets, or the processor would learn the branches of one.
        clouds = [zeros_of_noise(rng, count) for _ in range(max(1, 20_000 // count))]
        seconds = race({f: lambda f=f, c=clouds: f(c) for f in (with_gudhi, with_gwtopo)}, 21)
        theirs, ours = (np.median(times) / len(clouds) * 1e6 for times in seconds.values())
        scaled = 1e3 * ours / (count * np.log2(count))
        print(
            f"{count:8,} {theirs:11,.0f} {ours:11,.0f} {scaled:14.1f}  {ratio(*seconds.values())}"
        )


if __name__ == "__main__":
    main()
