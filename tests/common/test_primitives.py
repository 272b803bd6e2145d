"""What we compile by hand gives the same as NumPy."""

import sys

import numpy as np
import pytest

from gwtopo.common.compiled import inline, kernel
from gwtopo.common.compiled.arrays import zeroed_array
from gwtopo.common.compiled.elementary import exp32, log32, phasor
from gwtopo.common.compiled.lanes import load, look_up, running_sum, store
from gwtopo.topology.arena import take


@kernel
def exp_and_log(x, y):
    for i in range(len(x)):
        x[i] = exp32(x[i])
        y[i] = log32(y[i])


def test_exp_and_log_are_right_to_single_precision_over_their_whole_range():
    x = np.linspace(-87, 88, 100_001, dtype=np.float32)
    y = np.geomspace(1.2e-38, 3e38, 100_001).astype(np.float32)
    exp, log = x.copy(), y.copy()
    exp_and_log(exp, log)
    assert np.all(np.abs(exp / np.exp(x.astype(float)) - 1) < 2e-7 * (1 + np.abs(x)))
    np.testing.assert_allclose(log, np.log(y.astype(float)), rtol=3e-7, atol=1e-7)


@kernel
def fill_phasors(angles, out):
    for i in range(0, len(angles), 8):
        store(out, i, phasor(load(angles, i)))


def test_a_phasor_is_right_to_single_precision_within_a_quarter_turn():
    angles = np.linspace(-np.pi / 2, np.pi / 2, 10_000, dtype=np.float32)
    found = np.empty(len(angles), np.complex64)
    fill_phasors(angles, found)
    np.testing.assert_allclose(found, np.exp(1j * angles.astype(float)), rtol=3e-7)


@kernel
def summed_entries(table, places):
    store(places, 0, running_sum(look_up(table, load(places, 0))))


def test_a_look_up_never_leaves_its_table():
    places = np.array([-1e30, -0.5, 0.9, 1.0, 2.5, 3.0, np.inf, np.nan], np.float32)
    summed_entries(np.array([1, 10, 100], np.float32), places)
    np.testing.assert_array_equal(places, np.cumsum([1, 1, 1, 10, 100, 100, 100, 1]))


@kernel
def take_two(memory, count):
    first, memory = take(memory, 3, np.uint32)
    second, memory = take(memory, count, np.float64)
    return first, second, memory


@pytest.mark.parametrize("function", [take_two, take_two.__wrapped__])
def test_compiled_code_cuts_a_block_as_python_does(function):
    memory = np.arange(44, dtype=np.uint8)
    first, second, rest = function(memory, 3)
    assert first.tobytes() == memory[:12].tobytes()
    assert second.tobytes() == memory[16:40].tobytes()
    assert len(rest) == 0
    with pytest.raises(MemoryError):
        function(memory, 4)


@inline
def halves(array):
    return array[:1], array[1:]


@kernel
def second_half_and_zeros(array, rows):
    return halves(array)[1], zeroed_array((rows, np.uint32(3)), np.int32)


def test_views_from_code_that_counts_no_references_keep_their_memory_alive_and_no_longer():
    array = np.arange(3.0)
    before = sys.getrefcount(array)
    half, zeros = second_half_and_zeros(array, 2)
    assert sys.getrefcount(array) == before + 1
    np.testing.assert_array_equal(zeros, np.zeros((2, 3), np.int32), strict=True)
    del half
    assert sys.getrefcount(array) == before
    with pytest.raises(ValueError, match="negative"):
        second_half_and_zeros(array, -1)
