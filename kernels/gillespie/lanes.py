"""The tables and arrays with which runs advance side by side, one in each lane of a vector."""

from typing import NamedTuple

import numpy as np

from episweep.kernels.primitives.arrays import Floats, Integers, Words

LEFT, CARRY, FLOOR, CEILING = range(4)
"""The rows of `Lanes.limits`."""

FACTOR = np.dtype([("first", "u4"), ("second", "u4"), ("overlap", "f8")])
"""A channel's rate is its constant times counts[first] times (counts[second] - overlap)."""

CHANGE = np.dtype([("state", "u4"), ("reaction", "u4"), ("amount", "f8")])


class Reactions(NamedTuple):
    """A scheme as tables. A missing reactant is the last row of the counts, which holds 1."""

    factors: np.ndarray
    """(channel,) of `FACTOR`: each reaction, then once more each whose rate changes in time."""
    changes: np.ndarray
    """Of `CHANGE`: what each reaction adds to the counts that it changes, two rows at a time."""
    vital: Integers
    """The states whose sum is held against a lane's floor."""
    capped: Integers
    """The states whose sum is held against its ceiling."""


class Lanes(NamedTuple):
    """The runs in hand. The last axis of each array is the lane."""

    seated: Integers
    """The run in each lane, or -1."""
    stream: Words
    counts: Floats
    """The states, the counters, and 1."""
    constants: Floats
    """Of each channel."""
    limits: Floats
    """The time left to the next stop and its rounding error; a floor and a ceiling for counts."""
    sums: Floats
    """Room for the running sum of the channels' rates, from 0, and then for a candidate's mark."""


COMPUTED = np.dtype(
    [
        ("reaction", "u4"),
        ("excess", "u4"),  # The channel for what a rate in time may have above its lower bound.
        ("register", "u4"),
        ("low", "u4"),  # The rows of `Formulas.values` that hold its bounds.
        ("high", "u4"),
        ("first", "u4"),  # Its reactants, as in `FACTOR`, also if it is a flux.
        ("second", "u4"),
        ("overlap", "f8"),
    ],
    align=True,
)
"""A reaction whose rate comes from a formula. It changes in time if `excess` is not 0."""

STEP = np.dtype(
    [("op", "u4"), ("slot", "u4")]
    + [(f"{name}_{end}", "u4") for name in ("target", "left", "right") for end in ("low", "high")]
)
"""An instruction on rows of `Formulas.values`."""

WINDOW = np.dtype(
    [
        ("open", "i8"),
        ("start", "f8"),
        ("end", "f8"),
        ("width", "f8"),  # To try for the next one; 0 for any.
        ("candidates", "i8"),
        ("culprit", "i8"),  # With `BAD_RATE`: the reaction, and its lower bound at `end`.
        ("value", "f8"),
    ]
)
"""The span of time for which a run's rates are bounded."""


class Formulas(NamedTuple):
    """The computed rates. Runs without any, and without triggers, have None."""

    reactions: int
    """The channels after so many offer candidates."""
    code: Integers
    computed: np.ndarray
    """Of `COMPUTED`."""
    stepwise: int
    """So many of them, the first, depend on the counts, and are worked out after every event."""
    steps: np.ndarray
    """Of `STEP`: the instructions that depend on the counts."""
    inputs: Integers
    """The registers that those read, of the ones that do not."""
    rows: Integers
    """(register, 2): the rows of `values` for its bounds; one and the same unless it has t."""
    values: Floats
    """(row, lane). It begins with `Lanes.counts`."""
    scale: Floats
    """(point, computed): what turns a rate into a channel's constant."""
    scales: Floats
    """(computed, lane): the same."""
    low: Floats
    """(register,): room for one run's bounds."""
    high: Floats
    checked: Integers
    """(computed,): room for the registers of the rates that must be sound."""
    windows: np.ndarray
    """(run,) of `WINDOW`: part of the runs' state."""
