"""A plan as a table, so that a pick is applied without asking which step it is.

Stack the rates of the steps that a driver fires on the same states, and cut all stacks wherever any
of them has a joint. That leaves *layers*, within each of which given states have one outcome. A
pick falls on a layer in proportion to its thickness, so each step fires at exactly its rate.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from episweep.kernels.arrays import Bytes, Floats
from episweep.kernels.jit import inline_part, part
from episweep.kernels.lattice.plan import (
    DRIVERS,
    EAST_BONDS,
    RAIN,
    Plan,
    Reach,
    fires_both_ways,
    is_watched,
)
from episweep.kernels.lattice.records import record
from episweep.kernels.lattice.run import NO_ONE
from episweep.kernels.lattice.sites import STATES

ROW = STATES * STATES
"""The outcome of states a and b in a layer is at `layer * ROW + a * STATES + b`."""

NOTABLE, STALE = 1 << 4, 1 << 5
"""An outcome holds the two new states, one in each byte. Where lists are kept it may also say that
counts or lists must follow, and that the entry picked no longer belongs in its list."""


class Extent:
    """Where kinds of layer end. Layer 0 does nothing; then come the rain's, then the lists'."""

    site_rain = 1
    rain = 1
    all = 1


class Layers(NamedTuple):
    """Arrays by layer. A pick of a single site counts as a pair of that site with itself."""

    outcomes: NDArray[np.uint16]
    thickness: Floats
    driver: Bytes
    paired: Bytes
    running_rate: Floats
    """In the present window: the rate of picks on the layers up to each."""
    extent: Extent


def new_layers(steps: int) -> Layers:
    """Room for any plan: a step makes two joints at most, in each of two bond lists."""
    most = 1 + 4 * steps
    driver, paired = np.zeros(most, np.uint8), np.zeros(most, np.uint8)
    outcomes = np.zeros(most * ROW, np.uint16)
    return Layers(outcomes, np.zeros(most), driver, paired, np.zeros(most), record(Extent))


@part
def lay_out(layers: Layers, plan: Plan, steps: NDArray[Any], states: int, marked: bool) -> None:
    """Make a plan's layers for a scheme of so many states, with the marks if they are wanted."""
    for one in range(states):
        for other in range(states):
            layers.outcomes[one * STATES + other] = one | other << 8
    layer = 1
    for driver in range(DRIVERS):
        for paired in range(2):
            level = 0.0
            while level < plan.reach.depth[driver, paired]:
                layers.driver[layer], layers.paired[layer] = driver, paired
                ceiling = _fill_layer(layers, layer, plan, steps, states, level)
                if marked:
                    _mark_layer(layers, layer, plan.reach, states)
                layers.thickness[layer] = ceiling - level
                level, layer = ceiling, layer + 1
            if driver == RAIN and not paired:
                layers.extent.site_rain = layer
        if driver == RAIN:
            layers.extent.rain = layer
    layers.extent.all = layer


@inline_part
def _fill_layer(
    layers: Layers, layer: int, plan: Plan, steps: NDArray[Any], states: int, level: float
) -> float:
    """Enter the outcomes just above a level, and return the next joint."""
    row = layers.outcomes[layer * ROW :]
    for one in range(states):
        for other in range(states):
            row[one * STATES + other] = one | other << 8
    driver, ceiling = min(layers.driver[layer], EAST_BONDS), np.inf
    for index in range(len(steps)):
        step, duty = steps[index], plan.duties[index]
        if duty.driver != driver or (step.other != NO_ONE) != layers.paired[layer]:
            continue
        top = duty.floor + step.rate
        forward = backward = duty.floor <= level < top
        if step.other == NO_ONE:
            if forward:
                row[step.one * STATES + step.one] = step.new_one | step.new_one << 8
            forward = backward = False
        elif fires_both_ways(step, driver):
            backward = top <= level < top + step.rate
            top += step.rate * (top <= level)
        elif driver != RAIN and driver != EAST_BONDS:
            forward, backward = forward and not duty.flipped, backward and duty.flipped
        if forward:
            row[step.one * STATES + step.other] = step.new_one | step.new_other << 8
        if backward:
            row[step.other * STATES + step.one] = step.new_other | step.new_one << 8
        if top > level:
            ceiling = min(ceiling, top)
    return ceiling


@inline_part
def _mark_layer(layers: Layers, layer: int, reach: Reach, states: int) -> None:
    row, driver = layers.outcomes[layer * ROW :], layers.driver[layer]
    for one in range(states):
        for other in range(states):
            outcome = np.int64(row[one * STATES + other])
            new_one, new_other = outcome & 0xFF, outcome >> 8
            changed = (new_one != one) | (new_other != other)
            swapped = (new_one == other) & (new_other == one)
            if changed and (not swapped or is_watched(reach, one) or is_watched(reach, other)):
                outcome |= NOTABLE
            if driver >= EAST_BONDS:
                outcome |= STALE * (reach.partners[new_one] >> new_other & 1 == 0)
            elif driver != RAIN:
                outcome |= STALE * (reach.home[new_one] != driver)
            row[one * STATES + other] = outcome
