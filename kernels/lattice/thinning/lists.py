"""The lists of a plan, and how they are kept.

A list holds every site or bond that its steps can fire on, exactly once: a mark in the site's byte
says that it is listed. It may also hold stale entries, which are dropped when they are picked.

For the length of a window each list is picked as if it had `bound` entries, and a pick past its end
does nothing. The rates of all picks are then constant, so they can be drawn ahead. If a list
outgrows its bound, the window ends with that very pick.
"""

from typing import Any, NamedTuple

import numpy as np

from episweep.kernels.lattice.sites import SOUTH, Frame, forward, neighbour
from episweep.kernels.lattice.thinning import frontier
from episweep.kernels.lattice.thinning.plan import (
    BONDS,
    FAST_SITES,
    FRONTIER,
    SAMPLERS,
    SLOW_SITES,
    UNIFORM,
    Coverage,
    add_entry,
    is_scanned,
    slack,
)
from episweep.kernels.primitives.arrays import (
    Bytes,
    Integers,
    Narrow,
    aligned_zeros,
    signed,
    unsigned,
)
from episweep.kernels.primitives.intrinsics import having, trailing_zeros
from episweep.kernels.primitives.jit import inline_part, part
from episweep.kernels.primitives.records import record
from episweep.kernels.spatial.run import Run
from episweep.kernels.spatial.states import STATE

_MARGIN = 8
"""Entries that a list keeps free: one pick adds fewer."""

_STRETCH = 64
"""Sites that `rebuild` tests at once for being of no interest."""


class Extents:
    """Where each sampler's list lies in the array of entries."""

    start = np.zeros(SAMPLERS, np.int64)
    end = np.zeros(SAMPLERS, np.int64)
    bound = np.zeros(SAMPLERS, np.int64)
    """Where the picks of this window take it to end."""
    limit = np.zeros(SAMPLERS, np.int64)
    """Where its room ends."""


class Lists(NamedTuple):
    """All lists in one array. An entry is a site: for a bond, the end that it leads from."""

    entries: Narrow
    extents: Extents


