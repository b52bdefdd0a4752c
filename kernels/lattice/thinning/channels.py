"""A plan as a table, so that a pick is applied without asking which step it is.

Stack the rates of the steps that a sampler fires on the same states, and cut all stacks wherever
one of them passes from step to step. Each slice is a *channel*, in which given states have one
outcome. A pick falls in a channel in proportion to its rate, so each step fires at exactly its own.
A step whose rate varies has two channels to itself: one up to its lower bound, and a doubtful one.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from episweep.kernels.lattice.thinning.plan import (
    BONDS,
    FRONTIER,
    NO_MARK,
    SAMPLERS,
    UNIFORM,
    Coverage,
    Plan,
    fires_both_ways,
    holds_sites,
    is_scanned,
    is_watched,
    ways,
)
from episweep.kernels.primitives.arrays import Bytes, Floats, Integers, signed
from episweep.kernels.primitives.jit import inline_part, part
from episweep.kernels.primitives.records import record
from episweep.kernels.spatial.states import STATE, STATES
from episweep.kernels.spatial.steps import NO_ONE

ROW = STATES * STATES
"""The outcome of states a and b in a channel is at `channel * ROW + a * STATES + b`."""

NOTABLE = 1 << 12
"""For the uniform clock, an outcome is the two new states, one in each byte. Where sites carry
marks, it is the bits to flip: the first byte also takes off the mark of an entry that is now stale,
and this bit says that counts or lists must follow."""

LOGGED, ADDED, FLIPS = 1, 1 << 16, 1 << 32
"""In a batch, an outcome is a sum of multiples of these: whether counts, counters or lists must
follow; the most entries that it can add to one list; and the bits to flip. So one addition keeps
track of the first two. A pick that removes its entry unmarks it."""

NOTE_HERE, NOTE_THERE, DOUBTED = 1 << 48, 1 << 49, 1 << 50
"""Also in a batch: which sites to list anew, and that an entry which stays may now be stale."""

ENTER_HERE, ENTER_THERE = 1 << 51, 1 << 52
"""And which sites go into the list that has no marks."""

_STAYING = 0.6
"""Entries stay if steps that change them have less than this share of their list's picks."""


class Ranges:
    """Where kinds of channel end. Channel 0 does nothing; then come each sampler's in turn."""

    uniform_sites = 1
    """Of those of the uniform clock on single sites."""
    end = np.ones(SAMPLERS, np.int64)
    """(sampler,)"""
    stays = np.zeros(SAMPLERS, np.uint8)
    """(sampler,): whether the picks of a batch leave their entries in the list."""


class Channels(NamedTuple):
    """Arrays by channel. A pick of a single site counts as a pair of that site with itself."""

    outcomes: NDArray[np.uint16]
    batched: Integers
    """The outcomes in a batch."""
    fired: NDArray[np.uint16]
    """For each outcome, its step's index plus 1; 0 for a null event."""
    doubts: NDArray[np.uint16]
    """The same for each doubtful channel, which follows its step's sure one; otherwise 0."""
    rate: Floats
    """For each place that its sampler picks among."""
    sampler: Bytes
    paired: Bytes
    running_rate: Floats
    """In the present window: the rate of picks on the channels up to each."""
    ranges: Ranges


def new_channels(steps: int, forward: int) -> Channels:
    """Room for any plan: a step adds four channels at most, in each of so many bond lists."""
    most = 1 + 4 * forward * steps
    (outcomes, fired), batched = (
        np.zeros((2, most * ROW), np.uint16),
        np.zeros(most * ROW, np.int64),
    )
    (rate, running_rate), (sampler, paired) = np.zeros((2, most)), np.zeros((2, most), np.uint8)
    doubts = np.zeros(most, np.uint16)
    return Channels(
        outcomes, batched, fired, doubts, rate, sampler, paired, running_rate, record(Ranges)
    )


