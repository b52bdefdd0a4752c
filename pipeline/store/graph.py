"""A store's copy of the user's graph, and the size of the graphs in an engine's group."""

import functools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from episweep.errors import SweepError
from episweep.grid.axes import Grid
from episweep.kernels.network.edges import Edges
from episweep.spec.graphs.graph import GROUP, Graph, Names, digest_of, digest_with
from episweep.store.draft import Draft
from episweep.variables import DIMENSIONS, Variable

SIZES = ("edges", "mean_degree")
"""Coordinates of an engine that runs on graphs."""

_CHUNK = 1 << 22
_END = "place in `node` of the edge's {} end"


@dataclass(frozen=True)
class StoredGraph(Graph):
    """It is only an address, so a task carries it for nothing. Each process reads it once."""

    store: Path = field(compare=False)

    def edges(self) -> Edges:
        return _edges(self)

    def names(self) -> Names:
        return _names(self)

    def read_edges(self) -> Edges:
        """Read from the store, and checked."""
        source, target, weight = map(self._read, ("source", "target", "weight"))
        facts = self._group().attrs
        edges = Edges(facts["nodes"], source, target, weight, bool(facts["directed"]))
        if digest_of(edges) != self.digest:
            raise self._damaged()
        return edges

    def read_names(self) -> Names:
        """Likewise."""
        if digest_with(names := self._read("node"), self.digest) != self.sha256:
            raise self._damaged()
        return names

    def _group(self) -> Any:
        return zarr.open_consolidated(self.store, mode="r")[GROUP]

    def _read(self, name: str) -> NDArray[Any]:
        try:
            group = self._group()
            return np.asarray(group[name][...]) if name in group else np.zeros(0)
        except (ValueError, RuntimeError, IndexError, KeyError):
            raise self._damaged() from None

    def _damaged(self) -> SweepError:
        return SweepError(
            f"the graph in {self.store} is altered; restore its folder {GROUP} from a copy, or "
            "run the spec into a new store"
        )


_edges = functools.lru_cache(maxsize=1)(StoredGraph.read_edges)
_names = functools.lru_cache(maxsize=1)(StoredGraph.read_names)


def keep_graph(draft: Draft, graph: Graph) -> None:
    """Copy a graph into a store, so that the store alone can run the study again."""
    edges = graph.edges()
    draft.add_group(GROUP, {"nodes": int(edges.nodes), "directed": int(edges.directed)})
    none = np.iinfo(np.uint32).max
    arrays = {
        "node": (DIMENSIONS["node"], graph.names()),
        "source": (Variable(_END.format("first"), dtype="uint32", fill=none), edges.source),
        "target": (Variable(_END.format("second"), dtype="uint32", fill=none), edges.target),
        "weight": (Variable("factor on the edge's pair rates"), edges.weight),
    }
    for name, (variable, values) in arrays.items():
        if len(values):
            dims, chunks = ["node" if name == "node" else "edge"], [min(len(values), _CHUNK)]
            draft.add_array(f"{GROUP}/{name}", variable, dims, values.shape, chunks)
            draft.write(f"{GROUP}/{name}", values)


def sizes_are_drawn(grid: Grid) -> bool:
    """Whether the number of edges is known only from the runs."""
    kinds = grid.spec.network.kinds if grid.spec.network and grid.traits.network else []
    return bool({"erdos_renyi", "configuration"}.intersection(kinds))


def known_sizes(grid: Grid) -> dict[str, tuple[tuple[str, ...], NDArray[Any]]]:
    """The coordinates `SIZES` where they are known beforehand, along the axes that they follow."""
    if not grid.traits.network or sizes_are_drawn(grid):
        return {}
    dims = grid.graph_axes()
    parts = [grid.points(slab).network for slab in grid.slabs(grid.along(dims))]
    shape = [len(grid.axes[dim]) for dim in dims]
    edges, degree = (np.concatenate([getattr(x, k) for x in parts]).reshape(shape) for k in SIZES)
    return {"edges": (dims, np.rint(edges)), "mean_degree": (dims, degree)}
