"""The `auto` and `constant_step` methods: windows of picks, under a plan that is kept under review.

Within a window all picks come at constant rates, so their number is one Poisson draw and their
times are never needed. What ends a window or changes a plan depends only on the run so far, which
leaves the process exact. `constant_step` is the uniform clock with its picks evenly spaced in time.
"""

import math
from typing import NamedTuple

import numpy as np

from episweep.kernels.arrays import Integers
from episweep.kernels.jit import inline_part, kernel, part
from episweep.kernels.lattice import agenda, lists, picks, tail, uniform
from episweep.kernels.lattice.layers import Layers, lay_out, new_layers
from episweep.kernels.lattice.lists import Lists
from episweep.kernels.lattice.picks import BLOCK, Picks, padded, surplus
from episweep.kernels.lattice.plan import (
    DRIVERS,
    FAST_SITES,
    RAIN,
    Plan,
    can_fire,
    is_contagion,
    new_plan,
    reachable,
    ways,
)
from episweep.kernels.lattice.planner import Planner, Prices, choose, new_planner, propose
from episweep.kernels.lattice.records import record, signed, unsigned
from episweep.kernels.lattice.run import NO_ONE, Job, Run
from episweep.kernels.lattice.sites import STATE, count_states
from episweep.kernels.lattice.tail import Tail
from episweep.kernels.random import gamma, poisson

MAX_SITES = 2**32 - 1

_LONGEST_WINDOW = 2.0**20
"""In picks. A pause must wait for the end of a window."""

_capacity = inline_part(lists.capacity)


class Status:
    """Where the method stands."""

    constant_step = False
    present = 0
    reachable = 0
    """Sets of states, one bit each: those last counted, and those that can arise from them."""
    contagious = False
    """Whether a contagion can still fire."""
    tracking = False
    """Whether counts and lists follow each event, as they must if there are lists or restarts."""
    review_gap = 0.0
    review_in = 0.0
    """In nanoseconds of nominal work."""


class Workspace(NamedTuple):
    """What these methods add to the state of a run."""

    status: Status
    plan: Plan
    layers: Layers
    lists: Lists
    tail: Tail
    planner: Planner
    picks: Picks


def workspace_bytes(size: Integers) -> Integers:
    """What `workspace` takes at most, less what does not grow with the lattice."""
    return np.asarray(4 * lists.capacity(size))


def workspace(steps: int, size: int, prices: Prices, constant_step: bool) -> Workspace:
    """Room for lattices of up to `size` sites."""
    status = record(Status)
    status.constant_step = constant_step
    return Workspace(
        status=status,
        plan=new_plan(steps),
        layers=new_layers(steps),
        lists=lists.new_lists(0 if constant_step else int(lists.capacity(size))),
        tail=record(Tail),
        planner=new_planner(prices, steps),
        picks=record(Picks),
    )


@kernel
def advance(job: Job, run: Run, space: Workspace, budget: float) -> int:
    """Work on a job for roughly `budget` nanoseconds, and say what it needs next."""
    return _advance(job, run, space, budget)


@inline_part
def _advance(job: Job, run: Run, space: Workspace, budget: float) -> int:
    status, clock = space.status, run.clock
    while budget > 0:
        request = agenda.attend(job, run)
        if request != agenda.PROCEED:
            return request
        if _has_lost_states(status, run) | clock.disturbed | (status.review_in <= 0):
            _review(space, run, job.times[-1] - clock.time)
            budget -= run.frame.size
        if clock.counts_suffice and not status.contagious:
            tail.leap(space.tail, run)
            budget -= 100
        else:
            work = _window(space, run)
            status.review_in -= work
            budget -= work
    return agenda.PAUSE


@inline_part
def _has_lost_states(status: Status, run: Run) -> bool:
    """Note which states can still arise, and say whether that has changed."""
    present = 0
    for state in range(len(run.counts)):
        present |= (run.counts[state] > 0) << state
    if present == status.present and not run.clock.disturbed:
        return False
    states = -1 if status.constant_step else reachable(run.steps, present)
    changed = states != status.reachable
    status.present, status.reachable = present, states
    status.contagious = status.constant_step
    for step in run.steps:
        status.contagious |= can_fire(step, states) & is_contagion(step)
    run.clock.disturbed |= changed
    return changed