@part
def lay_out(channels: Channels, plan: Plan, steps: NDArray[Any], states: int, marked: bool) -> None:
    """Make a plan's channels for a scheme of so many states, with the marks if they are wanted."""
    _clear(channels, 0, UNIFORM, 0, states)
    channel = 1
    for sampler in range(SAMPLERS):
        for paired in range(2):
            level = 0.0
            while level < plan.coverage.stacked[sampler, paired]:
                _clear(channels, channel, sampler, paired, states)
                ceiling = _fill_channel(channels, channel, plan, steps, level)
                ceiling = min(ceiling, plan.coverage.stacked[sampler, paired])
                channels.rate[channel] = ceiling - level
                level, channel = ceiling, channel + 1
            for index in range(len(steps)):
                step = steps[index]
                if step.varies and _serves(plan, steps, index, sampler, paired):
                    for kind in range(4 if fires_both_ways(step, sampler) else 2):
                        _clear(channels, channel, sampler, paired, states)
                        _enter(channels, channel, plan, steps, index, kind >= 2)
                        channels.doubts[channel], channel = (index + 1) * (kind % 2), channel + 1
            if sampler == UNIFORM and not paired:
                channels.ranges.uniform_sites = channel
        channels.ranges.end[sampler] = channel
        channels.ranges.stays[sampler] = _stays(plan, steps, sampler)
    for each in range(channel if marked else 0):
        _mark_channel(channels, each, plan.coverage, steps, states)


@inline_part
def _stays(plan: Plan, steps: NDArray[Any], sampler: int) -> bool:
    """Whether most picks of a list will leave their entries good."""
    coverage, changing = plan.coverage, 0.0
    for index in range(len(steps)):
        step, assignment = steps[index], plan.assignments[index]
        kept = step.new_other == step.other if assignment.flipped else step.new_one == step.one
        if assignment.sampler == sampler and not kept:
            changing += step.rate * ways(coverage, sampler, int(step.other != NO_ONE))
    seldom = sampler == FRONTIER or changing < _STAYING * coverage.each[sampler]
    return bool(coverage.holds[sampler] and seldom and sampler != coverage.unmarked)


@part
def _clear(channels: Channels, channel: int, sampler: int, paired: int, states: int) -> None:
    """Begin a channel in which nothing happens."""
    channels.sampler[channel], channels.paired[channel] = sampler, paired
    channels.doubts[channel] = 0
    for one in range(states):
        for other in range(states):
            cell = channel * ROW + one * STATES + other
            channels.outcomes[cell], channels.fired[cell] = one | other << 8, 0


@inline_part
def _serves(plan: Plan, steps: NDArray[Any], index: int, sampler: int, paired: int) -> bool:
    own = plan.assignments[index].sampler == min(sampler, BONDS)
    return bool(
        own and plan.coverage.each[sampler] > 0 and (steps[index].other != NO_ONE) == paired
    )


@inline_part
def _fill_channel(
    channels: Channels, channel: int, plan: Plan, steps: NDArray[Any], level: float
) -> float:
    """Enter the outcomes just above a level of the stacks, and return the next cut."""
    sampler, paired = signed(channels.sampler[channel]), signed(channels.paired[channel])
    ceiling = np.inf
    for index in range(len(steps)):
        step, floor = steps[index], plan.assignments[index].floor
        if step.varies or not _serves(plan, steps, index, sampler, paired):
            continue
        top = floor + step.rate
        second = fires_both_ways(step, sampler) and top <= level
        top += step.rate * second
        if top > level:
            ceiling = min(ceiling, top)
            if floor <= level:
                _enter(channels, channel, plan, steps, index, second)
    return ceiling


