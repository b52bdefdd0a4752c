"""Pictures of the lattice or network. Each has chunks of its own, which its task writes.

They stand in `snapshots/L400` or `snapshots/N1000`, not under the engine's group: xarray makes a
subgroup share its parent's `time` and `seed`, and snapshots have only a few of each.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from episweep.grid.axes import Grid, positions
from episweep.kernels.primitives.arrays import Bytes, Integers
from episweep.spec.tile import Tile
from episweep.store.arrays import Node
from episweep.store.draft import Draft
from episweep.store.labels import add_coordinates, coordinates, listed
from episweep.variables import Variable

_SIDE = 2048
_BAND = 1 << 24
_SIDE_NAMES = {"z": "planes", "y": "rows", "x": "columns", "node": "nodes"}
TILE = "initial/sites"


def _sites(states: tuple[str, ...]) -> Variable:
    flags = {"flag_values": list(range(len(states))), "flag_meanings": " ".join(states)}
    return Variable("state of each site", "1", (), "uint8", 255, flags)


@dataclass(frozen=True)
class Album:
    """Where one run's snapshots go."""

    array: str
    index: tuple[int, ...]
    shape: tuple[int, ...]
    """A lattice's planes, if it has a third dimension, rows and columns; or a network's nodes."""
    block: int

    def chunk_files(self, root: zarr.Group) -> Iterator[tuple[tuple[int, ...], str]]:
        """Each of its chunks: its place in the chunk grid, and its file within the store."""
        array: Any = root[self.array]
        for rest in itertools.product(*map(range, array.cdata_shape[len(self.index) :])):
            place = (*self.index, *rest)
            yield place, f"{self.array}/{array.metadata.encode_chunk_key(place)}"

    def write(self, store: Any, time: int, rows: Callable[[int, int], Bytes]) -> None:
        """Write one snapshot, a band at a time, to a Zarr store that can `sync`."""
        array = zarr.open_array(store, path=self.array, mode="r+")
        array = array.with_config({"write_empty_chunks": True})
        height = array.chunks[len(self.index) + 1]
        for first in range(0, array.shape[len(self.index) + 1], height):
            where: Any = (*self.index, time, slice(first, first + height))
            array[where] = self._band(rows, first, first + height, array.shape[-1])
        store.sync()

    def _band(self, rows: Callable[[int, int], Bytes], first: int, end: int, states: int) -> Any:
        """A part of a snapshot along its first axis. The rows of all planes follow one another."""
        length, *inner = self.shape
        if self.block == 1:
            each = math.prod(inner[:-1])
            return rows(first * each, min(end, length) * each).reshape(-1, *inner)
        if len(inner) == 1:
            return self._shares(rows, first, end, states)

        def plane(z: int) -> Any:
            top = z * inner[0]
            return self._shares(lambda y, stop: rows(top + y, top + stop), 0, inner[0], states)

        planes = range(first * self.block, min(end * self.block, length))
        layers = (planes[k : k + self.block] for k in range(0, len(planes), self.block))
        return np.array([sum(map(plane, layer)) / len(layer) for layer in layers])

    def _shares(self, rows: Callable[[int, int], Bytes], first: int, end: int, states: int) -> Any:
        """(y, x, state): shares in some rows of cells. Cells at the far edges may be smaller."""
        block, (height, width) = self.block, self.shape[-2:]
        lefts = np.arange(0, width, block)
        step = max(1, _BAND // (width * block)) * block
        stop, bands = min(end * block, height), []
        for top in range(first * block, stop, step):
            sites = rows(top, min(top + step, stop))
            columns = [
                [(sites[y : y + block] == k).sum(axis=0, dtype=np.uint32) for k in range(states)]
                for y in range(0, len(sites), block)
            ]
            cells = np.add.reduceat(np.array(columns), lefts, axis=2, dtype=np.int64)
            bands.append((cells / cells.sum(axis=1, keepdims=True)).astype(np.float32))
        return np.concatenate(bands).transpose(0, 2, 1)


def _sides(grid: Grid, size: int) -> dict[str, int]:
    """The sites along each dimension of a snapshot, given L or N. A chain is one row."""
    if grid.traits.network:
        return {"node": size}
    lattice = grid.spec.lattice
    box = lattice.kind.box(*lattice.kind.shape(np.array(size), lattice.width).tolist())
    return dict(list(zip("zyx", box, strict=True))[lattice.kind.dimensions < 3 :])


def albums(grid: Grid, runs: Integers) -> dict[int, Album]:
    """The album of each of some runs that has one, by its place among them."""
    if not len(seeds := grid.snapshot_seeds()):
        return {}
    slots = positions(seeds, grid.seeds[runs % len(grid.seeds)])
    found = {}
    for k in np.flatnonzero(slots >= 0).tolist():
        *point, place, _ = map(int, np.unravel_index(runs[k], grid.run_shape))
        size, index = int(grid.axes[str(grid.size_axis)][place]), (*point, int(slots[k]))
        shape = tuple(_sides(grid, size).values())
        found[k] = Album(f"{folder(grid, size)}/snapshot", index, shape, _block(grid))
    return found


def folder(grid: Grid, size: int) -> str:
    """The group with the snapshots of one label on the size axis."""
    return f"snapshots/{grid.size_axis}{size}"


def _block(grid: Grid) -> int:
    return grid.spec.snapshots.block if grid.spec.snapshots and not grid.traits.network else 1


def pictures(grid: Grid) -> Iterator[tuple[int, list[int], list[int]]]:
    """For each size that has snapshots, the shape and the chunks of one of them."""
    if len(grid.snapshot_seeds()):
        block = _block(grid)
        states = [len(grid.setting.named.states)] * (block > 1)
        for size in grid.axes[str(grid.size_axis)].tolist():
            cells = [math.ceil(side / block) for side in _sides(grid, size).values()]
            side = _SIDE if block == 1 else _SIDE // 4
            chunks = [min(n, side) for n in cells]
            # However many dimensions there are, a chunk holds about as many cells.
            if len(cells) == 3:
                chunks[0] = min(cells[0], max(side**2 // math.prod(chunks[1:]), 1))
            elif grid.traits.network or grid.spec.lattice.kind.dimensions == 1:
                chunks[-1] = min(cells[-1], side**2)
            yield size, cells + states, chunks + states


def snapshot_axes(grid: Grid, size: int) -> dict[str, NDArray[Any]]:
    """The dimensions and labels of the snapshots of one size."""
    block = _block(grid)
    axes = {name: labels for name, labels in grid.axes.items() if name != grid.size_axis}
    axes |= {"seed": grid.snapshot_seeds(), "time": grid.setting.snapshot_times}
    if network := grid.setting.network:
        return axes | {"node": network.names(size)}
    for name, side in _sides(grid, size).items():
        starts = np.arange(0, side, block)
        axes[name] = starts if block == 1 else (starts + np.minimum(starts + block, side) - 1) / 2
    return axes | ({"state": np.array(grid.setting.named.states)} if block > 1 else {})


def create_snapshots(draft: Draft, grid: Grid) -> None:
    """Add a group for each size, with nothing in it yet."""
    states, block = grid.setting.named.states, _block(grid)
    shares = Variable("share of the state in each cell", dtype="float32")
    for size, shape, chunks in pictures(grid):
        axes = snapshot_axes(grid, size)
        outer = [len(values) for values in axes.values()][: -len(shape)]
        variable = _sites(states) if block == 1 else shares
        lattice = {
            "geometry": grid.spec.lattice.kind.name,
            "block": block,
            "boundary": grid.spec.lattice.boundary,
        }
        attributes: dict[str, Any] = {
            **{_SIDE_NAMES[dim]: side for dim, side in _sides(grid, size).items()},
            **({} if grid.traits.network else lattice),
            "infected": " ".join(states[k] for k in grid.setting.named.infected),
            "susceptible": " ".join(states[k] for k in grid.setting.named.susceptible()),
            **listed(labels := coordinates(grid, axes, size)),
        }
        draft.add_group(group := folder(grid, size), attributes)
        add_coordinates(draft, group, labels, grid)
        chunks = [1] * len(outer) + chunks
        draft.add_array(f"{group}/snapshot", variable, [*axes], outer + shape, chunks)


def keep_tile(draft: Draft, tile: Tile, states: tuple[str, ...]) -> None:
    """Copy a starting lattice into a store, so that the store alone can run the study again."""
    chunks = [min(side, _SIDE) for side in tile.shape]
    draft.add_group("initial", {"sha256": tile.digest, "counts": list(tile.counts)})
    draft.add_array(TILE, _sites(states), ["y", "x"], tile.shape, chunks)
    for rows, band in tile.bands(multiple=chunks[0]):
        draft.write(TILE, band, rows)


def kept_tile(nodes: Mapping[str, Node], path: Path) -> Tile | None:
    """A store's copy of its starting lattice."""
    if "initial" not in nodes:
        return None
    facts, shape = nodes["initial"]["attributes"], tuple(nodes[TILE]["shape"])
    counts = tuple(facts["counts"])
    return Tile(path, shape, tuple(range(len(counts))), TILE, (), counts, facts["sha256"])
