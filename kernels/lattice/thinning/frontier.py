"""The frontier list, which takes the place of the bond lists where a site has more than four bonds.

A site's byte has room for two marks, not one for each of its bonds. So this list holds one end of
each bond on which a fast contagion can fire, that which it changes, and a pick takes a direction at
random. An entry whose partners have all gone is found stale by a channel of its own, which *checks*
it: the entry is dropped, and listed again if it belongs.
"""

from episweep.kernels.lattice.geometry import MOST_DIRECTIONS, Geometry, step_from
from episweep.kernels.lattice.thinning.plan import FRONTIER, Coverage, add_entry
from episweep.kernels.primitives.arrays import Bytes, Narrow, unsigned
from episweep.kernels.primitives.jit import part
from episweep.kernels.spatial.states import STATE

MOST_ADDED = 2 * (1 + MOST_DIRECTIONS)
"""Entries, by one pick: its two sites and their neighbours."""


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
    for direction in range(2 * geometry.forward):
        other = step_from(geometry, site, direction)
        found = (other != site) << (sites[unsigned(other)] & STATE)
        end = add_entry(entries, end, sites, FRONTIER, other, found & coverage.seekers[state] != 0)
        around |= found
    return add_entry(entries, end, sites, FRONTIER, site, around & coverage.partners[state] != 0)
