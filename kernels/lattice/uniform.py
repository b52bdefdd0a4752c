"""The uniform clock: a plan that is all rain.

Every site and bond is picked at a constant rate, whatever its state, and a pick that does not apply
does nothing. Nothing is counted or listed, so the loop has no branch.
"""

from episweep.kernels.arrays import Bytes
from episweep.kernels.jit import part
from episweep.kernels.lattice.layers import Layers
from episweep.kernels.lattice.picks import Picks
from episweep.kernels.lattice.records import unsigned
from episweep.kernels.lattice.sites import STATES


@part
def apply(picks: Picks, count: int, layers: Layers, sites: Bytes) -> None:
    """Apply the first `count` picks to sites that carry no marks."""
    outcomes = layers.outcomes
    for index in range(unsigned(count)):
        here, there = picks.here[index], picks.there[index]
        outcome = outcomes[unsigned(picks.row[index] + sites[here] * STATES + sites[there])]
        sites[here] = outcome
        sites[there] = outcome >> 8
