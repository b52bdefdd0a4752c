"""Pick from a very long list without leaping about in it.

Each leap would wait for memory. So one pass takes a random sample of the list and shuffles it to
the list's end, where it lies like a deck of cards on top of the rest:

    start | not sampled | deck | dealt, or listed since | end

A pick that falls left of the deck's top is given the top card instead. That is a uniform choice
among the very same entries, since nothing has looked at their order.
"""

from episweep.kernels.arrays import Narrow, Words, signed, unsigned
from episweep.kernels.intrinsics import prefetch_far
from episweep.kernels.jit import inline_part, part
from episweep.kernels.lattice.layers import ROW, Layers
from episweep.kernels.lattice.lists import Lists
from episweep.kernels.lattice.picks import BLOCK, Picks
from episweep.kernels.lattice.plan import DRIVERS, FAST_SITES
from episweep.kernels.random import below, exponential

_CARDS = 2.0**17
"""About how many a deck holds: few enough to shuffle in the cache."""


@inline_part
def renew(lists: Lists, stream: Words, longer_than: float, scratch: Narrow) -> None:
    """Make a deck for each list that is long and has none left."""
    ledger = lists.ledger
    for driver in range(FAST_SITES, DRIVERS):
        start, end = ledger.start[driver], ledger.end[driver]
        if ledger.cards[driver] == 0 and end - start > longer_than:
            ledger.top[driver] = end
            ledger.cards[driver] = _sample(lists.entries, start, end, stream, scratch)


@part
def _sample(entries: Narrow, start: int, end: int, stream: Words, scratch: Narrow) -> int:
    """Move each entry, with one and the same chance, into a shuffled run at the end."""
    mean_gap, place, cards = 1 + (end - start) / _CARDS, end, 0
    while place >= start:
        found = 0
        while found < BLOCK:
            place -= 1 + int(exponential(stream) * mean_gap)
            if place < start:
                break
            scratch[found] = place
            found += 1
        for chosen in scratch[:found]:
            prefetch_far(entries, chosen)
        for chosen in scratch[:found]:
            cards += 1
            bottom, slot = unsigned(end - cards), unsigned(end - 1 - below(stream, cards))
            card = entries[chosen]
            entries[chosen] = entries[bottom]
            entries[bottom] = entries[slot]
            entries[slot] = card
    return cards


@part
def deal(picks: Picks, count: int, layers: Layers, lists: Lists) -> None:
    """Send picks, once they have their entries, to the decks for as long as those last."""
    ledger, end = lists.ledger, layers.extent.end
    for driver in range(FAST_SITES, DRIVERS):
        first_row, end_row = end[driver - 1] * ROW, end[driver] * ROW
        top = ledger.top[driver]
        bottom = top - ledger.cards[driver]
        for index in range(unsigned(count * (top > bottom))):
            entry, row = signed(picks.where[index]), signed(picks.row[index])
            dealt = (first_row <= row) & (row < end_row) & (entry < top) & (top > bottom)
            top -= dealt
            picks.where[index] = entry + ((top - entry) & -signed(dealt))
        ledger.top[driver], ledger.cards[driver] = top, top - bottom
