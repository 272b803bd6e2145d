"""Elementary functions in single precision, in a form that lets a loop be vectorised.

Those of the C library are called one value at a time, which takes five times as long. These are
right to a few roundings of a float32.
"""

import math

import numpy as np

from gwtopo.common.compiled import fused
from gwtopo.common.compiled.lanes import Complex, Real, complex_from, spread

_MANTISSA_BITS = 23
_BITS_OF_ONE = 0x3F800000
_BITS_OF_ROOT_HALF = 0x3F3504F3

_LOG_2 = np.float32(np.log(2))
_OVER_LOG_2 = np.float32(1 / np.log(2))
_ONE = np.float32(1)

# Taylor series, highest term first: of exp(x), and of log((1 + s) / (1 - s)) / s in powers of s^2.
_EXP_SERIES = tuple(np.float32(1 / factorial) for factorial in (5040, 720, 120, 24, 6, 2, 1, 1))
_LOG_SERIES = tuple(np.float32(2 / odd) for odd in (9, 7, 5, 3, 1))

# Likewise, of cos(x) and of sin(x) / x, in powers of x^2.
_COS_SERIES = tuple(np.float32((-1) ** k / math.factorial(2 * k)) for k in range(6, -1, -1))
_SIN_SERIES = tuple(np.float32((-1) ** k / math.factorial(2 * k + 1)) for k in range(6, -1, -1))


@fused
def phasor(x: Real) -> Complex:
    """``exp(i x)`` in each lane, for `x` within a quarter turn of zero."""
    cosine, sine = spread(_COS_SERIES[0]), spread(_SIN_SERIES[0])
    for k in range(1, len(_COS_SERIES)):
        cosine = cosine * (x * x) + _COS_SERIES[k]
        sine = sine * (x * x) + _SIN_SERIES[k]
    return complex_from(cosine, sine * x)


@fused
def exp32(x: np.float32) -> np.float32:
    """``exp(x)``, for `x` between -87 and 88."""
    doublings = np.rint(x * _OVER_LOG_2)
    rest = x - doublings * _LOG_2
    value = _EXP_SERIES[0]
    for k in range(1, len(_EXP_SERIES)):
        value = value * rest + _EXP_SERIES[k]
    power_of_two = np.int32(_BITS_OF_ONE + (np.int32(doublings) << _MANTISSA_BITS))
    return value * power_of_two.view(np.float32)


@fused
def log32(x: np.float32) -> np.float32:
    """``log(x)``, for a positive `x` that is not subnormal."""
    bits = np.float32(x).view(np.int32)
    doublings = np.int32((bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS)
    rest = np.int32(bits - (doublings << _MANTISSA_BITS)).view(np.float32)  # from 0.71 to 1.41
    s = (rest - _ONE) / (rest + _ONE)
    value = _LOG_SERIES[0]
    for k in range(1, len(_LOG_SERIES)):
        value = value * (s * s) + _LOG_SERIES[k]
    return np.float32(doublings) * _LOG_2 + value * s