@inline_part
def _review(space: Workspace, run: Run, time_left: float) -> None:
    """Change plans if that is needed or pays. Reviews thin out while the plan holds."""
    status, plan, size = space.status, space.plan, run.frame.size
    disturbed, run.clock.disturbed = run.clock.disturbed, False
    if disturbed:
        space.tail.span = -np.inf
    status.review_in = np.inf
    if run.clock.counts_suffice and not status.contagious:
        return
    room = _capacity(size)
    if status.constant_step:
        none = signed(NO_ONE)
        propose(space.planner, run, plan, status.reachable, none, none, np.inf)
    else:
        horizon = np.inf if disturbed else time_left
        changed = choose(space.planner, run, plan, status.reachable, room, horizon)
        shortest = space.planner.prices.review * (size + 500.0 * len(run.counts) ** 3)
        status.review_gap = shortest if changed else min(2 * status.review_gap, 16 * shortest)
        status.review_in = status.review_gap
        if not changed:
            return

    if status.tracking:
        for site in range(unsigned(size)):
            run.sites[site] &= STATE
    status.tracking = plan.reach.has_lists or run.memory.stored > 0
    lay_out(space.layers, plan, run.steps, len(run.counts), status.tracking)
    for driver in range(DRIVERS):
        space.lists.ledger.length[driver] = space.lists.ledger.room[driver] = 0
    if plan.reach.has_lists:
        lists.rebuild(space.lists, plan.reach, run, space.planner.need, room)


@inline_part
def _set_rates(space: Workspace, size: int) -> tuple[float, float]:
    """Fix the bounds and rates for a window. Returns the rates of all picks and of the rain's."""
    layers, ledger, depth = space.layers, space.lists.ledger, space.plan.reach.depth
    busy = size * (depth[RAIN, 0] + 2 * depth[RAIN, 1])
    for driver in range(FAST_SITES, DRIVERS):
        busy += ledger.length[driver] * (depth[driver, 0] + ways(driver, 1) * depth[driver, 1])
    for driver in range(FAST_SITES, DRIVERS):
        length, each = ledger.length[driver], depth[driver, 0] + ways(driver, 1) * depth[driver, 1]
        slack = 0.0
        if each > 0:
            # Room to grow costs void picks, so a fast list that is nearly empty gets little.
            slack = min(6 + 2 * math.sqrt(length) + length / 64, busy / each)
        ledger.bound[driver] = min(length + int(slack), ledger.room[driver])
        ledger.void[driver] = surplus(max(1, ledger.bound[driver]))
    total = rain = 0.0
    for layer in range(1, layers.extent.all):
        driver = layers.driver[layer]
        choices = size if driver == RAIN else ledger.bound[driver]
        if choices > 0:
            total += layers.thickness[layer] * ways(driver, layers.paired[layer]) * padded(choices)
        layers.running_rate[layer] = total
        rain = total if driver == RAIN else rain
    return total, rain


@inline_part
def _window(space: Workspace, run: Run) -> float:
    """Run one window, and return its nominal work."""
    status, clock, ledger = space.status, run.clock, space.lists.ledger
    rate, rain = _set_rates(space, run.frame.size)
    if rate == 0:
        clock.time = clock.until
        return 100.0
    listed = 0
    for driver in range(FAST_SITES, DRIVERS):
        listed += ledger.length[driver]
    pick_ns = 15 - 13 * rain / rate
    aim = min(_LONGEST_WINDOW, max(BLOCK, status.review_in / pick_ns))
    if status.tracking:
        aim = min(aim, (128 + listed) * rate / (rate - rain))

    if status.constant_step:
        taken = math.floor((clock.time - clock.stage_began) * rate)
        due = (clock.until - clock.stage_began) * rate - taken
        count = int(min(due, aim))
        done = _fire(space, run, count)
        time = clock.stage_began + (taken + (done or count) + 0.5) / rate
        time = time if done or due > aim else np.inf
    else:
        span = min(aim / rate, clock.until - clock.time)
        count = poisson(run.stream, rate * span)
        done = _fire(space, run, count)
        time = clock.time + span if span == aim / rate else np.inf
        if done:
            # The picks were uniform in the window, so the time of one of given rank is beta.
            before = gamma(run.stream, float(done))
            time = clock.time + span * before / (before + gamma(run.stream, count - done + 1.0))
    clock.time = min(time, clock.until)

    work = 250 + (done or count) * pick_ns
    if not status.tracking and (clock.time == clock.until or status.review_in <= work):
        count_states(run.sites, run.frame.size, run.counts)
    for driver in range(FAST_SITES, DRIVERS):
        clock.disturbed |= ledger.length[driver] > ledger.room[driver]
    return work


@part
def _fire(space: Workspace, run: Run, count: int) -> int:
    """Draw and apply `count` picks. If one ends the window, say how many that made; otherwise 0."""
    for first in range(0, count, BLOCK):
        block = min(BLOCK, count - first)
        picks.draw(space.picks, block, run.stream, space.layers, run.frame)
        if not space.status.tracking:
            uniform.apply(space.picks, block, space.layers, run.sites)
            continue
        done = lists.apply(space.picks, block, space.layers, space.lists, space.plan.reach, run)
        if done:
            return first + done
    return 0
