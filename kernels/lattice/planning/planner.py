"""Choose the plan that should take the least time, from the state of the run alone.

The rarest states go into site lists, split in two by their total rates, and the fastest contagion
may go into the bond lists. Each such plan is priced from the counts. A tiny lattice may go event by
event instead.
"""

from typing import NamedTuple

import numpy as np

from episweep.kernels.lattice.planning.prices import Prices, of_events, of_plan
from episweep.kernels.lattice.sites import count_bonds, forward
from episweep.kernels.lattice.thinning.frontier import partners_each
from episweep.kernels.lattice.thinning.plan import (
    BONDS,
    FAST_SITES,
    FRONTIER,
    IDLE,
    SAMPLERS,
    SLOW_SITES,
    UNIFORM,
    Plan,
    new_plan,
    ways,
    work_out,
)
from episweep.kernels.primitives.arrays import Floats, Integers, signed
from episweep.kernels.primitives.intrinsics import having
from episweep.kernels.primitives.jit import inline_part, part
from episweep.kernels.spatial.run import Run
from episweep.kernels.spatial.states import STATES
from episweep.kernels.spatial.steps import NO_ONE, can_fire, is_contagion

Outline = tuple[int, int, float, int]
"""What tells plans apart: `commonest`, `slowest`, `bond_floor` and `bonded`, as in `_propose`."""


class Planner(NamedTuple):
    """The prices, and room to try plans."""

    prices: Prices
    trial: Plan
    bonds: Integers
    """(reaction,): for a contagion, how many bonds it can fire on."""
    partners: Floats
    """(1,): `frontier.partners_each`, for the fastest contagion."""
    load: Floats
    """(state,): the total rate that a list of that state would serve for each site."""
    need: Integers
    """(sampler,): the entries of each list, at most, under the plan last priced."""


class Terms(NamedTuple):
    """Of one choice."""

    states: int
    """The set that can still arise."""
    room: int
    """The entries that lists may hold between them."""
    horizon: float
    """The time in which a change must pay for itself; infinite if one is due anyway."""
    stops: float
    """Samples in a unit of time."""


def new_planner(prices: Prices, steps: int, forward: int) -> Planner:
    """Room to plan a scheme with so many steps."""
    bonds, need = np.zeros(steps, np.int64), np.zeros(SAMPLERS, np.int64)
    return Planner(
        Prices(*map(float, prices)),
        new_plan(steps, forward),
        bonds,
        np.ones(1),
        np.zeros(STATES),
        need,
    )


@part
def choose(planner: Planner, run: Run, plan: Plan, terms: Terms) -> tuple[bool, bool]:
    """Put the cheapest plan into `plan` if that pays.

    Says whether it was changed, and whether plans with lists were worth a look.
    """
    prices, trial, states = planner.prices, planner.trial, terms.states
    fastest = _count_contagions(planner, run, states)
    by_event, enough = np.inf, -1.0
    if run.frame.area <= prices.tiny:
        by_event, enough = of_events(prices, planner.bonds, run, terms.stops)

    best = no_lists = signed(NO_ONE), signed(NO_ONE), np.inf, signed(BONDS)
    _propose(planner, run, trial, states, best)
    lowest = _price(planner, run, trial, terms.room)
    thorough = min(lowest, by_event) > enough
    if thorough:
        lowest, best = _search(planner, run, terms, fastest)

    held = np.inf
    if terms.horizon < np.inf:
        work_out(plan, run.steps)  # Rates that vary have moved on.
        held = by_event if plan.coverage.by_event else _price(planner, run, plan, terms.room)
    saving = 0.9 * held - min(lowest, by_event)
    if terms.horizon < np.inf and not saving * terms.horizon > prices.rebuild * run.frame.area:
        return False, thorough
    plan.coverage.by_event = by_event < lowest
    _propose(planner, run, plan, states, no_lists if plan.coverage.by_event else best)
    _price(planner, run, plan, terms.room)
    return True, thorough


