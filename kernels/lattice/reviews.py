"""A review: have the planner choose, and put a new plan into force."""

import numpy as np

from episweep.kernels.arrays import signed, unsigned
from episweep.kernels.jit import inline_part
from episweep.kernels.lattice import lists
from episweep.kernels.lattice.layers import lay_out
from episweep.kernels.lattice.panels import MOST_PANELS, cut, view
from episweep.kernels.lattice.planner import choose, measure
from episweep.kernels.lattice.run import Run
from episweep.kernels.lattice.sites import STATE, STATES, count_states
from episweep.kernels.lattice.workspace import Workspace

_capacity = inline_part(lists.capacity)


@inline_part
def review(space: Workspace, run: Run, time_left: float) -> None:
    """Change plans if that is needed or pays. Reviews thin out while the plan holds."""
    status, plan, planner, area = space.status, space.plan, space.planner, run.frame.area
    room = 0 if status.constant_step else signed(_capacity(area, planner.prices.ample))
    horizon = np.inf if run.clock.disturbed else time_left
    run.clock.disturbed = False
    changed = choose(planner, run, plan, status.reachable, room, horizon, _cuts(space, run))
    shortest = planner.prices.review * (area + 700.0 * len(run.counts) ** 3)
    status.review_gap = shortest if changed else min(2 * status.review_gap, 16 * shortest)
    status.review_in = np.inf if status.constant_step else status.review_gap
    if not changed:
        return
    if status.tracking:
        for site in range(unsigned(area)):
            run.sites[site] &= STATE
    status.tracking = plan.reach.has_lists or run.memory.stored > 0
    if space.panels.round.under_way and not status.tracking:
        status.review_in = (
            0.0  # The counts are now of no one time, so the round must end on a count.
        )
    states = len(run.counts) + (plan.reach.panels > 1)  # Frozen sites have one of their own.
    lay_out(space.layers, plan, run.steps, states, status.tracking)
    cut(space.panels, run.frame, plan.reach.panels)
    _fill_lists(space, run, states, room)


@inline_part
def _cuts(space: Workspace, run: Run) -> tuple[int, int]:
    """The fewest and the most panels. Restarts and evenly spaced picks need a single clock."""
    if space.panels.round.under_way:
        return space.panels.round.panels, space.panels.round.panels
    if space.status.constant_step or run.memory.stored > 0 or len(run.counts) == STATES:
        return signed(1), signed(1)
    large = run.frame.area > space.planner.prices.whole
    return signed(1), min(run.frame.rows, MOST_PANELS if large else 1)


@inline_part
def _fill_lists(space: Workspace, run: Run, states: int, room: int) -> None:
    """Give each panel the entries that it needs, and an equal share of the rest."""
    plan, need, count = space.plan, space.planner.need, space.plan.reach.panels
    first, spare = signed(0), (room - lists.least_entries(need, count)) // count
    for panel in range(count):
        counts = space.panels.counts[:states] if count > 1 else run.counts
        own, own_lists = view(space.panels, panel, run, space.lists, counts)
        if count > 1 and plan.reach.has_lists:
            count_states(own.sites, own.frame, own.counts)
            measure(space.planner, own, plan, space.status.reachable)
        lists.rebuild(own_lists, plan.reach, own, need, first, spare)
        first += lists.least_entries(need, signed(1)) + spare
