"""The likelihood ratio of a coherent SNR, averaged over the signal's phase and loudness.

For a signal of SNR ``rho`` and unknown phase, a coherent SNR ``x`` has the likelihood ratio
``exp(-rho^2 / 2) I0(rho x)``. Its mean over the prior of ``rho`` is called ``f(x)``.
"""

import math

import numpy as np
from scipy.special import i0e

from gwtopo.common.compiled import inline

#: The table's step in the logarithm of ``1 + x``, and its last ``x``.
TABLE_STEP = 0.01
_LOUDEST = 1e4

#: The integrand is a bell of unit width near ``rho = x``, which the prior may draw aside.
_REACH = 40.0
_POINTS = 400


def log_likelihood_table(median: float, scatter: float) -> np.ndarray:
    """``log f(x) - x^2 / 2``, which is smooth, for a log-normal prior of the network's SNR.

    `scatter` is the standard deviation of the SNR's logarithm. `log_likelihood` reads the table.
    """
    x = np.expm1(np.arange(0, np.log1p(_LOUDEST), TABLE_STEP))[:, None]
    low = np.maximum(x - _REACH, 0)
    width = (x + _REACH - low) / _POINTS
    rho = low + (np.arange(_POINTS) + 0.5) * width
    log_prior = -0.5 * (np.log(rho / median) / scatter) ** 2
    log_prior -= np.log(rho * scatter * np.sqrt(2 * np.pi))
    terms = log_prior - 0.5 * (rho - x) ** 2 + np.log(i0e(rho * x) * width)
    largest = terms.max(axis=1)
    return largest + np.log(np.exp(terms - largest[:, None]).sum(axis=1))


@inline
def log_likelihood(power: float, table: np.ndarray) -> float:
    """``log f(x)``, where `power` is ``x^2``. Past its end, the table keeps its last value."""
    place = math.log1p(math.sqrt(power)) / TABLE_STEP
    place = place if place < len(table) - 1 else len(table) - 1
    below = min(int(place), len(table) - 2)
    return power / 2 + table[below] + (place - below) * (table[below + 1] - table[below])
