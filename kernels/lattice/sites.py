"""The lattice: one byte a site, row after row.

The low four bits of a byte are the state. The high four belong to whichever method is running.
"""

import numpy as np

from episweep.kernels.arrays import Bytes, Integers
from episweep.kernels.intrinsics import multiply_high
from episweep.kernels.jit import inline_part, part
from episweep.kernels.lattice.records import signed, unsigned

STATES = 16
STATE = STATES - 1
"""Masks the state in a site's byte."""

EAST, SOUTH, WEST, NORTH = range(4)

_CHUNK = 1 << 15
"""Sites counted at a time: few enough for 16-bit sums, and to stay in the cache between states."""


class Frame:
    """A lattice's shape, in the form that finds neighbours without a division."""

    rows = 0
    columns = 0
    area = 0
    reciprocal = np.uint64(0)
    stride = np.zeros(4, np.int64)
    """(direction,): from a site to its neighbour."""
    wrap = np.zeros(4, np.int64)
    """(direction,): the same from a site on that edge; 0 if the edge is free."""
    edge = np.zeros(4, np.int64)
    """(direction,): the column on that edge; -1 for south and north."""


@part
def set_frame(frame: Frame, rows: int, columns: int, periodic: bool) -> None:
    """Describe a lattice of fewer than 2**32 sites."""
    frame.rows, frame.columns, frame.area = rows, columns, rows * columns
    frame.reciprocal = ~np.uint64(0) // np.uint64(columns)
    across, down = (columns - 1) * periodic, (rows - 1) * columns * periodic
    for direction in range(4):
        frame.stride[direction] = (1, columns, -1, -columns)[direction]
        frame.wrap[direction] = (-across, -down, across, down)[direction]
        frame.edge[direction] = (columns - 1, -1, 0, -1)[direction]


@inline_part
def neighbour(frame: Frame, site: int, direction: int) -> int:
    """The next site in a direction; beyond a free edge, the site itself."""
    column = site - frame.columns * signed(multiply_high(site + 1, frame.reciprocal))
    other: int = site + frame.stride[direction]
    if (column == frame.edge[direction]) | (unsigned(other) >= unsigned(frame.area)):
        other = site + frame.wrap[direction]
    return other


@part
def count_states(sites: Bytes, size: int, counts: Integers) -> None:
    """Set `counts` (state,) from the first `size` sites."""
    counts[0] = size
    for state in range(1, len(counts)):
        counts[state] = 0
    for first in range(0, size, _CHUNK):
        for state in range(1, len(counts)):
            found = np.uint16(0)
            for site in range(unsigned(first), unsigned(min(first + _CHUNK, size))):
                found = np.uint16(found + (np.uint8(sites[site] & STATE) == np.uint8(state)))
            counts[state] += found
            counts[0] -= found


@part
def count_bonds(sites: Bytes, frame: Frame, one: int, other: int) -> int:
    """How many bonds join two states, give or take those that cross an edge."""
    forward, backward = np.uint8(one << 4 | other), np.uint8(other << 4 | one)
    total = 0
    for stride in (1, frame.columns):
        end = frame.area - stride
        for first in range(0, end, _CHUNK):
            found = np.uint16(0)
            for site in range(unsigned(first), unsigned(min(first + _CHUNK, end))):
                ends = np.uint8(sites[site] << 4 | sites[site + unsigned(stride)] & STATE)
                found = np.uint16(found + ((ends == forward) | (ends == backward)))
            total += signed(found)
    return total
