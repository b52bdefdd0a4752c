"""An existing store: what it is, which study it holds, and how far that has come."""

import functools
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from episweep.errors import InputError, SweepError
from episweep.spec.stored import from_attributes
from episweep.store.arrays import Node
from episweep.store.durable import DurableStore
from episweep.store.files import locate
from episweep.store.group import Group, Unreadable
from episweep.store.inputs import with_inputs
from episweep.store.snapshots import kept_tile
from episweep.store.work import FORMAT_VERSION, WorkFolder
from episweep.study import Study
from episweep.study.notes import notes_on
from episweep.variables import PENDING


def root_attributes(path: Path) -> dict[str, Any] | None:
    """A store's attributes; None where there is nothing yet. Anything else is refused."""
    root = _root_node(path)
    return dict(root["attributes"]) if root else None


def _root_node(path: Path) -> Node | None:
    content = locate(path)
    try:
        if not content.exists():
            return None
        if content.is_dir() and not (any(content.iterdir()) or (content / "zarr.json").exists()):
            return None
        root: Node = json.loads((content / "zarr.json").read_bytes())
        version = root["attributes"]["episweep_format_version"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        ours = os.access(content, os.R_OK) and any(content.glob("*/algorithm_version/zarr.json"))
        if ours and not isinstance(error, PermissionError):
            raise SweepError(
                f"{path} is damaged: its zarr.json, which holds the spec, cannot be read. "
                "Restore that file from a copy, or run the spec into a new store."
            ) from None
        raise InputError(
            f"{path} is not an episweep store, and is left as it is. Name another path."
        ) from None
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} that this "
            "episweep reads. Upgrade episweep."
        )
    return root


def required_attributes(path: Path) -> dict[str, Any]:
    """A store's attributes. There must be one."""
    return dict(_required_root(path)["attributes"])


def _required_root(path: Path) -> Node:
    if (root := _root_node(path)) is None:
        raise InputError(f"there is no store at {path}; `episweep run SPEC -o STORE` makes one")
    return root


@contextmanager
def guarded(path: Path) -> Iterator[None]:
    """Turn a damaged chunk, or a disk that fails, into a message."""
    try:
        yield
    except Unreadable as error:
        raise SweepError(
            f"{path} is damaged in {error}. `episweep verify --repair` mends it."
        ) from None
    except OSError as error:
        raise SweepError(
            f"{path}: {error.strerror or error}. Finished runs are kept; put that right and run "
            "the same command again."
        ) from None


class Store:
    """Open for reading, or for writing by the holder of its lock."""

    def __init__(self, path: Path, writable: bool = False) -> None:
        self._node = _required_root(path)
        self.attributes: dict[str, Any] = self._node["attributes"]
        self.path = locate(path)
        self.work = WorkFolder(self.path, self.attributes["layout"])
        self.files = DurableStore(self.work)
        if writable:
            self.work.prepare()
        nodes = self._node["consolidated_metadata"]["metadata"]
        specs = [with_inputs(spec, self.path) for spec in from_attributes(self.attributes)]
        self.study = Study(specs, kept_tile(nodes, self.path), path.stem)
        kept = self.attributes.get("notes")  # Format 1 kept none.
        self.study.notes = json.loads(kept) if kept else list(notes_on(self.study))
        put, grids = self.files.put if writable else None, self.study.grids
        self.groups = {name: Group(self.path, nodes, grid, put) for name, grid in grids.items()}

    @functools.cached_property
    def root(self) -> zarr.Group:
        """For reading what is in no engine's group."""
        return zarr.open_consolidated(self.path, mode="r")

    def update_attributes(self, **attributes: str) -> None:
        """Change some of the root's."""
        self.attributes |= attributes
        self.files.put("zarr.json", json.dumps(self._node).encode())

    def has_pending(self, engine: str) -> bool:
        """Whether a run that some spec asked for is yet to end."""
        group = self.groups[engine]
        return bool((group.grid.asked(group.grid.specs) & (group.status() == PENDING)).any())

    def status(self, engine: str) -> NDArray[np.int8]:
        """(point, seed): with the runs in parts that wait to be merged."""
        return self.of_runs(engine, "status")

    def of_runs(self, engine: str, name: str) -> NDArray[Any]:
        """(point, seed): a variable that has one number a run, likewise."""
        parts = list(self.work.unmerged(engine, name))  # First, or a merge could hide one.
        group = self.groups[engine]
        values = group.get(name).reshape(-1, len(group.grid.seeds))
        for runs, waiting in parts:
            values.flat[runs] = waiting
        return values
