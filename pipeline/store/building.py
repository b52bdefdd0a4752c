"""Laying out a store for a study, beside its place, with whatever an older version has done."""

import functools
import hashlib
import json
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from episweep.errors import InputError
from episweep.grid.axes import Grid
from episweep.spec.stored import STEERING, to_attributes
from episweep.store.carrying import carry_runs, link_snapshots
from episweep.store.draft import Draft
from episweep.store.files import beside, recover, swap_in
from episweep.store.graph import keep_graph
from episweep.store.group import Group
from episweep.store.inputs import keep_inputs
from episweep.store.layout import Layout
from episweep.store.results import detach
from episweep.store.snapshots import create_snapshots, keep_tile
from episweep.store.store import Store
from episweep.store.summary import refresh, stale_blocks
from episweep.store.work import FORMAT_VERSION, WorkFolder
from episweep.study import Study

_LIBRARIES = ("episweep", "numpy", "numba", "llvmlite", "scipy", "distributed", "xarray", "zarr")


def now() -> str:
    """The time, as provenance gives it."""
    return datetime.now(UTC).isoformat(timespec="seconds")


@functools.cache
def library_versions() -> dict[str, str]:
    """Of what makes and stores the numbers."""
    return {name: metadata.version(name) for name in _LIBRARIES}


def spec_attributes(study: Study) -> dict[str, str]:
    """The root's attributes that say what the study is."""
    return to_attributes(study.specs)


def build(path: Path, study: Study, old: Store | None, afresh: bool = False) -> None:
    """Make the store, or replace it in one step. `afresh` rewrites even what has not changed."""
    detach(path)
    try:
        _build(beside(path, "new"), study, old, afresh)
        swap_in(path)
    except FileExistsError:
        raise InputError(
            f"two names in {path} would differ only in letter case, which this file system "
            "does not tell apart; rename the parameter (such as R0, l or n)"
        ) from None
    finally:
        recover(path)


def _build(
    path: Path, study: Study, old: Store | None, afresh: bool, shrinking: bool = False
) -> None:
    specs = spec_attributes(study)
    shapes = f"{FORMAT_VERSION}{specs['spec']}{specs['earlier_specs']}{specs.get(STEERING, '')}"
    layout = hashlib.sha256(shapes.encode()).hexdigest()[:12]
    attributes = {
        "created": now(),
        "history": "[]",
        "notes": json.dumps(study.notes, ensure_ascii=False),
        **{k: x for k, x in (old.attributes.items() if old else ()) if k != STEERING},
        "episweep_format_version": FORMAT_VERSION,
        **specs,
        "layout": layout,
        "library_versions": json.dumps(library_versions()),
        "updated": now(),
    }
    draft, kept = Draft(path), set()
    if study.tile:
        keep_tile(draft, study.tile, next(iter(study.grids.values())).model.states)
    if study.spec.network and study.spec.network.own:
        keep_graph(draft, study.spec.network.own)
    for name, grid in study.grids.items():
        create_snapshots(draft, grid)
        if old and name in old.groups and not afresh and _alike(old.groups[name].grid, grid):
            draft.adopt(old.path, name)
            kept.add(name)
        else:
            Layout(study.engines[name], grid).create(draft)
    draft.finish(attributes)
    keep_inputs(study.spec, path)
    if old is None:
        return
    root = zarr.open_consolidated(path, mode="r")
    for name in old.groups.keys() & study.grids.keys() - kept:
        group = Group(path, draft.nodes, study.grids[name], draft.put)
        carry_runs(old.groups[name], group, shrinking)
        for block in stale_blocks(group):
            refresh(group, block)
    for name in old.groups.keys() & study.grids.keys():
        link_snapshots(old, study.grids[name], root, path, shrinking)
    if not shrinking:
        old.work.hand_over(WorkFolder(path, layout))


def _alike(old: Grid, new: Grid) -> bool:
    def facts(grid: Grid) -> list[Any]:
        axes = [(k, x.tolist()) for k, x in grid.axes.items()]
        axes += [(k, x.tobytes()) for k, (_, x) in grid.coordinates().items()]
        derived = grid.spec.quasi_stationary if grid.traits.discrete else None
        return [axes, grid.seeds.tolist(), derived]

    return facts(old) == facts(new)


def is_current(store: Store) -> bool:
    """Whether a store has this format and encoding, and the variables that its engines now give."""
    if store.attributes["episweep_format_version"] < FORMAT_VERSION:
        return False
    layouts = {k: Layout(store.study.engines[k], g.grid) for k, g in store.groups.items()}
    return all(
        {*layouts[name].results, *layouts[name].summaries} == {*group.results, *group.summaries}
        and all(array.is_ours for array in group.arrays.values())
        for name, group in store.groups.items()
    )


def holds_just(store: Store, study: Study) -> bool:
    """Whether a store has the grids of a study that it covers, and no more runs."""
    return store.groups.keys() == study.grids.keys() and all(
        _alike(store.groups[name].grid, grid)
        and np.array_equal(store.groups[name].grid.snapshot_seeds(), grid.snapshot_seeds())
        and not (study.steered and store.status(name)[~grid.asked(grid.specs)].any())
        for name, grid in study.grids.items()
    )


def extract(store: Store, study: Study, path: Path) -> None:
    """Make a new store, of a study that a larger one covers, with that one's runs."""
    _build(path, study, store, afresh=study.steered is not None, shrinking=True)
