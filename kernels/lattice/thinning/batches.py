"""Apply picks in batches, while the lists lag behind. It is `singly`, made faster for long lists.

Pick by pick, much of the time goes on branches that are coin tosses. So a batch first removes its
entries from the lists, and then fires in a loop that has no such branch and only logs its events.
The lists catch up with the log when a late pick may need them to, and before one can outgrow its
bound. An entry that is still good after its pick is listed again, like a new one.

Which pick overfills a list depends on where the batches begin. So they have a length that is fixed
before the window, and that never depends on how many picks it will hold.
"""

from typing import NamedTuple

import numpy as np

from episweep.kernels.lattice.sites import forward
from episweep.kernels.lattice.thinning.channels import (
    ADDED,
    DOUBTED,
    ENTER_HERE,
    ENTER_THERE,
    FLIPS,
    NOTE_HERE,
    NOTE_THERE,
    Channels,
)
from episweep.kernels.lattice.thinning.lists import Extents, Lists, exceeds
from episweep.kernels.lattice.thinning.picks import AHEAD, BLOCK, Picks
from episweep.kernels.lattice.thinning.plan import FAST_SITES, SAMPLERS, Coverage
from episweep.kernels.lattice.thinning.removal import (
    LATE,
    Removed,
    close_gaps,
    drop_doubted,
    remove_all,
    settle,
)
from episweep.kernels.lattice.thinning.scanning import Scan, enlist_noted
from episweep.kernels.primitives.arrays import Bytes, Integers, narrow, signed, unsigned
from episweep.kernels.primitives.intrinsics import prefetch
from episweep.kernels.primitives.jit import inline_part, lone_part, part
from episweep.kernels.primitives.records import record
from episweep.kernels.spatial.counting import count_many
from episweep.kernels.spatial.run import Run
from episweep.kernels.spatial.states import STATE, STATES
from episweep.kernels.spatial.steps import NO_ONE


class Log:
    """The events since the lists last caught up: the picks after which something must follow."""

    pick = np.zeros(BLOCK + AHEAD, np.uint16)
    cell = np.zeros(BLOCK + AHEAD, np.uint32)
    """Of its outcome."""
    doubted = np.zeros(BLOCK + AHEAD, np.uint16)
    """The picks of the batch whose entries may be stale."""


class Batches(NamedTuple):
    """Scratch for `apply`."""

    removed: Removed
    log: Log
    scan: Scan
    firings: Integers
    """(1 + reaction,): in this block, of the logged events."""


def new_batches(steps: int) -> Batches:
    """Room for any batch of a scheme with so many steps."""
    return Batches(record(Removed), record(Log), record(Scan), np.zeros(1 + steps, np.int64))


@inline_part
def length(channels: Channels, extents: Extents, coverage: Coverage, least: float) -> int:
    """Picks in a batch, such that each list should fill 2/3 of its room; 0 if too few to pay."""
    rates, ends, picks = channels.running_rate, channels.ranges.end, float(BLOCK)
    for sampler in range(FAST_SITES, SAMPLERS):
        share = (rates[ends[sampler] - 1] - rates[ends[sampler - 1] - 1]) / rates[ends[-1] - 1]
        if share > 0:
            picks = min(picks, (extents.bound[sampler] - extents.end[sampler]) / (1.5 * share))
    return int(picks) if min(picks, 4.0 * _room(extents, coverage)) >= least else 0


@inline_part
def _room(extents: Extents, coverage: Coverage) -> int:
    """How many more entries every list in use can take."""
    room = signed(4 * BLOCK)
    for sampler in range(FAST_SITES, SAMPLERS):
        if coverage.each[sampler] > 0:
            room = min(room, extents.bound[sampler] - extents.end[sampler])
    return room


