"""A plan gives each step to a *sampler*, which picks the places where it is tried.

The *uniform clock* picks among all sites and bonds, whatever their states. A *site list* holds the
sites of some rare states, and serves their own steps and those with a random neighbour. The *bond
lists* hold the bonds on which the fastest contagion can fire; where a site has more than four, the
`frontier` list stands in for them. Every plan is exact; they differ in how many picks are null
events.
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

UNIFORM, FAST_SITES, SLOW_SITES, EAST_BONDS, SOUTH_BONDS = range(5)
SAMPLERS = 5
FRONTIER = EAST_BONDS
IDLE = -1
"""The sampler of a step that can no longer fire. A step of both bond lists has `EAST_BONDS`."""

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
    forward = 2
    frontier = False
    """Of the lattice: half its directions, and whether it has a frontier list."""
    bonds = 2.0
    """For each site: `forward`, less those that the honeycomb leaves out."""
    has_lists = False
    by_event = False
    """Whether the assignments are set aside, and events are drawn one by one as in `direct`."""
    load = np.zeros((2, STATES, STATES + 1))
    """Scratch: the total rate so far by (in the bond lists or not, state, state or `NO_ONE`)."""


class Plan(NamedTuple):
    """Which sampler serves which step."""

    assignments: NDArray[Any]
    """(reaction,) of `Assignment`."""
    coverage: Coverage


def new_plan(steps: int, forward: int) -> Plan:
    """A plan in which nothing fires, for a lattice with so many forward directions."""
    coverage = record(Coverage)
    coverage.forward, coverage.frontier, coverage.bonds = forward, forward > 2, forward
    return Plan(np.asarray(records(Assignment, steps)), coverage)


@inline_part
def mark(sampler: int) -> int:
    """The bit of a site's byte that says that the site is in a list."""
    return (STATES // 2) << sampler


@inline_part
def add_entry(
    entries: Narrow, end: int, sites: Bytes, sampler: int, site: int, wanted: bool
) -> int:
    """List a site if it is wanted and not yet there. A branch on that would be a coin toss."""
    byte = sites[unsigned(site)]
    new = wanted & (byte & mark(sampler) == 0)
    entries[unsigned(end)] = site
    sites[unsigned(site)] = byte | mark(sampler) * new
    return end + signed(new)


@inline_part
def is_frontier(coverage: Coverage, sampler: int) -> bool:
    """Whether a sampler is the frontier list."""
    return bool(coverage.frontier & (sampler == FRONTIER))


@inline_part
def holds_sites(coverage: Coverage, sampler: int) -> bool:
    """Whether a sampler is a list of sites, and so meets a pair from a known end."""
    return FAST_SITES <= sampler <= SLOW_SITES or is_frontier(coverage, sampler)


@inline_part
def fires_both_ways(coverage: Coverage, step: Step, sampler: int) -> bool:
    """Whether one pick of a bond must serve A + A from either end."""
    return (step.one == step.other) & (not holds_sites(coverage, sampler))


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
        bonded, paired = int(assignment.sampler == EAST_BONDS), int(step.other != NO_ONE)
        where = bonded, max(step.one, step.other), min(step.one, step.other)
        assignment.floor, own = coverage.load[where], (assignment.sampler, paired)
        rate = step.rate * (1 + fires_both_ways(coverage, step, assignment.sampler))
        if step.varies:
            coverage.upper[own] += rate
        else:
            # Summed as `channels` does it, to the last bit.
            coverage.load[where] += step.rate
            coverage.load[where] += rate - step.rate
            coverage.stacked[own] = max(coverage.stacked[own], coverage.load[where])
        coverage.has_lists |= assignment.sampler != UNIFORM
        owner, mate = (step.other, step.one) if assignment.flipped else (step.one, step.other)
        if holds_sites(coverage, assignment.sampler):
            coverage.holds[assignment.sampler] |= 1 << owner
        if bonded and coverage.frontier:
            coverage.partners[owner] |= 1 << mate
            coverage.seekers[mate] |= 1 << owner
        elif bonded:
            coverage.partners[step.one] |= 1 << step.other
            coverage.partners[step.other] |= 1 << step.one
        elif assignment.sampler != UNIFORM:
            coverage.list_of[owner] = assignment.sampler
    if coverage.frontier:
        coverage.stacked[FRONTIER, 0] = _rate_of_checks(plan, steps)
    if coverage.forward == 2:
        coverage.upper[SOUTH_BONDS, 1] = coverage.upper[EAST_BONDS, 1]
        coverage.stacked[SOUTH_BONDS, 1] = coverage.stacked[EAST_BONDS, 1]
    for sampler in range(SAMPLERS):
        for paired in range(2):
            coverage.upper[sampler, paired] += coverage.stacked[sampler, paired]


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
    return 2.0 * coverage.forward if holds_sites(coverage, sampler) else 1.0


@inline_part
def rate_each(coverage: Coverage, sampler: int) -> float:
    """The rate of a sampler's picks for each of its entries; for the uniform clock, each site."""
    return float(
        coverage.upper[sampler, 0] + ways(coverage, sampler, 1) * coverage.upper[sampler, 1]
    )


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
