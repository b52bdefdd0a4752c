"""Reading and writing the runs of one engine, a block at a time."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from episweep.engines.base import Arrays
from episweep.grid.axes import Grid
from episweep.kernels.primitives.arrays import Flags, Integers
from episweep.store.arrays import Array, Node, Put
from episweep.store.files import together
from episweep.store.graph import SIZES, sizes_are_drawn
from episweep.store.rows import BOOKKEEPING
from episweep.variables import DONE

_Piece = tuple[Arrays, Integers | slice, Integers | slice]
"""A part, some of its rows, and their places in a block."""


class Unreadable(Exception):
    """A chunk fails its CRC or cannot be decoded."""


@dataclass(frozen=True)
class Block:
    """Runs, or points, that share their chunks."""

    index: tuple[int, ...]
    slices: tuple[slice, ...]
    first: int

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.slices)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def numbers(self) -> Integers:
        return np.arange(self.first, self.first + len(self))


def _blocks(array: Array) -> list[Block]:
    """The blocks of an array that has no inner dimensions, in order."""
    blocks, first = [], 0
    counts = (range(math.ceil(n / k)) for n, k in zip(array.shape, array.chunks, strict=True))
    for index in itertools.product(*counts):
        parts = zip(index, array.chunks, array.shape, strict=True)
        slices = tuple(slice(i * k, min((i + 1) * k, n)) for i, k, n in parts)
        blocks.append(Block(index, slices, first))
        first += len(blocks[-1])
    return blocks


class Group:
    """An engine's arrays. Chunks and variables are taken from the store, whoever laid it out."""

    def __init__(
        self, store: Path, nodes: Mapping[str, Node], grid: Grid, put: Put | None = None
    ) -> None:
        """`nodes` are the store's, by their paths. Without `put`, for files, it is read-only."""
        self.grid, self.name, self._put_file = grid, grid.traits.name, put
        labels = str(nodes[self.name]["attributes"].get("coordinates", "")).split()
        labels = [name for name in labels if not (name in SIZES and sizes_are_drawn(grid))]
        self.arrays = {
            name.rstrip("_"): Array(store, path, node)
            for path, node in nodes.items()
            for group, _, name in [path.partition("/")]
            if group == self.name and name not in ("", *labels)
            if node.get("dimension_names") != [name]
        }
        """The variables by their declared names, which `free_name` may have lengthened."""
        dims = {name: array.dims for name, array in self.arrays.items()}
        data = sorted(dims)
        per_run = [k for k in data if "seed" in dims[k] or not grid.traits.stochastic]
        self.results = [name for name in per_run if name not in BOOKKEEPING]
        self.summaries = [name for name in data if name not in per_run]
        self.blocks = _blocks(self.arrays["status"])
        self.point_blocks = _blocks(self.arrays["seeds_done"]) if self.summaries else []
        self._firsts = np.array([block.first for block in self.blocks])

    def get(self, name: str, *where: slice) -> NDArray[Any]:
        """Part of a variable, in its own shape."""
        try:
            return self.arrays[name].read(where)
        except (ValueError, RuntimeError, IndexError) as error:
            raise Unreadable(f"{self.name}/{name}") from error

    def read(self, name: str, block: Block) -> NDArray[Any]:
        """(run or point, ...): a block of a variable."""
        return self.get(name, *block.slices).reshape(self._shape(name, block))

    def files(self, name: str, block: Block) -> list[str]:
        """Those within the store that hold a block of a variable."""
        return self.arrays[name].files(block.slices)

    def write(self, name: str, block: Block, rows: NDArray[Any]) -> None:
        """Replace a block of a variable. It leaves a file even if blank, so that a loss shows."""
        assert self._put_file is not None
        values = rows.reshape((*block.shape, *rows.shape[1:]))
        self.arrays[name].write(block.slices, values, self._put_file)

    def write_all(self, block: Block, variables: Arrays) -> None:
        """The same of several variables, at once and so in no order."""
        together(lambda name: self.write(name, block, variables[name]), variables)

    def _shape(self, name: str, block: Block) -> tuple[int, ...]:
        return len(block), *self.arrays[name].shape[len(block.shape) :]

    def blank(self, name: str, block: Block) -> NDArray[Any]:
        """A block of a variable in which nothing has run."""
        array = self.arrays[name]
        return np.full(self._shape(name, block), array.fill_value, dtype=array.dtype)

    def status(self) -> NDArray[np.int8]:
        """(point, seed)."""
        return self.get("status").reshape(-1, len(self.grid.seeds))

    def by_block(self, runs: Integers) -> Iterator[tuple[Block, Integers]]:
        """Each block that some runs touch, and which of them lie in it."""
        homes = np.searchsorted(self._firsts, runs, side="right") - 1
        for home in np.unique(homes).tolist():
            yield self.blocks[home], np.flatnonzero(homes == home)

    def put(self, parts: Sequence[Arrays]) -> None:
        """Write runs. Each part numbers them in `runs`; a variable that it lacks is blanked."""
        shares: dict[int, tuple[Block, list[_Piece]]] = {}
        for part in parts:
            for block, which in self.by_block(part["runs"]):
                piece = part, _sliced(which), _sliced(part["runs"][which] - block.first)
                shares.setdefault(block.first, (block, []))[1].append(piece)
        for block, pieces in shares.values():
            self._put(block, pieces)

    def _put(self, block: Block, pieces: list[_Piece]) -> None:
        touched = np.zeros(len(block), dtype=bool)
        for _, _, places in pieces:
            touched[places] = True

        # Failed runs are made pending before they are tried again, so a success has no reason
        # to wipe.
        successes = all(np.all(part.get("status") == DONE) for part, _, _ in pieces)
        names = [k for k in (*self.results, *BOOKKEEPING) if k != "failure" or not successes]
        variables = {name: self._merged(name, block, pieces, touched) for name in names}
        status = variables.pop("status")
        self.write_all(block, variables)
        self.write("status", block, status)

    def _merged(
        self, name: str, block: Block, pieces: list[_Piece], touched: Flags
    ) -> NDArray[Any]:
        """(run, ...): a block of a variable, with the pieces in it."""
        array, (part, which, places) = self.arrays[name], pieces[-1]
        if name in part and isinstance(places, slice) and places == slice(0, len(block)):
            return part[name][which]
        whole = touched.all()
        rows = np.empty(self._shape(name, block), array.dtype) if whole else self.read(name, block)
        for part, which, places in pieces:
            rows[places] = part[name][which] if name in part else array.fill_value
        return rows


def _sliced(indices: Integers) -> Integers | slice:
    """As a slice if they follow each other, which saves a copy."""
    return slice(indices[0], indices[-1] + 1) if (np.diff(indices) == 1).all() else indices
