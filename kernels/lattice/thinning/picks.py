"""Blocks of picks, drawn in loops that run in vector registers.

A pick takes 64 random bits: 32 say where, 30 say which channel, and two give a direction (on
the square lattice; the others draw it apart).
Words that short would be biased, on a large lattice or for a slow channel, were it not for two
remedies. The few values of `where` that would make some sites likelier than others are *void*
(Lemire's method), and picks come that much faster. When 30 bits do not decide the channel, more are
drawn.
"""

import numpy as np

from episweep.kernels.lattice.sites import EAST, SOUTH, Frame, degree, forward, is_square
from episweep.kernels.lattice.thinning.channels import ROW, Channels
from episweep.kernels.lattice.thinning.directions import direction, make_fair, place_uniform
from episweep.kernels.lattice.thinning.lists import Lists
from episweep.kernels.lattice.thinning.plan import (
    BONDS,
    FAST_SITES,
    SAMPLERS,
    UNIFORM,
)
from episweep.kernels.primitives.arrays import Words, narrow, signed, unsigned
from episweep.kernels.primitives.intrinsics import having, prefetch
from episweep.kernels.primitives.jit import inline_part, lone_part
from episweep.kernels.primitives.random import keyed_word, next_word, uniform, word
from episweep.kernels.primitives.sifting import sift
from episweep.kernels.primitives.vectors import LANES, load, store

BLOCK = 1088
"""Small enough for the fastest cache. Arrays a whole number of pages apart would clash in it."""

AHEAD = 32
"""How many picks before its turn a pick's sites are fetched, if the cache is too small."""

CACHED_SITES = 2**19
"""Up to here, picks find their sites in a near cache."""

_LANES = 64

OWN = BLOCK + 32
"""The room of each list in `Picks.own`."""


class Picks:
    """One block."""

    where = np.zeros(BLOCK + AHEAD, np.uint32)
    which = np.zeros(BLOCK + AHEAD, np.uint32)
    row = np.zeros(BLOCK + AHEAD, np.uint32)
    """Where the channel's outcomes begin."""
    here = np.zeros(BLOCK + AHEAD, np.uint32)
    there = np.zeros(BLOCK + AHEAD, np.uint32)
    """The two sites of a pick of the uniform clock."""
    heading = np.zeros(BLOCK + AHEAD, np.uint16)
    """Random bits for a direction, on the lattices other than the square one."""
    own = np.zeros(SAMPLERS * OWN, np.uint16)
    next_own = np.zeros(SAMPLERS, np.uint64)
    """Each list's picks in order, ending with `BLOCK`; and the first that no batch has taken."""
    generators = np.zeros(4 * LANES, np.uint64)
    """Scratch: a generator for each lane of a vector."""


@inline_part
def direction_of(picks: Picks, index: int, sampler: int, frame: Frame) -> int:
    """Any for a list of sites, and its own for a bond list."""
    at_random = picks.which[index] & (2 * forward(frame) - 1)
    if forward(frame) > 2:
        at_random = direction(picks, index, 2 * forward(frame))
    return unsigned(signed(at_random) if sampler < BONDS else sampler - BONDS)


@inline_part
def surplus(choices: int) -> int:
    """`where * choices >> 32` is fair if it is void when the lower half is less than this."""
    return signed(narrow(narrow(-choices) % narrow(choices)))


@inline_part
def padded(choices: int) -> float:
    """The rate of picks that serves each of so many choices at unit rate, void picks included."""
    return choices * 2.0**32 / (2.0**32 - surplus(choices))


