"""A plan gives each step to a *sampler*, which picks the places where it is tried.

The *uniform clock* picks among all sites and bonds, whatever their states. A *site list* holds the
sites of some rare states, and serves their own steps and those with a random neighbour. The *bond
lists*, one for each direction, hold the bonds on which the fastest contagion can fire; where a site
has more than four, the `frontier` list may stand in for them. Every plan is exact; they differ in
how many picks are null events.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from episweep.kernels.primitives.arrays import Bytes, Narrow, signed, unsigned
from episweep.kernels.primitives.jit import inline_part, part
from episweep.kernels.primitives.records import record, records
from episweep.kernels.spatial.states import STATES
from episweep.kernels.spatial.steps import NO_ONE, Step

UNIFORM, FAST_SITES, SLOW_SITES, FRONTIER, BONDS = range(5)
SAMPLERS = BONDS + 4
"""The bond list of a forward direction is `BONDS` plus that. A step of all of them has `BONDS`."""
IDLE = -1
"""The sampler of a step that can no longer fire."""

_MARKS = (0, 16, 32, 64, 64, 128, 32, 16)
"""(sampler,): the bit of a site's byte that says that the site is in that list."""

NO_MARK = 1 << 13
"""Beyond the byte, for a site list whose bit a bond list has taken. It must have no stale entries:
then a site is in it just when its state is, and is added at the very event that puts it there."""

_MOST_CHECKS = 1 / 4
"""For each pick of a pair from the frontier, the picks that only see whether an entry is stale."""


class Assignment:
    """One step's place in a plan."""

    sampler = IDLE
    flipped = False
    """Whether a site list holds the step's second reactant, not its first."""
    floor = 0.0
    """The total rate of the earlier steps that this sampler fires on the same states."""


class Coverage:
    """Which sites and bonds the samplers cover under a plan, and at what rates."""

    upper = np.zeros((SAMPLERS, 2))
    """(sampler, site or pair): the greatest total rate of its steps on any states."""
    stacked = np.zeros((SAMPLERS, 2))
    """The same without the steps whose rates vary, which have channels of their own."""
    list_of = np.zeros(STATES, np.int64)
    """(state,): the site list that holds it, or `UNIFORM`."""
    partners = np.zeros(STATES, np.int64)
    """(state,): a bit for each state with which it makes a listed bond, or is on the frontier."""
    seekers = np.zeros(STATES, np.int64)
    """(state,): a bit for each state that it puts on the frontier."""
    holds = np.zeros(SAMPLERS, np.int64)
    """(sampler,): of a list of sites, a bit for each state that it may hold."""
    marks = np.zeros(SAMPLERS, np.int64)
    each = np.zeros(SAMPLERS)
    """(sampler,): its mark; and the rate of its picks for each entry, or else for each site."""
    unmarked = UNIFORM
    """The site list that has `NO_MARK`, if one has."""
    sound = True
    """Whether the marks suffice. If not, the plan cannot be used."""
    forward = 2
    """Of the lattice: half its directions."""
    bonds = 2.0
    """For each site: `forward`, less those that the honeycomb leaves out."""
    has_lists = False
    by_event = False
    """Whether the assignments are set aside, and events are drawn one by one as in `direct`."""
    load = np.zeros((2, STATES, STATES + 1))
    """Scratch: the total rate so far by (whether `FRONTIER` or `BONDS`, state, state or none)."""


class Plan(NamedTuple):
    """Which sampler serves which step."""

    assignments: NDArray[Any]
    """(reaction,) of `Assignment`."""
    coverage: Coverage


def new_plan(steps: int, forward: int) -> Plan:
    """A plan in which nothing fires, for a lattice with so many forward directions."""
    coverage = record(Coverage)
    coverage.forward = coverage.bonds = forward
    return Plan(np.asarray(records(Assignment, steps)), coverage)


@inline_part
def add_entry(entries: Narrow, end: int, sites: Bytes, mark: int, site: int, wanted: bool) -> int:
    """List a site if it is wanted and not yet there. A branch on that would be a coin toss."""
    byte = sites[unsigned(site)]
    new = wanted & (byte & mark == 0)
    entries[unsigned(end)] = site
    sites[unsigned(site)] = byte | mark * new
    return end + signed(new)


@inline_part
def holds_sites(sampler: int) -> bool:
    """Whether a sampler is a list of sites, and so meets a pair from a known end."""
    return FAST_SITES <= sampler <= FRONTIER


@inline_part
def fires_both_ways(step: Step, sampler: int) -> bool:
    """Whether one pick of a bond must serve A + A from either end."""
    return (step.one == step.other) & (not holds_sites(sampler))