@part
def apply(
    scratch: Batches,
    picks: Picks,
    drawn: int,
    size: int,
    channels: Channels,
    lists: Lists,
    coverage: Coverage,
    run: Run,
) -> int:
    """Like `singly.apply`, in batches of up to `size` picks."""
    extents, log, scan = lists.extents, scratch.log, scratch.scan
    cut, done = False, signed(0)
    for first in range(0, drawn, size):
        end, doubted = min(first + size, drawn), signed(0)
        remove_all(scratch.removed, picks, end, channels, lists, coverage, run.frame)
        while done < end and not cut:
            # Only the event that takes the sum this far can overfill a list, and so end the window.
            total, full = signed(0), ADDED * (_room(extents, coverage) + 1)
            while True:
                done, total = _fire(
                    log, picks, (done, end), (total, full), channels.batched, run.sites
                )
                if done == end or total >= full:
                    break
                if not settle(picks, done, channels, lists, run.frame, total // ADDED):
                    break
            noted, doubted = _read_log(scratch, total % ADDED, doubted, picks, channels)
            enlist_noted(scan, noted, lists, coverage, run.sites, run.frame)
            if forward(run.frame) > 2 and coverage.unmarked:
                _enter_unmarked(log, total % ADDED, picks, channels, lists, coverage.unmarked)
            cut = exceeds(extents, extents.bound)
        close_gaps(scratch.removed, picks, (done, end), channels, lists)
        if doubted:
            dropped = log.doubted[:doubted]
            noted = drop_doubted(dropped, picks, channels, lists, coverage, run.sites, scan.noted)
            enlist_noted(scan, noted, lists, coverage, run.sites, run.frame)
        if cut:
            break
    _add_changes(scratch.firings, run)
    return done if cut else 0


@lone_part
def _fire(
    log: Log,
    picks: Picks,
    span: tuple[int, int],
    sums: tuple[int, int],
    outcomes: Integers,
    sites: Bytes,
) -> tuple[int, int]:
    """Go through a span of picks, up to a late one or until a sum of outcomes is full.

    Says how far, and the new sum.
    """
    index, end, total, full = unsigned(span[0]), unsigned(span[1]), narrow(sums[0]), narrow(sums[1])
    while index < end and total < full and picks.row[index] < LATE:
        prefetch(sites, picks.here[index + unsigned(AHEAD)])
        prefetch(sites, picks.there[index + unsigned(AHEAD)])
        here, there = picks.here[index], picks.there[index]
        byte, other_byte = sites[here], sites[there]
        cell = unsigned(picks.row[index] + (byte & STATE) * STATES + (other_byte & STATE))
        outcome, event = outcomes[cell], np.uint16(total)
        log.pick[event], log.cell[event], total = index, cell, narrow(total + outcome)
        sites[there] = other_byte ^ outcome // (FLIPS << 8)
        sites[here] = byte ^ outcome // FLIPS  # Last, since the two may be one.
        index += unsigned(1)
    return signed(index), signed(total)


@inline_part
def _read_log(
    scratch: Batches, events: int, doubted: int, picks: Picks, channels: Channels
) -> tuple[int, int]:
    """Count the events, and say how many sites they have noted and how many picks are doubted."""
    log, noted, count, doubts = scratch.log, scratch.scan.noted, unsigned(0), unsigned(doubted)
    for event in range(unsigned(events)):
        index, outcome = log.pick[event], channels.batched[log.cell[event]]
        scratch.firings[channels.fired[log.cell[event]]] += 1
        noted[count] = picks.here[index]
        count += unsigned(outcome & NOTE_HERE != 0)
        noted[count] = picks.there[index]
        count += unsigned(outcome & NOTE_THERE != 0)
        log.doubted[doubts] = index
        doubts += unsigned(outcome & DOUBTED != 0)
    return signed(count), signed(doubts)


@inline_part
def _enter_unmarked(
    log: Log, events: int, picks: Picks, channels: Channels, lists: Lists, sampler: int
) -> None:
    """Nothing would show that a noted site is in this list already, so each event adds its own."""
    end = unsigned(lists.extents.end[sampler])
    for event in range(unsigned(events)):
        index, outcome = log.pick[event], channels.batched[log.cell[event]]
        lists.entries[end] = picks.here[index]
        end += unsigned(outcome & ENTER_HERE != 0)
        lists.entries[end] = picks.there[index]
        end += unsigned(outcome & ENTER_THERE != 0)
    lists.extents.end[sampler] = end


@inline_part
def _add_changes(firings: Integers, run: Run) -> None:
    for index, step in enumerate(run.steps):
        times, firings[index + 1] = firings[index + 1], 0
        count_many(run.extras, index + 1, times)
        run.counts[step.one] -= times
        run.counts[step.new_one] += times
        if step.other != NO_ONE:
            run.counts[step.other] -= times
            run.counts[step.new_other] += times