@inline_part
def draw(picks: Picks, count: int, stream: Words, channels: Channels, frame: Frame) -> None:
    """Draw at least `count` picks, up to a block, and find the uniform clock's sites."""
    count = whole_lanes(count)
    _draw_bits(picks, count, stream, frame)
    choose_channels(picks, count, stream, channels)
    geometry, ranges, area = having(frame, "box"), channels.ranges, narrow(frame.area)
    if ranges.end[UNIFORM] == 1:
        return

    # Two picks at a time, so that no word has to be taken apart.
    wheres, heres = picks.where.view(np.uint64), picks.here.view(np.uint64)
    for index in range(count // unsigned(2)):
        heres[index] = _scale_halves(wheres[index], area)
    strips, gap = narrow(frame.columns // frame.width), frame.period[SOUTH] - frame.extent[SOUTH]
    if gap:  # A panel's rows lie apart, some in each strip.
        for index in range(count):
            picks.here[index] += narrow(picks.where[index] * strips >> unsigned(32)) * narrow(gap)
    if ranges.uniform_sites == ranges.end[UNIFORM]:
        _place_alone(picks, count, channels, area)
    elif geometry is None:
        _place_uniform(picks, count, channels, frame)
    else:
        place_uniform(geometry, picks, count, _rows(channels), narrow(surplus(area)))


@inline_part
def _draw_bits(picks: Picks, count: int, stream: Words, frame: Frame) -> None:
    """They come from generators side by side, which the stream seeds afresh."""
    key, seeds = (word(stream), word(stream)), picks.generators
    for index in range(unsigned(4 * LANES)):
        seeds[index] = keyed_word(key, index)
    generator = load(seeds, 0), load(seeds, 1), load(seeds, 2), load(seeds, 3)
    wheres, whiches = picks.where.view(np.uint64), picks.which.view(np.uint64)
    for index in range(count // unsigned(2 * LANES)):
        bits, generator = next_word(generator)
        store(wheres, index, bits)
        bits, generator = next_word(generator)
        store(whiches, index, bits)
    if not is_square(frame):
        headings = picks.heading.view(np.uint64)
        for index in range(count // unsigned(4 * LANES)):
            bits, generator = next_word(generator)
            store(headings, index, bits)
        make_fair(picks, count, stream, degree(frame))


@inline_part
def _rows(channels: Channels) -> tuple[int, int, int]:
    """Where the rows of the uniform clock's pairs begin, and those of lists; and where all end."""
    ranges = channels.ranges
    pairs, lists, end = ranges.uniform_sites, ranges.end[UNIFORM], ranges.end[-1]
    return narrow(pairs * ROW), narrow(lists * ROW), narrow(end * ROW)


@inline_part
def whole_lanes(count: int) -> int:
    """A count rounded up, so that no loop over a block ends on single picks."""
    return unsigned((count + _LANES - 1) // _LANES * _LANES)


@inline_part
def _scale_halves(bits: np.uint64, choices: int) -> np.uint64:
    """`half * choices >> 32` for both halves of a word."""
    half = np.uint64(32)
    return (bits >> half) * choices >> half << half | narrow(bits) * choices >> half


@inline_part
def choose_channels(picks: Picks, count: int, stream: Words, channels: Channels) -> None:
    """Move each pick up from the first channel, past every cut below its `which`."""
    last = channels.ranges.end[-1] - 1
    scale = 2.0**30 / channels.running_rate[last] * (1 + 2.0**-51)  # Rounding must leave no gap.
    nearest = narrow(1)  # It falls to 0 if a height is that of a cut.
    # Three cuts in each pass, which is all that most schemes have.
    for channel in range(1, max(last, 2), 3):
        low = narrow(channels.running_rate[channel] * scale)
        middle = narrow(channels.running_rate[min(channel + 1, last)] * scale)
        high = narrow(channels.running_rate[min(channel + 2, last)] * scale)
        for index in range(count):
            height = narrow(picks.which[index] >> 2)
            row = narrow(ROW) if channel == 1 else picks.row[index]
            passed = (height > low) + (height > middle) + (height > high)
            picks.row[index] = row + ROW * passed
            apart = min(narrow(height ^ low), narrow(height ^ middle), narrow(height ^ high))
            nearest = min(nearest, apart)
    if nearest == 0:
        for index in range(count):
            height, fraction, channel = picks.which[index] >> 2, uniform(stream), 1
            while channel < last and fraction >= channels.running_rate[channel] * scale - height:
                channel += 1
            picks.row[index] = channel * ROW


@inline_part
def _place_alone(picks: Picks, count: int, channels: Channels, area: int) -> None:
    """`_place_uniform` on any lattice, where the uniform clock has only steps of single sites."""
    void, (_, lists_begin, end) = narrow(surplus(area)), _rows(channels)
    for index in range(count):
        row, picks.there[index] = picks.row[index], picks.here[index]
        wasted = (narrow(picks.where[index] * area) < void) & (row < lists_begin)
        picks.row[index] = min(row, narrow(0) if wasted else end)


@inline_part
def _place_uniform(picks: Picks, count: int, channels: Channels, frame: Frame) -> None:
    """Find the uniform clock's second sites. Void picks and missing bonds go to channel 0."""
    area, void = narrow(frame.area), narrow(surplus(frame.area))
    # The lower half of where * strips is how far down its strip the site lies, and that of
    # where * strip_rows how far along its row.
    strips, strip_rows = narrow(frame.columns // frame.width), narrow(frame.area // frame.width)
    last_row, last_column = (
        narrow(2**32 - 2**32 // frame.rows),
        narrow(2**32 - 2**32 // frame.width),
    )
    last_strip, width = narrow(frame.span - frame.period[SOUTH]), narrow(frame.width)
    wrap_east, seam_east = narrow(frame.wrap[EAST]), narrow(frame.seam[EAST])
    seam_south = narrow(frame.seam[SOUTH])
    bonds_begin, lists_begin, end = _rows(channels)
    for index in range(count):
        where, row, site = picks.where[index], picks.row[index], picks.here[index]
        beyond = seam_east if site >= last_strip else wrap_east
        east = beyond if narrow(where * strip_rows) >= last_column else narrow(1)
        south = seam_south if narrow(where * strips) >= last_row else width
        stride = south if picks.which[index] & 1 else east
        paired = row >= bonds_begin
        wasted = (narrow(where * area) < void) | (paired & (stride == 0))
        picks.there[index] = site + (stride if paired else narrow(0))
        # To change only some rows would take a masked store, which AMD's processors are slow at.
        picks.row[index] = min(row, narrow(0) if wasted & (row < lists_begin) else end)


@lone_part
def find_entries(picks: Picks, count: int, channels: Channels, lists: Lists) -> None:
    """Find each list's own picks, and turn their `where` into an entry; if void, into its bound."""
    ends, extents = channels.ranges.end, lists.extents
    for sampler in range(FAST_SITES, SAMPLERS):
        if ends[sampler] == ends[sampler - 1]:
            continue
        first, rows = unsigned(sampler * OWN), (ends[sampler - 1] * ROW, ends[sampler] * ROW)
        end = sift(picks.row, count, rows, picks.own, first)
        picks.own[end], picks.next_own[sampler] = BLOCK, first
        start = unsigned(extents.start[sampler])
        choices = unsigned(extents.bound[sampler]) - start
        void = narrow(surplus(signed(choices)) if end > first and choices else 0)
        for place in range(first, end):
            index = picks.own[place]
            scaled = picks.where[index] * choices
            entry = start + (choices if narrow(scaled) < void else scaled >> unsigned(32))
            picks.where[index] = entry
            prefetch(lists.entries, entry)
