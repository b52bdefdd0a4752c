"""`lists.enlist` for many sites at once, in loops that branch only at the lattice's edges.

Most looks at a neighbour find nothing to list. So a first loop only looks, and makes an *item* of
each entry that may be missing; a second lists the items.
"""

import numpy as np

from episweep.kernels.lattice.geometry import MOST_DIRECTIONS, Geometry, parity
from episweep.kernels.lattice.sites import (
    Frame,
    forward,
    interior,
    is_square,
    is_within,
    stride_of,
)
from episweep.kernels.lattice.thinning.lists import Lists, enlist_bonds
from episweep.kernels.lattice.thinning.picks import BLOCK
from episweep.kernels.lattice.thinning.plan import (
    BONDS,
    FAST_SITES,
    FRONTIER,
    SLOW_SITES,
    Coverage,
    add_entry,
)
from episweep.kernels.primitives.arrays import Bytes, signed, unsigned
from episweep.kernels.primitives.intrinsics import having, prefetch
from episweep.kernels.primitives.jit import inline_part, lone_part, part
from episweep.kernels.primitives.sifting import EIGHT, append_bits
from episweep.kernels.spatial.states import STATE, STATES

_AHEAD = 16
"""How many sites before its turn the neighbours of one are fetched."""

_MOST_NOTED = 2 * BLOCK + _AHEAD
_ITSELF, _KINDS = MOST_DIRECTIONS, 16
"""An item is its site's place among the noted times `_KINDS`, plus a direction or `_ITSELF`."""


class Scan:
    """The sites to be listed, and the plan in the form that does it."""

    noted = np.zeros(_MOST_NOTED, np.uint32)
    seen = np.zeros(STATES * 256, np.uint16)
    """(state, a neighbour's byte): 1 if that way lies an entry; 256 if the site itself is one."""
    look = np.zeros(MOST_DIRECTIONS // 2, np.int64)
    """(forward direction,): from an inner site to its neighbour."""
    owner = np.zeros(_KINDS, np.int64)
    sampler = np.zeros(_KINDS, np.uint8)
    """(kind of item,): from its site to its entry, and the list of that."""
    items = np.zeros(_MOST_NOTED * (_ITSELF + 1) + EIGHT, np.uint16)
    on_edges = np.zeros(_MOST_NOTED, np.uint32)
    """Scratch."""


@part
def prepare(scan: Scan, coverage: Coverage, frame: Frame, states: int) -> None:
    """For a new plan."""
    if not _scans(coverage):
        return
    ways, frontier = forward(frame), coverage.holds[FRONTIER] != 0
    for direction in range(ways):
        step = scan.look[direction] = stride_of(frame, direction)
        scan.owner[direction], scan.owner[direction + ways] = step * frontier, -step
        sampler = FRONTIER if frontier else BONDS + direction
        scan.sampler[direction] = scan.sampler[direction + ways] = sampler
    scan.sampler[_ITSELF], listed = FRONTIER, coverage.marks[FRONTIER] * frontier
    for state in range(states):
        others = coverage.seekers[state] if frontier else coverage.partners[state]
        itself = coverage.partners[state] * frontier
        for byte in range(256):
            lacking = (others >> (byte & STATE) & 1) * (byte & listed == 0)
            scan.seen[unsigned(256 * state + byte)] = lacking | (itself >> (byte & STATE) & 1) << 8


@lone_part
def enlist_noted(
    scan: Scan, count: int, lists: Lists, coverage: Coverage, sites: Bytes, frame: Frame
) -> None:
    """List so many of the noted sites, in their present states."""
    entries, end, scanning = lists.entries, lists.extents.end, _scans(coverage)
    for index in range(unsigned(min(count, _AHEAD) * scanning)):
        _fetch_around(sites, signed(scan.noted[index]), _steps(scan), True)
    for sampler in (FAST_SITES, SLOW_SITES):
        if coverage.holds[sampler] and sampler != coverage.unmarked:
            own_end, mark = end[sampler], coverage.marks[sampler]
            for index in range(unsigned(count)):
                site = scan.noted[index]
                wanted = coverage.list_of[unsigned(sites[site] & STATE)] == sampler
                own_end = add_entry(entries, own_end, sites, mark, signed(site), wanted)
            end[sampler] = own_end
    if not scanning or count == 0:
        return

    # Each call becomes a loop of its own, with its directions unrolled.
    if forward(frame) == 2:
        items, on_edges = _look_around(scan, count, sites, frame, 2)
    elif forward(frame) == 3:
        items, on_edges = _look_around(scan, count, sites, frame, 3)
    elif forward(frame) == 4:
        items, on_edges = _look_around(scan, count, sites, frame, 4)
    else:
        items, on_edges = _look_around(scan, count, sites, frame, 1)
    for index in range(items):
        place, kind = scan.items[index] // unsigned(_KINDS), scan.items[index] % unsigned(_KINDS)
        site, sampler = signed(scan.noted[place]) + scan.owner[kind], scan.sampler[kind]
        end[sampler] = add_entry(entries, end[sampler], sites, coverage.marks[sampler], site, True)
    for index in range(on_edges):
        site = signed(scan.on_edges[index])
        enlist_bonds(lists, coverage, sites, frame, site, sites[unsigned(site)] & STATE)


@inline_part
def _scans(coverage: Coverage) -> bool:
    return bool(coverage.each[BONDS] + coverage.each[FRONTIER] > 0)


@inline_part
def _steps(scan: Scan) -> tuple[int, int, int, int]:
    """`look`, in a form that a loop can keep in registers."""
    return 1, scan.look[1], scan.look[2], scan.look[3]


@inline_part
def _fetch_around(sites: Bytes, site: int, look: tuple[int, int, int, int], deep: bool) -> None:
    """The rows beside a site; and the planes, if the lattice may be `deep` and is."""
    prefetch(sites, site + look[1])
    prefetch(sites, site - look[1])
    if deep and look[2] > look[1] + 1:
        prefetch(sites, site + look[2])
        prefetch(sites, site - look[2])


@inline_part
def _look_around(scan: Scan, count: int, sites: Bytes, frame: Frame, ways: int) -> tuple[int, int]:
    """Make the items of the inner sites, and set the others aside. Says how many of each."""
    geometry, inner, look = having(frame, "box"), interior(frame), _steps(scan)
    items = on_edges = unsigned(0)
    for index in range(unsigned(count)):
        site, item = signed(scan.noted[index]), index * unsigned(_KINDS)
        later = signed(scan.noted[index + unsigned(_AHEAD)])
        _fetch_around(sites, later, look, ways == 3)
        if not is_within(frame, inner, site):
            scan.on_edges[on_edges] = site
            on_edges += unsigned(1)
            continue
        row, found = scan.seen[256 * unsigned(sites[unsigned(site)] & STATE) :], unsigned(0)
        for back in range(2 * ways):
            way = 2 * ways - 1 - back
            step = look[way] if way < ways else -look[way - ways]
            found = found + found + unsigned(row[sites[unsigned(site + step)]])
        if ways == 2 and not is_square(frame):
            found &= _bonds_of(geometry, site)
        items = append_bits(scan.items, items, found & unsigned(255), item)
        if ways > 2:
            scan.items[items] = item + unsigned(_ITSELF)
            items += unsigned(found > unsigned(255))
    return items, on_edges


@inline_part
def _bonds_of(geometry: Geometry | None, site: int) -> int:
    """A bit for each direction in which a site of the honeycomb has one."""
    if geometry is None:
        return unsigned(0)
    return unsigned(0b1101 if parity(geometry, site) else 0b0111)
