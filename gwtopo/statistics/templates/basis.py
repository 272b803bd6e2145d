"""Neighbouring templates are much alike, so a few filters span a whole bank."""

from dataclasses import dataclass

import numpy as np

from gwtopo.common.compiled import inline, kernel
from gwtopo.common.compiled.arrays import unset_array
from gwtopo.common.compiled.lanes import LANES, PACKED, add_product, complex_zeros, load, store

#: The share of the templates' weighted power that the basis keeps.
KEPT_POWER = 0.995

#: So many templates are mixed at once, which keeps the vector unit's pipeline full.
_TOGETHER = 4

#: The share of a template's power that `nest` may drop: a hundredth of what the basis does.
_NEGLIGIBLE = 5e-5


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


def nest(basis: Basis) -> Basis:
    """The same span, turned so that the first templates need only its first few vectors.

    Each template adds a vector if it lacks one. Its later coefficients become zero, and `mix`
    skips them. That saves most if the templates are in order, from the shortest up.
    """
    turns = np.array([_nested_vectors(coefficients) for coefficients in basis.coefficients])
    coefficients = basis.coefficients @ turns.conj().mT
    power_beyond = np.cumsum(np.abs(coefficients[..., ::-1]) ** 2, axis=2)[..., ::-1]
    return Basis(turns @ basis.vectors, coefficients * (power_beyond > _NEGLIGIBLE))


def _nested_vectors(coefficients: np.ndarray) -> np.ndarray:
    """A unitary matrix. Each row is the part of a template that the rows before it leave out."""
    size = coefficients.shape[1]
    rows = np.empty((0, size), complex)
    for candidate in (*coefficients, *np.eye(size)):  # the last fill what no template needs
        rest = candidate - candidate @ rows.conj().T @ rows
        if np.linalg.norm(rest) ** 2 > _NEGLIGIBLE:
            rest -= rest @ rows.conj().T @ rows  # again, for the first pass leaves some rounding
            rows = np.vstack([rows, rest / np.linalg.norm(rest)])
    return rows


def mix(coefficients: np.ndarray, series: np.ndarray) -> np.ndarray:
    """``coefficients @ series`` for each detector, in complex64.

    BLAS would spend a fifth of its time rearranging matrices so small, and could not skip zeros.
    """
    detectors, templates, _ = coefficients.shape
    samples = series.shape[2]
    if templates < _TOGETHER or samples < LANES:
        return coefficients @ series
    mixed = np.empty((detectors, templates, samples), np.complex64)
    _mix(coefficients, np.ascontiguousarray(series), mixed)
    return mixed


@inline
def _used(coefficients: np.ndarray) -> int:
    """How many columns there are before all the rest are zero."""
    used = 0
    for t in range(len(coefficients)):
        for k in range(used, coefficients.shape[1]):
            if coefficients[t, k] != 0:
                used = k + 1
    return used


@kernel
def _mix(coefficients: np.ndarray, series: np.ndarray, mixed: np.ndarray) -> None:
    """In blocks of some templates and a vector of samples. The last may overlap those before."""
    detectors, templates, samples = mixed.shape
    column = unset_array(series.shape[1], PACKED)
    used = unset_array(templates, np.int64)  # for each block, at its first template
    for detector in range(detectors):
        for t in range(0, templates, _TOGETHER):
            used[t] = _used(coefficients[detector, min(t, templates - _TOGETHER) :][:_TOGETHER])
        for first_sample in range(0, samples, LANES):
            s = min(first_sample, samples - LANES)
            for k in range(len(column)):
                store(column, k, load(series[detector, k], s))
            for first_template in range(0, templates, _TOGETHER):
                t = min(first_template, templates - _TOGETHER)
                factors = coefficients[detector, t:]
                a = b = c = d = complex_zeros()
                for k in range(used[first_template]):
                    z = load(column, k)
                    a = add_product(a, z, factors[0, k])
                    b = add_product(b, z, factors[1, k])
                    c = add_product(c, z, factors[2, k])
                    d = add_product(d, z, factors[3, k])
                rows = mixed[detector, t]
                store(rows, s, a)
                store(rows, samples + s, b)
                store(rows, 2 * samples + s, c)
                store(rows, 3 * samples + s, d)
