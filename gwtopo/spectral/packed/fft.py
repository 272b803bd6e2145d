"""Filter a Fourier transform, and bring back only the start of its series.

This is the FFT by decimation in time. Each bin is put in a place of its own, where it is a
transform of length 1. Each *stage* then joins every few neighbours into one longer transform, until
one is left. The first stages join four at a time, in place. The rest join any number by the plain
sum, and compute no more samples than are wanted in the end.
"""

import math
from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import fused, kernel, unsigned64, vectorised
from gwtopo.common.compiled.arrays import unset_array
from gwtopo.common.compiled.lanes import (
    PACKED,
    Complex,
    add_product,
    complex_zeros,
    load,
    scale_imag,
    store,
    times_i,
)
from gwtopo.spectral.bands import BandFilter

#: The stages of four stop at this length, so that each such transform stays in the fastest cache.
_LONGEST_BLOCK = 256

#: A later stage, which joins `radix` transforms of `length` samples at a time.
_STAGE = np.dtype(
    [
        ("radix", np.int64),
        ("length", np.int64),
        ("stored", np.int64),  # how many samples of each were computed
        ("joined", np.int64),  # how many transforms it makes
        ("wanted", np.int64),  # how many samples of each it computes
        ("first_factor", np.int64),  # where its entries in `factors` start
    ]
)


class InversePlan(NamedTuple):
    """Tables for some filters that share their bins. The bins are in the order of their places."""

    bins: np.ndarray  #: (length,): as in `BandFilter`
    mirrored: np.ndarray  #: (length,): likewise
    gains: np.ndarray  #: (filters, length): as `filter_bin` takes them; zero beyond the band
    block: int  #: the length that the stages of four reach
    stages: np.ndarray  #: of `_STAGE`
    factors: np.ndarray  #: complex64: the turns of each stage, in the order that it needs them
    kept: int  #: how many samples are wanted


