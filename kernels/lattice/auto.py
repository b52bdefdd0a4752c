"""The `auto` and `constant_step` methods: windows of picks, under a plan that is kept under review.

When plans change, and to which, depends only on the run so far. Every plan is exact, and so is any
such sequence of them. `constant_step` keeps to the plan that is all rain.
"""

import numpy as np

from episweep.kernels.arrays import signed, unsigned
from episweep.kernels.jit import inline_part, kernel
from episweep.kernels.lattice import agenda, lists, tail
from episweep.kernels.lattice.layers import lay_out
from episweep.kernels.lattice.plan import can_fire, is_contagion, reachable
from episweep.kernels.lattice.planner import choose
from episweep.kernels.lattice.run import Job, Run
from episweep.kernels.lattice.sites import STATE
from episweep.kernels.lattice.windows import run_window
from episweep.kernels.lattice.workspace import Status, Workspace

MAX_SITES = 2**32 - 1

_EVERY_STATE = -1
_LEAP_NS = 100.0
_capacity = inline_part(lists.capacity)


@kernel
def advance(job: Job, run: Run, space: Workspace, budget: float) -> int:
    """Work on a job for roughly `budget` nanoseconds, and say what it needs next."""
    return _advance(job, run, space, budget)  # As a part, the loop counts no references.


@inline_part
def _advance(job: Job, run: Run, space: Workspace, budget: float) -> int:
    status, clock = space.status, run.clock
    while budget > 0:
        request = agenda.attend(job, run)
        if request != agenda.PROCEED:
            return request
        _note_states(status, run)
        if clock.disturbed:
            tail.forget(space.tail)
        if clock.counts_suffice and not status.contagious:
            tail.leap(space.tail, run, status.reachable)
            budget -= _LEAP_NS
            clock.disturbed = False
            continue
        if clock.disturbed or status.review_in <= 0:
            _review(space, run, job.times[-1] - clock.time)
            budget -= run.frame.area
        budget -= run_window(space, run)
    return agenda.PAUSE


@inline_part
def _note_states(status: Status, run: Run) -> None:
    """Keep up with which states can still arise. Losing one calls for a review."""
    present = 0
    for state in range(len(run.counts)):
        present |= (run.counts[state] > 0) << state
    if present == status.present and not run.clock.disturbed:
        return
    states = _EVERY_STATE if status.constant_step else reachable(run.steps, present)
    if states != status.reachable:
        status.review_in = 0.0
    status.present, status.reachable = present, states
    status.contagious = status.constant_step
    for step in run.steps:
        status.contagious |= can_fire(step, states) & is_contagion(step)


@inline_part
def _review(space: Workspace, run: Run, time_left: float) -> None:
    """Change plans if that is needed or pays. Reviews thin out while the plan holds."""
    status, plan, planner, area = space.status, space.plan, space.planner, run.frame.area
    room = 0 if status.constant_step else signed(_capacity(area, planner.prices.ample))
    horizon = np.inf if run.clock.disturbed else time_left
    run.clock.disturbed = False
    changed = choose(planner, run, plan, status.reachable, room, horizon)
    shortest = planner.prices.review * (area + 700.0 * len(run.counts) ** 3)
    status.review_gap = shortest if changed else min(2 * status.review_gap, 16 * shortest)
    status.review_in = np.inf if status.constant_step else status.review_gap
    if not changed:
        return
    if status.tracking:
        for site in range(unsigned(area)):
            run.sites[site] &= STATE
    status.tracking = plan.reach.has_lists or run.memory.stored > 0
    lay_out(space.layers, plan, run.steps, len(run.counts), status.tracking)
    lists.rebuild(space.lists, plan.reach, run, planner.need, room)
