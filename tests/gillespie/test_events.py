"""The arithmetic that the lanes do for themselves."""

import numba
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from episweep.kernels.gillespie import events
from episweep.kernels.gillespie.lanes import CHANGE, FACTOR, Lanes, Reactions
from episweep.kernels.primitives import random
from episweep.kernels.primitives.vectors import LANES, load, store
from tests.support.statistics import assert_agrees


@numba.njit
def waits(bits, numbers, logarithms):
    for row in range(len(bits)):
        store(numbers, row, events.uniform(load(bits, row)))
        store(logarithms, row, events.minus_log(load(numbers, row)))


@numba.njit
def draw(streams):
    state = load(streams, 0), load(streams, 1), load(streams, 2), load(streams, 3)
    for _ in range(3):
        bits, state = random.next_word(state)
    store(streams, 0, bits)


@numba.njit
def draw_alone(stream):
    for _ in range(3):
        bits = random.word(stream)
    return bits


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
    expected = [draw_alone(stream) for stream in streams.T.copy()]
    draw(streams)
    assert streams[0].tolist() == expected


@numba.njit
def take_steps(network, lanes, steps):
    return events.fire(network, lanes, None, None, 2**LANES - 1, steps)


def test_waits_below_the_last_digit_of_the_clock_still_count():
    """A source at rate 1e8 and a stop 2**40 away, where doubles are 1e-4 apart."""
    none = np.zeros(0, dtype=np.int64)
    factors, changes = np.array([(1, 1, 0)], FACTOR), np.array([(0, 0, 1), (0, 0, 0)], CHANGE)
    lanes = Lanes(
        seated=np.arange(LANES),
        stream=np.random.default_rng(2).integers(2**64, size=(4, LANES), dtype=np.uint64),
        counts=np.ones((2, LANES)),
        constants=np.full((1, LANES), 1e8),
        limits=np.zeros((4, LANES)),
        sums=np.zeros((2, LANES)),
    )
    lanes.limits[events.LEFT] = 2.0**40
    take_steps(Reactions(factors, changes, none, none), lanes, 1_000_000)
    assert (lanes.counts[0] == 1_000_001).all()
    assert_agrees(2.0**40 - lanes.limits[events.LEFT] + lanes.limits[events.CARRY], 1e-5, 0.01)
