"""Kinetic Monte Carlo on the lattice: cuts a batch into jobs, and serves the kernels' requests."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from episweep.engines.base import Arrays, Done, Engine, Host, Tile
from episweep.engines.lattice import checkpoint, costs
from episweep.grid.points import Batch, Points, Setting, Traits
from episweep.kernels.arrays import Bytes, Floats, Integers, Words
from episweep.kernels.lattice import agenda, auto, direct, restart
from episweep.kernels.lattice.planner import Prices
from episweep.kernels.lattice.run import NO_ONE, REGIONS, SCATTERED, TILE, Job, Run, new_run
from episweep.kernels.lattice.sites import STATE
from episweep.kernels.lattice.workspace import new_workspace, workspace_bytes
from episweep.model.scheme import Scheme

_STARTS = {"scattered": SCATTERED, "regions": REGIONS, "tile": TILE}
_JOB_SECONDS = 0.1
_JOB_BYTES = 2**23
_BAND_SITES = 2**24
_FIXED_BYTES = 2**26
"""For tables, and the bands of tiles and snapshots."""


@dataclass(frozen=True)
class Kmc(Engine):
    """The lattice engine. Its fields let tests and benchmarks force a plan, or many pauses."""

    prices: Prices = Prices()  # noqa: RUF009
    slice_ns: float = 5e7
    strips_above: int = 2**23
    """Lattices of more sites are stored in strips."""
    widest_strip: int = 256

    traits = Traits("kmc", lattice=True, discrete=True, stochastic=True)
    version = 1

    def outputs(self, setting: Setting) -> tuple[str, ...]:
        return ("counts", "restarts") if setting.restart else ("counts",)

    def refusals(self, points: Points) -> Iterator[tuple[str, str]]:
        method, size = points.setting.method, int(points.size.max())
        most = direct.MAX_SITES if method == "direct" else auto.MAX_SITES
        if size > most:
            remedy = "`method: auto`" if size <= auto.MAX_SITES else "a smaller lattice"
            yield "lattice.L", f"{method} takes up to {most:,} sites, not {size:,}. Use {remedy}."

    def cost(self, points: Points) -> Floats:
        return costs.seconds(points)

    def memory(self, points: Points) -> Floats:
        setting, size = points.setting, points.size
        needed = size + _FIXED_BYTES + setting.restart * restart.past_bytes(size)
        if setting.method == "direct":
            needed += direct.groups_bytes(_steps(setting.scheme), size)
        elif setting.method == "auto":
            needed += workspace_bytes(size, self.prices)
        return needed.astype(float)

    def warm(self, setting: Setting) -> None:
        advance, run, space = self._equip(setting, size=1)
        advance(_empty_job(setting), run, space, float(self.slice_ns))

    def solve(self, batch: Batch, host: Host) -> Iterator[Done]:
        streams, widths = batch.streams(), self._strip_widths(batch.points)
        for first, end, saved in self._cut(batch, host):
            job = _job(batch, streams, widths, first, end, host)
            yield from self._work(batch.points.setting, job, first, saved, host)

    def _strip_widths(self, points: Points) -> Integers:
        """(point,): the widest strip that divides the lattice, unless all that do are slivers."""
        widths = points.shape[:, 1].copy()
        choices = np.arange(self.widest_strip // 8 or 1, self.widest_strip + 1)
        for point in np.flatnonzero(points.size > self.strips_above):
            widths[point] = max(choices[widths[point] % choices == 0], default=widths[point])
        return widths

    def _cut(self, batch: Batch, host: Host) -> Iterator[tuple[int, int, Arrays | None]]:
        """Stretches of runs to give to one kernel call. One with a checkpoint stands alone."""
        setting = batch.points.setting
        output = 8 * len(setting.times) * (len(setting.scheme.states) + 1)
        seconds = self.cost(batch.points) if len(batch) > 1 else np.zeros(len(batch.points))
        shares = np.maximum(seconds / _JOB_SECONDS, output / _JOB_BYTES)
        first, load = 0, 0.0
        for index, share in enumerate(shares[batch.point].tolist()):
            if index > first and load + share > 1:
                yield first, index, None
                first, load = index, 0.0
            load += share
            if (saved := host.checkpoint(index)) is not None:
                if index > first:
                    yield first, index, None
                yield index, index + 1, saved
                first, load, saved = index + 1, 0.0, None
        if first < len(batch):
            yield first, len(batch), None

    def _equip(self, setting: Setting, size: int) -> tuple[Callable[..., int], Run, Any]:
        """The method's kernel, and fresh state for lattices of up to `size` sites."""
        steps = _steps(setting.scheme)
        past = int(restart.past_bytes(np.array(size))) if setting.restart else 0
        run = new_run(steps, setting.scheme.infected_mask(), size, past)
        if setting.method == "direct":
            return direct.advance, run, direct.new_groups(steps, size)
        constant_step = setting.method == "constant_step"
        return auto.advance, run, new_workspace(len(steps), size, self.prices, constant_step)

    def _work(
        self, setting: Setting, job: Job, first: int, saved: Arrays | None, host: Host
    ) -> Iterator[Done]:
        """Make a job's runs, the first of which has place `first` in the batch."""
        advance, run, space = self._equip(setting, int(job.shape[job.point].prod(axis=1).max()))
        if saved is not None:
            run, space = checkpoint.load(run, space, saved)
            job.counts[0], job.restarts[0], run.clock.run = saved["counts"], saved["restarts"], 0
        clock, given = run.clock, 0

        def state() -> Arrays:
            so_far = {"counts": job.counts[clock.run], "restarts": job.restarts[clock.run]}
            return {**so_far, **checkpoint.save(run, space)}

        while given < len(job.point):
            request, current = advance(job, run, space, float(self.slice_ns)), int(clock.run)
            if current > given:
                outputs = self.outputs(setting)
                yield Done({name: getattr(job, name)[given:current] for name in outputs})
                given = current
            if request == agenda.LAY_TILE:
                _lay_tile(host.tile(), _lattice(run))
            elif request == agenda.TAKE_SNAPSHOT:
                rows = functools.partial(_rows, _lattice(run))
                host.snapshot(first + current, int(clock.snapshots) - 1, rows)
            elif request == agenda.PAUSE:
                host.pause(first + current, float(clock.time / job.times[-1]), state)


