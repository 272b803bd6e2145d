"""How well each direction explains a trigger: the coherent sum, without its sum over the sky.

A source gives delays ``tau_d`` and a unit vector of amplitudes ``a``. Each of the signal's `modes`
then has the coherent SNR ``x = sum_d conj(a_d) z_d(tau_d)``, as a template has in
`gwtopo.statistics.network.coherent`. If the mode is expected to have the energy ``S``, the mean of
its likelihood ratio is ``exp(|x|^2 S / (1 + S)) / (1 + S)``. The product over the modes is summed
over the source's `polarisations`. Here ``E|z|^2 = 1`` in noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.interpolate import CubicSpline
from scipy.special import ndtri

from gwtopo.statistics.network.geometry import LONGEST_DELAY, antennas
from gwtopo.statistics.network.sequences import even_points
from gwtopo.strain.sky.modes import Modes
from gwtopo.strain.sky.polarisations import Prior, polarised_states

#: The SNRs are tabulated at so many delays in each cycle of the highest frequency.
_DELAYS_PER_CYCLE = 8

#: There are so many elliptical states for each unit of the signal's energy, within these limits.
_STATES_PER_ENERGY = 3
_FEWEST_AND_MOST = (96, 1536)

#: Unknown gains are summed over so many draws, which scatter by this much in the logarithm. So few
#: cannot resolve a signal of more than this energy.
_GAINS = 12
_SCATTER = 0.5
_RESOLVED = 150.0

#: The prior is normalised over so many directions, and so many are evaluated at a time.
_DIRECTIONS = 256
_BLOCK = 512

#: A term this far below the largest, in its logarithm, is raised. Smaller ones are slow to compute.
_NEGLIGIBLE = 60.0


class Observation(NamedTuple):
    """A trigger's whitened strain. The signal's modes lie at the time of the first detector."""

    detectors: Sequence[str]
    frequency: np.ndarray
    strain: np.ndarray  #: (detectors, frequencies), as in `modes`
    tilts: np.ndarray  #: likewise: by how much each detector hears a mode louder
    has_gains: bool  #: whether those are known in full, and not only up to a factor each


class Caution(NamedTuple):
    """The logarithm of the likelihood is divided by ``1 + doubt * modes / energy + energy / most``.

    The modes are chosen by the same strain that they weigh, and some hold only noise. And nothing
    fits a loud signal exactly, so none counts for more than the energy `most`.
    """

    doubt: float
    most: float


class SkyLikelihood:
    """A call gives the logarithm of the posterior's density, up to a constant."""

    def __init__(self, seen: Observation, modes: Modes, prior: Prior, caution: Caution) -> None:
        self._detectors = seen.detectors
        self._prior = prior
        self._energies = modes.energies
        filters, gains = _filters(modes, seen)
        self._gains = gains[None] if seen.has_gains else _unknown_gains(len(gains))

        first, *others = filters.conj() * seen.strain[:, None]
        self._first_snr = first.sum(axis=1)
        self._other_snrs = [_by_delay(each, seen.frequency) for each in others]

        energy = modes.energies.sum()
        most = caution.most if seen.has_gains else _RESOLVED
        self._trust = 1 / (1 + caution.doubt * modes.shares.sum() / energy + energy / most)
        self._weights = (self._trust * modes.shares).astype(np.float32)

        around, up = even_points(_DIRECTIONS, 2).T
        anywhere = antennas(seen.detectors, 2 * np.pi * around, np.arcsin(2 * up - 1), 0 * up)
        keenness = _dominant(anywhere.plus + 1j * anywhere.cross, self._gains[0])[1]
        count = int(np.clip(_STATES_PER_ENERGY * self._trust * energy, *_FEWEST_AND_MOST))
        self._states = polarised_states(prior, count, keenness)
        self._mean_reach = np.mean(keenness.sum(axis=1) ** (prior.reach / 2))

    def __call__(self, longitude: np.ndarray, declination: np.ndarray) -> np.ndarray:
        """At Earth-fixed angles, in radians."""
        plus, cross, delay = antennas(self._detectors, longitude, declination, 0 * longitude)
        blocks = (slice(first, first + _BLOCK) for first in range(0, len(delay), _BLOCK))
        return np.concatenate([self._block(plus[k] + 1j * cross[k], delay[k]) for k in blocks])

    def _block(self, patterns: np.ndarray, delay: np.ndarray) -> np.ndarray:
        snrs = np.empty((*delay.shape, len(self._energies)), np.complex64)
        snrs[:, 0] = self._first_snr
        for number, snr in enumerate(self._other_snrs, 1):
            snrs[:, number] = snr(delay[:, number])
        terms = []
        for gains in self._gains:
            responses, keenness = _dominant(patterns, gains)
            # (directions, polarisations, modes). A real product takes both parts of the SNRs.
            along = (responses @ snrs.view(np.float32)).view(np.complex64)
            power = along.real**2 + along.imag**2
            terms.append(self._polarised(along, power, keenness))
            if self._prior.unpolarised:
                terms.append(self._unpolarised(power, keenness))
        return np.logaddexp.reduce(terms, dtype=float)

    def _polarised(self, along: np.ndarray, power: np.ndarray, keenness: np.ndarray) -> np.ndarray:
        """For sources whose modes all have one polarisation."""
        stokes, weights = self._states
        mixed = 2 * (along[:, 0] * along[:, 1].conj()) @ self._weights
        moments = np.column_stack([power @ self._weights, mixed.real, mixed.imag])
        response = keenness @ stokes[:2]
        terms = moments @ stokes / response + self._prior.reach / 2 * np.log(response)
        top = terms.max(axis=1)
        terms = np.exp(np.maximum(terms - top[:, None], -_NEGLIGIBLE))
        return top + np.log(terms @ weights) - self._trust * np.log1p(self._energies).sum()

    def _unpolarised(self, power: np.ndarray, keenness: np.ndarray) -> np.ndarray:
        """Each polarisation then has its share of each mode's energy."""
        response = keenness.sum(axis=1)
        expected = (keenness / response[:, None])[..., None] * self._energies.astype(np.float32)
        each = power / keenness[..., None] * expected / (1 + expected) - np.log1p(expected)
        chance = self._prior.unpolarised * response ** (self._prior.reach / 2) / self._mean_reach
        return self._trust * each.sum(axis=(1, 2)) + np.log(chance)


