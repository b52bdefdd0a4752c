"""Finding missing, truncated and altered chunks, and giving their runs back to be done again."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from episweep.errors import SweepError
from episweep.kernels.primitives.arrays import Flags, Integers
from episweep.spec.graphs.graph import GROUP
from episweep.store.building import build
from episweep.store.graph import StoredGraph
from episweep.store.group import Block, Group, Unreadable
from episweep.store.labels import coordinates
from episweep.store.layout import Layout
from episweep.store.rows import BOOKKEEPING, checksums
from episweep.store.snapshots import TILE, albums, folder, pictures, snapshot_axes
from episweep.store.store import Store
from episweep.store.summary import summarise
from episweep.store.work import FORMAT_VERSION
from episweep.store.writer import Writer
from episweep.variables import DONE, FAILED, PENDING

_LOST = "is altered, and cannot be made again; restore it from a copy"


@dataclass(frozen=True)
class Damage:
    """One fault. Without runs, it is in something that can be derived again."""

    where: str
    what: str
    engine: str = ""
    runs: Integers = field(default_factory=lambda: np.arange(0))
    block: Block | None = None
    """Of runs if there are any, else of points; None for labels and metadata."""


def verify(store: Store) -> list[Damage]:
    """Read everything, and compare it with its checksums and with what it is derived from."""
    if found := list(_graph(store)):  # Labels and starts come from it.
        return found
    found = [*label_damage(store), *_tile(store)]
    for group in store.groups.values():
        waiting = [runs for runs, _ in store.work.unmerged(group.name)]
        in_parts = np.concatenate([np.arange(0), *waiting])
        faults = [fault for block in group.blocks for fault in _runs(store, group, block, in_parts)]
        found += faults + list(_summaries(store, group, faults))
    return found


def _runs(store: Store, group: Group, block: Block, in_parts: Integers) -> Iterator[Damage]:
    rows, faults = {}, {}
    for name in (*group.results, *BOOKKEEPING):
        try:
            rows[name] = group.read(name, block)
        except Unreadable:
            faults[name] = "is truncated or altered"
            rows[name] = group.blank(name, block)
    numbers, status = block.numbers(), rows["status"]
    done = status == DONE
    if not faults and not status.any() and (rows["checksum"] < 0).all():
        return

    def damage(name: str, what: str, bad: Flags) -> Damage:
        key = ".".join(["c", *map(str, block.index)])
        return Damage(f"{group.name}/{name}/{key}", what, group.name, numbers[bad], block)

    for name in (*group.results, "algorithm_version", "checksum") if done.any() else ():
        if not _is_written(store, group, name, block):
            faults[name] = "is missing"
    for name, what in faults.items():
        yield damage(name, what, np.ones_like(done))
    if faults:
        return
    lost = (status == PENDING) & (rows["checksum"] >= 0) & ~np.isin(numbers, in_parts)
    if (wrong := lost | ~np.isin(status, (PENDING, DONE, FAILED))).any():
        yield damage("status", "is missing or altered", wrong)
    # A merge that was cut short while it replaced runs is done again from their part.
    merged = done & ~np.isin(numbers, in_parts)
    if (altered := merged & (checksums(rows, group.results) != rows["checksum"])).any():
        yield damage("{" + ",".join(group.results) + "}", "differs from its checksum", altered)
    for k, album in albums(group.grid, numbers).items():
        array: Any = store.root[album.array]
        for place, file in album.chunk_files(store.root) if done[k] else ():
            try:
                what = "" if (store.path / file).exists() else "is missing"
                array.get_block_selection(place)
            except (ValueError, RuntimeError, IndexError):
                what = "is truncated or altered"
            if what:
                yield Damage(file, what, group.name, numbers[k : k + 1], block)


def _is_written(store: Store, group: Group, name: str, block: Block) -> bool:
    return all((store.path / file).exists() for file in group.files(name, block))


def _summaries(store: Store, group: Group, faults: list[Damage]) -> Iterator[Damage]:
    cut_short = store.work.root.exists()
    older = store.attributes["episweep_format_version"] < FORMAT_VERSION
    hurt = np.concatenate([np.arange(0), *(fault.runs for fault in faults)])
    for block in group.point_blocks:
        if np.isin(hurt // len(group.grid.seeds), block.numbers()).any():
            continue  # These are made anew with the runs.
        expected = summarise(group, block)
        for name in sorted(group.summaries, key=lambda name: name != "seeds_done"):
            try:
                held = group.read(name, block)
                if np.allclose(held, expected[name], rtol=1e-9, atol=1e-14, equal_nan=True):
                    continue
                if older and name.startswith("qs_") and _is_written(store, group, name, block):
                    continue  # Made by other formulas, so only its CRC can speak for it.
                if name == "seeds_done" and cut_short:
                    break  # Only behind, as after a kill: the next run catches up.
            except Unreadable:
                pass
            where = f"{group.name}/{name}/{'.'.join(['c', *map(str, block.index)])}"
            yield Damage(where, "is missing, truncated or altered", group.name, block=block)


def label_damage(store: Store) -> Iterator[Damage]:
    """In coordinates and metadata."""
    listed: Any = json.loads((store.path / "zarr.json").read_bytes())["consolidated_metadata"]
    for node, expected in listed["metadata"].items():
        try:
            own = json.loads((store.path / node / "zarr.json").read_bytes())
            if any(own.get(key) != expected.get(key) for key in ("shape", "attributes", "codecs")):
                yield Damage(f"{node}/zarr.json", "is altered")
        except (OSError, ValueError):
            yield Damage(f"{node}/zarr.json", "is missing or truncated")
    for name, group in store.groups.items():
        own = Layout(store.study.engines[name], group.grid).coordinates()
        expected = {f"{name}/{k}": labels for k, (_, labels) in own.items()}
        for size, _, _ in pictures(group.grid):
            own = coordinates(group.grid, snapshot_axes(group.grid, size), size)
            expected |= {f"{folder(group.grid, size)}/{k}": x for k, (_, x) in own.items()}
        for node, labels in expected.items():
            try:
                held: Any = store.root[node][...]  # type: ignore[index]
                if labels.dtype.kind == "f":  # A derived one may round otherwise on this machine.
                    sound = np.allclose(held, labels, rtol=1e-14, atol=0, equal_nan=True)
                else:
                    sound = held.tolist() == labels.tolist()
            except (ValueError, RuntimeError, IndexError):
                sound = False
            if not sound:
                yield Damage(f"{node}/c.0", "is missing, truncated or altered")


def _tile(store: Store) -> Iterator[Damage]:
    if tile := store.study.tile:
        try:
            sound = tile.surveyed(len(tile.codes)).digest == tile.digest
        except (ValueError, RuntimeError, IndexError):
            sound = False
        if not sound:
            yield Damage(TILE, _LOST)


def _graph(store: Store) -> Iterator[Damage]:
    if (network := store.study.spec.network) and isinstance(network.own, StoredGraph):
        try:
            network.own.read_edges()
            network.own.read_names()
        except SweepError:
            yield Damage(GROUP, _LOST)


def repair(store: Store, found: list[Damage]) -> None:
    """Mark the runs in damaged chunks as pending, and derive the rest again."""
    for damage in found:
        if damage.block is not None:
            group = store.groups[damage.engine]
            if len(damage.runs) == len(damage.block):  # First, in case this is cut short.
                group.write("status", damage.block, group.blank("status", damage.block))
            group.put([{"runs": damage.runs}])
    for damage in found:
        if damage.block is not None and (group := store.groups[damage.engine]).summaries:
            points = (
                damage.runs // len(group.grid.seeds) if len(damage.runs) else damage.block.first
            )
            for block in group.point_blocks:
                if np.isin(points, block.numbers()).any():
                    group.write("seeds_done", block, np.full(len(block), -1))
    Writer(store).close()
    if any(damage.block is None for damage in found) and all(d.what != _LOST for d in found):
        build(store.path, store.study, store, afresh=True)
