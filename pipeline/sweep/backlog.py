"""One engine's runs that are still to do, dealt out in batches, the longest first."""

import itertools
import math
import re
from collections import deque
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from episweep.engines.base import Engine
from episweep.grid.axes import Grid
from episweep.kernels.primitives.arrays import Flags, Floats, Integers
from episweep.store.layout import Layout
from episweep.store.work import checkpoint_names
from episweep.sweep.task import TRIAL

_TASK_BYTES = 16_000_000
_STRETCH = 1.5
"""The factor by which a task may grow or shrink, to end with a block."""
_BRIEF = 0.2
"""Seconds. The runs of so brief a block stay in its order, which saves the writer a copy."""
_SOUGHT = 20_000
"""Runs go out in order, so those with a checkpoint are among the first so many."""


class Backlog:
    """`wanted` is (point, seed). Costs are the engine's guesses, which `pace` corrects."""

    def __init__(self, engine: Engine, grid: Grid, wanted: Flags, distrusted: int = 0) -> None:
        self.distrusted = distrusted
        """The last version of the engine whose runs and checkpoints do not count as there."""
        self.engine, self.grid, self.layout = engine, grid, Layout(engine, grid)
        self.unfinished, self._waiting = wanted.copy(), wanted.ravel().copy()
        self.cost, self.memory = np.zeros((2, len(wanted)))
        self.threads = 1
        """The most that one of its runs can put to use."""
        for slab in grid.slabs(np.flatnonzero(wanted.any(axis=1))):
            points = grid.points(slab)
            self.cost[slab] = engine.cost(points) + self.layout.storing_seconds
            self.memory[slab] = engine.memory(points)
            self.threads = max(self.threads, int(engine.threads(points).max()))
        self.least_memory = float(self.memory[wanted.any(axis=1)].min(initial=math.inf))
        self.total = self.waiting = int(wanted.sum())
        self.total_cost = float(self.cost @ wanted.sum(axis=1))
        self.done = self.failed = 0
        self.ended_cost = 0.0
        self.given_up = False
        self._seconds = self._timed_cost = 0.0
        self.head_starts: dict[int, float] = {}
        """The share of some runs that is in a checkpoint already, and so costs nothing."""
        self._reasons: set[str] = set()
        self._probes: Integers | None = None
        self._ahead: deque[Integers] = deque()
        self._apart: deque[Integers] = deque()
        self._edges = self.layout.block_edges()
        self._blocks = self._ordered_blocks()

    @property
    def pace(self) -> float:
        """Seconds for a unit of cost."""
        return (self._seconds + 0.05) / (self._timed_cost + 0.05)

    @property
    def seconds_left(self) -> float:
        """On one core."""
        return (self.total_cost - self.ended_cost) * self.pace

    def cost_of(self, runs: Integers) -> Floats:
        """(run,)."""
        cost = self.cost[runs // len(self.grid.seeds)]
        for place in np.flatnonzero(np.isin(runs, [*self.head_starts])) if self.head_starts else ():
            cost[place] *= 1 - self.head_starts[runs[place]]
        return cost

    def gain(self, runs: Integers, share: float) -> float:
        """The cost of bringing some runs from their checkpoints, if any, to a share of the way."""
        whole = self.cost[runs // len(self.grid.seeds)]
        return float(whole @ [share - self.head_starts.get(run, 0) for run in runs.tolist()])

    def advance(self, runs: Integers, share: float) -> None:
        """Note runs that have been saved at a share of their way, and wait again."""
        self.ended_cost += self.gain(runs, share)
        self.head_starts |= dict.fromkeys(runs.tolist(), share)

    def resume(self, shares: Mapping[str, float]) -> None:
        """Leave out of the work what the checkpoints of an earlier sweep hold, by their names."""
        left = _SOUGHT if shares and self.grid.traits.stochastic and not self.distrusted else 0
        blocks = self._ordered_blocks()
        while left and (block := next(blocks, None)) is not None:
            if len(runs := np.sort(block[:left])):
                names = checkpoint_names(self.grid.batch(runs))
                for place, name in enumerate(names):
                    if name in shares:
                        self.total_cost -= self.gain(runs[place : place + 1], shares[name])
                        self.head_starts[int(runs[place])] = shares[name]
            left -= len(runs)

    def memory_of(self, runs: Integers) -> float:
        """The bytes that a task of these runs needs, with their outputs and copies of them."""
        largest = self.memory[runs // len(self.grid.seeds)].max()
        return float(largest + 6 * len(runs) * self.layout.run_bytes)

    def _ordered_blocks(self) -> Iterator[Integers]:
        """Block by block, so that a merge touches few chunks."""
        seeds, spans = len(self.grid.seeds), list(itertools.pairwise(self._edges.tolist()))
        longest = [self.cost[first // seeds : (end - 1) // seeds + 1].max() for first, end in spans]
        for block in np.argsort(np.negative(longest), kind="stable").tolist():
            first, end = spans[block]
            runs = first + np.flatnonzero(self._waiting[first:end])
            cost = self.cost[runs // seeds]
            yield runs if cost.sum() < _BRIEF else runs[np.argsort(-cost, kind="stable")]

    def peek(self, seconds: float, workers: int) -> Integers:
        """The next batch, of about so many seconds. Empty if nothing waits."""
        if self._apart or not self.waiting:
            return self._apart[0] if self._apart else np.zeros(0, dtype=np.int64)
        most = max(1, _TASK_BYTES // self.layout.run_bytes)
        least = min(self.engine.lanes, math.ceil(self.waiting / workers))
        runs = np.zeros(0, dtype=np.int64)
        while len(runs) < most and (len(runs) < least or self.seconds_for(runs) < seconds):
            more = self._ahead.popleft() if self._ahead else next(self._blocks, None)
            if more is None:
                break
            more = more[self._waiting[more]]
            # A run that was handed back may still stand in the list that it was taken from.
            runs = np.concatenate([runs, more[~np.isin(more, runs)]])
        self._ahead.appendleft(runs)
        fitting = int(np.searchsorted(np.cumsum(self.cost_of(runs[:most])), seconds / self.pace))
        if fitting <= least:  # One more run than there are lanes would take twice as long.
            return runs[: min(least, most)]
        return runs[: self._rounded(runs, min(fitting, most), least, most)]

    def _rounded(self, runs: Integers, count: int, least: int, most: int) -> int:
        """About `count`, and so that a block ends there. A whole block is written just once."""
        homes = np.searchsorted(self._edges, runs, side="right")
        ends = np.append(np.flatnonzero(np.diff(homes)) + 1, len(runs))
        ends = ends[(ends >= max(least, count / _STRETCH)) & (ends <= min(most, count * _STRETCH))]
        return int(ends[np.abs(ends - count).argmin()]) if len(ends) else count

    def fills_blocks(self, runs: Integers) -> bool:
        """Whether some runs are all those of their blocks."""
        homes = np.unique(np.searchsorted(self._edges, runs, side="right")) - 1
        return bool(np.diff(self._edges)[homes].sum() == len(runs))

    def seconds_for(self, runs: Integers) -> float:
        """The time that some runs are expected to take."""
        return float(self.cost_of(runs).sum()) * self.pace

    def take(self, runs: Integers) -> None:
        """Note that the batch just peeked at is on its way."""
        if self._apart and runs is self._apart[0]:
            self._apart.popleft()
        self._waiting[runs] = False
        self.waiting -= len(runs)

    def hand_back(self, runs: Integers, pieces: int = 0) -> None:
        """Let runs wait again; in so many batches of their own, if they are suspects."""
        if not len(runs) or self.given_up:
            return
        self.waiting += len(runs)
        if pieces:
            self._apart += np.array_split(runs, min(pieces, len(runs)))
        else:
            self._waiting[runs] = True
            self._ahead.appendleft(runs)

    def settle(self, runs: Integers, failures: Sequence[str], seconds: float | None) -> None:
        """Note runs that have ended, and how long they took."""
        cost = float(self.cost_of(runs).sum())
        self.unfinished.flat[runs] = False
        for run in self.head_starts.keys() & runs.tolist() if self.head_starts else ():
            del self.head_starts[run]
        self.ended_cost += cost
        self.done += len(runs) - len(failures)
        self.failed += len(failures)
        if seconds is not None and len(runs):
            self._seconds = 0.8 * self._seconds + seconds
            self._timed_cost = 0.8 * self._timed_cost + cost
        if failures and not self.done:
            self._reasons |= {gist(reason) for reason in failures}
            self._doubt()

    def _doubt(self) -> None:
        """Give up if all runs fail alike, even some from all over the grid."""
        if len(self._reasons) > 1 or self.failed < TRIAL:
            return
        if self._probes is None:
            waiting = np.flatnonzero(self._waiting)
            spread = np.linspace(0, len(waiting) - 1, min(2 * TRIAL, len(waiting)), dtype=int)
            self._probes = probes = waiting[spread]
            self.take(probes)
            self.hand_back(probes, pieces=len(probes))
        elif not self.unfinished.flat[self._probes].any() and self.waiting:
            self.given_up, self.waiting = True, 0
            self._apart.clear()


def gist(reason: str) -> str:
    """A reason for failure without its numbers."""
    return re.sub(r"[0-9][-+0-9.,e]*", "#", reason)
