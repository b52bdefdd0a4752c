"""The hidden folder in a store through which tasks and the writer talk.

It holds parts (finished runs, not yet merged), checkpoints, and how far the long runs are. It is
gone when there is nothing left to resume.
"""

import json
import os
import shutil
import time
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from episweep.engines.base import Arrays
from episweep.errors import SweepError
from episweep.grid.points import Batch
from episweep.store import parts
from episweep.store.files import link, replacing

FORMAT_VERSION = 2
"""Of stores, parts and checkpoints together."""

_UNREADABLE = (zipfile.BadZipFile, ValueError, EOFError, KeyError, NotImplementedError)


class Progress(NamedTuple):
    """How far a task is."""

    run: int
    """The long run's place in its task."""
    share: float
    together: int
    """How many runs advance with it, itself included."""


@dataclass(frozen=True)
class WorkFolder:
    """`layout` names the store's axes, so a task that outlives an extension can write nothing."""

    store: Path
    layout: str

    @property
    def root(self) -> Path:
        return self.store / ".work"

    @property
    def parts(self) -> Path:
        return self.root / f"parts-{self.layout}"

    @property
    def checkpoints(self) -> Path:
        return self.root / "checkpoints"

    @property
    def scratch(self) -> Path:
        """What means nothing once the sweep has ended: drafts, signs and progress."""
        return self.root / "scratch"

    def prepare(self) -> None:
        """Make the folders, and clear what an earlier sweep left in passing."""
        shutil.rmtree(self.scratch, ignore_errors=True)
        for folder in (self.parts, self.checkpoints, self.scratch):
            folder.mkdir(parents=True, exist_ok=True)

    def clear(self, checkpoints: bool) -> None:
        """Remove what is no longer needed."""
        for folder in (self.scratch, self.checkpoints)[: 1 + checkpoints]:
            shutil.rmtree(folder, ignore_errors=True)
        for folder in (self.parts, self.checkpoints, self.root):
            with suppress(OSError):
                folder.rmdir()

    def hand_over(self, other: "WorkFolder") -> None:
        """Give the checkpoints to a new version of the store."""
        if self.checkpoints.exists():
            shutil.copytree(self.checkpoints, other.checkpoints, copy_function=link)

    def write_part(self, engine: str, arrays: Arrays) -> str:
        """Keep finished runs, numbered in `runs`, with the store's variables. Gives the name."""
        with self.writing(self.parts / (name := f"{engine}.{uuid.uuid4().hex}.part")) as file:
            parts.write(file, arrays)
        return name

    def part_files(self, engine: str) -> list[Path]:
        """An engine's parts that wait to be merged. Earlier versions wrote them as `.npz`."""
        return sorted(f for f in self.parts.glob(f"{engine}.*") if f.suffix in (".part", ".npz"))

    def unmerged(
        self, engine: str, name: str = "status"
    ) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
        """The runs in each waiting part, and one of their variables."""
        for path in self.part_files(engine):
            if part := load(path, ("runs", name)):
                yield part["runs"], part[name]

    def write_checkpoint(
        self, name: str, version: int, began: int, state: Arrays, share: float
    ) -> None:
        """Keep a run's state, the versions that save it and began it, and its share done."""
        stamp = {"_versions": np.array([FORMAT_VERSION, version]), "_began": np.array(began)}
        with self.writing(self.checkpoints / f"{name}.npz") as file:
            np.savez(file, allow_pickle=False, **state, **stamp, _share=np.array(share))

    def read_checkpoint(self, name: str, version: int) -> tuple[Arrays, int] | None:
        """A run's state and the version that began it; None if it is missing or damaged."""
        if (state := load(self.checkpoints / f"{name}.npz", work=self)) is None:
            return None
        began = _began(state)
        for stamp in ("_began", "_share"):
            state.pop(stamp, None)
        if (state.pop("_versions") > [FORMAT_VERSION, version]).any():
            raise SweepError(f"{self.store} has a checkpoint from a newer episweep; upgrade")
        return state, began

    def drop_checkpoint(self, name: str) -> None:
        """Once its run is in a part."""
        (self.checkpoints / f"{name}.npz").unlink(missing_ok=True)

    def resumable(self) -> frozenset[str]:
        """The names of the checkpoints."""
        return frozenset(name.removesuffix(".npz") for name in os.listdir(self.checkpoints))  # noqa: PTH208

    def checkpoint_shares(self) -> dict[str, float]:
        """The share of its run that each checkpoint holds, where it says."""
        stamps = {path.stem: load(path, ("_share",)) for path in self.checkpoints.glob("*.npz")}
        return {name: float(stamp["_share"]) for name, stamp in stamps.items() if stamp}

    def checkpoint_versions(self) -> dict[str, int]:
        """The version that began each checkpoint's run."""
        stamps = {
            path.stem: load(path, ("_versions", "_began")) or load(path, ("_versions",))
            for path in self.checkpoints.glob("*.npz")
        }
        return {name: _began(stamp) for name, stamp in stamps.items() if stamp}

    def sign(self, attempt: str) -> Path:
        """The file by which a worker shows that it shares this disk."""
        return self.scratch / f"{attempt}.sign"

    def post_progress(self, tasks: Mapping[str, Progress]) -> None:
        """For other processes to read. It is worth no wait for the disk, and no error."""
        with suppress(OSError):
            (draft := self.scratch / "progress.new").write_text(json.dumps(tasks))
            draft.replace(self.scratch / "progress.json")

    def progress(self) -> dict[str, Progress]:
        """Of each task that is in a long run."""
        try:
            tasks = json.loads((self.scratch / "progress.json").read_bytes())
        except (OSError, ValueError):
            return {}
        return {name: Progress(*facts) for name, facts in tasks.items()}

    def is_saving(self) -> bool:
        """Whether a file, such as a large checkpoint, is being written just now."""
        for draft in self.scratch.glob("*.draft"):
            with suppress(OSError):
                if time.time() - draft.stat().st_mtime < 20:
                    return True
        return False

    def writing(self, path: Path) -> AbstractContextManager[BinaryIO]:
        """A file that appears whole, or not at all."""
        return replacing(path, self.scratch)

    def reading(self, path: Path) -> BinaryIO:
        """A file of the store."""
        return path.open("rb")


def checkpoint_names(batch: Batch) -> list[str]:
    """Each run's name, which no extension of the grid changes."""
    return [stream.tobytes().hex()[:32] for stream in batch.streams().astype("<u8")]


def _began(state: Arrays) -> int:
    return int(state.get("_began", state["_versions"][1]))


def load(
    path: Path, names: tuple[str, ...] = (), work: WorkFolder | None = None
) -> dict[str, NDArray[Any]] | None:
    """The arrays in a part or a checkpoint; None if it is gone or fails its CRC."""
    try:
        with work.reading(path) if work else path.open("rb") as file:
            if path.suffix == ".part":
                return parts.read(file, names)
            with np.load(file, allow_pickle=False) as arrays:
                return {name: arrays[name] for name in names or arrays.files}
    except (FileNotFoundError, *_UNREADABLE):
        return None