@part
def _enter(
    channels: Channels, channel: int, plan: Plan, steps: NDArray[Any], index: int, second: bool
) -> None:
    """Enter a step's outcomes. Where A + A fires both ways, the `second` is the backward one."""
    step, sampler = steps[index], signed(channels.sampler[channel])
    one, other, new_one, new_other = step.one, step.other, step.new_one, step.new_other
    forward = backward = True
    if other == NO_ONE and sampler != UNIFORM:  # Any second site will do.
        for other in range(STATES):
            cell = channel * ROW + one * STATES + other
            channels.outcomes[cell], channels.fired[cell] = new_one | other << 8, index + 1
        return
    if other == NO_ONE:
        other, new_other = one, new_one
    elif fires_both_ways(step, sampler):
        forward, backward = not second, second
    elif holds_sites(sampler):
        backward = plan.assignments[index].flipped
        forward = not backward
    if forward:
        cell = channel * ROW + one * STATES + other
        channels.outcomes[cell], channels.fired[cell] = new_one | new_other << 8, index + 1
    if backward:
        cell = channel * ROW + other * STATES + one
        channels.outcomes[cell], channels.fired[cell] = new_other | new_one << 8, index + 1


@inline_part
def _mark_channel(
    channels: Channels, channel: int, coverage: Coverage, steps: NDArray[Any], states: int
) -> None:
    """Turn a channel's outcomes into the bits to flip."""
    row, sampler = channels.outcomes[channel * ROW :], signed(channels.sampler[channel])
    mark = coverage.marks[sampler]
    for one in range(states):
        for other in range(states):
            outcome = signed(row[one * STATES + other])
            new_one, new_other = (
                outcome & STATE,
                outcome >> 8 if channels.paired[channel] else other,
            )
            flips = (one ^ new_one) | (other ^ new_other) << 8
            swapped = (new_one == other) & (new_other == one)
            if flips and (not swapped or is_watched(coverage, one) or is_watched(coverage, other)):
                flips |= NOTABLE
            if sampler == FRONTIER and not channels.paired[channel]:
                flips = mark | NOTABLE
            elif sampler >= BONDS:
                flips |= mark * (coverage.partners[new_one] >> new_other & 1 == 0)
            else:
                flips |= mark * (coverage.holds[sampler] >> new_one & 1 == 0)
            row[one * STATES + other] = flips
            _batch_outcome(channels, channel, coverage, steps, (one, other))


@inline_part
def _batch_outcome(
    channels: Channels, channel: int, coverage: Coverage, steps: NDArray[Any], pair: tuple[int, int]
) -> None:
    (one, other), sampler = pair, signed(channels.sampler[channel])
    cell = channel * ROW + one * STATES + other
    flips, number = signed(channels.outcomes[cell]), signed(channels.fired[cell])
    logged = flips & NOTABLE != 0 or (number > 0 and steps[number - 1].counted)
    new_one, new_other = one ^ (flips & STATE), other ^ (flips >> 8 & STATE)
    here, there = _most_added(coverage, one, new_one), _most_added(coverage, other, new_other)
    mark, flags = coverage.marks[sampler], 0
    if channels.ranges.stays[sampler]:
        flips, flags = flips & ~mark, DOUBTED * (flips & mark != 0)
    elif sampler != UNIFORM and not flips & mark:  # The entry is still good.
        flips, here = flips | mark, max(here, 1)
    flags |= NOTE_HERE * (here > 0) | NOTE_THERE * (there > 0)
    held = coverage.holds[coverage.unmarked]
    flags |= ENTER_HERE * (held >> new_one & (~held >> one | (sampler == coverage.unmarked)) & 1)
    flags |= ENTER_THERE * (held >> new_other & ~held >> other & 1)
    flips &= ~(NOTABLE | NO_MARK)
    channels.batched[cell] = (
        LOGGED * (logged or flags != 0) + ADDED * (here + there) + FLIPS * flips + flags
    )


@inline_part
def _most_added(coverage: Coverage, old: int, new: int) -> int:
    """To one list, when a site goes from one state to another."""
    if new == old or not is_scanned(coverage, new):
        return signed(new != old and is_watched(coverage, new))
    if not coverage.holds[FRONTIER]:
        return 2
    around = 2 * coverage.forward * (coverage.seekers[new] != 0)
    return signed(around + (coverage.partners[new] != 0))
