"""What a plan should cost, in nanoseconds for each unit of the run's time.

A poor guess costs only time.
"""

from typing import NamedTuple

import numpy as np

from episweep.kernels.lattice.sites import forward, uncounted
from episweep.kernels.lattice.thinning.frontier import MOST_ADDED
from episweep.kernels.lattice.thinning.picks import CACHED_SITES
from episweep.kernels.lattice.thinning.plan import (
    BONDS,
    FAST_SITES,
    FRONTIER,
    IDLE,
    SAMPLERS,
    SLOW_SITES,
    UNIFORM,
    Plan,
    is_scanned,
    is_watched,
    slack,
)
from episweep.kernels.primitives.arrays import Integers
from episweep.kernels.primitives.jit import inline_part, part
from episweep.kernels.spatial.run import Run
from episweep.kernels.spatial.steps import NO_ONE, Step, is_swap


class Prices(NamedTuple):
    """Rough nanoseconds on a lattice that fits the cache. They are part of the algorithm."""

    firing: float = 1.3
    """A pick of the uniform clock, when there are no lists."""
    uniform_pick: float = 2.2
    """The same beside lists."""
    site_pick: float = 9.0
    bond_pick: float = 18.0
    """Includes the stale entries that go with each live one."""
    frontier: float = 0.42
    """A pick of the frontier, as a share of that."""
    event: float = 9.0
    """A pick that changes counts or lists."""
    scan: float = 14.0
    """A look at the four bonds of a changed site."""
    batch: float = 80.0
    """No price, but the fewest picks of lists that pay for a batch."""
    tiny: float = 800.0
    """A lattice of up to so many sites may also go event by event, as `direct` does."""
    direct: float = 45.0
    """One such event."""
    stop: float = 400.0
    """What a window adds to each sample."""
    listed: float = 40.0
    """The least that an event costs under a plan with lists, all told."""
    rebuild: float = 0.5
    """For each site, to change plans."""
    replan: float = 1.0
    """Scales the work between one choice of plan and the next."""
    ample: float = 2.0**23
    """Entries that the lists may hold between them, however few bytes a site that leaves."""
    whole: float = 2.0**23
    """A lattice of up to so many sites is never cut into panels."""
    panels: float = 64.0
    """A larger one is cut into at most so many."""
    ring: float = 50.0
    """A ring of a bond between panels, with its cluster, beside the nominal work of windows."""
    borders: float = 0.1
    """No price, but what borders may add to the rest of the work."""
    round: float = 0.125
    """No price, but how often such a bond rings in a round, at most."""


_DEAR, _RULED_OUT = 1e12, 1e40
_WINDOWS = Prices(tiny=0, panels=1)
FORCING = {
    "uniform": _WINDOWS._replace(uniform_pick=_DEAR, site_pick=_RULED_OUT, bond_pick=_RULED_OUT),
    "site lists": _WINDOWS._replace(firing=_RULED_OUT, uniform_pick=_DEAR, bond_pick=_RULED_OUT),
    "bond lists": _WINDOWS._replace(firing=_RULED_OUT, uniform_pick=_DEAR, site_pick=_RULED_OUT),
    "all lists": _WINDOWS._replace(firing=_RULED_OUT, uniform_pick=_RULED_OUT, site_pick=_DEAR),
}
"""Prices that hold a run to one kind of plan, so that each can be tested and timed alone."""


@part
def of_plan(
    prices: Prices,
    bonds: Integers,
    partners: float,
    run: Run,
    plan: Plan,
    room: int,
    need: Integers,
) -> float:
    """Infinite if the lists would not fit their room. Sets `need` (sampler,) to their lengths.

    `bonds` is as in `Planner`, and `partners` as from `frontier.partners_each`.
    """
    counts, size, coverage = run.counts, run.frame.area, plan.coverage
    blind = size * coverage.each[UNIFORM]
    for sampler in range(SAMPLERS):
        need[sampler] = 0
    if not coverage.sound:
        return np.inf
    if not coverage.has_lists and run.history.stored == 0:
        return float(blind * prices.firing * (1.4 if size > CACHED_SITES else 1))

    cost, listed = blind * prices.uniform_pick, 0
    for state in range(len(counts)):
        need[coverage.list_of[state]] += counts[state]
    for index, step in enumerate(run.steps):
        if plan.assignments[index].sampler == IDLE:
            continue
        scans = int(is_scanned(coverage, step.new_one) and step.new_one != step.one)
        if step.other != NO_ONE:
            scans += is_scanned(coverage, step.new_other) and step.new_other != step.other
        if not is_swap(step) or is_watched(coverage, step.one) or is_watched(coverage, step.other):
            places = _places(run, step, bonds[index])
            cost += places * step.rate * (prices.event + scans * prices.scan)
        if plan.assignments[index].sampler >= FRONTIER:
            listed += bonds[index]
    for sampler in (FAST_SITES, SLOW_SITES):
        cost += _with_slack(need[sampler]) * coverage.each[sampler] * prices.site_pick
    most = min(size, listed + uncounted(run.frame))
    if coverage.holds[FRONTIER]:
        need[FRONTIER] = most + MOST_ADDED
        picks = _with_slack(listed / partners) * coverage.each[FRONTIER]
        cost += picks * prices.frontier * prices.bond_pick
    for sampler in range(BONDS, SAMPLERS):
        need[sampler] = most * (coverage.each[sampler] > 0)
        picks = _with_slack(listed / coverage.forward) * coverage.each[sampler]
        cost += picks * prices.bond_pick * partners / 1.5  # An event leaves the others stale.
    entries = 0
    for sampler in range(FAST_SITES, SAMPLERS):
        entries += need[sampler]
    cost *= _crowding(size)
    return np.inf if coverage.has_lists and 1.1 * entries + 128 > room else float(cost)


@inline_part
def _with_slack(length: float) -> float:
    return length + min(length, slack(length))


@inline_part
def of_events(prices: Prices, bonds: Integers, run: Run, stops: float) -> tuple[float, float]:
    """The cost of going event by event, less what that saves on so many stops in a unit of time.

    Also the least that any plan with lists can be expected to cost.
    """
    changes = swaps = 0.0
    for index, step in enumerate(run.steps):
        events = step.rate * _places(run, step, bonds[index])
        changes, swaps = changes + events * (not is_swap(step)), swaps + events * is_swap(step)
    cost = max(0.0, prices.direct * (changes + swaps) - prices.stop * stops)
    return cost, prices.listed * changes * _crowding(run.frame.area)


@inline_part
def _places(run: Run, step: Step, bonds: int) -> float:
    """About how many sites or bonds a step can fire on. Only a contagion's bonds are counted."""
    if step.other == NO_ONE:
        return float(run.counts[step.one])
    if is_swap(step):
        return float(
            2.0
            * forward(run.frame)
            * run.counts[step.one]
            * run.counts[step.other]
            / run.frame.area
        )
    return float(bonds)


@inline_part
def _crowding(size: int) -> float:
    """On a tiny lattice, picks keep waiting for one another."""
    return 1 + 150 / (size + 100)
