"""Front lists: picks go where the rare states are, and the rain sees to the rest.

A list holds every site or bond that its steps can fire on, exactly once: a mark in the site's byte
says that it is listed. It may also hold stale entries, which are dropped when they are picked.

For the length of a window each list is picked as if it had `bound` entries, and a pick past its end
does nothing. The rates of all picks are then constant, so they can be drawn ahead. If a list
outgrows its bound, the window ends with that very pick.
"""

from typing import Any, NamedTuple

import numpy as np

from episweep.kernels.arrays import Bytes, Integers
from episweep.kernels.intrinsics import prefetch, trailing_zeros
from episweep.kernels.jit import inline_part, part
from episweep.kernels.lattice.layers import NOTABLE, ROW, Layers
from episweep.kernels.lattice.picks import AHEAD, CACHED_SITES, Picks, surplus, whole_lanes
from episweep.kernels.lattice.plan import (
    DRIVERS,
    EAST_BONDS,
    FAST_SITES,
    RAIN,
    SLOW_SITES,
    SOUTH_BONDS,
    Reach,
    mark,
    rate_each,
    slack,
)
from episweep.kernels.lattice.records import Narrow, aligned_zeros, narrow, record, signed, unsigned
from episweep.kernels.lattice.restart import must_jump
from episweep.kernels.lattice.run import Run
from episweep.kernels.lattice.sites import (
    EAST,
    NORTH,
    SOUTH,
    STATE,
    STATES,
    WEST,
    Frame,
    neighbour,
)

_MARKS = 0xFF ^ STATE

_MARGIN = 8
"""Entries that a list keeps free: one pick adds fewer."""

_STRETCH = 64
"""Sites that `rebuild` tests at once for being of no interest."""


class Ledger:
    """Places in the array of entries, by driver."""

    start = np.zeros(DRIVERS, np.int64)
    end = np.zeros(DRIVERS, np.int64)
    bound = np.zeros(DRIVERS, np.int64)
    """Where the picks of this window take it to end."""
    limit = np.zeros(DRIVERS, np.int64)
    """Where its room ends."""


class Lists(NamedTuple):
    """Four lists in one array. An entry is a site: for a bond, its west or north end."""

    entries: Narrow
    ledger: Ledger