def capacity(size: Any, ample: float) -> Any:
    """Entries for a lattice: all it can use if it is small, a byte's worth a site if it is huge.

    Python calls this with an array of sizes, and the kernel with one.
    """
    return np.minimum(5 * size + 256, np.maximum(int(ample), size // 4))


def new_lists(entries: int) -> Lists:
    """Empty lists."""
    return Lists(aligned_zeros(entries, np.uint32), record(Extents))


@inline_part
def enlist(
    lists: Lists, coverage: Coverage, sites: Bytes, frame: Frame, site: int, state: int
) -> None:
    """List a site that has entered a state, and its bonds, where they belong."""
    enlist_site(lists, coverage, sites, site, coverage.list_of[unsigned(state)])
    enlist_bonds(lists, coverage, sites, frame, site, state)


@inline_part
def enlist_site(lists: Lists, coverage: Coverage, sites: Bytes, site: int, sampler: int) -> None:
    """Put a site into a site list, unless that is `UNIFORM`."""
    if sampler != UNIFORM:
        _add(lists, coverage, sites, sampler, site, True)


@inline_part
def enlist_bonds(
    lists: Lists, coverage: Coverage, sites: Bytes, frame: Frame, site: int, state: int
) -> None:
    """List a site's bonds to those around it that are partners."""
    partners, ways, end = coverage.partners[unsigned(state)], forward(frame), lists.extents.end
    if ways > 2 and coverage.holds[FRONTIER]:
        if is_scanned(coverage, state):
            geometry = having(frame, "box")
            end[FRONTIER] = frontier.enlist(
                geometry, coverage, lists.entries, end[FRONTIER], sites, site
            )
    elif partners:
        for way in range(ways):
            ahead, behind = neighbour(frame, site, way), neighbour(frame, site, way + ways)
            _add(lists, coverage, sites, BONDS + way, site, _joins(sites, ahead, site, partners))
            _add(lists, coverage, sites, BONDS + way, behind, _joins(sites, behind, site, partners))


@inline_part
def _add(
    lists: Lists, coverage: Coverage, sites: Bytes, sampler: int, site: int, wanted: bool
) -> None:
    end, own = lists.extents.end, unsigned(sampler)
    end[own] = add_entry(lists.entries, end[own], sites, coverage.marks[own], site, wanted)


@inline_part
def _joins(sites: Bytes, other: int, site: int, partners: int) -> bool:
    return bool((partners >> (sites[unsigned(other)] & STATE) & 1 != 0) & (other != site))


@inline_part
def least_entries(need: Integers) -> int:
    """What `rebuild` takes beside the spare entries."""
    entries = 0
    for sampler in range(FAST_SITES, SAMPLERS):
        entries += need[sampler] + 2 * _MARGIN
    return entries


@part
def rebuild(lists: Lists, coverage: Coverage, run: Run, need: Integers, spare: int) -> None:
    """Give the lists their needs and a share of spare entries, and fill them.

    The sites must carry no marks.
    """
    extents, sites, frame, shares, first = lists.extents, run.sites, run.frame, 0, 0
    for sampler in range(FAST_SITES, SAMPLERS):
        shares += _share(coverage, sampler)
    for sampler in range(FAST_SITES, SAMPLERS):
        extents.start[sampler] = extents.end[sampler] = extents.bound[sampler] = first
        first += need[sampler] + 2 * _MARGIN + spare * _share(coverage, sampler) // max(1, shares)
        extents.limit[sampler] = first - _MARGIN
    extents.limit[FRONTIER] -= frontier.MOST_ADDED * (coverage.holds[FRONTIER] != 0)

    if not coverage.has_lists:
        return
    # Each listed bond is found from its rarer end.
    seeds = 0
    for state in range(len(run.counts)):
        seeds |= (coverage.list_of[state] != UNIFORM) << state
        for other in range(len(run.counts)):
            if run.counts[state] <= run.counts[other]:
                beside = coverage.partners[state] | coverage.seekers[state]
                seeds |= (beside >> other & 1) << state
    for strip in range(0, frame.span, frame.period[SOUTH]):
        end = strip + frame.extent[SOUTH]
        for first in range(strip, end, _STRETCH):
            found = 0
            for offset in range(unsigned(min(_STRETCH, end - first))):
                found |= (seeds >> (sites[unsigned(first) + offset] & STATE) & 1) << signed(offset)
            while found:
                site = first + signed(trailing_zeros(found))
                enlist(lists, coverage, sites, frame, site, sites[site] & STATE)
                found &= found - 1


@inline_part
def _share(coverage: Coverage, sampler: int) -> int:
    return signed((coverage.each[sampler] > 0) * (4 if sampler <= SLOW_SITES else 1))


@inline_part
def exceeds(extents: Extents, ends: Integers) -> bool:
    """Whether any list has grown past its place in `ends` (sampler,)."""
    exceeded = False
    for sampler in range(FAST_SITES, SAMPLERS):
        exceeded |= extents.end[sampler] > ends[sampler]
    return exceeded


@inline_part
def set_bounds(extents: Extents, coverage: Coverage, area: int) -> int:
    """Give each list room to grow in the next window. Returns how many entries there are."""
    if not coverage.has_lists:
        return 0
    listed, busy = 0, area * coverage.each[UNIFORM]
    for sampler in range(FAST_SITES, SAMPLERS):
        listed += extents.end[sampler] - extents.start[sampler]
        busy += (extents.end[sampler] - extents.start[sampler]) * coverage.each[sampler]
    for sampler in range(FAST_SITES, SAMPLERS):
        room = 0.0
        if coverage.each[sampler] > 0:
            # Room costs void picks. So a fast list that is nearly empty gets little, and a short
            # one that is seldom picked gets enough for batches.
            doubling = busy / coverage.each[sampler]
            room = slack(extents.end[sampler] - extents.start[sampler])
            room = min(max(room, min(128.0, doubling / 100)), doubling)
        extents.bound[sampler] = min(extents.end[sampler] + int(room), extents.limit[sampler])
    return listed
