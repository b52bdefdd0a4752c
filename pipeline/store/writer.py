"""The store's one writer: it merges parts into chunks and keeps the statistics up to date."""

import json
import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from episweep.engines.base import Arrays
from episweep.errors import InputError, SweepError, counted
from episweep.kernels.primitives.arrays import Flags, Integers
from episweep.store.building import build, is_current, library_versions, now, spec_attributes
from episweep.store.corrections import faulty, last_faulty
from episweep.store.files import confirm_lock, locked, recover
from episweep.store.layout import SLAB_BYTES
from episweep.store.store import Store, guarded, root_attributes
from episweep.store.summary import refresh, stale_blocks
from episweep.store.work import load
from episweep.study import Study
from episweep.study.joining import join
from episweep.variables import DONE

PATIENCE = 90.0
"""Seconds that a part may take to show. NFS trusts what it knows of a folder for up to 60."""


class _Promise(NamedTuple):
    """Runs that a task has reported, and the names of the parts that it left them in."""

    engine: str
    runs: Integers
    parts: Sequence[str]


@contextmanager
def exclusive(path: Path) -> Iterator[Path]:
    """Hold a store's lock, and give its real path, with any broken-off swap put right."""
    root_attributes(path)  # What is not a store gets not even a lock beside it.
    real = path.expanduser().resolve()
    if Path.cwd().is_relative_to(real):
        raise InputError(
            f"{path} holds the working folder, and may be replaced; run from outside it"
        )
    with locked(real), guarded(path):
        recover(real)
        yield real


def target_study(held: Store | None, request: Study) -> Study:
    """What a store will hold once it has taken in a request."""
    return request if held is None else join(held.study, request, str(held.path))


def writer_for(path: Path, study: Study) -> "Writer":
    """The writer of a store that has been made, upgraded or extended to hold a study."""
    held = None
    if root_attributes(path):
        writer = Writer(held := Store(path, writable=True))
        writer.merge()
        if not is_current(held):
            build(path, study, held, afresh=True)
            return Writer(Store(path, writable=True))
        if spec_attributes(held.study) == spec_attributes(study):
            return writer
        writer.summarise()
    build(path, study, held)
    return Writer(Store(path, writable=True))


class Writer:
    """For the holder of the lock."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._replaceable: dict[str, Flags] = {}
        self._promises: list[_Promise] = []
        self._arrived = {name: np.zeros(g.grid.runs, bool) for name, g in store.groups.items()}
        self._stale = {
            name: {block.first: block for block in stale_blocks(group)}
            for name, group in store.groups.items()
        }

    def expect(self, engine: str, runs: Integers, parts: Sequence[str]) -> None:
        """Note runs that have ended. Their parts are sought by name, since listings may lag."""
        self._promises.append(_Promise(engine, runs, parts))

    def merge(self) -> None:
        """Write the waiting parts into the chunks, and only then delete them."""
        work = self.store.work
        for name in self.store.groups:
            named = (work.parts / k for p in self._promises if p.engine == name for k in p.parts)
            waiting = sorted({*work.part_files(name), *filter(Path.exists, named)})
            while waiting:
                files: list[Path] = []
                held = 0
                while waiting and held < SLAB_BYTES:
                    with suppress(FileNotFoundError):  # A listing may also show what has gone.
                        held += (file := waiting.pop()).stat().st_size
                        files.append(file)
                self.put(name, [part for file in files if (part := load(file))])
                for file in files:
                    file.unlink()
        self._promises = [p for p in self._promises if not self._arrived[p.engine][p.runs].all()]

    def put(self, engine: str, parts: Sequence[Arrays]) -> None:
        """Write some runs for good."""
        group = self.store.groups[engine]
        for part in parts if group.summaries else ():
            self._disown(engine, part["runs"])
        # If two tasks made one run, success is written last.
        group.put(sorted(parts, key=lambda part: "checksum" in part))
        self.store.files.sync()
        for part in parts:
            self._arrived[engine][part["runs"]] = "status" in part
            self._outdate(engine, part["runs"] // len(group.grid.seeds))

    def _disown(self, engine: str, runs: Integers) -> None:
        """Before finished runs are replaced, see that no crash leaves their statistics standing."""
        group, seeds = self.store.groups[engine], len(self.store.groups[engine].grid.seeds)
        if engine not in self._replaceable:
            versions = group.get("algorithm_version").ravel()
            old = versions <= last_faulty(self.store, engine)
            self._replaceable[engine] = old & (group.status().ravel() == DONE)
        points = np.unique(runs[self._replaceable[engine][runs]] // seeds)
        for block in group.point_blocks if len(points) else ():
            if (here := np.isin(block.numbers(), points)).any():
                counted = group.read("seeds_done", block)
                if counted[here].any():
                    group.write("seeds_done", block, np.where(here, 0, counted))
                    self.store.files.sync()

    def _outdate(self, engine: str, points: Integers) -> None:
        """Have the statistics of some points made again."""
        blocks = self.store.groups[engine].point_blocks
        homes = np.searchsorted([block.first for block in blocks], points, side="right") - 1
        for home in np.unique(homes).tolist() if blocks else ():
            self._stale[engine][blocks[home].first] = blocks[home]

    def summarising(self, unfinished: Mapping[str, Flags]) -> Iterator[None]:
        """Update the statistics, a block a step, except where some (point, seed) is to come."""
        for name, stale in self._stale.items():
            for first, block in list(stale.items()):
                if name not in unfinished or not unfinished[name][first:][: len(block)].any():
                    del stale[first]
                    refresh(self.store.groups[name], block)
                    yield

    def summarise(self) -> None:
        """Update all the statistics."""
        list(self.summarising({}))

    def record(self, started: str, runs: int) -> None:
        """Add a sweep that made some runs to the store's provenance."""
        ended = now()
        entry = {"started": started, "ended": ended, "runs": runs, "versions": library_versions()}
        history = [*json.loads(self.store.attributes["history"]), entry]
        self.store.update_attributes(
            updated=ended,
            library_versions=json.dumps(library_versions()),
            history=json.dumps(history),
        )

    def keep_notes(self, notes: Sequence[str]) -> None:
        """Have the store hold some notes on its spec, in place of those that it had."""
        if list(notes) != self.store.study.notes:
            self.store.update_attributes(notes=json.dumps(notes, ensure_ascii=False))

    def close(self) -> None:
        """Leave the store merged and summarised, with no more of its work folder than is needed."""
        confirm_lock(self.store.path)
        self.merge()
        lost = self._await_promises()
        self.summarise()
        self.store.files.sync()
        store = self.store
        if any(runs.any() for runs in self._arrived.values()):
            (store.path / "zarr.json").touch()  # Readers take older files as there, listed or not.
        saved = any(store.work.checkpoints.glob("*.npz"))
        wanted = saved and any(store.has_pending(k) or faulty(store, k).any() for k in store.groups)
        store.work.clear(checkpoints=not wanted)
        if lost:
            raise SweepError(
                f"workers reported {counted(lost, 'run')} whose results never showed in "
                f"{store.path}, or came damaged. The others are kept; the same command goes on."
            )

    def _await_promises(self) -> int:
        """Wait for the runs that were reported and are not in. How many never came."""
        if self._promises:
            logging.getLogger("episweep").warning(
                "Waiting up to %g s for the workers' last files to show.", PATIENCE
            )
        deadline = time.monotonic() + PATIENCE
        while self._promises and time.monotonic() < deadline:
            time.sleep(0.2)
            self.merge()
        return sum(int((~self._arrived[p.engine][p.runs]).sum()) for p in self._promises)
