"""Apply picks one at a time, keeping the lists and the counts true after each."""

from episweep.kernels.lattice.sites import neighbour
from episweep.kernels.lattice.thinning.channels import NOTABLE, ROW, Channels
from episweep.kernels.lattice.thinning.lists import Lists, enlist_bonds, enlist_site, exceeds
from episweep.kernels.lattice.thinning.picks import (
    AHEAD,
    CACHED_SITES,
    Picks,
    direction_of,
)
from episweep.kernels.lattice.thinning.plan import NO_MARK, UNIFORM, Coverage
from episweep.kernels.primitives.arrays import Bytes, Narrow, narrow, signed, unsigned
from episweep.kernels.primitives.intrinsics import prefetch
from episweep.kernels.primitives.jit import inline_part, part
from episweep.kernels.spatial.counting import count
from episweep.kernels.spatial.restarts import must_jump
from episweep.kernels.spatial.run import Run
from episweep.kernels.spatial.states import STATE, STATES

_MARKS = 0xFF ^ STATE | NO_MARK


@part
def apply(
    picks: Picks, drawn: int, channels: Channels, lists: Lists, coverage: Coverage, run: Run
) -> int:
    """Apply up to `drawn` picks. If one ends the window, say how many that made; otherwise 0."""
    sites, frame, extents, entries = run.sites, run.frame, lists.extents, lists.entries
    lists_begin = narrow(channels.ranges.end[UNIFORM] * ROW)
    for index in range(unsigned(drawn)):
        if frame.area > CACHED_SITES:
            _fetch_ahead(picks, index, entries, sites, lists_begin)
        row = picks.row[index]
        if row < lists_begin:
            here, there = signed(picks.here[index]), signed(picks.there[index])
            one, other, flips = _fire(channels, run, row, here, there)
        else:
            channel, entry = unsigned(row // ROW), picks.where[index]
            sampler = channels.sampler[channel]
            if entry >= extents.end[sampler]:
                continue
            here = there = signed(entries[entry])
            if channels.paired[channel]:
                there = neighbour(frame, here, direction_of(picks, index, sampler, frame))
                if there == here:
                    continue
            one, other, flips = _fire(channels, run, row, here, there)
            _drop(lists, sampler, entry, here, flips & _MARKS != 0)
        if flips & NOTABLE:
            new_one, new_other = one ^ (flips & STATE), other ^ (flips >> 8 & STATE)
            if (new_one != one) & (new_other != other):
                _follow(lists, coverage, run, there, other, new_other)
            site, old, new = (here, one, new_one) if new_one != one else (there, other, new_other)
            _follow(lists, coverage, run, site, old, new)
            if exceeds(extents, extents.bound) or must_jump(run.history, run.counts):
                return signed(index) + 1
    return 0


@inline_part
def _fetch_ahead(picks: Picks, index: int, entries: Narrow, sites: Bytes, lists_begin: int) -> None:
    """Of a list's pick, the site that its entry holds by now."""
    later = index + unsigned(AHEAD)
    listed = picks.row[later] >= lists_begin
    if len(entries):
        entry = min(unsigned(picks.where[later] * listed), unsigned(len(entries) - 1))
        prefetch(sites, entries[entry] if listed else picks.here[later])
    prefetch(sites, picks.there[later])


@inline_part
def _fire(channels: Channels, run: Run, row: int, here: int, there: int) -> tuple[int, int, int]:
    """Give two sites their outcome. Returns their old states and that outcome."""
    sites = run.sites
    byte, other_byte = sites[unsigned(here)], sites[unsigned(there)]
    one, other = byte & STATE, other_byte & STATE
    cell = unsigned(row + one * STATES + other)
    flips = signed(channels.outcomes[cell])
    count(run.extras, channels.fired[cell])
    sites[unsigned(there)] = other_byte ^ (flips >> 8 & STATE)
    sites[unsigned(here)] = byte ^ flips  # Last, since the two may be one.
    return one, other, flips


@inline_part
def _drop(lists: Lists, sampler: int, entry: int, site: int, stale: bool) -> None:
    """Put the list's last entry in the place of one that is stale, without a branch."""
    last = signed(lists.entries[unsigned(lists.extents.end[sampler] - 1)])
    lists.entries[entry] = site + ((last - site) & -signed(stale))
    lists.extents.end[sampler] -= stale


@inline_part
def _follow(lists: Lists, coverage: Coverage, run: Run, site: int, old: int, new: int) -> None:
    run.counts[unsigned(old)] -= 1
    run.counts[unsigned(new)] += 1
    if coverage.list_of[unsigned(new)] != coverage.list_of[unsigned(old)]:
        enlist_site(lists, coverage, run.sites, site, coverage.list_of[unsigned(new)])
    enlist_bonds(lists, coverage, run.sites, run.frame, site, new)
