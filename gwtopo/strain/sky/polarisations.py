"""The prior over how a source is polarised, and over how well the detectors must hear it."""

from typing import NamedTuple

import numpy as np

_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


class Prior(NamedTuple):
    """The first three are chances, which add up to 1."""

    elliptical: float  #: as a binary is, at any inclination
    linear: float
    unpolarised: float  #: its two polarisations have independent waveforms
    reach: float  #: a source counts by this power of the response to it: 3 if sources fill space


class States(NamedTuple):
    """Those of polarised sources."""

    stokes: np.ndarray  #: (4, states): ``1 + Q``, ``1 - Q``, ``U`` and ``V``
    weights: np.ndarray  #: times the `reach` of the response, they give each kind its chance


def polarised_states(prior: Prior, count: int, keenness: np.ndarray) -> States:
    """`count` elliptical ones, evenly on Poincare's sphere, and any linear ones on its equator.

    `keenness` has the squared responses to two polarisations, for directions all over the sky.
    """
    circular = np.linspace(-1, 1, count)
    spiral = _stokes(circular, _GOLDEN_ANGLE * np.arange(count))
    angles = np.linspace(0, 2 * np.pi, count // 4, endpoint=False)
    kinds = [
        (prior.elliptical, spiral, _by_inclination(circular, prior.reach)),
        (prior.linear, _stokes(np.zeros(len(angles)), angles), np.ones(len(angles))),
    ]
    states, shares = [], []
    for chance, stokes, weights in kinds:
        if chance:
            reached = np.mean((keenness @ stokes[:2]) ** (prior.reach / 2) @ weights)
            states.append(stokes)
            shares.append(chance * weights / reached)
    return States(np.hstack(states).astype(np.float32), np.hstack(shares).astype(np.float32))


def _by_inclination(circular: np.ndarray, reach: float) -> np.ndarray:
    """The weight of the isotropic inclinations whose ``V`` is nearest to each of `circular`."""
    edges = np.r_[-1, (circular[1:] + circular[:-1]) / 2, 1]
    ratios = np.tan(np.arcsin(edges) / 2)  # of the ellipse's axes
    cosines = np.tan(np.arcsin(ratios) / 2)  # of the inclination
    within = np.linspace(cosines[:-1], cosines[1:], 9)[1::2]
    intensity = (1 + within**2) ** 2 / 4 + within**2
    return np.diff(cosines) * np.mean(intensity ** (reach / 2), axis=0)


def _stokes(circular: np.ndarray, angle: np.ndarray) -> np.ndarray:
    linear = np.sqrt(1 - circular**2) * np.exp(1j * angle)
    return np.array([1 + linear.real, 1 - linear.real, linear.imag, circular])
