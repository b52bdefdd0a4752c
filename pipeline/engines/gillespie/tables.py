"""A scheme and its formulas, laid out for the lanes."""

import numpy as np

from episweep.engines.gillespie.bookkeeping import watched
from episweep.grid.points import Batch, Setting
from episweep.kernels.gillespie.lanes import (
    CHANGE,
    COMPUTED,
    FACTOR,
    STEP,
    WINDOW,
    Formulas,
    Lanes,
    Reactions,
)
from episweep.kernels.primitives.arrays import Floats, Integers
from episweep.kernels.primitives.formulas import READ, STATES
from episweep.kernels.primitives.vectors import LANES, vector_array


def _unit_row(setting: Setting) -> int:
    """The row of the counts that holds 1."""
    return len(setting.scheme.states) + len(setting.counters.names)


def _reactants(setting: Setting) -> np.ndarray:
    """(reaction,) of `FACTOR`."""
    reactants = setting.scheme.reactants()
    first, second = np.where(reactants < 0, _unit_row(setting), reactants).T
    overlap = (first == second) & (reactants[:, 0] >= 0)
    return np.array(list(zip(first, second, overlap, strict=True)), dtype=FACTOR)


def new_reactions(setting: Setting) -> Reactions:
    """Counters are counts that no rate depends on."""
    factors = _reactants(setting)
    factors[setting.flux] = (_unit_row(setting), _unit_row(setting), 0)
    changes = np.vstack([setting.scheme.changes().T, setting.counters.weights])
    amounts = []
    for reaction, column in enumerate(changes.T):
        own = [(state, reaction, column[state]) for state in np.flatnonzero(column)]
        amounts += own + [(0, reaction, 0)] * (len(own) % 2)
    channels = np.concatenate([factors, factors[setting.timed]])
    return Reactions(channels, np.array(amounts, dtype=CHANGE), *watched(setting))


def new_lanes(setting: Setting) -> tuple[Lanes, Floats]:
    """Empty lanes, and their counts followed by two rows for each register."""
    counts = _unit_row(setting) + 1
    channels = len(setting.scheme.reactions) + int(setting.timed.sum())
    heights = (4, channels, 4, channels + 2, counts + 2 * setting.program.size)
    # A row that straddled two cache lines would be much slower to read back.
    rows = vector_array(sum(heights))
    stream, constants, limits, sums, values = np.split(rows, np.cumsum(heights[:-1]))
    values[counts - 1] = 1
    seated = np.full(LANES, -1)
    return Lanes(seated, stream.view(np.uint64), values[:counts], constants, limits, sums), values


def _rows(setting: Setting) -> Integers:
    """(register, 2). A state's register is its row of the counts."""
    program, states = setting.program, len(setting.scheme.states)
    low = _unit_row(setting) + 1 + 2 * np.arange(program.size)
    low[STATES : STATES + states] = np.arange(states)
    return np.stack([low, low + program.timed], axis=1)


def new_formulas(batch: Batch, values: Floats) -> Formulas:
    """For runs that have formulas or triggers."""
    points, setting = batch.points, batch.points.setting
    program, rows, reactions = setting.program, _rows(setting), len(setting.scheme.reactions)
    stepwise = setting.stateful | setting.flux
    order = np.append(np.flatnonzero(stepwise), np.flatnonzero(setting.computed & ~stepwise))
    registers = setting.rate_register[order]

    computed = np.zeros(len(order), dtype=COMPUTED)
    computed["reaction"], computed["register"] = order, registers
    computed["excess"] = (setting.timed * (reactions - 1 + np.cumsum(setting.timed)))[order]
    computed["low"], computed["high"] = rows[registers].T
    for name in FACTOR.names or ():
        computed[name] = _reactants(setting)[name][order]

    code = program.code_for(setting.rate_register[stepwise])
    varying = code[program.stateful[code[:, 1]]]
    steps = [
        (op, left * (op == READ), *rows[target], *rows[left], *rows[right])
        for op, target, left, right in varying.tolist()
    ]
    read = {*setting.rate_register[stepwise].tolist(), *program.operands(varying[:, 1])}
    pairs = (setting.scheme.reactants()[:, 1] >= 0) & ~setting.flux
    return Formulas(
        reactions=reactions,
        code=program.code_for(registers),
        computed=computed,
        stepwise=int(stepwise.sum()),
        steps=np.array(steps, dtype=STEP),
        inputs=np.array(sorted(i for i in read if not program.stateful[i]), dtype=np.int64),
        rows=rows,
        values=values,
        scale=np.where(pairs[order], (points.contacts / points.size)[:, None], 1.0).copy(),
        scales=vector_array(len(order)),
        low=np.zeros(program.size),
        high=np.zeros(program.size),
        checked=np.zeros(len(order), dtype=np.int64),
        windows=np.zeros(len(batch), dtype=WINDOW),
    )
