"""The frontier list, which may stand in for the bond lists where a site has more than four bonds.

It holds one end of each bond on which a fast contagion can fire, that which it changes, and a pick
takes a direction at random. That pays where such a site has many partners, and it needs only one
mark. An entry whose partners have all gone is found stale by a channel of its own, which *checks*
it: the entry is dropped, and listed again if it belongs.
"""

from episweep.kernels.lattice.geometry import MOST_DIRECTIONS, Geometry, is_inner, step_from
from episweep.kernels.lattice.thinning.plan import FRONTIER, Coverage, add_entry
from episweep.kernels.primitives.arrays import Bytes, Narrow, unsigned
from episweep.kernels.primitives.jit import part
from episweep.kernels.spatial.states import STATE

MOST_ADDED = 2 * (1 + MOST_DIRECTIONS)
"""Entries, by one pick: its two sites and their neighbours."""

_SAMPLED = 61
"""One site in so many is looked at for `partners_each`."""


@part
def enlist(
    geometry: Geometry | None,
    coverage: Coverage,
    entries: Narrow,
    end: int,
    sites: Bytes,
    site: int,
) -> int:
    """List a site if it has a partner, and those whose partner it is. Returns the list's end."""
    if geometry is None:
        return end
    state, around = unsigned(sites[unsigned(site)] & STATE), 0
    mark, inner = coverage.marks[FRONTIER], is_inner(geometry, site)
    for direction in range(2 * geometry.forward):
        other = (
            site + geometry.offset[0, direction] if inner else step_from(geometry, site, direction)
        )
        found = (other != site) << (sites[unsigned(other)] & STATE)
        end = add_entry(entries, end, sites, mark, other, found & coverage.seekers[state] != 0)
        around |= found
    return add_entry(entries, end, sites, mark, site, around & coverage.partners[state] != 0)


@part
def partners_each(
    geometry: Geometry | None, sites: Bytes, area: int, pair: tuple[int, int]
) -> float:
    """About how many neighbours in a second state the sites of a first have, if they have any."""
    if geometry is None:
        return 1.5
    bonds, entries = 3, 2
    for site in range(0, area * (geometry.forward > 2), _SAMPLED):
        if sites[unsigned(site)] & STATE == pair[0] and is_inner(geometry, site):
            found = 0
            for direction in range(unsigned(2 * geometry.forward)):
                found += sites[unsigned(site + geometry.offset[0, direction])] & STATE == pair[1]
            bonds, entries = bonds + found, entries + (found > 0)
    return bonds / entries