@part
def work_out(plan: Plan, steps: NDArray[Any]) -> None:
    """Fill in the floors and the coverage, once each step has its sampler."""
    coverage = plan.coverage
    coverage.has_lists = False
    for sampler in range(SAMPLERS):
        coverage.holds[sampler] = 0
        for paired in range(2):
            coverage.upper[sampler, paired] = coverage.stacked[sampler, paired] = 0.0
    for state in range(STATES):
        coverage.list_of[state], coverage.partners[state] = UNIFORM, 0
        coverage.seekers[state] = 0
    for step in steps:
        cell = max(step.one, step.other), min(step.one, step.other)
        coverage.load[0, cell[0], cell[1]] = coverage.load[1, cell[0], cell[1]] = 0.0

    for index in range(len(steps)):
        step, assignment = steps[index], plan.assignments[index]
        if assignment.sampler == IDLE:
            continue
        bonded, paired = int(assignment.sampler >= FRONTIER), int(step.other != NO_ONE)
        where = bonded, max(step.one, step.other), min(step.one, step.other)
        assignment.floor, own = coverage.load[where], (assignment.sampler, paired)
        rate = step.rate * (1 + fires_both_ways(step, assignment.sampler))
        if step.varies:
            coverage.upper[own] += rate
        else:
            # Summed as `channels` does it, to the last bit.
            coverage.load[where] += step.rate
            coverage.load[where] += rate - step.rate
            coverage.stacked[own] = max(coverage.stacked[own], coverage.load[where])
        coverage.has_lists |= assignment.sampler != UNIFORM
        owner, mate = (step.other, step.one) if assignment.flipped else (step.one, step.other)
        if holds_sites(assignment.sampler):
            coverage.holds[assignment.sampler] |= 1 << owner
        if assignment.sampler == FRONTIER:
            coverage.partners[owner] |= 1 << mate
            coverage.seekers[mate] |= 1 << owner
        elif bonded:
            coverage.partners[step.one] |= 1 << step.other
            coverage.partners[step.other] |= 1 << step.one
        elif assignment.sampler != UNIFORM:
            coverage.list_of[owner] = assignment.sampler
    if coverage.holds[FRONTIER]:
        coverage.stacked[FRONTIER, 0] = _rate_of_checks(plan, steps)
    for sampler in range(BONDS + 1, BONDS + coverage.forward):
        coverage.upper[sampler, 1] = coverage.upper[BONDS, 1]
        coverage.stacked[sampler, 1] = coverage.stacked[BONDS, 1]
    for sampler in range(SAMPLERS):
        coverage.marks[sampler], coverage.each[sampler] = _MARKS[sampler], 0.0
        for paired in range(2):
            coverage.upper[sampler, paired] += coverage.stacked[sampler, paired]
            coverage.each[sampler] += (
                ways(coverage, sampler, paired) * coverage.upper[sampler, paired]
            )
    coverage.unmarked, coverage.sound = UNIFORM, True
    for sampler in (FAST_SITES, SLOW_SITES):
        if coverage.holds[sampler] and coverage.each[SAMPLERS - sampler] > 0:  # They share a bit.
            coverage.sound &= coverage.unmarked == UNIFORM and _never_stale(plan, steps, sampler)
            coverage.unmarked, coverage.marks[sampler] = sampler, NO_MARK


@inline_part
def _never_stale(plan: Plan, steps: NDArray[Any], sampler: int) -> bool:
    """Whether a site leaves the states of a list only when its own entry is picked."""
    held, never = plan.coverage.holds[sampler], True
    for index in range(len(steps)):
        step, assignment = steps[index], plan.assignments[index]
        one = held >> step.one & ~held >> step.new_one & 1 != 0
        other = step.other != NO_ONE and held >> step.other & ~held >> step.new_other & 1 != 0
        if assignment.sampler == sampler:
            never &= not (one if assignment.flipped else other)
        elif assignment.sampler != IDLE:
            never &= not (one or other)
    return never


@inline_part
def _rate_of_checks(plan: Plan, steps: NDArray[Any]) -> float:
    """Stale entries waste picks, and so do checks. A geometric mean balances the two."""
    coverage, losing = plan.coverage, 0.0
    for step in steps:
        paired = int(step.other != NO_ONE)
        lost = step.new_one != step.one and coverage.seekers[step.one] != 0
        lost |= paired == 1 and step.new_other != step.other and coverage.seekers[step.other] != 0
        losing += lost * step.rate * ways(coverage, FAST_SITES, paired)
    pairs = 2 * coverage.forward * (coverage.upper[FRONTIER, 1] + coverage.stacked[FRONTIER, 1])
    return float(min(_MOST_CHECKS * pairs, math.sqrt(pairs * losing / 8)))


@inline_part
def ways(coverage: Coverage, sampler: int, paired: int) -> float:
    """How many places of a kind, sites (0) or bonds (1), a sampler serves for each of its sites."""
    if not paired:
        return 1.0
    if sampler == UNIFORM:
        return coverage.bonds
    return 2.0 * coverage.forward if holds_sites(sampler) else 1.0


@inline_part
def slack(length: float) -> float:
    """How far a list may grow within a window."""
    return 6 + 2 * math.sqrt(length) + length / 64


@inline_part
def is_watched(coverage: Coverage, state: int) -> bool:
    """Whether a site that enters a state may have to enter a list."""
    return bool((coverage.list_of[state] != UNIFORM) | is_scanned(coverage, state))


@inline_part
def is_scanned(coverage: Coverage, state: int) -> bool:
    """Whether the neighbours of a site that enters a state must be looked at."""
    return bool(coverage.partners[state] | coverage.seekers[state])
