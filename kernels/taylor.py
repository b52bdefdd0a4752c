"""The Taylor series method, for equations whose right sides are sums of products and quotients.

Each step builds the solution's power series by recurrence, then goes as far as the last two terms
allow. The error is held relative to each variable, however small that is, so none changes sign.
The series is the solution all along the step, so samples are as accurate as its end.

Runs advance side by side, one to a lane, in loops that vectorise. Lanes share no arithmetic, and
none is reordered or fused, so a run's numbers do not depend on its neighbours.
"""

import math
from typing import NamedTuple

import numpy as np

from episweep.kernels.arrays import Flags, Floats, Integers
from episweep.kernels.jit import inline, kernel, routine

ORDER = 16
"""A power of two, so that its root is a few square roots, which vectorise."""
TOLERANCE = 1e-9
"""For the last two terms that are kept. The first one dropped is smaller again."""
LANES = 64
RANGE = 2.0**200
"""A run stops for new units when a value leaves (1 / RANGE, RANGE), well before underflow."""


class Program(NamedTuple):
    """The right sides, as arithmetic on rows: the variables, the constant 1, then the results."""

    left: Integers
    """(operation,): a row."""
    right: Integers
    """(operation,): the row that it is multiplied or divided by."""
    divides: Flags
    """(operation,)"""
    source: Integers
    """(term,): the row that a coefficient multiplies."""
    target: Integers
    """(term,): the variable whose derivative the term adds to."""


class Runs(NamedTuple):
    """Runs under way. The first four fields change as they advance."""

    value: Floats
    """(run, variable), in each variable's own unit."""
    time: Floats
    """(run,)"""
    step: Floats
    """(run,): the length to try next."""
    sample: Integers
    """(run,): the first sample not yet taken."""
    end: Floats
    """(run,): where to stop. A sample at that very time is not taken."""
    coefficient: Floats
    """(run, term), in the same units."""
    root_unit: Floats
    """(run, variable): the square root of the unit, which itself may be too small for a float."""
    place: Integers
    """(run,): the run's place among the samples."""


class _Block(NamedTuple):
    """Working space, with the lane last. Series are in powers of (t - time) / step."""

    series: Floats
    """(row, power, lane)"""
    coefficient: Floats
    """(term, lane)"""
    value: Floats
    """(variable, lane), at the end of the step."""
    step: Floats
    """(lane,): 0 where the run has stopped."""
    stretch: Floats
    """(lane,): the multiple of `step` that would just meet the tolerance."""
    taken: Floats
    """(lane,): the multiple of `step` that is taken."""


def advance(program: Program, runs: Runs, times: Floats, samples: Floats, steps: int) -> None:
    """Advance each run until it ends, has tried `steps` steps, or needs new units.

    `samples` is (place, time, state): the states are the first variables.
    """
    variables = runs.value.shape[1]
    lanes = min(LANES, len(runs.time))
    block = _Block(
        np.zeros((variables + 1 + len(program.left), ORDER + 1, lanes)),
        np.zeros((len(program.source), lanes)),
        np.zeros((variables, lanes)),
        *np.zeros((3, lanes)),
    )
    block.series[variables, 0] = 1.0
    _advance(program, runs, block, times, samples, steps)


@kernel
def _advance(
    program: Program, runs: Runs, block: _Block, times: Floats, samples: Floats, steps: int
) -> None:
    for first in range(0, len(runs.time), LANES):
        lanes = min(LANES, len(runs.time) - first)
        _load(runs, first, block, lanes)
        for _ in range(steps):
            _expand(program, block, lanes)
            _choose_steps(block, lanes)
            _sum_series(block, lanes)
            lanes = _finish_steps(runs, first, block, lanes, times, samples)
            if lanes == 0:
                break


@inline
def _load(runs: Runs, first: int, block: _Block, lanes: int) -> None:
    for lane in range(lanes):
        run = first + lane
        block.step[lane] = min(runs.step[run], runs.end[run] - runs.time[run])
        for variable in range(len(block.value)):
            block.series[variable, 0, lane] = runs.value[run, variable]
        for term in range(len(block.coefficient)):
            block.coefficient[term, lane] = runs.coefficient[run, term]