def _steps(scheme: Scheme) -> Integers:
    """(reaction, 4): two reactants and two products."""
    sides = (side for step in scheme.reactions for side in (step.reactants, step.products))
    return np.array([(*side, NO_ONE)[:2] for side in sides], np.int64).reshape(-1, 4)


def _own(array: Any, dtype: type) -> Any:
    """Numba compiles anew for each layout of array, so kernels are given only the plainest."""
    return np.require(array, dtype, ["C", "W", "A"])


def _job(batch: Batch, streams: Words, widths: Integers, first: int, end: int, host: Host) -> Job:
    points, setting = batch.points, batch.points.setting
    used = slice(batch.point[first:end].min(), batch.point[first:end].max() + 1)
    shape = (end - first, len(setting.times), len(setting.scheme.states))
    wanted = np.zeros(end - first, bool)
    if len(setting.snapshot_times):
        wanted[:] = [host.wants_snapshots(run) for run in range(first, end)]
    return _empty_job(setting)._replace(
        stage_start=_own(points.stage_start[used], np.float64),
        rates=_own(points.rates[used], np.float64),
        move_share=_own(points.move_share[used], np.float64),
        move_to=_own(points.move_to[used], np.int64),
        shape=_own(points.shape[used], np.int64),
        strip_width=_own(widths[used], np.int64),
        start_counts=_own(points.counts[used], np.int64),
        regions=_own(points.regions[used], np.int64),
        point=_own(batch.point[first:end] - used.start, np.int64),
        streams=_own(streams[first:end], np.uint64),
        wants_snapshots=wanted,
        counts=np.zeros(shape, np.int64),
        restarts=np.zeros(shape[:2], np.int64),
    )


def _empty_job(setting: Setting) -> Job:
    return Job(
        periodic=bool(setting.periodic),
        start=_STARTS[setting.start],
        restart=bool(setting.restart),
        times=_own(setting.times, np.float64),
        snapshot_times=_own(setting.snapshot_times, np.float64),
        stage_start=np.zeros((0, 0)),
        rates=np.zeros((0, 0, 0)),
        move_share=np.zeros((0, 0, 0)),
        move_to=np.zeros((0, 0), np.int64),
        shape=np.zeros((0, 0), np.int64),
        strip_width=np.zeros(0, np.int64),
        start_counts=np.zeros((0, 0), np.int64),
        regions=np.zeros((0, 0, 0), np.int64),
        point=np.zeros(0, np.int64),
        streams=np.zeros((0, 0), np.uint64),
        wants_snapshots=np.zeros(0, bool),
        counts=np.zeros((0, 0, 0), np.int64),
        restarts=np.zeros((0, 0), np.int64),
    )


def _lattice(run: Run) -> Bytes:
    """(row, strip, column of the strip): a view of the sites."""
    frame = run.frame
    return run.sites[: frame.area].reshape(-1, frame.rows, frame.width).transpose(1, 0, 2)


def _rows(lattice: Bytes, first: int, end: int) -> Bytes:
    band: Bytes = np.bitwise_and(lattice[first:end], STATE, order="C")
    return band.reshape(len(band), lattice[0].size)


def _lay_tile(tile: Tile, lattice: Bytes) -> None:
    (height, width), columns = tile.shape, lattice[0].size
    band = max(1, _BAND_SITES // columns)
    for first in range(0, height, band):
        rows = np.tile(tile[first : first + band], columns // width).reshape(-1, *lattice[0].shape)
        for top in range(first, len(lattice), height):
            lattice[top : top + len(rows)] = rows


ENGINE = Kmc()