@inline_part
def _search(planner: Planner, run: Run, terms: Terms, fastest: float) -> tuple[float, Outline]:
    lowest, best = np.inf, (signed(NO_ONE), signed(NO_ONE), np.inf, signed(BONDS))
    for way in range(2 + (forward(run.frame) > 2)):
        bond_floor, bonded = fastest / 4 if way else np.inf, signed(FRONTIER if way == 2 else BONDS)
        for commonest in range(NO_ONE, len(run.counts)):
            for slowest in range(NO_ONE, len(run.counts)):
                if _is_candidate(run.counts, terms.states, commonest, slowest):
                    outline = commonest, slowest, bond_floor, bonded
                    _propose(planner, run, planner.trial, terms.states, outline)
                    cost = _price(planner, run, planner.trial, terms.room)
                    if cost < lowest:
                        lowest, best = cost, outline
    return lowest, best


@inline_part
def _price(planner: Planner, run: Run, plan: Plan, room: int) -> float:
    return of_plan(
        planner.prices, planner.bonds, planner.partners[0], run, plan, room, planner.need
    )


@part
def _count_contagions(planner: Planner, run: Run, states: int) -> float:
    """Set `planner.bonds` and `planner.partners`, and return the rate of the fastest contagion."""
    fastest, pair = 0.0, (signed(0), signed(0))
    for index, step in enumerate(run.steps):
        planner.bonds[index] = 0
        if can_fire(step, states) and is_contagion(step):
            planner.bonds[index] = count_bonds(run.sites, run.frame, step.one, step.other)
            if step.rate > fastest:
                fastest = step.rate
                pair = (
                    (step.other, step.one) if step.new_one == step.one else (step.one, step.other)
                )
    planner.partners[0] = partners_each(having(run.frame, "box"), run.sites, run.frame.area, pair)
    return fastest


@inline_part
def _rank(counts: Integers, state: int) -> int:
    """Orders states by their counts, without ties."""
    return signed(-1 if state == NO_ONE else counts[state] * STATES + state)


@inline_part
def _is_candidate(counts: Integers, states: int, commonest: int, slowest: int) -> bool:
    if commonest == NO_ONE or slowest == NO_ONE:
        return commonest == slowest
    both_arise = states >> commonest & states >> slowest & 1 != 0
    return both_arise and _rank(counts, slowest) <= _rank(counts, commonest)


@part
def _propose(planner: Planner, run: Run, plan: Plan, states: int, outline: Outline) -> None:
    """List the states up to `commonest`; those no slower than `slowest` share the fast list.

    A pair step goes with its rarer reactant, but a contagion of rate `bond_floor` or more goes to
    the sampler `bonded`.
    """
    commonest, slowest, bond_floor, bonded = outline
    counts, load = run.counts, planner.load
    for state in range(len(counts)):
        load[state] = 0.0
    for index, step in enumerate(run.steps):
        assignment, paired = plan.assignments[index], step.other != NO_ONE
        assignment.flipped = paired and _rank(counts, step.other) < _rank(counts, step.one)
        owner = step.other if assignment.flipped else step.one
        if not can_fire(step, states):
            assignment.sampler = IDLE
        elif is_contagion(step) and step.rate >= bond_floor:
            assignment.sampler, assignment.flipped = bonded, step.new_one == step.one
        elif _rank(counts, owner) > _rank(counts, commonest):
            assignment.sampler = UNIFORM
        else:
            assignment.sampler = FAST_SITES
            load[owner] += step.rate * ways(plan.coverage, FAST_SITES, paired)
    for index, step in enumerate(run.steps):
        assignment = plan.assignments[index]
        owner = step.other if assignment.flipped else step.one
        if assignment.sampler == FAST_SITES and load[owner] < load[slowest]:
            assignment.sampler = SLOW_SITES
    work_out(plan, run.steps)
