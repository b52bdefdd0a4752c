"""Blocks of picks, drawn in loops that run in vector registers.

A pick takes one random word: half says where, 30 bits say which layer, and two give a direction.
Words that short would be biased, on a large lattice or for a thin layer, were it not for two
remedies. The few values of `where` that would make some sites likelier than others do nothing
(Lemire's method), and picks come that much faster. When 30 bits do not decide the layer, more are
drawn.
"""

import numpy as np

from episweep.kernels.arrays import Words
from episweep.kernels.jit import inline_part, part
from episweep.kernels.lattice.layers import ROW, Layers
from episweep.kernels.lattice.records import narrow, signed, unsigned
from episweep.kernels.lattice.sites import EAST, SOUTH, Frame
from episweep.kernels.random import keyed_word, uniform, word

BLOCK = 576
"""Small enough for the fastest cache, and no multiple of a page, which would make arrays clash."""

_LANES = 64
"""Blocks are drawn in whole multiples of this, so that no loop ends on single picks."""


class Picks:
    """One block."""

    where = np.zeros(BLOCK, np.uint32)
    which = np.zeros(BLOCK, np.uint32)
    row = np.zeros(BLOCK, np.uint32)
    """Where the layer's outcomes begin."""
    here = np.zeros(BLOCK, np.uint32)
    there = np.zeros(BLOCK, np.uint32)
    """The two sites of a pick of the rain."""


@inline_part
def surplus(choices: int) -> int:
    """`where * choices >> 32` is fair if it is void when the lower half is less than this."""
    return signed(narrow(narrow(-choices) % narrow(choices)))


@inline_part
def padded(choices: int) -> float:
    """The rate of picks that serves each of so many choices at unit rate, void picks included."""
    return choices * 2.0**32 / (2.0**32 - surplus(choices))


@part
def draw(picks: Picks, count: int, stream: Words, layers: Layers, frame: Frame) -> None:
    """Draw at least `count` picks, up to a block."""
    lanes = unsigned((count + _LANES - 1) // _LANES * _LANES)
    key = word(stream), word(stream)
    for index in range(lanes):
        bits = keyed_word(key, index)
        picks.where[index] = bits >> np.uint64(32)
        picks.which[index] = bits
        picks.row[index] = ROW
    choose_layers(picks, lanes, stream, layers)
    if layers.extent.rain > 1:
        _place_rain(picks, lanes, layers, frame)


@inline_part
def choose_layers(picks: Picks, count: int, stream: Words, layers: Layers) -> None:
    """Move each pick up from the first layer, past every joint below its `which`."""
    last = layers.extent.all - 1
    scale = 2.0**30 / layers.running_rate[last]
    undecided = False
    for layer in range(1, last):
        joint = narrow(layers.running_rate[layer] * scale)
        for index in range(count):
            height = narrow(picks.which[index] >> 2)
            picks.row[index] += ROW * (height > joint)
            undecided |= height == joint
    if undecided:
        for index in range(count):
            height, fraction, layer = picks.which[index] >> 2, uniform(stream), 1
            while layer < last and fraction >= layers.running_rate[layer] * scale - height:
                layer += 1
            picks.row[index] = layer * ROW


@inline_part
def _place_rain(picks: Picks, count: int, layers: Layers, frame: Frame) -> None:
    """Find the sites of the rain's picks. Void ones, and bonds past a free edge, go to layer 0."""
    size, rows, columns = narrow(frame.size), narrow(frame.rows), narrow(frame.columns)
    void = narrow(surplus(size))
    # The lower half of where * rows is how far along its row the site lies.
    last_column = narrow(2**32 - 2**32 // frame.columns)
    last_row = narrow(size - columns)
    wrap_east, wrap_south = narrow(frame.wrap[EAST]), narrow(frame.wrap[SOUTH])
    bonds_begin, lists_begin = (
        narrow(layers.extent.site_rain * ROW),
        narrow(layers.extent.rain * ROW),
    )
    for index in range(count):
        where, row = picks.where[index], picks.row[index]
        site = narrow(where * size >> np.uint64(32))
        east = wrap_east if narrow(where * rows) >= last_column else narrow(1)
        south = wrap_south if site >= last_row else columns
        stride = south if picks.which[index] & 1 else east
        paired = row >= bonds_begin
        wasted = (narrow(where * size) < void) | (paired & (stride == 0))
        picks.here[index] = site
        picks.there[index] = site + (stride if paired else narrow(0))
        picks.row[index] = narrow(0) if wasted & (row < lists_begin) else row
