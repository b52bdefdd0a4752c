"""The shapes, chunks and labels of a new engine group."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from episweep.engines.base import Engine
from episweep.grid.axes import Grid
from episweep.kernels.primitives.arrays import Integers
from episweep.reasons import Reason
from episweep.store import labels
from episweep.store.draft import Draft
from episweep.store.graph import SIZES, known_sizes, sizes_are_drawn
from episweep.store.rows import BOOKKEEPING, has_no_peak, results_of
from episweep.variables import (
    FIXED_POINTS,
    PERCENTILES,
    VARIABLES,
    Variable,
    free_name,
    variables_of,
)

SLAB_BYTES = 32_000_000
"""How many counts the writer holds at once."""
MEANS = {"counter_counts": "counter_fraction", "group_counts": "group_fraction"}
"""Counts that an engine with seeds may give, and their means over the seeds."""

_BLOCKS = 192
_SMALLEST_BLOCK = (250_000, 12_000_000)
"""In bytes; within these bounds, a second of work."""
_TIME_CHUNKS = 16
_SUMMARIES = (
    *("fraction", "fraction_std", "fraction_percentile", "survival", "qs_mean", "qs_std"),
    *("qs_stderr", "qs_lifetime", "qs_lifetime_stderr", "qs_burn_in", "qs_warning"),
)
_RESTART_NOTE = (
    "Runs restart from their own past at extinction. Their counts, fractions and peaks are not "
    "those of plain runs; survival and extinction_time refer to the first extinction."
)


class Layout:
    """Runs are cut into blocks that are contiguous in their numbering; a chunk holds one block.

    Blocks grow with the sweep, which keeps the number of files down.
    """

    def __init__(self, engine: Engine, grid: Grid) -> None:
        self.grid, setting = grid, grid.setting
        declared = variables_of(setting)
        self.results = {name: declared[name] for name in results_of(engine, setting)}
        last = grid.points(np.array([math.prod(grid.shape) - 1]))
        if last.size[0] >= 2**31 or not setting.scheme.closed:
            for name in self.results.keys() & {"counts", "group_counts"}:
                self.results[name] = replace(declared[name], dtype="int64")
        self.summaries: dict[str, Variable] = {}
        if grid.traits.stochastic:
            names = [*_SUMMARIES, *map(setting.histogram_name, setting.histograms), "seeds_done"]
            names += (mean for name, mean in MEANS.items() if name in self.results)
            names += ["group_size"] if setting.groups else []
            names += SIZES * sizes_are_drawn(grid)
            self.summaries = {name: declared[name] for name in (*names, *_final_size_names(grid))}
        self.inner = self._inner_axes()
        self.run_bytes = self._bytes(self.results) + 16
        self.point_bytes = self._bytes(self.summaries)
        each = self.run_bytes + self.point_bytes / len(grid.seeds)
        self.storing_seconds = 5e-6 + each / 3e8
        """A guess at what it takes to store and summarise a run."""
        # A damaged chunk costs its whole block, so only cheap runs share a large one.
        least = np.clip(each / max(engine.cost(last)[0], 1e-9), *_SMALLEST_BLOCK)
        block_bytes = min(max(grid.runs * each / _BLOCKS, least), SLAB_BYTES)
        self.block = _block(grid.run_shape, max(1, int(block_bytes / each)))
        # Percentiles need every seed at once, so many seeds are read a few times at a time.
        samples = len(setting.times)
        slabs = math.ceil(len(grid.seeds) * self.run_bytes / SLAB_BYTES)
        self.time_chunk = math.ceil(samples / min(slabs, _TIME_CHUNKS))

    def _inner_axes(self) -> dict[str, NDArray[Any]]:
        setting = self.grid.setting
        scheme, edges = setting.named, setting.bin_edges
        widths = np.diff(edges, append=edges[-1] + (edges[-1] - edges[-2] if len(edges) > 1 else 1))
        centres = edges + (widths - 1) / 2
        groups = setting.groups.names if setting.groups else ()
        axes: dict[str, NDArray[Any]] = {
            "time": setting.times,
            "state": np.array(scheme.states),
            "percentile": np.array(PERCENTILES),
            "fixed_point": np.array(FIXED_POINTS),
            "mode": np.arange((len(setting.scheme.states) - scheme.closed) * max(len(groups), 1)),
            "counter": np.array(setting.counters.names),
            "trigger": np.array(setting.triggers.names),
            "group": np.array(groups),
            **{f"bin_{state}": centres for state in scheme.states},
        }
        used = {dim for v in (self.results | self.summaries).values() for dim in v.dims}
        return {name: values for name, values in axes.items() if name in used}

    def _bytes(self, variables: dict[str, Variable]) -> int:
        return sum(
            math.prod(len(self.inner[dim]) for dim in v.dims) * np.dtype(v.dtype).itemsize
            for v in variables.values()
        )

    def coordinates(self) -> labels.Coordinates:
        """Each coordinate's dimensions and values."""
        grid = self.grid
        seeds = {"seed": grid.seeds} if grid.traits.stochastic else {}
        return labels.coordinates(grid, grid.axes | seeds | self.inner) | known_sizes(grid)

    def attributes(self) -> dict[str, Any]:
        """The group's attributes."""
        grid, setting = self.grid, self.grid.setting
        attributes: dict[str, Any] = {
            "engine": setting.engine,
            "infected": " ".join(setting.named.states[k] for k in setting.named.infected),
        }
        if grid.traits.stochastic:
            attributes["quasi_stationary_method"] = grid.spec.quasi_stationary.method
        if setting.restart:
            attributes["comment"] = _RESTART_NOTE
        if grid.traits.on_lattice:
            attributes["geometry"] = setting.geometry.name
        if has_no_peak(grid):
            attributes["peak_reason"] = Reason.NO_SAMPLES.value
        if setting.start_time:
            attributes["start_time"] = setting.start_time
        if setting.counters.names and setting.times[0] > setting.start_time:
            attributes["first_sample"] = float(setting.times[0])
        return attributes

    def block_edges(self) -> Integers:
        """The first run of each block, and then the number of runs."""
        shape = self.grid.run_shape
        corners = np.ix_(*(range(0, n, k) for n, k in zip(shape, self.block, strict=True)))
        firsts = np.ravel_multi_index(corners, shape) if shape else 0
        return np.append(firsts, self.grid.runs)

    def files(self) -> int:
        """How many files the finished group has."""
        counts = [math.ceil(n / k) for n, k in zip(self.grid.run_shape, self.block, strict=True)]
        times = math.ceil(len(self.grid.setting.times) / self.time_chunk)
        per_block = sum(times if "time" in v.dims else 1 for v in self.results.values()) + 3
        arrays = len(self.results) + len(BOOKKEEPING) + len(self.summaries)
        summaries = math.prod(counts[: len(self.grid.shape)]) * len(self.summaries)
        return math.prod(counts) * per_block + summaries + arrays + 2 * len(self.coordinates())

    def create(self, draft: Draft) -> None:
        """Add the group, with its coordinates and nothing run."""
        grid = self.grid
        coordinates = self.coordinates()
        attributes = self.attributes() | labels.listed(coordinates, self.summaries.keys() & SIZES)
        draft.add_group(group := grid.traits.name, attributes)
        labels.add_coordinates(draft, group, coordinates, grid)
        run_dims = [*grid.axes, "seed"][: len(grid.run_shape)]
        per_run = self.results | {name: VARIABLES[name] for name in BOOKKEEPING}
        for name, variable in (per_run | self.summaries).items():
            outer = len(run_dims) if name in per_run else len(grid.shape)
            inner = [len(self.inner[dim]) for dim in variable.dims]
            chunks = [
                self.time_chunk if dim == "time" and name in per_run else max(length, 1)
                for dim, length in zip(variable.dims, inner, strict=True)
            ]
            dims = [*run_dims[:outer], *variable.dims]
            shape = [*grid.run_shape[:outer], *inner]
            chunks = [*self.block[:outer], *chunks]
            if name.endswith("_weight"):  # So that a sum over a selection of them is noticed.
                variable = replace(variable, attrs={"terms": inner[0]})
            draft.add_array(
                f"{group}/{free_name(name, coordinates)}", variable, dims, shape, chunks
            )


def _final_size_names(grid: Grid) -> list[str]:
    """Those of the final size's terms that can be other than 0, for an engine with seeds."""
    setting = grid.setting
    if setting.restart or not setting.named.infected:
        return []
    needed = {
        "first_weight": any(change.move for change in grid.spec.schedule),
        "counter_weight": bool(setting.counters.names),
    }
    return [f"final_size_{k}" for k in ("reason", "offset", "weight", *needed) if needed.get(k, 1)]


def _block(shape: Sequence[int], most: int) -> tuple[int, ...]:
    """Whole trailing axes, an even share of the next, and one of each before that."""
    block = []
    for length in reversed(shape):
        block.append(math.ceil(length / math.ceil(length / most)))
        most = max(1, most // length)
    return tuple(reversed(block))
