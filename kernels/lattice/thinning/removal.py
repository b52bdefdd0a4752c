"""Remove the entries of a batch's picks from their lists, all at once and before any fires.

A pick removes its entry, and the list's last entry takes that place. None of this depends on what
the picks do, so it can be done ahead. It leaves a gap in each list, beyond which the entries that
the batch adds are put. A pick that falls past the older entries is *late*: it is for one of those
new ones, or for none, and is settled only in its turn.

Where most picks leave their entries good, the entries *stay* instead. Those that a batch may have
made stale are dropped at its end, and listed again if they belong.
"""

import numpy as np

from episweep.kernels.lattice.sites import (
    Frame,
    degree,
    interior,
    is_square,
    is_within,
    neighbour,
    stride_of,
)
from episweep.kernels.lattice.thinning.channels import ROW, Channels
from episweep.kernels.lattice.thinning.directions import direction
from episweep.kernels.lattice.thinning.lists import Lists
from episweep.kernels.lattice.thinning.picks import AHEAD, BLOCK, Picks, direction_of
from episweep.kernels.lattice.thinning.plan import (
    BONDS,
    FAST_SITES,
    FRONTIER,
    SAMPLERS,
    UNIFORM,
    Coverage,
)
from episweep.kernels.primitives.arrays import Bytes, Narrow, signed, unsigned
from episweep.kernels.primitives.intrinsics import prefetch
from episweep.kernels.primitives.jit import inline_part, lone_part
from episweep.kernels.primitives.sifting import Shorts
from episweep.kernels.spatial.states import STATE

LATE = 1 << 31
"""Added to the row of a late pick."""

_ALONE, _BOND, _ANY = range(3)
"""The second site of a list's picks: none, that in its own direction, or any neighbour."""


class Removed:
    """For one batch."""

    gap_start = np.zeros(SAMPLERS, np.int64)
    gap_end = np.zeros(SAMPLERS, np.int64)
    """(sampler,)"""
    left = np.zeros(BLOCK, np.uint16)
    """Scratch: picks whose sites are still to be found."""


@lone_part
def remove_all(
    removed: Removed,
    picks: Picks,
    until: int,
    channels: Channels,
    lists: Lists,
    coverage: Coverage,
    frame: Frame,
) -> None:
    """Find the sites of the next picks, up to one of the block, or mark them as late."""
    entries = lists.entries
    for sampler in range(FAST_SITES, SAMPLERS):
        removed.gap_start[sampler] = removed.gap_end[sampler] = lists.extents.end[sampler]
        if channels.ranges.end[sampler] == channels.ranges.end[sampler - 1]:
            continue
        # Each call becomes a loop of its own, without the tests that it does not need.
        if channels.ranges.stays[sampler]:
            _find_own(removed, picks, until, channels, entries, frame, sampler)
        elif sampler >= BONDS:
            _remove_bonds(removed, picks, until, channels, entries, frame, sampler)
        elif coverage.upper[sampler, 1] > 0:
            _remove_own(removed, picks, until, channels, entries, frame, sampler, _ANY)
        else:
            _remove_own(removed, picks, until, channels, entries, frame, sampler, _ALONE)


@inline_part
def _find_own(
    removed: Removed,
    picks: Picks,
    until: int,
    channels: Channels,
    entries: Narrow,
    frame: Frame,
    sampler: int,
) -> None:
    """Of a list whose entries stay."""
    end = removed.gap_end[sampler]
    for place in range(_find_inner(removed.left, picks, (sampler, until, end), entries, frame)):
        index = removed.left[place]
        if picks.where[index] >= end:
            picks.row[index] += LATE
        else:
            _find(picks, index, channels, entries, frame, sampler)


@lone_part
def _find_inner(
    left: Shorts, picks: Picks, limits: tuple[int, int, int], entries: Narrow, frame: Frame
) -> int:
    """A short way to `_find`. It leaves the late picks and those at edges, and says how many."""
    (sampler, until, end), inner = limits, interior(frame)
    place, count, choices = picks.next_own[sampler], unsigned(0), degree(frame)
    end *= choices % 2 == 0  # The honeycomb's steps depend on the site.
    while picks.own[place] < until:
        index, place = picks.own[place], place + unsigned(1)
        _fetch_ahead(picks, place, entries)
        if picks.where[index] < end:
            here = signed(entries[picks.where[index]])
            way = picks.which[index] & 3 if is_square(frame) else direction(picks, index, choices)
            picks.here[index], picks.there[index] = here, here + stride_of(frame, unsigned(way))
            if is_within(frame, inner, here):
                continue
        left[count] = index
        count += unsigned(1)
    picks.next_own[sampler] = place
    return count


