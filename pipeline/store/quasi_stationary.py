"""Quasi-stationary statistics, gathered from the counts a slab of time at a time.

They pool the samples in the window from the runs that are alive at that sample; where infection is
imported, from all runs. docs/methods/statistics.md derives the errors.
"""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from episweep.grid.points import Points
from episweep.kernels.primitives.arrays import Flags, Floats, Integers
from episweep.store import restarts as restarted
from episweep.store.batches import ENOUGH, as_rare, batches_for, merged, variance, widening
from episweep.study.stationarity import stationarity
from episweep.variables import DRIFTING, FEW_SURVIVORS, NEEDLESS_RESTARTS, SHORT_RUNS, UNSTEADY

_FEW = 10
_DRIFT = 4.0
"""In standard errors."""
_REMEMBERED = {False: 0.25, True: 0.5}
"""About the share of its past that a run jumps back into, without and with a lattice."""
_MOST_BUNDLES = 100_000


class Pool:
    """The statistics of some points. `done` is (point, seed), and `burn_in` (point,)."""

    def __init__(self, points: Points, done: Flags, burn_in: Floats) -> None:
        self.points, self.done, self.burn_in = points, done, burn_in
        self.setting = setting = points.setting
        samples, states = len(setting.times), len(setting.named.states)
        self.first = np.minimum(np.searchsorted(setting.times, burn_in * (1 - 1e-12)), samples - 1)
        self.window = np.arange(samples) >= self.first[:, None]
        # Each run's window is cut into batches, for errors that respect the correlation in time.
        self.batches = ENOUGH if done.shape[1] <= 10_000 else 2
        # Sums of runs are as independent as runs, and take less memory.
        self.bundles = np.arange(0, done.shape[1], math.ceil(done.shape[1] / _MOST_BUNDLES))
        shape = len(done), len(self.bundles), self.batches
        self.batch_samples, self.batch_jumps, self.batch_spans = np.zeros((3, *shape))
        self.batch_sums = np.zeros((states, *shape))
        self.alive, self.deaths = np.zeros((2, len(points), samples))
        self.means, self.squares = np.zeros((2, states, len(points), samples))
        self.was_alive, self.restarts = np.zeros_like(done), np.zeros(done.shape, dtype=np.int64)
        self.recurs, self.steady, self.imported = stationarity(points, burn_in)
        bins = len(setting.bin_edges)
        self.tallies = {h: np.zeros((len(points), *[bins] * len(h))) for h in setting.histograms}

    def add(self, when: slice, counts: Integers, alive: Flags, restarts: Integers | None) -> None:
        """Take in the next samples: (point, seed, time), and for `counts` also state."""
        if not self.recurs.any():  # There is no such state to describe.
            return
        alive = alive | (self.imported[:, None] & self.done)[:, :, None]
        before = np.concatenate([self.was_alive[:, :, None], alive[:, :, :-1]], axis=2)
        self.deaths[:, when] = (before & ~alive).sum(axis=1)
        self.was_alive = alive[:, :, -1].copy()
        if restarts is not None:
            self._add_jumps(when, alive, restarts * self.done[:, :, None])
        skip = max(int(self.first.min()) - when.start, 0)
        if when.start + skip >= when.stop:
            return
        when, counts = slice(when.start + skip, when.stop), counts[:, :, skip:]
        pooled = alive[:, :, skip:] & self.window[:, None, when]
        self.alive[:, when] = pooled.sum(axis=1)
        member = self._members(when)
        weight = pooled.astype(float)
        self.batch_samples += self._bundled(weight) @ member
        for state in range(counts.shape[3]):
            values = counts[..., state] * weight
            self.batch_sums[state] += self._bundled(values) @ member
            mean = values.sum(axis=1) / np.maximum(self.alive[:, when], 1)
            values -= mean[:, None] * weight
            self.means[state, :, when] = mean
            self.squares[state, :, when] = np.einsum("pst,pst->pt", values, values)
        for states, tally in self.tallies.items():
            bins = [self.setting.bin_of(counts[..., state][pooled]) for state in states]
            cells = np.ravel_multi_index([np.nonzero(pooled)[0], *bins], tally.shape)
            tally += np.bincount(cells, minlength=tally.size).reshape(tally.shape)

    def _bundled(self, values: NDArray[Any]) -> NDArray[Any]:
        """(point, bundle, time), from (point, seed, time)."""
        if len(self.bundles) == values.shape[1]:
            return values
        return np.add.reduceat(values, self.bundles, axis=1)

    def _members(self, when: slice) -> Floats:
        """(point, time, batch): 1 where a sample belongs to a batch."""
        first = self.first[:1] if (self.first == self.first[0]).all() else self.first
        place = np.arange(when.start, when.stop) - first[:, None]
        batch = place * self.batches // (len(self.setting.times) - first)[:, None]
        return np.asarray(batch[:, :, None] == np.arange(self.batches), dtype=float)

    def _add_jumps(self, when: slice, alive: Flags, restarts: Integers) -> None:
        """A sample's batch takes the jumps, and the time, since the sample before."""
        jumps = np.diff(restarts, axis=2, prepend=self.restarts[:, :, None])
        self.restarts = restarts[:, :, -1]
        later = np.arange(when.start, when.stop) > self.first[:, None]
        member = self._members(when) * later[:, :, None]
        self.batch_jumps += self._bundled(jumps) @ member
        spans = alive * np.diff(self.setting.times, prepend=0)[when]
        self.batch_spans += self._bundled(spans) @ member

    def results(self) -> dict[str, NDArray[Any]]:
        """The store's `qs_` variables, with the point as their first axis."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return self._results()

    def _results(self) -> dict[str, NDArray[Any]]:
        size, runs = self.points.size, self.done.sum(axis=1)
        total = self.alive.sum(axis=1)
        mean = (self.means * self.alive).sum(axis=2) / total
        spread = self.squares + self.alive * (self.means - mean[..., None]) ** 2
        std = np.sqrt(spread.sum(axis=2) / total)
        error, drifting, scatter = self._errors()
        short = np.zeros_like(drifting)
        if self.setting.restart:
            jumps, infected = self._jumps(scatter), self.setting.named.infected_mask()
            error, rate_error, short = restarted.errors(jumps, mean, std, error, infected)
            lifetime = jumps.lifetime
        else:
            lifetime, rate_error = self._conditioned()
        results = {
            "qs_mean": (mean / size).T,
            "qs_std": (std / size).T,
            "qs_stderr": (error / size).T,
            "qs_lifetime": np.where(self.imported, np.inf, lifetime),
            "qs_lifetime_stderr": np.where(np.isfinite(lifetime), lifetime * rate_error, np.nan),
        }
        for states, tally in self.tallies.items():
            results[self.setting.histogram_name(states)] = (tally.T / total).T
        needless = self.imported & self.batch_jumps.any(axis=(1, 2))
        for values in results.values():
            values[~self.recurs | ~self.steady | needless | (total == 0)] = np.nan
        few = self.alive[:, -1] < np.minimum(_FEW, runs / 2)
        doubts = {
            0: ~self.recurs,
            UNSTEADY: ~self.steady,
            NEEDLESS_RESTARTS: needless,
            FEW_SURVIVORS: few,
            SHORT_RUNS: short,
            DRIFTING: drifting,
        }
        warning = np.select(list(doubts.values()), list(doubts))
        return results | {
            "qs_burn_in": np.where(runs > 0, self.burn_in, np.nan),
            "qs_warning": np.where(runs > 0, warning, -1),
        }

    def _errors(self) -> tuple[Floats, Flags, Floats]:
        """(state, point): the mean's standard error. (point,): whether the halves disagree.

        Also (2, point): the variance of the rate of jumps, and its degrees of freedom.
        """
        contributing = (self.batch_samples.sum(axis=2) > 0).sum(axis=1)
        wanted = np.minimum(batches_for(contributing, self.setting.restart), self.batches)
        error, scatter = np.zeros(self.means.shape[:2]), np.zeros((2, len(wanted)))
        for batches in np.unique(wanted).tolist():
            here = _chosen(wanted == batches)
            for state, sums in enumerate(self.batch_sums):
                _, spread, freedom = _ratio(self.batch_samples[here], sums[here], batches)
                error[state, here] = np.sqrt(spread) * widening(freedom)
            if self.setting.restart:
                scatter[:, here] = _ratio(self.batch_spans[here], self.batch_jumps[here], batches)[
                    1:
                ]
        return error, self._drifting(contributing), scatter

    def _drifting(self, contributing: Integers) -> Flags:
        wanted = np.minimum(batches_for(contributing, restart=False), self.batches)
        drifting = np.zeros(len(wanted), dtype=bool)
        halves = (slice(0, self.batches // 2), slice(self.batches // 2, None))
        # Each state is one more chance of a false alarm.
        errors = np.sqrt(_DRIFT**2 + 2 * np.log(len(self.batch_sums)))
        for batches, state in itertools.product(np.unique(wanted).tolist(), self.batch_sums):
            here, parts = _chosen(wanted == batches), max(batches // 2, 1)
            samples, sums = self.batch_samples[here], state[here]
            # A drift must not pass for correlation, so each batch counts as a run of its own.
            (early, var_early, freedom), (late, var_late, more) = (
                _ratio(_apart(samples[..., half], parts), _apart(sums[..., half], parts))
                for half in halves
            )
            limit = as_rare(errors, freedom + more)
            allowed = limit * np.sqrt(var_early + var_late) + 1e-9 * np.abs(early)
            drifting[here] |= np.abs(late - early) > allowed
        return drifting

    def _jumps(self, scatter: Floats) -> restarted.Jumps:
        points, times, count = self.points, self.setting.times, self.batch_jumps.sum(axis=(1, 2))
        begun = points.stage_start[np.arange(len(points)), points.last_stage()]
        past = np.maximum((times[self.first] + times[-1]) / 2 - begun, 0)
        return restarted.Jumps(
            runs=self.done.sum(axis=1),
            made=count,
            lifetime=self.batch_spans.sum(axis=(1, 2)) / count,
            spread=scatter[0],
            freedom=scatter[1],
            memory=_REMEMBERED[bool(points.shape.any())] * past,
        )

    def _conditioned(self) -> tuple[Floats, Floats]:
        """The most likely lifetime, given the intervals in which runs died; its relative error."""
        gaps = np.diff(self.setting.times)
        deaths = self.deaths[:, 1:] * self.window[:, :-1]
        survived = (self.alive[:, :-1] - deaths) @ gaps
        count = deaths.sum(axis=1)
        lifetime = np.where(survived > 0, np.inf, np.nan)
        seen = (count > 0) & (survived > 0)
        # The likelihood peaks where this sum, which is convex and falls with the rate, equals the
        # time survived. Newton's method climbs to that from a lower bound.
        deaths, survived = deaths[seen], survived[seen]
        rate = count[seen] / (survived + deaths @ gaps)
        for _ in range(60):
            lost = gaps / np.expm1(rate[:, None] * gaps)
            information = (deaths * lost * (lost + gaps)).sum(axis=1)
            step = ((deaths * lost).sum(axis=1) - survived) / information
            rate = rate + step
            if (np.abs(step) <= 1e-14 * rate).all():
                break
        error = np.full(len(lifetime), np.nan)
        lifetime[seen], error[seen] = 1 / rate, 1 / (rate * np.sqrt(information))
        return lifetime, error


def _chosen(points: Flags) -> Flags | slice:
    """An index that copies nothing where it takes all, as for one point of a million seeds."""
    return slice(None) if points.all() else points


def _apart(values: Floats, batches: int) -> Floats:
    """(..., run * batch, 1): so many batches of each run, as if each were a run."""
    return merged(values, batches).reshape(*values.shape[:-2], -1, 1)


def _ratio(samples: Floats, sums: Floats, batches: int = 1) -> tuple[Floats, Floats, Floats]:
    """A pooled mean, its variance and degrees of freedom, with so many batches in each run."""
    samples, sums = merged(samples, batches), merged(sums, batches)
    total = samples.sum(axis=(-2, -1), keepdims=True)
    mean = sums.sum(axis=(-2, -1), keepdims=True) / total
    return mean[..., 0, 0], *variance((sums - mean * samples) / total, samples / total)
