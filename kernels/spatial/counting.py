"""Counters: how often each step has fired."""

from episweep.kernels.primitives.arrays import unsigned
from episweep.kernels.primitives.jit import inline_part
from episweep.kernels.spatial.run import Extras, JobExtras, Run


@inline_part
def count(extras: Extras | None, number: int) -> None:
    """Note a firing of the step whose index is `number - 1`; 0 is a null event."""
    count_many(extras, number, 1)


@inline_part
def count_many(extras: Extras | None, number: int, times: int) -> None:
    """The same for so many firings."""
    if extras is None:
        return
    if len(extras.fired):
        extras.fired[unsigned(number)] += times


@inline_part
def sample(given: JobExtras | None, extras: Extras | None, run: Run) -> None:
    """Add the counters, and the record of the triggers, to the sample being taken."""
    if given is None or extras is None:
        return
    place, time = run.clock.run, run.clock.samples
    for counter in range(len(given.weights)):
        total = 0
        for index in range(len(run.steps)):
            total += given.weights[counter, index] * extras.fired[index + 1]
        given.counter_counts[place, time, counter] = total
    for trigger in range(len(given.triggers)):
        given.trigger_counts[place, time, trigger] = given.tallies[place, trigger]["acted"]