@inline_part
def _fetch_ahead(picks: Picks, place: int, entries: Narrow) -> None:
    """Once more, since processors drop part of such a burst as `find_entries` asks for."""
    prefetch(entries, picks.where[picks.own[place + unsigned(AHEAD // 2)]])


@lone_part
def _remove_bonds(
    removed: Removed,
    picks: Picks,
    until: int,
    channels: Channels,
    entries: Narrow,
    frame: Frame,
    sampler: int,
) -> None:
    _remove_own(removed, picks, until, channels, entries, frame, sampler, _BOND)


@inline_part
def _remove_own(
    removed: Removed,
    picks: Picks,
    until: int,
    channels: Channels,
    entries: Narrow,
    frame: Frame,
    sampler: int,
    kind: int,
) -> None:
    place, end = picks.next_own[sampler], removed.gap_end[sampler]
    inner, step = interior(frame), stride_of(frame, max(0, sampler - BONDS))
    while picks.own[place] < until:
        index, place = picks.own[place], place + unsigned(1)
        _fetch_ahead(picks, place, entries)
        entry = picks.where[index]
        if entry >= end:
            picks.where[index] += removed.gap_end[sampler] - end
            picks.row[index] += LATE
            continue
        here = signed(entries[entry])
        if kind == _ALONE or (kind == _BOND and is_within(frame, inner, here)):
            picks.here[index], picks.there[index] = here, here + step * (kind == _BOND)
        elif not _find(picks, index, channels, entries, frame, sampler):
            continue
        end -= 1
        entries[entry] = entries[unsigned(end)]
    picks.next_own[sampler], removed.gap_start[sampler] = place, end


@inline_part
def _find(
    picks: Picks, index: int, channels: Channels, entries: Narrow, frame: Frame, sampler: int
) -> bool:
    """Set a pick's sites. If it points past a free edge, make it void instead and say no."""
    here = signed(entries[picks.where[index]])
    there = neighbour(frame, here, direction_of(picks, index, sampler, frame))
    if there == here and channels.paired[unsigned(picks.row[index] // ROW)]:
        picks.row[index] = picks.here[index] = picks.there[index] = 0
        return False
    picks.here[index], picks.there[index] = here, there
    return True


@inline_part
def settle(
    picks: Picks, index: int, channels: Channels, lists: Lists, frame: Frame, unlisted: int
) -> bool:
    """Give a late pick its entry, or none. Fails if it may be one of so many not yet listed."""
    row, ends = picks.row[index] - LATE, lists.extents.end
    sampler = channels.sampler[row // ROW]
    beyond = picks.where[index] - ends[sampler]
    if 0 <= beyond < unlisted:
        return False
    picks.row[index] = picks.here[index] = picks.there[index] = 0
    if beyond < 0:
        picks.row[index] = row
        found = _find(picks, index, channels, lists.entries, frame, sampler)
        if found and not channels.ranges.stays[sampler]:
            ends[sampler] -= 1
            lists.entries[picks.where[index]] = lists.entries[ends[sampler]]
    return True


@inline_part
def close_gaps(
    removed: Removed, picks: Picks, unfired: tuple[int, int], channels: Channels, lists: Lists
) -> None:
    """Give back the entries of a span of picks, and move each list's newest into its gap."""
    entries, ends = lists.entries, lists.extents.end
    for index in range(unfired[0], unfired[1]):
        own = channels.sampler[picks.row[index] // ROW] if picks.row[index] < LATE else UNIFORM
        if own != UNIFORM and not channels.ranges.stays[own]:
            entries[removed.gap_start[own]] = picks.here[index]
            removed.gap_start[own] += 1
    for sampler in range(FAST_SITES, SAMPLERS):
        gap = removed.gap_end[sampler] - removed.gap_start[sampler]
        moved = min(gap, ends[sampler] - removed.gap_end[sampler])
        source, target = unsigned(ends[sampler] - moved), unsigned(removed.gap_start[sampler])
        for offset in range(unsigned(moved)):
            entries[target + offset] = entries[source + offset]
        ends[sampler] -= gap


@lone_part
def drop_doubted(
    doubted: Shorts,
    picks: Picks,
    channels: Channels,
    lists: Lists,
    coverage: Coverage,
    sites: Bytes,
    noted: Narrow,
) -> int:
    """Drop these picks' entries, and note those that may still belong. Says how many they are.

    An entry that has moved may be passed over.
    """
    entries, rows, count = lists.entries, channels.ranges.end, unsigned(0)
    for sampler in range(FAST_SITES, FRONTIER + 1):
        first, last = rows[sampler - 1] * ROW, rows[sampler] * ROW
        end, states = unsigned(lists.extents.end[sampler]), coverage.holds[sampler]
        for place in range(unsigned(len(doubted) * channels.ranges.stays[sampler])):
            index = doubted[place]
            site, entry = picks.here[index], picks.where[index]
            if first <= picks.row[index] < last and entry < end and entries[entry] == site:
                end -= unsigned(1)
                entries[entry], byte = entries[end], sites[site] ^ coverage.marks[sampler]
                sites[site], noted[count] = byte, site
                count += unsigned(states >> (byte & STATE) & 1)
        lists.extents.end[sampler] = end
    return signed(count)
