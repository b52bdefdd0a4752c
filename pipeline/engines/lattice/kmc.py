"""Kinetic Monte Carlo on the lattice."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from episweep.engines.base import Arrays, Host, Lender
from episweep.engines.lattice import checkpoint, costs, migration, strips
from episweep.engines.lattice.helpers import Helpers
from episweep.engines.lattice.starts import empty_starts, new_frame, new_starts
from episweep.engines.spatial.engine import Simulation, SpatialEngine
from episweep.engines.spatial.jobs import empty_job, fresh_run, steps_of
from episweep.grid.points import Batch, Points, Setting, Traits
from episweep.kernels.lattice import auto, direct
from episweep.kernels.lattice.planning.prices import Prices
from episweep.kernels.lattice.workspace import most_panels, new_workspace, workspace_bytes
from episweep.kernels.primitives.arrays import Floats, Integers
from episweep.kernels.spatial import restarts
from episweep.kernels.spatial.run import Job, Run
from episweep.kernels.spatial.states import STATES
from episweep.model.geometry import SQUARE

_FIXED_BYTES = 2**26
"""For tables, and the bands of tiles and snapshots."""


@dataclass(frozen=True)
class Kmc(SpatialEngine):
    """The lattice engine. Its fields let tests and benchmarks force a plan, or many pauses."""

    prices: Prices = Prices()  # noqa: RUF009
    strips_above: int = 2**23
    """Lattices of more sites are stored in strips."""
    widest_strip: int = 256

    traits = Traits("kmc", lattice=True, discrete=True, stochastic=True)
    version = 5
    abilities = SpatialEngine.abilities | {"geometry", "observe"}

    def outputs(self, setting: Setting) -> tuple[str, ...]:
        return super().outputs(setting) + ("radius_squared",) * ("radius" in setting.observe)

    def corrections(self, setting: Setting) -> Mapping[int, str]:
        if setting.method == "auto":
            return {2: "method auto could run up to 0.5 % too fast"}
        if setting.restart and setting.scheme.imports().any():
            return {2: "runs jumped back at extinction even where infection is imported"}
        return {}

    def refusals(self, points: Points) -> Iterator[tuple[str, str]]:
        method, size = points.setting.method, int(points.size.max())
        most = direct.max_sites(_forward(points.setting)) if method == "direct" else auto.MAX_SITES
        if size > most:
            remedy = "`method: auto`" if size <= auto.MAX_SITES else "a smaller lattice"
            yield "lattice.L", f"{method} takes up to {most:,} sites, not {size:,}. Use {remedy}."
        if method == "constant_step" and points.setting.timed.any():
            yield "lattice.method", "constant_step needs constant rates. Use `method: auto`."
        yield from super().refusals(points)

    def cost(self, points: Points) -> Floats:
        return costs.seconds(points)

    def memory(self, points: Points) -> Floats:
        setting, size = points.setting, points.size
        needed = size + _FIXED_BYTES + setting.restart * restarts.past_bytes(size)
        if setting.method == "direct":
            needed += direct.groups_bytes(steps_of(setting.scheme), size, _forward(setting))
        elif setting.method == "auto":
            needed += workspace_bytes(size, self.prices)
        return needed.astype(float)

    def threads(self, points: Points) -> Integers:
        setting = points.setting
        cut = setting.method == "auto" and setting.geometry == SQUARE
        cut &= len(setting.scheme.states) < STATES and not setting.restart
        return np.asarray(np.maximum(cut * most_panels(points.size, self.prices), 1), np.int64)

    def variant(self, setting: Setting) -> str:
        kernel = "direct" if setting.method == "direct" else "auto"
        shape = "" if setting.geometry == SQUARE else "-geometry"
        return kernel + "-full" * self.is_full(setting) + shape

    def warm(self, setting: Setting) -> None:
        advance, run, space = self._equip(setting, size=1)
        starts = empty_starts()
        advance(empty_job(setting, self.is_full(setting)), starts, run, space, float(self.slice_ns))

    def is_full(self, setting: Setting) -> bool:
        """Panels, too, are only in the full kernel, and so are the other lattices."""
        cut = setting.method == "auto" and setting.largest > self.prices.whole
        return cut or setting.geometry != SQUARE or super().is_full(setting)

    def simulation(self, batch: Batch, job: Job, saved: Arrays | None, host: Host) -> Simulation:
        setting = batch.points.setting
        above = self.strips_above if setting.geometry == SQUARE else auto.MAX_SITES
        starts = new_starts(batch, strips.widths(batch.points.shape, above, self.widest_strip))
        advance, run, space = self._equip(setting, int(starts.shape.prod(axis=1).max()))
        if saved is not None:
            saved = migration.with_core(saved)
            run, space = checkpoint.load(job, starts, run, space, saved, self.version)
            if migration.is_mid_round(saved):
                migration.finish_round(job, starts, run, steps_of(setting.scheme), saved)
        kernel = functools.partial(advance, job, starts, run)
        simulation = Simulation(
            run=run,
            advance=functools.partial(kernel, space),
            state=functools.partial(checkpoint.save, job, starts, run, space, self.version),
            rows=functools.partial(strips.rows, run, setting.owner),
            lay_tile=lambda: strips.lay_tile(run, host.tile()),
            recorded={"radius_squared": starts.radius_squared},
        )
        if isinstance(host, Lender) and self.threads(batch.points).max() > 1:
            helpers = Helpers(kernel, space, host.threads)
            return simulation._replace(advance=helpers.advance, close=helpers.dismiss)
        return simulation

    def _equip(self, setting: Setting, size: int) -> tuple[Callable[..., int], Run, Any]:
        """The method's kernel, and fresh state for lattices of up to `size` sites."""
        steps, full = steps_of(setting.scheme), self.is_full(setting)
        run, forward = (
            fresh_run(setting, new_frame(setting.geometry), size, full),
            _forward(setting),
        )
        if setting.method == "direct":
            return direct.advance, run, direct.new_groups(steps, size, forward)
        constant_step, square = setting.method == "constant_step", setting.geometry == SQUARE
        terms = forward, self.prices, constant_step, full and square
        return auto.advance, run, new_workspace(run, steps, *terms)


def _forward(setting: Setting) -> int:
    return len(setting.geometry.forward)


ENGINE = Kmc()
