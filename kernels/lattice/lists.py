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
from episweep.kernels.intrinsics import trailing_zeros
from episweep.kernels.jit import inline_part, part
from episweep.kernels.lattice.layers import NOTABLE, ROW, STALE, Layers
from episweep.kernels.lattice.picks import Picks
from episweep.kernels.lattice.plan import (
    DRIVERS,
    EAST_BONDS,
    FAST_SITES,
    RAIN,
    SLOW_SITES,
    SOUTH_BONDS,
    Reach,
)
from episweep.kernels.lattice.records import Narrow, narrow, record, signed, unsigned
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

_MARGIN = 8
"""Entries that a list keeps free: one pick adds fewer."""

_STRETCH = 64
"""Sites that `rebuild` tests at once for being of no interest."""


class Ledger:
    """Arrays by driver."""

    start = np.zeros(DRIVERS, np.int64)
    room = np.zeros(DRIVERS, np.int64)
    length = np.zeros(DRIVERS, np.int64)
    bound = np.zeros(DRIVERS, np.int64)
    void = np.zeros(DRIVERS, np.int64)
    """The `surplus` of the bound."""


class Lists(NamedTuple):
    """Four lists in one array. An entry is a site: for a bond, its west or north end."""

    entries: Narrow
    ledger: Ledger


def capacity(size: Any) -> Any:
    """Entries for a lattice: all it can use if it is small, a byte's worth a site if it is huge."""
    return np.minimum(5 * size + 256, np.maximum(2**23, size // 4))


def new_lists(entries: int) -> Lists:
    """Empty lists."""
    return Lists(np.zeros(entries, np.uint32), record(Ledger))


@inline_part
def _mark(driver: int) -> int:
    return (STATES // 2) << driver


@inline_part
def _add(lists: Lists, sites: Bytes, driver: int, site: int, wanted: bool) -> None:
    """List a site if it is wanted and not yet there. A branch on that would be a coin toss."""
    ledger, byte = lists.ledger, sites[unsigned(site)]
    new = wanted & (byte & _mark(driver) == 0)
    lists.entries[unsigned(ledger.start[driver] + ledger.length[driver])] = site
    ledger.length[driver] += new
    sites[unsigned(site)] = byte | _mark(driver) * new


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
    ledger, sites, size = lists.ledger, run.sites, run.frame.size
    spare, shares = entries, 0
    for driver in range(FAST_SITES, DRIVERS):
        spare -= need[driver] + 2 * _MARGIN
        shares += _share(reach, driver)
    first = 0
    for driver in range(FAST_SITES, DRIVERS):
        ledger.start[driver], ledger.length[driver] = first, 0
        ledger.room[driver] = need[driver] + _MARGIN + spare * _share(reach, driver) // shares
        first += ledger.room[driver] + _MARGIN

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
    in_use = reach.depth[driver, 0] + reach.depth[driver, 1] > 0
    return signed(in_use * (4 if driver <= SLOW_SITES else 1))


@part
def apply(picks: Picks, count: int, layers: Layers, lists: Lists, reach: Reach, run: Run) -> int:
    """Apply up to `count` picks. If one ends the window, say how many that made; otherwise 0."""
    sites, frame, ledger, entries = run.sites, run.frame, lists.ledger, lists.entries
    lists_begin = narrow(layers.extent.rain * ROW)
    for index in range(unsigned(count)):
        row = picks.row[index]
        if row < lists_begin:
            here, there = signed(picks.here[index]), signed(picks.there[index])
            one, other, outcome = _fire(layers, sites, row, here, there)
        else:
            layer = unsigned(row // ROW)
            driver = layers.driver[layer]
            scaled = picks.where[index] * ledger.bound[driver]
            slot = signed(unsigned(scaled) >> unsigned(32))
            if (slot >= ledger.length[driver]) | (narrow(scaled) < ledger.void[driver]):
                continue
            entry = unsigned(ledger.start[driver] + slot)
            here = signed(entries[entry])
            direction = driver - EAST_BONDS if driver >= EAST_BONDS else picks.which[index] & 3
            there = neighbour(frame, here, unsigned(direction))
            if (there == here) & (layers.paired[layer] != 0):
                continue
            there = there if layers.paired[layer] else here
            one, other, outcome = _fire(layers, sites, row, here, there)
            stale = outcome & STALE != 0
            ledger.length[driver] -= stale
            last = unsigned(ledger.start[driver] + ledger.length[driver])
            entries[entry] = entries[last if stale else entry]
            sites[unsigned(here)] ^= _mark(driver) * stale
        if outcome & NOTABLE:
            new_one, new_other = outcome & STATE, outcome >> 8
            if (new_one != one) & (new_other != other) & (there != here):
                _note(lists, reach, run, there, other, new_other)
            first_changed = new_one != one
            site = here if first_changed else there
            old, new = (one, new_one) if first_changed else (other, new_other)
            _note(lists, reach, run, site, old, new)
            if _outgrown(ledger):
                return signed(index) + 1
            if run.memory.stored and must_jump(run.memory, run.counts):
                return signed(index) + 1
    return 0


@inline_part
def _fire(layers: Layers, sites: Bytes, row: int, here: int, there: int) -> tuple[int, int, int]:
    """Give two sites their outcome, keeping their marks. Returns their old states and it."""
    byte, other_byte = sites[unsigned(here)], sites[unsigned(there)]
    one, other = byte & STATE, other_byte & STATE
    outcome = signed(layers.outcomes[unsigned(row + one * STATES + other)])
    sites[unsigned(here)] = byte - one + (outcome & STATE)
    sites[unsigned(there)] = other_byte - other + (outcome >> 8)
    return one, other, outcome


@inline_part
def _note(lists: Lists, reach: Reach, run: Run, site: int, old: int, new: int) -> None:
    run.counts[unsigned(old)] -= 1
    run.counts[unsigned(new)] += 1
    _enlist(lists, reach, run.sites, run.frame, site, new)


@inline_part
def _outgrown(ledger: Ledger) -> bool:
    outgrown = False
    for driver in range(FAST_SITES, DRIVERS):
        outgrown |= ledger.length[driver] > ledger.bound[driver]
    return outgrown