def capacity(size: Any, ample: float) -> Any:
    """Entries for a lattice: all it can use if it is small, a byte's worth a site if it is huge."""
    return np.minimum(5 * size + 256, np.maximum(int(ample), size // 4))


def new_lists(entries: int) -> Lists:
    """Empty lists."""
    return Lists(aligned_zeros(entries, np.uint32), record(Ledger))


@inline_part
def _add(lists: Lists, sites: Bytes, driver: int, site: int, wanted: bool) -> None:
    """List a site if it is wanted and not yet there. A branch on that would be a coin toss."""
    ledger, byte = lists.ledger, sites[unsigned(site)]
    new = wanted & (byte & mark(driver) == 0)
    lists.entries[unsigned(ledger.end[driver])] = site
    ledger.end[driver] += new
    sites[unsigned(site)] = byte | mark(driver) * new


@inline_part
def _enlist(lists: Lists, reach: Reach, sites: Bytes, frame: Frame, site: int, state: int) -> None:
    """List a site that has entered a state, and its bonds, where they belong."""
    home, partners = reach.home[unsigned(state)], reach.partners[unsigned(state)]
    if home != RAIN:
        _add(lists, sites, unsigned(home), site, True)
    if partners:
        east, south = neighbour(frame, site, EAST), neighbour(frame, site, SOUTH)
        west, north = neighbour(frame, site, WEST), neighbour(frame, site, NORTH)
        _add(lists, sites, EAST_BONDS, site, _is_partner(sites, east, site, partners))
        _add(lists, sites, SOUTH_BONDS, site, _is_partner(sites, south, site, partners))
        _add(lists, sites, EAST_BONDS, west, _is_partner(sites, west, site, partners))
        _add(lists, sites, SOUTH_BONDS, north, _is_partner(sites, north, site, partners))


@inline_part
def _is_partner(sites: Bytes, other: int, site: int, partners: int) -> bool:
    return bool((partners >> (sites[unsigned(other)] & STATE) & 1 != 0) & (other != site))


@part
def rebuild(lists: Lists, reach: Reach, run: Run, need: Integers, entries: int) -> None:
    """Share out so many entries, and fill the lists from sites that carry no marks."""
    ledger, sites, size = lists.ledger, run.sites, run.frame.area
    spare, shares = entries, 0
    for driver in range(FAST_SITES, DRIVERS):
        spare -= need[driver] + 2 * _MARGIN
        shares += _share(reach, driver)
    first = 0
    for driver in range(FAST_SITES, DRIVERS):
        ledger.start[driver] = ledger.end[driver] = first
        first += need[driver] + 2 * _MARGIN + spare * _share(reach, driver) // max(1, shares)
        ledger.limit[driver] = first - _MARGIN

    if not reach.has_lists:
        return
    # Each listed bond is found from its rarer end.
    seeds = 0
    for state in range(len(run.counts)):
        seeds |= (reach.home[state] != RAIN) << state
        for other in range(len(run.counts)):
            if run.counts[state] <= run.counts[other]:
                seeds |= (reach.partners[state] >> other & 1) << state
    for first in range(0, size, _STRETCH):
        found = 0
        for offset in range(unsigned(min(_STRETCH, size - first))):
            found |= (seeds >> (sites[unsigned(first) + offset] & STATE) & 1) << signed(offset)
        while found:
            site = first + signed(trailing_zeros(found))
            _enlist(lists, reach, sites, run.frame, site, sites[site] & STATE)
            found &= found - 1


@inline_part
def _share(reach: Reach, driver: int) -> int:
    return signed((rate_each(reach, driver) > 0) * (4 if driver <= SLOW_SITES else 1))


@inline_part
def place(picks: Picks, count: int, layers: Layers, lists: Lists, frame: Frame) -> None:
    """Turn the `where` of each list's pick into an entry; if it is void, into the list's bound."""
    ledger, end = lists.ledger, layers.extent.end
    count = whole_lanes(count)
    for driver in range(FAST_SITES, DRIVERS):
        start, choices = (
            narrow(ledger.start[driver]),
            narrow(ledger.bound[driver] - ledger.start[driver]),
        )
        if choices > 0:
            void, first, last = (
                narrow(surplus(choices)),
                narrow(end[driver - 1] * ROW),
                narrow(end[driver] * ROW),
            )
            for index in range(count):
                where, row = picks.where[index], picks.row[index]
                slot = (
                    choices
                    if narrow(where * choices) < void
                    else narrow(where * choices >> unsigned(32))
                )
                picks.where[index] = (
                    narrow(start + slot) if (first <= row) & (row < last) else where
                )
    if frame.area > 4 * CACHED_SITES:
        _foresee(picks, count, layers, lists, frame)


@inline_part
def _foresee(picks: Picks, count: int, layers: Layers, lists: Lists, frame: Frame) -> None:
    """Guess the sites of the lists' picks, for fetching. Few entries change before their turn."""
    lists_begin, found = narrow(layers.extent.end[RAIN] * ROW), unsigned(0)
    for index in range(count):
        picks.listed[found] = index
        found += unsigned(picks.row[index] >= lists_begin)
    for order in range(found):
        prefetch(lists.entries, picks.where[picks.listed[order + unsigned(2 * AHEAD)]])
        index = picks.listed[order]
        layer, here = unsigned(picks.row[index] // ROW), lists.entries[picks.where[index]]
        stride = frame.stride[_direction(picks, index, layers.driver[layer])]
        picks.here[index], picks.there[index] = here, here + stride * layers.paired[layer]


@inline_part
def _fetch(picks: Picks, index: int, layers: Layers, sites: Bytes, columns: int) -> None:
    here, there = signed(picks.here[index]), signed(picks.there[index])
    prefetch(sites, here)
    prefetch(sites, there)
    if columns:
        around = columns * layers.scans[unsigned(picks.row[index] // ROW)]
        prefetch(sites, here - around)
        prefetch(sites, there + around)


@inline_part
def _direction(picks: Picks, index: int, driver: int) -> int:
    return unsigned((picks.which[index] & (0x00331 >> 4 * driver & 3)) | (driver == SOUTH_BONDS))


@part
def apply(picks: Picks, count: int, layers: Layers, lists: Lists, reach: Reach, run: Run) -> int:
    """Apply up to `count` picks. If one ends the window, say how many that made; otherwise 0."""
    sites, frame, ledger, entries = run.sites, run.frame, lists.ledger, lists.entries
    lists_begin, far = narrow(layers.extent.end[RAIN] * ROW), frame.area > 4 * CACHED_SITES
    columns = frame.columns * (reach.depth[EAST_BONDS, 1] > 0)
    for index in range(unsigned(count)):
        if far:
            _fetch(picks, index + unsigned(AHEAD), layers, sites, columns)
        row = picks.row[index]
        if row < lists_begin:
            here, there = signed(picks.here[index]), signed(picks.there[index])
            one, other, flips = _fire(layers, sites, row, here, there)
        else:
            layer, entry = unsigned(row // ROW), picks.where[index]
            driver, paired = layers.driver[layer], layers.paired[layer]
            if entry >= ledger.end[driver]:
                continue
            here = signed(entries[entry])
            there = neighbour(frame, here, _direction(picks, index, driver))
            if (there == here) & (paired != 0):
                continue
            there = here + ((there - here) & -signed(paired))
            one, other, flips = _fire(layers, sites, row, here, there)
            stale = flips & _MARKS != 0
            last = signed(entries[unsigned(ledger.end[driver] - 1)])
            entries[entry] = here + ((last - here) & -signed(stale))
            ledger.end[driver] -= stale
        if flips & NOTABLE:
            new_one, new_other = one ^ flips & STATE, other ^ flips >> 8 & STATE
            if (new_one != one) & (new_other != other):
                _note(lists, reach, run, there, other, new_other)
            first_changed = new_one != one
            site = here if first_changed else there
            old, new = (one, new_one) if first_changed else (other, new_other)
            _note(lists, reach, run, site, old, new)
            if exceeds(ledger, ledger.bound) or must_jump(run.memory, run.counts):
                return signed(index) + 1
    return 0


@inline_part
def _fire(layers: Layers, sites: Bytes, row: int, here: int, there: int) -> tuple[int, int, int]:
    """Give two sites their outcome. Returns their old states and that outcome."""
    byte, other_byte = sites[unsigned(here)], sites[unsigned(there)]
    one, other = byte & STATE, other_byte & STATE
    flips = signed(layers.outcomes[unsigned(row + one * STATES + other)])
    sites[unsigned(there)] = other_byte ^ flips >> 8 & STATE
    sites[unsigned(here)] = byte ^ flips
    return one, other, flips


@inline_part
def _note(lists: Lists, reach: Reach, run: Run, site: int, old: int, new: int) -> None:
    run.counts[unsigned(old)] -= 1
    run.counts[unsigned(new)] += 1
    _enlist(lists, reach, run.sites, run.frame, site, new)


@inline_part
def exceeds(ledger: Ledger, ends: Integers) -> bool:
    """Whether any list has grown past its place in `ends` (driver,)."""
    exceeded = False
    for driver in range(FAST_SITES, DRIVERS):
        exceeded |= ledger.end[driver] > ends[driver]
    return exceeded


@inline_part
def set_bounds(ledger: Ledger, reach: Reach, area: int) -> int:
    """Give each list room to grow in the next window. Returns how many entries there are."""
    listed, busy = 0, area * rate_each(reach, RAIN)
    for driver in range(FAST_SITES, DRIVERS):
        listed += ledger.end[driver] - ledger.start[driver]
        busy += (ledger.end[driver] - ledger.start[driver]) * rate_each(reach, driver)
    for driver in range(FAST_SITES, DRIVERS):
        room = 0.0
        if rate_each(reach, driver) > 0:
            # That room costs void picks, so a fast list that is nearly empty gets little.
            room = min(
                slack(ledger.end[driver] - ledger.start[driver]), busy / rate_each(reach, driver)
            )
        ledger.bound[driver] = min(ledger.end[driver] + int(room), ledger.limit[driver])
    return listed
