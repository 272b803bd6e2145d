"""Tests on whole curves: the accumulated persistence, and the empty-space function."""

import numpy as np

# The radii, in (u, v), at which each curve is sampled.
APF_RADII = np.linspace(0.3, 2.0, 86)
EMPTY_SPACE_RADII = np.linspace(0.65, 1.05, 21)

_PROBE_SPACING = 1 / 3  # of the points at which the distance to the nearest zero is measured


def empty_space(zeros: np.ndarray, box: tuple[float, float, float, float]) -> np.ndarray:
    """The share of the region within each radius of a zero, away from the region's edge."""
    from scipy.spatial import KDTree  # slow to import, and most presets do without

    reach = EMPTY_SPACE_RADII[-1]
    axes = []
    for low, high in (box[:2], box[2:]):
        margin = min(reach, (high - low) / 4)
        axes.append(np.arange(low + margin, high - margin, _PROBE_SPACING))
    probes = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    distance = KDTree(zeros).query(probes, distance_upper_bound=reach)[0]
    return np.searchsorted(np.sort(distance), EMPTY_SPACE_RADII, side="right") / len(probes)


def deviation_test(observed: np.ndarray, null: np.ndarray) -> tuple[float, float]:
    """The observed curve's largest distance from the mean of all the curves, and its p-value."""
    curves = np.vstack([observed, null])
    deviation = np.abs(curves - curves.mean(axis=0)).max(axis=1)
    return float(deviation[0]), float(np.mean(deviation >= deviation[0]))


def rank_envelope_test(observed: np.ndarray, null: np.ndarray) -> tuple[float, float]:
    """The curve's most extreme rank, and its p-value. Ties go to the next most extreme ranks.

    This is the extreme rank length of Myllymaki et al., J. R. Stat. Soc. B 79, 381 (2017).
    """
    from scipy.stats import rankdata  # slow to import, and only this test needs it

    curves = np.vstack([observed, null])
    ranks = rankdata(curves, axis=0)
    from_either_end = np.minimum(ranks, len(curves) + 1 - ranks)
    extremes = [tuple(row) for row in np.sort(from_either_end).tolist()]
    return extremes[0][0], sum(row <= extremes[0] for row in extremes) / len(curves)
