"""A window: a stretch of time in which all picks come at constant rates.

Their number is then one Poisson draw, and their times are never needed. A window that a pick cuts
short is exact too, since what follows it is drawn afresh. `constant_step` differs only in that its
picks are evenly spaced in time.
"""

import math
from typing import NamedTuple

from episweep.kernels.lattice.thinning import batches, lists, picks, singly, timing, uniform
from episweep.kernels.lattice.thinning.batches import Batches, new_batches
from episweep.kernels.lattice.thinning.channels import Channels, new_channels
from episweep.kernels.lattice.thinning.lists import Extents, Lists
from episweep.kernels.lattice.thinning.picks import BLOCK, Picks, padded
from episweep.kernels.lattice.thinning.plan import UNIFORM, Coverage, Plan, new_plan, ways
from episweep.kernels.lattice.thinning.timing import Timing
from episweep.kernels.primitives.jit import inline_part, part
from episweep.kernels.primitives.random import poisson
from episweep.kernels.primitives.records import record
from episweep.kernels.spatial.restarts import count_infected
from episweep.kernels.spatial.run import Run

_MOST_PICKS = 2.0**20
"""A pause must wait for the end of a window."""

_WINDOW_NS, _UNIFORM_NS, _LISTED_NS = 150.0, 2.0, 15.0
"""Nominal work, by which pauses and changes of plan are spaced."""


class Status:
    """Where the method stands."""

    constant_step = False
    least_batch = 0.0
    """The fewest picks of lists that pay for a batch."""
    present = 0
    reachable = 0
    """Sets of states, one bit each: those last counted, and those that can arise from them."""
    sites_matter = False
    """Whether a step can still fire that the counts alone cannot follow."""
    tracking = False
    """Whether counts follow each event, as they must under lists, groups or restarts."""
    replan_gap = 0.0
    replan_in = 0.0
    """In nanoseconds of nominal work."""
    bonds_seen = 0
    """At the last choice of plan: on how many the contagions could fire."""


class Thinning(NamedTuple):
    """The plan in force, and the scratch of its windows."""

    status: Status
    plan: Plan
    channels: Channels
    picks: Picks
    batches: Batches
    timing: Timing


def new_thinning(steps: int, forward: int, constant_step: bool, least_batch: float) -> Thinning:
    """Room for a scheme with so many steps. `forward` is as for `new_plan`."""
    status = record(Status)
    status.constant_step, status.least_batch = constant_step, least_batch
    scratch = record(Picks), new_batches(steps), record(Timing)
    return Thinning(status, new_plan(steps, forward), new_channels(steps, forward), *scratch)


@part
def run_window(method: Thinning, run: Run, own: Lists) -> float:
    """Take a run with its own lists through a window, up to its next stop. Returns nominal work."""
    status, channels, clock = method.status, method.channels, run.clock
    listed = lists.set_bounds(own.extents, method.plan.coverage, run.frame.area)
    latest = timing.bound_channels(run.extras, channels, method.plan.coverage, own.extents, run)
    rate = _set_rates(channels, method.plan.coverage, own.extents, run.frame.area)
    if rate == 0 or latest == clock.time:
        clock.time = latest
        return _WINDOW_NS
    listed_share = 1 - channels.running_rate[channels.ranges.end[UNIFORM] - 1] / rate
    pick_ns = _UNIFORM_NS + (_LISTED_NS - _UNIFORM_NS) * listed_share
    aim = min(_MOST_PICKS, max(BLOCK, status.replan_in / pick_ns))
    aim = min(aim, (128 + listed) / listed_share)  # Short lists soon leave their bounds behind.

    span = min(aim / rate, latest - clock.time)
    end = clock.time + span if span == aim / rate else latest
    if status.constant_step:
        count = _steps_by(end, run, rate) - _steps_by(clock.time, run, rate)
    else:
        count = poisson(run.stream, rate * span)
    timing.open_window(method.timing, clock.time, span, count)
    cut_at = _fire(method, run, own, count)
    if cut_at and status.constant_step:
        end = clock.stage_began + (_steps_by(clock.time, run, rate) + cut_at + 0.5) / rate
    elif cut_at:
        end = clock.time + timing.offset_of(method.timing, run.stream, cut_at)
    clock.time = min(end, latest)

    return float(_WINDOW_NS + (cut_at or count) * pick_ns)


@inline_part
def _steps_by(time: float, run: Run, rate: float) -> int:
    return math.floor((time - run.clock.stage_began) * rate)


@inline_part
def _set_rates(channels: Channels, coverage: Coverage, extents: Extents, area: int) -> float:
    """Fix the rate of picks on each channel, and return that of all."""
    total = 0.0
    for channel in range(1, channels.ranges.end[-1]):
        sampler = channels.sampler[channel]
        choices = timing.choices(channels, extents, area, channel)
        if choices > 0:
            total += (
                channels.rate[channel]
                * ways(coverage, sampler, channels.paired[channel])
                * padded(choices)
            )
        channels.running_rate[channel] = total
    return total


@inline_part
def _fire(method: Thinning, run: Run, own: Lists, count: int) -> int:
    """Draw and apply `count` picks. If one ends the window, say how many that made; otherwise 0.

    Nothing but the end of the loop may depend on `count`.
    """
    channels, coverage, block = method.channels, method.plan.coverage, method.picks
    size, untracked = 0, not method.status.tracking
    if not untracked:
        size = batches.length(channels, own.extents, coverage, method.status.least_batch)
    for first in range(0, count, BLOCK):
        drawn = min(BLOCK, count - first)
        picks.draw(block, drawn, run.stream, channels, run.frame)
        applied = timing.settle_doubts(
            run.extras, method.timing, block, (first, drawn), channels, run, untracked
        )
        if untracked:
            uniform.apply(block, (applied, drawn), channels, run)
            continue
        picks.find_entries(block, drawn, channels, own)
        # A batch would not notice the very pick that calls for a restart.
        if size and (
            run.history.stored == 0 or count_infected(run.history, run.counts) > 2 * BLOCK
        ):
            cut_at = batches.apply(method.batches, block, drawn, size, channels, own, coverage, run)
        else:
            cut_at = singly.apply(block, drawn, channels, own, coverage, run)
        if cut_at:
            return first + cut_at
    return 0
