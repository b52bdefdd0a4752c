"""The errors of the restart method, whose runs jump back into their own past.

That past holds the very descent that led to extinction. So jumps cluster, lifetimes come out too
short, and a run may be held for long among few infected, where it also scatters too little to show
its error. docs/methods/statistics.md gives the rules below, and the cases that they were set from.
"""

from typing import NamedTuple

import numpy as np

from episweep.kernels.primitives.arrays import Flags, Floats, Integers
from episweep.store.batches import widening

_CLUSTERED = 3.0
_MEASURED = 4.0
"""Both in standard errors of the jumps' dispersion."""
_GEOMETRIC = 1.25
"""The excess dispersion to allow for, where the number infected is distributed geometrically."""
_HELD = 2.5
"""The scatter of a lone run's mean there, in deviations of the state, over the root of the bias."""
_MOST_BIAS = 0.15
"""Beyond this the rules fail, and no error is given."""


class Jumps(NamedTuple):
    """(point,) each: what the runs did in the window."""

    runs: Integers
    made: Floats
    lifetime: Floats
    spread: Floats
    freedom: Floats
    """The variance of the rate of jumps, and its degrees of freedom."""
    memory: Floats
    """The span of its past that a run jumps into."""


def errors(
    jumps: Jumps, mean: Floats, std: Floats, error: Floats, infected: Flags
) -> tuple[Floats, Floats, Flags]:
    """The errors of the means, the lifetime's relative error, and whether the runs are too short.

    The means, their deviations and their sampling errors are (state, point), in people.
    """
    runs, count, lifetime, spread, freedom, memory = jumps
    remembered, chance = memory / lifetime, np.sqrt(2 / freedom + 1 / count)
    excess = np.fmax(spread * lifetime**2 * count - 1, 0)
    shape = _shape(mean[infected].sum(axis=0), std[infected].sum(axis=0)) * (count > 0)
    expected = _GEOMETRIC * shape**2
    # Where a run remembers hardly a jump, a small excess is mostly chance.
    measured = np.fmax(excess - chance / (1 + remembered), 0) / (2 + remembered)
    feared = expected / (2 + remembered)
    bias = np.fmax(measured, np.fmin(expected, excess + _MEASURED * chance) / (2 + remembered))

    noise, held = np.sqrt((1 + excess) / count), _HELD * shape * std * np.sqrt(feared) / runs
    shift = np.fmax(bias * shape * std, measured / noise * error)
    error = np.hypot(np.maximum(error, held), shift)
    # Few jumps are nearly Poisson's, and their variance needs no estimate. But the lifetime may
    # then lie much further above its estimate than below.
    least = (1 + 8 / count**2) ** 2 / count
    of_lifetime = np.sqrt(np.fmax(spread * (lifetime * widening(freedom)) ** 2, least) + bias**2)

    unknown = feared > _MOST_BIAS
    # The bias rests on a variance, which few parts may give far too large.
    dominant = (excess > _CLUSTERED * chance) & (measured > noise * widening(freedom) ** 2)
    withheld = np.where(unknown, np.nan, 1)
    return error * withheld, of_lifetime * withheld, unknown | dominant


def _shape(mean: Floats, std: Floats) -> Floats:
    """1 below the threshold, where the number infected is geometric; small if it keeps clear of 0.

    It stands in for the dispersion of the jumps, which few runs cannot measure.
    """
    return np.where(std > 0, std**2 / np.maximum(mean * (mean - 1), std**2), 0)
