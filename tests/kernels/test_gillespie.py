"""The arithmetic that the lanes do for themselves, against NumPy's."""

import numba
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from episweep.kernels import random
from episweep.kernels.gillespie.events import minus_log, uniform
from episweep.kernels.vectors import LANES, load, store


@numba.njit
def waits(bits, numbers, logarithms):
    for row in range(len(bits)):
        store(numbers, row, uniform(load(bits, row)))
        store(logarithms, row, minus_log(load(numbers, row)))


@numba.njit
def draw(streams):
    state = load(streams, 0), load(streams, 1), load(streams, 2), load(streams, 3)
    for _ in range(3):
        bits, state = random.next_word(state)
    store(streams, 0, bits)


def test_waits_are_accurate_from_end_to_end():
    bits = np.random.default_rng(0).integers(2**64, size=(64, 100, LANES), dtype=np.uint64)
    bits >>= np.arange(64, dtype=np.uint64)[:, None, None]
    bits = np.concatenate([bits, ~bits]).reshape(-1, LANES)
    numbers, logarithms = np.empty(bits.shape), np.empty(bits.shape)
    waits(bits, numbers, logarithms)
    assert_array_equal(numbers, (bits >> np.uint64(11) | np.uint64(1)) * 2.0**-53)
    assert_allclose(logarithms, -np.log(numbers), rtol=1e-15)


def test_each_lane_draws_what_a_lone_stream_would():
    streams = np.random.default_rng(1).integers(2**64, size=(4, LANES), dtype=np.uint64)
    expected = [[random.word(stream) for _ in range(3)][-1] for stream in streams.T.copy()]
    draw(streams)
    assert streams[0].tolist() == expected
