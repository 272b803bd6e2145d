"""How well each direction explains a trigger: the coherent sum, without its sum over the sky.

A source gives delays ``tau_d`` and a unit vector of amplitudes ``a``. Each of the signal's `modes`
then has the coherent SNR ``x = sum_d conj(a_d) z_d(tau_d)``, as a template has in
`gwtopo.statistics.network.coherent`. If the mode is expected to have the energy ``S``, the mean of
its likelihood ratio is ``exp(|x|^2 S / (1 + S)) / (1 + S)``. The product over the modes is summed
over the source's polarisation. Here ``E|z|^2 = 1`` in noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from gwtopo.statistics.network.geometry import LONGEST_DELAY, antennas
from gwtopo.statistics.network.sequences import even_points
from gwtopo.strain.sky.modes import Modes

#: The SNRs are tabulated at so many delays in each cycle of the highest frequency.
_DELAYS_PER_CYCLE = 8

#: There are so many elliptical states for each unit of the signal's energy, but no fewer than this.
#: A linear one has one angle less, and needs fewer.
_STATES_PER_ENERGY = 3
_FEWEST_STATES = 128

#: The prior is normalised over so many directions, and so many are evaluated at a time.
_DIRECTIONS = 256
_BLOCK = 512

#: A term this far below the largest, in its logarithm, is raised. Smaller ones are slow to compute.
_NEGLIGIBLE = 60.0


class Prior(NamedTuple):
    """What is assumed of a kind of source. The first three are chances, which add up to 1."""

    elliptical: float  #: as a binary is, at any inclination
    linear: float
    unpolarised: float  #: its two polarisations have independent waveforms
    #: A source counts by this power of the network's response to it: 3 if sources fill space.
    reach: float
    #: The log likelihood is divided by ``1 + doubt * modes / energy + energy / most``.
    doubt: float
    most: float


class SkyLikelihood:
    """A call gives the logarithm of the posterior's density, up to a constant."""

    def __init__(
        self,
        detectors: Sequence[str],
        frequency: np.ndarray,
        strain: np.ndarray,
        tilts: np.ndarray,
        modes: Modes,
        prior: Prior,
    ) -> None:
        """`strain` has each detector's spectrum, and `tilts` how it hears the `modes`.

        The modes lie at the time of the first detector.
        """
        self._detectors = detectors
        self._prior = prior
        self._energies = modes.energies
        filters, self._gains = _filters(modes, tilts, strain[0])
        steps = int(LONGEST_DELAY * frequency[-1] * _DELAYS_PER_CYCLE) + 2
        delays = np.linspace(-LONGEST_DELAY, LONGEST_DELAY, 2 * steps + 1)
        products = filters.conj() * strain[:, None]
        self._first = products[0].sum(axis=1)
        advances = np.exp(2j * np.pi * np.outer(delays, frequency))
        self._others = [CubicSpline(delays, advances @ each.T) for each in products[1:]]

        energy = modes.energies.sum()
        noise = np.sum(modes.energies / (1 + modes.energies))
        self._trust = 1 / (1 + prior.doubt * noise / energy + energy / prior.most)
        around, up = even_points(_DIRECTIONS, 2).T
        keenness = self._patterns(2 * np.pi * around, np.arcsin(2 * up - 1))[1]
        count = max(round(_STATES_PER_ENERGY * self._trust * energy), _FEWEST_STATES)
        self._states, self._chances = _polarised_states(prior, count, keenness)
        self._mean_reach = np.mean(keenness.sum(axis=1) ** (prior.reach / 2))

    def __call__(self, longitude: np.ndarray, declination: np.ndarray) -> np.ndarray:
        """At Earth-fixed angles, in radians."""
        patterns, keenness, delay = self._patterns(longitude, declination)
        density = np.empty(len(longitude))
        for first in range(0, len(density), _BLOCK):
            block = slice(first, first + _BLOCK)
            along = patterns[block, :, :1] * self._first  # (directions, polarisations, modes)
            for number, snr in enumerate(self._others, 1):
                along += patterns[block, :, number, None] * snr(delay[block, number])[:, None]
            density[block] = self._polarised(along, keenness[block])
            if self._prior.unpolarised:
                unpolarised = self._unpolarised(along, keenness[block])
                density[block] = np.logaddexp(density[block], unpolarised)
        return density

    def _patterns(
        self, longitude: np.ndarray, declination: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The responses as ``(directions, 2, detectors)``, their squared norms, and the delays.

        The two polarisations are turned so that the responses to them are orthogonal.
        """
        seen = antennas(self._detectors, longitude, declination, np.zeros(len(longitude)))
        both = (seen.plus + 1j * seen.cross) * self._gains
        both *= np.exp(-0.5j * np.angle(np.sum(both**2, axis=1, keepdims=True)))
        patterns = np.stack([both.real, both.imag], axis=1)
        return patterns, np.sum(patterns**2, axis=2).clip(1e-12), seen.delay

    def _polarised(self, along: np.ndarray, keenness: np.ndarray) -> np.ndarray:
        """For sources whose modes all have one polarisation."""
        weights = self._trust * self._energies / (1 + self._energies)
        own = (along.real**2 + along.imag**2) @ weights
        mixed = 2 * (along[:, 0] * along[:, 1].conj()) @ weights
        moments = np.column_stack([own, mixed.real, mixed.imag]).astype(np.float32)
        response = keenness.astype(np.float32) @ self._states[:2]
        terms = moments @ self._states / response
        terms += np.float32(self._prior.reach / 2) * np.log(response)
        top = terms.max(axis=1)
        terms = np.exp(np.maximum(terms - top[:, None], -_NEGLIGIBLE))
        price = self._trust * np.log1p(self._energies).sum()
        return top + np.log(terms @ self._chances) - price

    def _unpolarised(self, along: np.ndarray, keenness: np.ndarray) -> np.ndarray:
        """Each polarisation then has its share of each mode's energy."""
        response = keenness.sum(axis=1)
        expected = (keenness / response[:, None])[..., None] * self._energies
        power = (along.real**2 + along.imag**2) / keenness[..., None]
        evidence = np.sum(power * expected / (1 + expected) - np.log1p(expected), axis=(1, 2))
        chance = self._prior.unpolarised * response ** (self._prior.reach / 2) / self._mean_reach
        return self._trust * evidence + np.log(chance)


def _filters(modes: Modes, tilts: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The modes as each detector hears them, made orthonormal again, and its gain for the signal.

    Noise curves of unlike shapes mix the modes. Of all orthonormal sets, this one is the nearest
    for the signals that the `first` detector's strain allows, so that it shifts no phase of theirs.
    """
    shares = modes.energies / (1 + modes.energies)
    likeliest = shares * (modes.spectra.conj() @ first)
    moments = np.outer(likeliest.conj(), likeliest) + np.diag(shares)
    heard = modes.spectra * tilts[:, None]
    weighed = moments @ heard
    left, _, right = np.linalg.svd(weighed, full_matrices=False)
    gains = np.sqrt(np.sum(weighed * heard.conj(), axis=(1, 2)).real)
    return left @ right, gains / gains.max()


def _polarised_states(
    prior: Prior, count: int, keenness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Columns ``1 + Q, 1 - Q, U, V`` of Stokes parameters, and the prior's weight of each.

    The `count` elliptical ones lie evenly on Poincare's sphere, and any linear ones on its equator.
    `keenness` has the squared responses of directions all over the sky.
    """
    circular = np.linspace(-1, 1, count)
    edges = np.r_[-1, (circular[1:] + circular[:-1]) / 2, 1]
    ratio = np.tan(np.arcsin(edges) / 2)  # of the ellipse's axes
    cosines = np.tan(np.arcsin(ratio) / 2)  # of the inclinations that give those
    within = np.linspace(cosines[:-1], cosines[1:], 9)[1::2]
    brightness = np.mean(((1 + within**2) ** 2 / 4 + within**2) ** (prior.reach / 2), axis=0)
    golden_angle = np.pi * (3 - np.sqrt(5))
    spiral = _stokes(circular, golden_angle * np.arange(count))
    angles = np.linspace(0, 2 * np.pi, count // 4, endpoint=False)
    kinds = [
        (prior.elliptical, spiral, np.diff(cosines) * brightness),
        (prior.linear, _stokes(np.zeros(len(angles)), angles), np.ones(len(angles))),
    ]
    states, chances = [], []
    for chance, stokes, weights in kinds:
        if chance:
            reached = np.mean((keenness @ stokes[:2]) ** (prior.reach / 2) @ weights)
            states.append(stokes)
            chances.append(chance * weights / reached)
    return np.hstack(states).astype(np.float32), np.hstack(chances).astype(np.float32)


def _stokes(circular: np.ndarray, angle: np.ndarray) -> np.ndarray:
    linear = np.sqrt(1 - circular**2) * np.exp(1j * angle)
    return np.array([1 + linear.real, 1 - linear.real, linear.imag, circular])