def _dominant(patterns: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The responses as ``(directions, polarisations, detectors)``, and their squared norms.

    `patterns` are ``plus + i cross``. They are turned so that the two responses are orthogonal.
    """
    both = patterns * gains / np.linalg.norm(gains)
    both *= np.exp(-0.5j * np.angle(np.sum(both**2, axis=1, keepdims=True)))
    responses = np.stack([both.real, both.imag], axis=1).astype(np.float32)
    return responses, np.sum(responses**2, axis=2).clip(1e-12)


def _filters(modes: Modes, seen: Observation) -> tuple[np.ndarray, np.ndarray]:
    """The modes as each detector hears them, made orthonormal again, and its gain for the signal.

    Noise curves of unlike shapes mix the modes. Of all orthonormal sets, this one is the nearest
    for the signals that the first detector's strain allows, so that it shifts no phase of theirs.
    """
    likeliest = modes.shares * (modes.spectra.conj() @ seen.strain[0])
    moments = np.outer(likeliest.conj(), likeliest) + np.diag(modes.shares)
    heard = modes.spectra * seen.tilts[:, None]
    weighed = moments @ heard
    left, _, right = np.linalg.svd(weighed, full_matrices=False)
    return left @ right, np.sqrt(np.sum(weighed * heard.conj(), axis=(1, 2)).real)


def _by_delay(products: np.ndarray, frequency: np.ndarray) -> CubicSpline:
    """Each mode's SNR at any delay, from the `products` of its filter with the strain."""
    rate = _DELAYS_PER_CYCLE * frequency[-1]
    reach = int(LONGEST_DELAY * rate) + 2
    steps = np.arange(-reach, reach + 1)
    length = _DELAYS_PER_CYCLE * (len(frequency) - 1)
    snrs = [scipy.fft.ifft(each, length, norm="forward")[steps] for each in products]
    return CubicSpline(steps / rate, np.transpose(snrs))


def _unknown_gains(detectors: int) -> np.ndarray:
    """``(draws, detectors)``."""
    return np.exp(_SCATTER * ndtri(even_points(_GAINS, detectors)))
