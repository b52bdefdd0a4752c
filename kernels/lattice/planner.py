"""Choose the plan that should take the least time, from the state of the run alone.

The rarest states go into site lists, split in two by their total rates, and the fastest contagion
may go into the bond lists. Each such plan is priced from the counts. A poor guess costs only time.
"""

import math
from typing import NamedTuple

import numpy as np

from episweep.kernels.arrays import Floats, Integers, signed
from episweep.kernels.jit import inline_part, part
from episweep.kernels.lattice.picks import CACHED_SITES
from episweep.kernels.lattice.plan import (
    DRIVERS,
    EAST_BONDS,
    FAST_SITES,
    IDLE,
    RAIN,
    SLOW_SITES,
    SOUTH_BONDS,
    Plan,
    Reach,
    can_fire,
    ceilings,
    is_contagion,
    is_swap,
    is_watched,
    new_plan,
    rate_each,
    slack,
    ways,
    work_out,
)
from episweep.kernels.lattice.run import NO_ONE, Run
from episweep.kernels.lattice.sites import SOUTH, STATES, count_bonds


class Prices(NamedTuple):
    """Rough nanoseconds on a lattice that fits the cache. They are part of the algorithm."""

    firing: float = 1.3
    """A pick of the rain, when there are no lists."""
    rain: float = 2.2
    site_pick: float = 9.0
    bond_pick: float = 18.0
    """Includes the stale entries that go with each live one."""
    event: float = 9.0
    """A pick that changes counts or lists."""
    scan: float = 14.0
    """A look at the four bonds of a changed site."""
    rebuild: float = 0.5
    """For each site, to change plans."""
    review: float = 1.0
    """Scales the work between one choice of plan and the next."""
    ample: float = 2.0**23
    """Entries that the lists may hold between them, however few bytes a site that leaves."""
    doubling: float = 2.0**30
    """The sites of a lattice, or a panel, on which waiting for memory doubles the cost of lists.
    The uniform clock has less to do meanwhile, and doubles on a 64th as many."""
    whole: float = 2.0**23
    """A lattice of up to so many sites is never cut into panels."""
    ring: float = 250.0
    """A ring of a bond between panels, with its cluster."""
    round: float = 0.125
    """No price, but how often such a bond rings in a round, at most."""


_DEAR, _RULED_OUT = 1e12, 1e40
FORCING = {
    "uniform": Prices(rain=_DEAR, site_pick=_RULED_OUT, bond_pick=_RULED_OUT),
    "site lists": Prices(firing=_RULED_OUT, rain=_DEAR, bond_pick=_RULED_OUT),
    "bond lists": Prices(firing=_RULED_OUT, rain=_DEAR, site_pick=_RULED_OUT),
    "all lists": Prices(firing=_RULED_OUT, rain=_RULED_OUT, site_pick=_DEAR),
}
"""Prices that hold a run to one kind of plan, so that each can be tested and timed alone."""


class Planner(NamedTuple):
    """The prices, and room to try plans."""

    prices: Prices
    trial: Plan
    bonds: Integers
    """(reaction,): for a contagion, how many bonds it can fire on."""
    load: Floats
    """(state,): the total rate that a list of that state would drive for each site."""
    need: Integers
    """(driver,): the entries of each list, at most, under the plan last priced."""


def new_planner(prices: Prices, steps: int) -> Planner:
    """Room to plan a scheme with so many steps."""
    bonds, need = np.zeros(steps, np.int64), np.zeros(DRIVERS, np.int64)
    return Planner(Prices(*map(float, prices)), new_plan(steps), bonds, np.zeros(STATES), need)


@part
def choose(
    planner: Planner,
    run: Run,
    plan: Plan,
    states: int,
    room: int,
    horizon: float,
    cuts: tuple[int, int],
) -> bool:
    """Put the cheapest plan into `plan` if that pays, and say whether it was changed.

    `states` is the set that can still arise, `room` the entries that lists may hold between them,
    and `horizon` the time in which a change must pay for itself; infinite if one is due anyway.
    `cuts` are the fewest and the most panels that the plan may have.
    """
    fastest = _count_contagions(planner, run, states)
    planner.trial.reach.panels = cuts[0]
    lowest, best = np.inf, (signed(NO_ONE), signed(NO_ONE), np.inf)
    for bond_floor in (np.inf, fastest / 4):
        for commonest in range(NO_ONE, len(run.counts)):
            for slowest in range(NO_ONE, len(run.counts)):
                if _is_candidate(run.counts, states, commonest, slowest):
                    _propose(planner, run, planner.trial, states, commonest, slowest, bond_floor)
                    cost = _price(planner, run, planner.trial, room)
                    if cost < lowest:
                        lowest, best = cost, (commonest, slowest, bond_floor)

    panels, held = cuts[0], _price(planner, run, plan, room) if horizon < np.inf else np.inf
    if cuts[1] > 1:
        border = planner.prices.ring * ceilings(run.steps, states)[1] * run.frame.columns
        held = _in_panels(planner.prices, plan.reach, run.frame.area, held, border)
        _propose(planner, run, planner.trial, states, best[0], best[1], best[2])
        lowest = np.inf
        for count in range(cuts[0], cuts[1] + 1):
            planner.trial.reach.panels = count
            cost = _price(planner, run, planner.trial, room)
            cost = _in_panels(planner.prices, planner.trial.reach, run.frame.area, cost, border)
            if cost < lowest:
                lowest, panels = cost, count

    saving = 0.9 * held - lowest
    if horizon < np.inf and not saving * horizon > planner.prices.rebuild * run.frame.area:
        return False
    _propose(planner, run, plan, states, best[0], best[1], best[2])
    plan.reach.panels = panels
    _price(planner, run, plan, room)
    return True


