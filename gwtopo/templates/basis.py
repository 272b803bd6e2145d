"""Neighbouring templates are much alike, so a few filters span a whole bank."""

from dataclasses import dataclass

import numpy as np

#: The share of the templates' weighted power that the basis keeps.
KEPT_POWER = 0.995


@dataclass(frozen=True, eq=False)
class Basis:
    """Template ``t`` in detector ``d`` is nearly ``coefficients[d, t] @ vectors[d]``."""

    vectors: np.ndarray  #: (detectors, size, frequencies), orthonormal
    coefficients: np.ndarray  #: (detectors, templates, size)


def span_bank(templates: np.ndarray, weights: np.ndarray, kept: float = KEPT_POWER) -> Basis:
    """The singular vectors of ``(detectors, templates, frequencies)`` templates of unit norm."""
    weighted = templates * np.sqrt(weights)[:, None]
    powers, mixtures = np.linalg.eigh(weighted @ weighted.conj().mT)  # from the faintest up
    size = int(np.max(np.sum(np.cumsum(powers, axis=1) > 1 - kept, axis=1)))
    mixtures = mixtures[..., -size:]
    # A vector's phase is arbitrary. It is fixed here, since one machine may correlate with the
    # vectors and another apply the coefficients.
    mixtures = mixtures * np.exp(-1j * np.angle(mixtures[:, :1]))
    vectors = mixtures.conj().mT @ weighted
    vectors /= np.linalg.norm(vectors, axis=2, keepdims=True)
    return Basis(vectors, templates @ vectors.conj().mT)