@routine
def _expand(program: Program, block: _Block, lanes: int) -> None:
    """Power k of every row gives power k + 1 of the variables."""
    series, variables = block.series, len(block.value)
    for power in range(ORDER):
        for operation in range(len(program.left)):
            row = variables + 1 + operation
            left, right = program.left[operation], program.right[operation]
            if program.divides[operation]:
                _divide(series, row, left, right, power, lanes)
            else:
                _multiply(series, row, left, right, power, lanes)
        for variable in range(variables):
            for lane in range(lanes):
                series[variable, power + 1, lane] = 0.0
        for term in range(len(program.source)):
            source, target = program.source[term], program.target[term]
            for lane in range(lanes):
                flow = block.coefficient[term, lane] * series[source, power, lane]
                series[target, power + 1, lane] += flow
        share = 1.0 / (power + 1)
        for variable in range(variables):
            for lane in range(lanes):
                series[variable, power + 1, lane] *= block.step[lane] * share


@inline
def _multiply(series: Floats, row: int, left: int, right: int, power: int, lanes: int) -> None:
    for lane in range(lanes):
        series[row, power, lane] = series[left, power, lane] * series[right, 0, lane]
    for k in range(power):
        for lane in range(lanes):
            series[row, power, lane] += series[left, k, lane] * series[right, power - k, lane]


@inline
def _divide(series: Floats, row: int, left: int, right: int, power: int, lanes: int) -> None:
    """A quotient by 0 counts as 0, which is why a variable must leave 0 in a tiny step."""
    for lane in range(lanes):
        series[row, power, lane] = series[left, power, lane]
    for k in range(power):
        for lane in range(lanes):
            series[row, power, lane] -= series[row, k, lane] * series[right, power - k, lane]
    for lane in range(lanes):
        divisor = series[right, 0, lane]
        series[row, power, lane] = series[row, power, lane] / divisor if divisor > 0 else 0.0


@routine
def _choose_steps(block: _Block, lanes: int) -> None:
    series, error = block.series, block.stretch
    for lane in range(lanes):
        error[lane] = 0.0
    for variable in range(len(block.value)):
        for lane in range(lanes):
            value = series[variable, 0, lane]
            tail = abs(series[variable, ORDER - 1, lane]) + abs(series[variable, ORDER, lane])
            error[lane] += tail / value if value > 0 else 0.0
    for lane in range(lanes):
        stretch = math.sqrt(math.sqrt(math.sqrt(math.sqrt(TOLERANCE / error[lane]))))
        # A series that overflowed gives 0 or NaN, and one that underflowed gives infinity.
        block.stretch[lane] = min(stretch, 1e6) if stretch > 1e-6 else 1e-6
        # Far from the length that it was built for, its terms say too little about the error.
        block.taken[lane] = min(stretch, 2.0) if stretch > 0.25 else 0.0


@routine
def _sum_series(block: _Block, lanes: int) -> None:
    series, value = block.series, block.value
    for variable in range(len(value)):
        for lane in range(lanes):
            total = series[variable, ORDER, lane]
            for power in range(ORDER - 1, -1, -1):
                total = total * block.taken[lane] + series[variable, power, lane]
            value[variable, lane] = total


@inline
def _series_at(series: Floats, variable: int, lane: int, where: float) -> float:
    total: float = series[variable, ORDER, lane]
    for power in range(ORDER - 1, -1, -1):
        total = total * where + series[variable, power, lane]
    return total


@routine
def _finish_steps(
    runs: Runs, first: int, block: _Block, lanes: int, times: Floats, samples: Floats
) -> int:
    """Take the samples within each step and move to its end. Gives the lanes still needed."""
    series, needed = block.series, 0
    for lane in range(lanes):
        run, step = first + lane, block.step[lane]
        if step == 0:
            continue
        start, end, stretch, in_range = runs.time[run], runs.end[run], block.stretch[lane], True
        if block.taken[lane] > 0:
            ends = block.taken[lane] * step >= end - start
            runs.time[run] = end if ends else min(start + block.taken[lane] * step, end)
            sample = runs.sample[run]
            while times[sample] < runs.time[run]:
                where = (times[sample] - start) / step
                for state in range(samples.shape[2]):
                    root = runs.root_unit[run, state]
                    value = _series_at(series, state, lane, where)
                    samples[runs.place[run], sample, state] = value * root * root
                sample += 1
            runs.sample[run] = sample
            for variable in range(len(block.value)):
                value = block.value[variable, lane]
                if ends:
                    value = _series_at(series, variable, lane, (end - start) / step)
                if value != 0:
                    in_range &= 1 / RANGE < value < RANGE
                    # Nothing bounds the error in a variable that was 0 but the step's smallness.
                    if series[variable, 0, lane] == 0:
                        stretch = min(stretch, 1.0)
                series[variable, 0, lane] = runs.value[run, variable] = value
        runs.step[run] = step * stretch
        block.step[lane] = min(runs.step[run], end - runs.time[run]) if in_range else 0.0
        if block.step[lane] > 0:
            needed = lane + 1
    return needed
