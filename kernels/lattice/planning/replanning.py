"""Have the planner choose, and put a new plan into force."""

import math

import numpy as np

from episweep.kernels.lattice.direct import form_groups
from episweep.kernels.lattice.planning.planner import Terms, choose
from episweep.kernels.lattice.sites import SOUTH, degree
from episweep.kernels.lattice.thinning import lists, scanning
from episweep.kernels.lattice.thinning.channels import lay_out
from episweep.kernels.lattice.workspace import Workspace
from episweep.kernels.primitives.arrays import unsigned
from episweep.kernels.primitives.jit import part
from episweep.kernels.spatial.run import Run
from episweep.kernels.spatial.states import STATE


@part
def replan(space: Workspace, run: Run, room: int, time_left: float, samples_left: int) -> None:
    """Change plans if that is needed or pays. While nothing changes, this is done ever more rarely.

    The run may be a panel. Its lists may hold `room` entries between them.
    """
    method, planner, area = space.thinning, space.planner, run.frame.area
    status, plan = method.status, method.plan
    plan.coverage.bonds = planner.trial.coverage.bonds = degree(run.frame) / 2
    horizon = np.inf if run.clock.disturbed else time_left
    run.clock.disturbed = False
    terms = Terms(status.reachable, room, horizon, samples_left / time_left)
    changed, thorough = choose(planner, run, plan, terms)
    states = len(run.counts)
    shortest = planner.prices.replan * (
        area * max(1.0, plan.coverage.bonds / 2)
        + 700.0 * (states * states * states if thorough else 4)
    )
    seen, status.bonds_seen = status.bonds_seen, planner.bonds.sum()
    steady = abs(status.bonds_seen - seen) <= seen / 4 + 10 * math.sqrt(seen)
    status.replan_gap = (
        shortest if changed else min((1 + steady) * status.replan_gap, 16 * shortest)
    )
    status.replan_in = np.inf if status.constant_step else status.replan_gap
    if not changed:
        return
    if status.tracking:
        for strip in range(0, run.frame.span, run.frame.period[SOUTH]):
            for site in range(unsigned(strip), unsigned(strip + run.frame.extent[SOUTH])):
                run.sites[site] &= STATE
    status.tracking = plan.coverage.has_lists or plan.coverage.by_event or run.history.stored > 0
    if plan.coverage.by_event:
        form_groups(run, space.groups)
        return
    # A panel's frozen sites have a state of their own.
    states += area < run.frame.span
    lay_out(method.channels, plan, run.steps, states, status.tracking)
    scanning.prepare(method.batches.scan, plan.coverage, run.frame, states)
    spare = room - lists.least_entries(planner.need)
    lists.rebuild(space.lists, plan.coverage, run, planner.need, spare)