def plan_inverse(band: BandFilter, kept: int) -> InversePlan:
    """For the first `kept` samples of ``to_series(take_band(...))``.

    The band's gain may have a row for each of several filters. Its length is at least 2.
    """
    radices = []
    factors = []
    length = 1
    # One later stage is always left, since the last one also cuts the series to `kept`.
    while band.length % (4 * length) == 0 and 4 * length <= min(_LONGEST_BLOCK, band.length - 1):
        radices.append(4)
        factors.append(_turns(4, length, length))
        length *= 4
    block = length
    stored = length
    stages = []
    for radix in _prime_factors(band.length // block):
        joined = band.length // (radix * length)
        wanted = min(radix * length, kept)
        stages.append((radix, length, stored, joined, wanted, sum(map(len, factors))))
        radices.append(radix)
        factors.append(_turns(radix, length, wanted))
        length *= radix
        stored = wanted
    order = _digits_reversed(radices)
    within = np.minimum(order, len(band.bins) - 1)
    return InversePlan(
        bins=band.bins[within].astype(np.uint32),
        mirrored=band.mirrored[within],
        gains=np.ascontiguousarray(-1j * np.atleast_2d(band.gain)[:, within] * (order == within)),
        block=block,
        stages=np.array(stages, _STAGE),
        factors=np.concatenate(factors).astype(np.complex64),
        kept=kept,
    )


def _prime_factors(number: int) -> list[int]:
    primes = []
    divisor = 2
    while number > 1:
        while number % divisor:
            divisor += 1
        primes.append(divisor)
        number //= divisor
    return primes


def _turns(radix: int, length: int, samples: int) -> np.ndarray:
    """For each part of a joined transform but the first: its factors in the first `samples`."""
    products = np.outer(np.arange(1, radix), np.arange(samples)).ravel()
    return np.exp(2j * np.pi * products / (radix * length))


def _digits_reversed(radices: list[int]) -> np.ndarray:
    """The bin in each place. Each part of a stage has every `radix`-th bin of the whole."""
    return np.arange(math.prod(radices)).reshape(radices).T.ravel()


@kernel
def filtered_series(transforms: np.ndarray, plan: InversePlan) -> np.ndarray:
    """``(packs, filters, kept)`` from ``(packs, bins)``, both `PACKED`."""
    series = unset_array((len(transforms), len(plan.gains), plan.kept), PACKED)
    _filter_all(transforms, plan, unset_array((2, len(plan.bins)), PACKED), series)
    return series


@vectorised
def _filter_all(
    transforms: np.ndarray, plan: InversePlan, work: np.ndarray, series: np.ndarray
) -> None:
    last = len(plan.stages) - 1
    for number in range(len(transforms)):
        for row in range(len(plan.gains)):
            _first_stages(transforms[number], plan, plan.gains[row], work[0])
            for i in range(last + 1):  # to and fro between the two rows of `work`
                target = series[number, row] if i == last else work[(i + 1) % 2]
                _join(work[i % 2], plan.stages[i], plan.factors, target)


@vectorised
def _first_stages(
    transform: np.ndarray, plan: InversePlan, gain: np.ndarray, work: np.ndarray
) -> None:
    """Filter the bins into their places, and join them into transforms of `plan.block` samples."""
    if plan.block == 1:
        for i in range(len(work)):
            store(work, i, _filtered(transform, plan, gain, i))
        return
    for start in range(0, len(work), plan.block):
        for i in range(start, start + plan.block, 4):  # the first stage needs no turns
            a = _filtered(transform, plan, gain, i)
            b = _filtered(transform, plan, gain, i + 1)
            c = _filtered(transform, plan, gain, i + 2)
            d = _filtered(transform, plan, gain, i + 3)
            _butterfly(a, b, c, d, work, i, 1)
        _join_fours(work[start : start + plan.block], plan.factors)


@fused
def _filtered(transform: np.ndarray, plan: InversePlan, gain: np.ndarray, place: int) -> Complex:
    i = unsigned64(place)
    return filter_bin(load(transform, plan.bins[i]), plan.mirrored[i], gain[i])


@fused
def filter_bin(value: Complex, mirrored: np.float32, turned_gain: Complex) -> Complex:
    """The `value`, or its conjugate, times a gain that is given times ``-i``.

    A plain product would leave it to the compiler which terms to fuse, and each kernel might round
    it otherwise. Here the term of the gain's imaginary part is always the one that is rounded.
    """
    return add_product(complex_zeros(), times_i(scale_imag(value, mirrored)), turned_gain)


@fused
def _butterfly(
    a: Complex, b: Complex, c: Complex, d: Complex, out: np.ndarray, first: int, step: int
) -> None:
    """Write the inverse transform of four values, `step` apart."""
    store(out, first, (a + c) + (b + d))
    store(out, first + step, (a - c) + times_i(b - d))
    store(out, first + 2 * step, (a + c) - (b + d))
    store(out, first + 3 * step, (a - c) - times_i(b - d))


@vectorised
def _join_fours(values: np.ndarray, factors: np.ndarray) -> None:
    """Turn transforms of four samples into one."""
    length = 4
    while length < len(values):
        for t in range(length):
            turn = length - 1 + t  # the earlier stages have `length - 1` factors
            first = factors[unsigned64(turn)]
            second = factors[unsigned64(turn + length)]
            third = factors[unsigned64(turn + 2 * length)]
            i = t
            while i < len(values):
                b = load(values, i + length) * first
                c = load(values, i + 2 * length) * second
                d = load(values, i + 3 * length) * third
                _butterfly(load(values, i), b, c, d, values, i, length)
                i += 4 * length
        length *= 4


@vectorised
def _join(source: np.ndarray, stage: np.void, factors: np.ndarray, target: np.ndarray) -> None:
    """Sample ``t`` of a joined transform is the sum of its parts' samples ``t``, each turned."""
    radix = stage["radix"]
    length = stage["length"]
    stored = stage["stored"]
    wanted = stage["wanted"]
    for number in range(stage["joined"]):
        for part in range(1, radix):  # outermost, so that no sum waits for its own last term
            for lap in range(0, wanted, length):  # a part's samples repeat after `length`
                first = number * radix * stored
                out = number * wanted + lap
                turns = factors[stage["first_factor"] + (part - 1) * wanted + lap :]
                so_far = source[first:] if part == 1 else target[out:]
                for t in range(min(length, wanted - lap)):
                    value = load(source, first + part * stored + t)
                    store(target, out + t, add_product(load(so_far, t), value, turns[t]))
