"""Picks are fair where short random words would not be: on huge lattices, and for thin channels."""

import numpy as np
import pytest
from numba import njit
from scipy import stats

from episweep.kernels.lattice.sites import Frame, neighbour, set_frame
from episweep.kernels.lattice.thinning import picks
from episweep.kernels.lattice.thinning.channels import ROW, new_channels
from episweep.kernels.primitives.random import keyed_word
from episweep.kernels.primitives.records import record
from tests.support.statistics import assert_mean, assert_plausible

BLOCK = picks.BLOCK


def fresh_stream():
    return np.random.SeedSequence(0).generate_state(4, np.uint64)


def uniform_channels(*running_rates):
    """Channels of the uniform clock: the first on sites, the rest on bonds."""
    channels = new_channels(len(running_rates), 2)
    channels.running_rate[1 : len(running_rates) + 1] = running_rates
    channels.ranges.uniform_sites, channels.ranges.end = 2, len(running_rates) + 1
    return channels


@njit
def _draw(block, stream, channels, frame, shape, out):
    set_frame(frame, shape[0], shape[1], shape[2], True)
    for index in range(out.shape[1]):
        slot = index % BLOCK
        if slot == 0:
            picks.draw(block, BLOCK, stream, channels, frame)
        here = np.int64(block.here[slot])
        out[0, index], out[1, index], out[2, index] = block.row[slot], here, block.there[slot]
        out[3, index], out[4, index] = neighbour(frame, here, 0), neighbour(frame, here, 1)
    return picks.padded(frame.area)


@pytest.mark.parametrize(
    "shape", [(40_000, 40_000, 250), (500_000_000, 3, 3), (5, 700_000_000, 700_000_000)]
)
def test_picks_on_a_huge_lattice(shape):
    out, area = np.zeros((5, 400 * BLOCK), np.int64), shape[0] * shape[1]
    rate = _draw(
        record(picks.Picks), fresh_stream(), uniform_channels(1, 3), record(Frame), shape, out
    )
    assert_mean(out[0] > 0, area / rate)
    row, here, there, east, south = out[:, out[0] > 0]
    assert_mean(row == ROW, 1 / 3)
    assert_plausible(stats.kstest(here / area, "uniform").pvalue)

    # Some sites have one more of the 2**32 words than the others, and must gain nothing by it.
    words = np.array(
        [-(-(site + 1 << 32) // area) + -(site << 32) // area for site in here.tolist()]
    )
    assert_mean(words > 2**32 // area, 2**32 % area / area)

    def row_and_column(site):
        strip, y, x = np.unravel_index(site, (shape[1] // shape[2], shape[0], shape[2]))
        return y, strip * shape[2] + x

    y, x = row_and_column(here)
    assert np.array_equal(row_and_column(east), (y, (x + 1) % shape[1]))
    assert np.array_equal(row_and_column(south), ((y + 1) % shape[0], x))
    assert np.where(row == ROW, there == here, (there == east) | (there == south)).all()
    assert_mean((there == east)[row > ROW], 0.5)


def test_channels_thinner_than_the_short_word_keep_their_share():
    @njit
    def channels_at(height, block, stream, channels, out):
        for repeat in range(len(out)):
            for slot in range(BLOCK):
                block.which[slot] = height << 2
            picks.choose_channels(block, BLOCK, stream, channels)
            for slot in range(BLOCK):
                out[repeat, slot] = block.row[slot] // ROW

    chosen = np.zeros((200, BLOCK), np.int64)
    channels = uniform_channels(1000.25, 1000.26, 1000.5, 1000.9, 2.0**30)
    channels_at(1000, record(picks.Picks), fresh_stream(), channels, chosen)
    assert_mean(chosen.reshape(-1, 1) == np.arange(1, 6), [0.25, 0.01, 0.24, 0.4, 0.1])


def test_keyed_words_are_splitmix64_when_the_second_key_is_zero():
    word = njit(lambda key, index: keyed_word(key, index))
    key = np.uint64(1234567), np.uint64(0)
    assert [word(key, index) for index in (1, 2)] == [
        6457827717110365317,
        3203168211198807973,
    ]
    assert word((key[0], np.uint64(1)), 1) != word(key, 1)
