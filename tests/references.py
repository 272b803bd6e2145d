"""Slow, independent readings of the definitions, for the fast code to be held against."""

import gudhi
import numpy as np
from scipy.ndimage import minimum_filter


def gudhi_diagram(points, dim):
    simplices = gudhi.AlphaComplex(points=points, precision="exact").create_simplex_tree()
    simplices.compute_persistence(persistence_dim_max=True)
    return np.sqrt(simplices.persistence_intervals_in_dimension(dim)).reshape(-1, 2)


def dual_graph(points):
    """GUDHI's triangles with their radii, and per edge its radius and its two sides."""
    simplices = gudhi.AlphaComplex(points=points, precision="exact").create_simplex_tree()
    radius = {frozenset(s): np.sqrt(value) for s, value in simplices.get_simplices()}
    triangles = {s: r for s, r in radius.items() if len(s) == 3}
    links = [
        (r, *[*(t for t in triangles if edge < t), None][:2])
        for edge, r in radius.items()
        if len(edge) == 2 and triangles
    ]
    return triangles, links


def naive_tree(triangles, links):
    """The paper's Algorithm 1. Maps each triangle to (parent, birth); None is the outside."""
    up = {}

    def root(node):
        return root(up[node][0]) if node in up else node

    for radius, *sides in sorted(links, key=lambda link: -link[0]):
        child, parent = sorted(map(root, sides), key=lambda t: triangles.get(t, np.inf))
        if child != parent:
            up[child] = (parent, radius)
    return up


def naive_volume(up, node, epsilon):
    def subtree(top):
        return {top}.union(*(subtree(t) for t, (parent, _) in up.items() if parent == top))

    threshold = (1 + epsilon) * up[node][1]
    kept = [t for t, (parent, radius) in up.items() if parent == node and radius >= threshold]
    return {node}.union(*map(subtree, kept))


def every_stable_volume(points):
    up = naive_tree(*dual_graph(points))
    volumes = set()
    for node, (_, birth) in up.items():
        drops = [radius / birth - 1 for parent, radius in up.values() if parent == node]
        for epsilon in (0, *(drop + 1e-9 for drop in drops)):
            volumes.add(frozenset(naive_volume(up, node, epsilon)))
    return volumes


def exact_stft(x, width, times, frequencies):
    """The STFT at paired points, summed sample by sample, with its derivative in time.

    Units are samples and cycles per sample. The phase is that of the paper.
    """
    lag = np.arange(len(x)) - np.asarray(times)[:, None]
    window = (2 / width**2) ** 0.25 * np.exp(-np.pi * (lag / width) ** 2)
    terms = x * window * np.exp(-2j * np.pi * np.outer(frequencies, np.arange(len(x))))
    return terms.sum(axis=1), (terms * 2 * np.pi * lag / width**2).sum(axis=1)


def dense_zeros(x, width):
    """Zeros in (u, v): minima at hop 1 with 2N bins, polished by Newton on the exact sum."""
    n, reach = len(x), int(3 * width)
    window = np.exp(-np.pi * (np.arange(-reach, reach + 1) / width) ** 2)
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(x, reach), len(window))
    transform = np.fft.fft if np.iscomplexobj(x) else np.fft.rfft
    modulus = np.abs(transform(frames * window, 2 * n))
    rows, columns = np.nonzero(modulus == minimum_filter(modulus, 3))
    time, frequency = rows.astype(float), columns / (2 * n)
    if np.iscomplexobj(x):
        frequency = (frequency + 0.5) % 1 - 0.5
    for _ in range(4):
        value, slope = exact_stft(x, width, time, frequency)
        shift = value / slope  # near a zero, V is a multiple of dt - i T^2 df
        time, frequency = time - shift.real, frequency + shift.imag / width**2
    return np.column_stack([time / width, frequency * width])[np.abs(shift) < 1e-4]