@part
def measure(planner: Planner, run: Run, plan: Plan, states: int) -> None:
    """Set `planner.need` for one panel, given as a run with its own counts."""
    _count_contagions(planner, run, states)
    _price(planner, run, plan, signed(0))


@part
def _count_contagions(planner: Planner, run: Run, states: int) -> float:
    """Set `planner.bonds`, and return the rate of the fastest contagion."""
    fastest = 0.0
    for index, step in enumerate(run.steps):
        planner.bonds[index] = 0
        if can_fire(step, states) and is_contagion(step):
            planner.bonds[index] = count_bonds(run.sites, run.frame, step.one, step.other)
            fastest = max(fastest, step.rate)
    return fastest


@inline_part
def _in_panels(prices: Prices, reach: Reach, size: int, cost: float, border: float) -> float:
    """A plan's cost with the waits for memory, and with its borders at so much each."""
    doubling = prices.doubling if reach.has_lists else prices.doubling / 64
    waits = cost * math.sqrt(size / reach.panels / doubling)
    return cost + waits + (border * reach.panels if reach.panels > 1 else 0.0)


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
def _propose(
    planner: Planner,
    run: Run,
    plan: Plan,
    states: int,
    commonest: int,
    slowest: int,
    bond_floor: float,
) -> None:
    """List the states up to `commonest`; those no slower than `slowest` share the fast list.

    A pair step goes with its rarer reactant, but a contagion of rate `bond_floor` or more goes to
    the bond lists.
    """
    counts, load = run.counts, planner.load
    for state in range(len(counts)):
        load[state] = 0.0
    for index, step in enumerate(run.steps):
        duty, paired = plan.duties[index], step.other != NO_ONE
        duty.flipped = paired and _rank(counts, step.other) < _rank(counts, step.one)
        owner = step.other if duty.flipped else step.one
        if not can_fire(step, states):
            duty.driver = IDLE
        elif is_contagion(step) and step.rate >= bond_floor:
            duty.driver = EAST_BONDS
        elif _rank(counts, owner) > _rank(counts, commonest):
            duty.driver = RAIN
        else:
            duty.driver = FAST_SITES
            load[owner] += step.rate * ways(FAST_SITES, paired)
    for index, step in enumerate(run.steps):
        duty = plan.duties[index]
        owner = step.other if duty.flipped else step.one
        if duty.driver == FAST_SITES and load[owner] < load[slowest]:
            duty.driver = SLOW_SITES
    work_out(plan, run.steps)


@part
def _price(planner: Planner, run: Run, plan: Plan, room: int) -> float:
    """Nanoseconds for each unit of the run's time; infinite if the lists would not fit."""
    prices, need, reach = planner.prices, planner.need, plan.reach
    counts, size = run.counts, run.frame.area
    drops = size * rate_each(reach, RAIN)
    for driver in range(DRIVERS):
        need[driver] = 0
    if not reach.has_lists and run.memory.stored == 0:
        return float(drops * prices.firing * (1.4 if size > CACHED_SITES else 1))

    cost, bonds = drops * prices.rain, 0
    for state in range(len(counts)):
        need[reach.home[state]] += counts[state]
    for index, step in enumerate(run.steps):
        if plan.duties[index].driver == IDLE:
            continue
        scans = int(reach.partners[step.new_one] != 0 and step.new_one != step.one)
        if step.other == NO_ONE:
            places = float(counts[step.one])
        else:
            scans += reach.partners[step.new_other] != 0 and step.new_other != step.other
            if not is_swap(step):
                places = float(planner.bonds[index])
            elif is_watched(reach, step.one) or is_watched(reach, step.other):
                places = 4.0 * counts[step.one] * counts[step.other] / size
            else:
                continue
        cost += places * step.rate * (prices.event + scans * prices.scan)
        if plan.duties[index].driver == EAST_BONDS:
            bonds += planner.bonds[index]
    for driver in (FAST_SITES, SLOW_SITES):
        cost += _with_slack(need[driver]) * rate_each(reach, driver) * prices.site_pick
    cost += 2 * _with_slack(bonds / 2) * rate_each(reach, EAST_BONDS) * prices.bond_pick
    if reach.depth[EAST_BONDS, 1] > 0:
        uncounted = size // run.frame.width + run.frame.columns * (run.frame.seam[SOUTH] != 0)
        need[EAST_BONDS] = need[SOUTH_BONDS] = min(size, bonds + uncounted)
    entries = need[FAST_SITES] + need[SLOW_SITES] + 2 * need[EAST_BONDS]
    cost *= 1 + 150 / (size + 100)  # On a tiny lattice, picks keep waiting for one another.
    return (
        np.inf
        if reach.has_lists and 1.1 * entries + 64 * (reach.panels + 1) > room
        else float(cost)
    )


@inline_part
def _with_slack(length: float) -> float:
    return length + min(length, slack(length))
