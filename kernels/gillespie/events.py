"""The innermost loop: one event in each lane at every step, until some lane needs attention.

Each lane is Gillespie's direct method on its own stream: wait an exponential time at the total
rate, then pick a reaction in proportion to its rate. A wait that passes the lane's next stop is
thrown away, which is exact because the exponential distribution has no memory. Counts are
doubles, which hold whole numbers exactly up to 9e15 and cannot overflow in a product.
"""

import math

import numpy as np

from episweep.kernels.gillespie.lanes import CARRY, CEILING, FLOOR, LEFT, Formulas, Lanes, Reactions
from episweep.kernels.gillespie.stepwise import update
from episweep.kernels.gillespie.stops import Schedule
from episweep.kernels.primitives.arrays import Floats, Integers, unsigned
from episweep.kernels.primitives.jit import inline_part
from episweep.kernels.primitives.random import next_word
from episweep.kernels.primitives.vectors import (
    LANES,
    Vector,
    every,
    fused,
    load,
    packed,
    reinterpret,
    store,
    where,
)

_ONE = np.float64(1).view(np.uint64)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_UNITS = np.float64(2**52).view(np.uint64)
_MANTISSA = np.uint64(2**52 - 1)


@inline_part
def uniform(bits: Vector) -> Vector:
    """An odd multiple of 2**-53, so never 0 or 1."""
    return reinterpret((bits >> 12) | _ONE) - (1 - 2.0**-53)


@inline_part
def minus_log(x: Vector) -> Vector:
    """-ln x to within rounding. A library's logarithm would differ between machines.

    With x = m 2**k and m near 1, ln m is twice the inverse tanh of (m - 1) / (m + 1).
    """
    bits = reinterpret(x) + (_ONE - _ROOT_HALF)
    k = reinterpret((bits >> 52) | _UNITS) - (2.0**52 + 1023)
    m = reinterpret((bits & _MANTISSA) + _ROOT_HALF)
    s = (1 - m) / (1 + m)
    s2 = s * s
    s4 = s2 * s2
    s8 = s4 * s4
    # The series in pairs of terms, which the processor works out at the same time.
    low = fused(s4, _two_terms(s2, 5), _two_terms(s2, 1))
    middle = fused(s4, _two_terms(s2, 13), _two_terms(s2, 9))
    return fused(s, fused(s8, fused(s8, _two_terms(s2, 17), middle), low), k * -math.log(2))


@inline_part
def _two_terms(square: Vector, power: int) -> Vector:
    return fused(square, every(2 / (power + 2)), every(2 / power))


@inline_part
def _sum(counts: Floats, states: Integers) -> Vector:
    total = every(0.0)
    for index in range(len(states)):
        total = total + load(counts, states[index])
    return total


@inline_part
def _add_rates(table: Reactions, lanes: Lanes) -> Vector:
    """Fill in the running sums, and give the total rate."""
    total = every(0.0)
    for reaction in range(len(table.factors)):
        factor = table.factors[reaction]
        first = load(lanes.constants, reaction) * load(lanes.counts, factor["first"])
        total = total + first * (load(lanes.counts, factor["second"]) - factor["overlap"])
        store(lanes.sums, reaction + 1, total)
    return total


@inline_part
def _react(table: Reactions, lanes: Lanes, mark: Vector) -> None:
    """Fire the reaction whose stretch of the running sums holds the mark, if any does."""
    for pair in range(unsigned(len(table.changes) // 2)):
        one, other = table.changes[pair + pair], table.changes[pair + pair + unsigned(1)]
        below, above = load(lanes.sums, one["reaction"]), load(lanes.sums, one["reaction"] + 1)
        fired = where(above <= mark, 0.0, where(below <= mark, 1.0, 0.0))
        for state, amount in ((one["state"], one["amount"]), (other["state"], other["amount"])):
            store(lanes.counts, state, fused(fired, every(amount), load(lanes.counts, state)))


@inline_part
def out_of_range(table: Reactions, lanes: Lanes) -> int:
    """A bit for each lane that has met its floor or its ceiling."""
    below = packed(_sum(lanes.counts, table.vital) <= load(lanes.limits, FLOOR))
    return below | packed(load(lanes.limits, CEILING) <= _sum(lanes.counts, table.capped))


@inline_part
def fire(
    table: Reactions,
    lanes: Lanes,
    schedule: Schedule | None,
    formulas: Formulas | None,
    busy: int,
    steps: int,
) -> tuple[int, int, int]:
    """Take at most `steps` steps. Gives those unused, the lanes that have halted, and those whose
    last step is a candidate for `thinning.judge`. Sets of lanes, such as `busy`, are bits.

    A lane halts when it meets its floor or ceiling, at its stop, where no time is left, or when
    its counts spoil the bounds of its window.
    """
    stream, limits = lanes.stream, lanes.limits
    generator = load(stream, 0), load(stream, 1), load(stream, 2), load(stream, 3)
    left, carry = load(limits, LEFT), load(limits, CARRY)
    guarded = len(table.vital) + len(table.capped) > 0
    # Each logarithm is begun a step early, but its word leaves the stream only once it is used.
    bits, following = next_word(generator)
    exponential = minus_log(uniform(bits))
    halted, candidates = 0, 0
    while steps > 0 and not halted | candidates:
        steps -= 1
        if schedule is not None and formulas is not None and formulas.stepwise:
            halted = update(formulas, schedule.source, lanes, busy)
            if halted:
                for lane in range(LANES):
                    if halted >> lane & 1:
                        formulas.windows[lanes.seated[lane]]["open"] = False
                break
        total = _add_rates(table, lanes)
        bits, generator = next_word(following)
        mark = uniform(bits) * total
        # Kahan's summation: a wait far below the last digit of `left` still counts in full.
        wait = exponential / total + carry
        arrived, remaining = left <= wait, left - wait
        left, carry = remaining, wait - (left - remaining)
        bits, following = next_word(generator)
        exponential = minus_log(uniform(bits))
        # A branch, so that the usual step need not wait for the division.
        halted = packed(arrived)
        if halted:
            left = where(arrived, 0.0, left)
            _react(table, lanes, where(arrived, -1.0, mark))
        else:
            _react(table, lanes, mark)
        if formulas is not None and formulas.reactions < len(table.factors):
            candidates = packed(load(lanes.sums, formulas.reactions) <= mark) & busy & ~halted
            if candidates:
                store(lanes.sums, len(lanes.sums) - 1, mark)
        if guarded:
            halted |= out_of_range(table, lanes)

    for row, words in enumerate(generator):
        store(stream, row, words)
    store(limits, LEFT, left)
    store(limits, CARRY, carry)
    return steps, halted, candidates
