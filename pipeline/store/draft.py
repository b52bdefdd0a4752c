"""A store that is being laid out beside its place. Nothing is synced until it is swapped in."""

import json
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from episweep.store.arrays import Array, Node, array_node
from episweep.store.files import link
from episweep.variables import Variable


class Draft:
    """Adding raises FileExistsError if the file system takes two names for one."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.nodes: dict[str, Node] = {}
        """Its groups and arrays, by their paths within it."""
        path.mkdir(parents=True, exist_ok=True)

    def add_group(self, name: str, attributes: Mapping[str, Any]) -> None:
        """With its parent, if that is missing."""
        if (parent := name.rpartition("/")[0]) and parent not in self.nodes:
            self.add_group(parent, {})
        self._add(name, _group_node(attributes))

    def add_array(
        self,
        name: str,
        variable: Variable,
        dims: Sequence[str],
        shape: Sequence[int],
        chunks: Sequence[int],
    ) -> None:
        """With nothing written."""
        self._add(name, array_node(variable, dims, shape, chunks))

    def write(self, name: str, values: NDArray[Any], *where: slice) -> None:
        """An array, or some whole chunks of it."""
        Array(self.path, name, self.nodes[name]).write(where, values, self.put)

    def put(self, key: str, content: bytes) -> None:
        """A file, by its path within the store."""
        (self.path / key).write_bytes(content)

    def adopt(self, store: Path, name: str) -> None:
        """Share the files of a group of another store. They must not be written to here."""
        shutil.copytree(store / name, self.path / name, copy_function=link)
        for file in (self.path / name).rglob("zarr.json"):
            self.nodes[file.parent.relative_to(self.path).as_posix()] = json.loads(
                file.read_bytes()
            )

    def finish(self, attributes: Mapping[str, Any]) -> None:
        """Write the root, with the consolidated metadata of all that has been added."""
        # Zarr needs siblings to stand together, and groups to say that they are consolidated too.
        names = sorted(self.nodes, key=lambda name: (name.count("/"), name.split("/")))
        groups = {name for name in names if self.nodes[name]["node_type"] == "group"}
        listed = {k: self.nodes[k] | (_consolidated({}) if k in groups else {}) for k in names}
        self.put("zarr.json", json.dumps(_group_node(attributes) | _consolidated(listed)).encode())

    def _add(self, name: str, node: Node) -> None:
        (self.path / name).mkdir()
        self.put(f"{name}/zarr.json", json.dumps(node).encode())
        self.nodes[name] = node


def _group_node(attributes: Mapping[str, Any]) -> Node:
    return {"attributes": dict(attributes), "zarr_format": 3, "node_type": "group"}


def _consolidated(nodes: Mapping[str, Node]) -> Node:
    listing = {"kind": "inline", "must_understand": False, "metadata": nodes}
    return {"consolidated_metadata": listing}
