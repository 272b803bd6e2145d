"""The direct recipe: hop 1, 2N bins, NumPy, GUDHI and a tree in Python.

It is the baseline for speed, and shares no numerical code with the package. It is written to be
as fast as the recipe allows: it transforms only the frames of the region, in blocks that stay in
the cache, keeps only its band, uses GUDHI's fast mode, and rasterises only the K volumes.
"""

import time
from collections import Counter, defaultdict
from contextlib import contextmanager

import gudhi
import numpy as np
from scipy.signal.windows import tukey

SECONDS = Counter()


@contextmanager
def timed(stage):
    start = time.perf_counter()
    yield
    SECONDS[stage] += time.perf_counter() - start


class DirectRecipe:
    def __init__(self, config, spectrum):
        self.rate, self.n = config.data.sample_rate, config.data.shape[1]
        self.region, self.count = config.region, config.components.count
        frequency = np.fft.rfftfreq(2 * self.n, 1 / self.rate)
        low, high = config.whitening.highpass
        roll_off = np.sin(np.pi / 2 * np.clip((frequency - low) / (high - low), 0, 1)) ** 2
        self.response = roll_off / spectrum.at(frequency)
        self.taper = tukey(2 * self.n, 0.5)
        self.reach = int(2.1 * self.region.width * self.rate)
        lag = np.arange(-self.reach, self.reach + 1) / self.rate
        self.window = np.exp(-np.pi * (lag / self.region.width) ** 2)
        self.frames = np.arange(*(int(t * self.rate) for t in self.region.time))
        self.band = slice(*np.searchsorted(frequency, self.region.band))
        self.u = self.frames / self.rate / self.region.width
        self.v = frequency[self.band] * self.region.width

    def event(self, strain):
        """Per detector: NSM, the number of zeros, and a record for each of the top K holes."""
        with timed("whiten"):
            pad = self.n // 2
            extended = np.pad(strain, ((0, 0), (pad, pad)), "reflect", reflect_type="odd")
            white = np.fft.irfft(np.fft.rfft(extended * self.taper) * self.response)
        return [self.plane(x[pad - self.reach :]) for x in white]

    def plane(self, x):
        with timed("STFT"):
            frames = np.lib.stride_tricks.sliding_window_view(x, len(self.window))
            values = np.empty((len(self.u), len(self.v)), complex)
            for start in range(0, len(self.u), 16):
                block = frames[self.frames[start : start + 16]] * self.window
                values[start : start + 16] = np.fft.rfft(block, 2 * self.n)[:, self.band]
        with timed("zeros"):
            power = values.real**2 + values.imag**2
            rows = np.minimum(np.minimum(power[:-2], power[1:-1]), power[2:])
            least = np.minimum(np.minimum(rows[:, :-2], rows[:, 1:-1]), rows[:, 2:])
            i, j = np.nonzero(power[1:-1, 1:-1] == least)
            points = np.column_stack([self.u[i + 1], self.v[j + 1]])
        with timed("NSM"):
            nsm = np.sqrt(power.max()) / (np.median(np.abs(values.real)) / 0.6745)
        with timed("topology"):
            children = persistence_tree(points)
            holes = sorted(children[None], key=lambda hole: hole[0] - hole[1])[: self.count]
            total = power.sum()
            records = [self.hole(hole, children, points, power, total) for hole in holes]
        return nsm, len(points), records

    def hole(self, hole, children, points, power, total):
        birth, death, node = hole
        drops = sorted(child[0] / birth - 1 for child in children[node])
        bounds = np.minimum([0, *drops], max([0.15, *drops[:10]]))
        dropped = int(np.argmax(np.diff(bounds))) if drops else 0
        branches = [subtree(child[2], children) for child in sorted(children[node])]
        stable = [node, *(t for branch in branches[dropped:] for t in branch)]
        shed = [t for branch in branches[:dropped] for t in branch]
        inside = sum(self.energy(points[list(t)], power) for t in stable)
        outside = sum(self.energy(points[list(t)], power) for t in shed)
        corners = points[np.array(stable)]
        return {
            "birth": birth,
            "death": death,
            "distance": (death - birth) / np.sqrt(2),
            "mv_energy": (inside + outside) / total,
            "sv_energy": inside / total,
            "epsilon": bounds[dropped],
            "sv_area": np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2,
            "box": (corners.min(axis=(0, 1)), corners.max(axis=(0, 1))),
        }

    def energy(self, corners, power):
        low, high = corners.min(axis=0), corners.max(axis=0)
        rows = slice(*np.searchsorted(self.u, (low[0], high[0])))
        columns = slice(*np.searchsorted(self.v, (low[1], high[1])))
        u, v = self.u[rows, None], self.v[columns]
        left = [
            (b[0] - a[0]) * (v - a[1]) > (b[1] - a[1]) * (u - a[0])
            for a, b in zip(corners, corners[[1, 2, 0]], strict=True)
        ]
        return power[rows, columns][(left[0] == left[1]) & (left[1] == left[2])].sum()


def persistence_tree(points):
    """Each triangle's children as (birth, death, triangle). None is the outside."""
    simplices = gudhi.AlphaComplex(points=points, precision="fast").create_simplex_tree()
    sides, leader, children = defaultdict(list), {None: None}, defaultdict(list)
    death = {None: np.inf}

    def find(node):
        while leader[node] != node:
            leader[node] = node = leader[leader[node]]
        return node

    for simplex, value in reversed(list(simplices.get_filtration())):
        simplex = tuple(simplex)
        if len(simplex) == 3:
            leader[simplex], death[simplex] = simplex, value**0.5
            for edge in (simplex[:2], simplex[1:], simplex[::2]):
                sides[edge].append(simplex)
        elif len(simplex) == 2:
            child, parent = sorted(map(find, [*sides[simplex], None][:2]), key=death.get)
            if child != parent:
                leader[child] = parent
                children[parent].append((value**0.5, death[child], child))
    return children


def subtree(node, children):
    return [node, *(t for child in children[node] for t in subtree(child[2], children))]
