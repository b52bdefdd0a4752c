"""Apply picks under a plan with lists, keeping the lists and the counts true after each."""

from episweep.kernels.arrays import Bytes, Narrow, narrow, signed, unsigned
from episweep.kernels.intrinsics import prefetch, prefetch_far
from episweep.kernels.jit import inline_part, part
from episweep.kernels.lattice.layers import NOTABLE, ROW, Layers
from episweep.kernels.lattice.lists import Lists, enlist, exceeds
from episweep.kernels.lattice.picks import AHEAD, CACHED_SITES, Picks, surplus, whole_lanes
from episweep.kernels.lattice.plan import (
    DRIVERS,
    EAST_BONDS,
    FAST_SITES,
    RAIN,
    SLOW_SITES,
    SOUTH_BONDS,
    Reach,
)
from episweep.kernels.lattice.restart import must_jump
from episweep.kernels.lattice.run import Run
from episweep.kernels.lattice.sites import SOUTH, STATE, STATES, Frame, neighbour

_MARKS = 0xFF ^ STATE

_FETCH_ABOVE = 2**21
"""On fewer sites, finding what to fetch costs more than the waits that it saves."""

_SOON = 8
"""How many picks before its turn a pick's data are brought from the outer caches."""


@part
def apply(picks: Picks, count: int, layers: Layers, lists: Lists, reach: Reach, run: Run) -> int:
    """Apply up to `count` picks. If one ends the window, say how many that made; otherwise 0."""
    sites, frame, ledger, entries = run.sites, run.frame, lists.ledger, lists.entries
    lists_begin, far = narrow(layers.extent.end[RAIN] * ROW), frame.area > _FETCH_ABOVE
    scan_stride = frame.width * (reach.depth[EAST_BONDS, 1] > 0)
    if far:
        _foresee(picks, unsigned(count), layers, lists, frame)
    for index in range(unsigned(count)):
        if far:
            _fetch_ahead(picks, index, layers, sites, scan_stride)
        if frame.area > CACHED_SITES:
            _fetch_soon(picks, index + unsigned(_SOON), sites, entries, lists_begin)
        row = picks.row[index]
        if row < lists_begin:
            here, there = signed(picks.here[index]), signed(picks.there[index])
            one, other, flips = _fire(layers, sites, row, here, there)
        else:
            layer, entry = unsigned(row // ROW), picks.where[index]
            driver = layers.driver[layer]
            if entry >= ledger.end[driver]:
                continue
            here = there = signed(entries[entry])
            if layers.paired[layer]:
                there = neighbour(frame, here, _direction(picks, index, driver))
                if there == here:
                    continue
            one, other, flips = _fire(layers, sites, row, here, there)
            _drop(lists, driver, entry, here, flips & _MARKS != 0)
        if flips & NOTABLE:
            new_one, new_other = one ^ (flips & STATE), other ^ (flips >> 8 & STATE)
            if (new_one != one) & (new_other != other):
                _follow(lists, reach, run, there, other, new_other)
            site, old, new = (here, one, new_one) if new_one != one else (there, other, new_other)
            _follow(lists, reach, run, site, old, new)
            if exceeds(ledger, ledger.bound) or must_jump(run.memory, run.counts):
                return signed(index) + 1
    return 0


@inline_part
def _direction(picks: Picks, index: int, driver: int) -> int:
    """At random for a site list; east or south for a bond list."""
    at_random = picks.which[index] & 3 * (driver <= SLOW_SITES)
    return unsigned(at_random + SOUTH * (driver == SOUTH_BONDS))


@inline_part
def _fire(layers: Layers, sites: Bytes, row: int, here: int, there: int) -> tuple[int, int, int]:
    """Give two sites their outcome. Returns their old states and that outcome."""
    byte, other_byte = sites[unsigned(here)], sites[unsigned(there)]
    one, other = byte & STATE, other_byte & STATE
    flips = signed(layers.outcomes[unsigned(row + one * STATES + other)])
    sites[unsigned(there)] = other_byte ^ (flips >> 8 & STATE)
    sites[unsigned(here)] = byte ^ flips  # Last, since the two may be one.
    return one, other, flips


@inline_part
def _drop(lists: Lists, driver: int, entry: int, site: int, stale: bool) -> None:
    """Put the list's last entry in the place of one that is stale, without a branch."""
    last = signed(lists.entries[unsigned(lists.ledger.end[driver] - 1)])
    lists.entries[entry] = site + ((last - site) & -signed(stale))
    lists.ledger.end[driver] -= stale


@inline_part
def _follow(lists: Lists, reach: Reach, run: Run, site: int, old: int, new: int) -> None:
    run.counts[unsigned(old)] -= 1
    run.counts[unsigned(new)] += 1
    enlist(lists, reach, run.sites, run.frame, site, new)


@inline_part
def place(picks: Picks, count: int, layers: Layers, lists: Lists) -> None:
    """Turn the `where` of each list's pick into an entry; if it is void, into the list's bound."""
    ledger, end = lists.ledger, layers.extent.end
    count = whole_lanes(count)
    for driver in range(FAST_SITES, DRIVERS):
        start, bound = narrow(ledger.start[driver]), narrow(ledger.bound[driver])
        choices = narrow(bound - start)
        if choices == 0:
            continue
        void = narrow(surplus(choices))
        first_row, end_row = narrow(end[driver - 1] * ROW), narrow(end[driver] * ROW)
        for index in range(count):
            where, row = picks.where[index], picks.row[index]
            entry = narrow(start + (where * choices >> unsigned(32)))
            entry = bound if narrow(where * choices) < void else entry
            picks.where[index] = entry if (first_row <= row) & (row < end_row) else where


@inline_part
def _foresee(picks: Picks, count: int, layers: Layers, lists: Lists, frame: Frame) -> None:
    """Guess the sites of the lists' picks, to fetch them. Few entries change before their turn."""
    lists_begin, found = narrow(layers.extent.end[RAIN] * ROW), unsigned(0)
    for index in range(count):
        picks.listed[found] = index
        found += unsigned(picks.row[index] >= lists_begin)
    for order in range(found):
        prefetch_far(lists.entries, picks.where[picks.listed[order]])
    for order in range(found):
        index = picks.listed[order]
        layer, here = unsigned(picks.row[index] // ROW), lists.entries[picks.where[index]]
        stride = frame.stride[_direction(picks, index, layers.driver[layer])]
        picks.here[index], picks.there[index] = here, here + stride * layers.paired[layer]


@inline_part
def _fetch_ahead(picks: Picks, index: int, layers: Layers, sites: Bytes, scan_stride: int) -> None:
    """Start to load the sites of later picks and, if those may look at bonds, the rows around.

    Each load must first look up its page of memory. Only in a burst do those searches overlap.
    """
    if index % unsigned(AHEAD):
        return
    for coming in range(index + unsigned(AHEAD if index else 0), index + unsigned(2 * AHEAD)):
        here, there = signed(picks.here[coming]), signed(picks.there[coming])
        prefetch_far(sites, here)
        prefetch_far(sites, there)
        if scan_stride:
            around = scan_stride * layers.scans[unsigned(picks.row[coming] // ROW)]
            prefetch_far(sites, here - around)
            prefetch_far(sites, there + around)


@inline_part
def _fetch_soon(picks: Picks, index: int, sites: Bytes, entries: Narrow, lists_begin: int) -> None:
    prefetch(sites, picks.here[index])
    prefetch(sites, picks.there[index])
    prefetch(entries, picks.where[index] * (picks.row[index] >= lists_begin))
