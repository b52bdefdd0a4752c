"""What a worker does: solve a batch, and leave its runs in part files."""

import threading
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import distributed
import numpy as np
from dask.system import CPU_COUNT
from numpy.typing import NDArray

from episweep.engines import available
from episweep.engines.base import Arrays, Done, Failed, State
from episweep.errors import SweepError
from episweep.grid.points import Batch, Setting
from episweep.kernels.primitives.arrays import Bytes, Integers
from episweep.spec.tile import Tile
from episweep.store.durable import DurableStore
from episweep.store.rows import done_rows, failed_rows
from episweep.store.work import Progress, WorkFolder, checkpoint_names
from episweep.sweep.desk import Call, Dismissed, Receipt
from episweep.sweep.farewell import LEAVING
from episweep.sweep.link.folder import RemoteChunks, RemoteFolder
from episweep.sweep.warming import warm

if TYPE_CHECKING:
    from episweep.store.snapshots import Album

TRIAL = 4
"""Until an engine has had a success, a task comes back after this many failures."""

_LOOK_EVERY = 0.25
_WORK_PER_SAVING = 30
"""However large the run or slow the disk, it works this many times as long as it saves."""


@dataclass(frozen=True)
class Task:
    """Some runs of one engine, with all that a worker needs for them."""

    name: str
    work: WorkFolder
    runs: Integers
    batch: Batch
    dtypes: Mapping[str, str]
    albums: Mapping[int, "Album"]
    tile: Tile | None
    patience: float
    """Seconds after which runs not yet begun are handed back, to be shared out anew."""
    checkpoint_every: float
    on_trial: bool
    others: Sequence[Setting]
    """Of the engines that may still need compiling."""
    distrusted: int = 0
    """A run that this version of the engine began, or an earlier one, starts afresh."""
    report_every: float = _LOOK_EVERY
    """Seconds between calls that tell the driver of progress, and ask it whether to stop."""
    flush_after: float = 2.0
    """Seconds for which finished runs may wait to be written."""

    def __call__(self, line: Call) -> None:
        """Safe to call twice, as the driver admits it once. The receipt goes over the line too."""

        def call(verb: str, /, *arguments: object, bulky: bool = False) -> Any:
            return line(verb, self.name, *arguments, bulky=bulky)

        with suppress(Dismissed):
            if work := self._admitted(call):
                performance = _Performance(self, work, call)
                with performance.reporting():
                    call("end", performance.run())

    def _admitted(self, call: Call) -> WorkFolder | None:
        """The work folder, on the disk if this worker shares it, and otherwise over the line."""
        sign = self.work.sign(attempt := uuid.uuid4().hex)
        with suppress(OSError):
            sign.touch()
        admission = call("begin", attempt)
        if admission and admission.shares_disk:
            return self.work
        with suppress(OSError):
            sign.unlink()  # It may lie in a copy of the store.
        if admission is None:
            return None
        return RemoteFolder(self.work.store, self.work.layout, call, admission.checkpoints)


class _Stopped(Exception):
    pass


def checkpoint_name(batch: Batch, run: int) -> str:
    """The name of one run's checkpoint."""
    return checkpoint_names(batch[run : run + 1])[0]


class _Performance:
    """A task under way, and the host of its engine."""

    def __init__(self, task: Task, work: WorkFolder, call: Call) -> None:
        self.task, self.work, self.call, self.batch = task, work, call, task.batch
        self.setting = task.batch.points.setting
        self.engine = available()[self.setting.engine]
        self.receipt = Receipt()
        self.offset = 0
        """Of the batch that the engine has, within the task's."""
        self.done: list[tuple[Integers, Arrays]] = []
        self.failed: dict[int, str] = {}
        self.resumable = work.resumable()
        self.saved: dict[int, str] = {}
        self.began: dict[int, int] = {}
        """The version of the engine that began each resumed run, and so answers for it."""
        self.started = self.flushed = self.looked = self.checkpointed = time.monotonic()
        self.progress: Progress | None = None
        self.stopping = False
        self.asking, self.allotted = False, 1
        """Whether the engine has asked for threads, and how many the driver allows."""

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Keep in touch with the driver from another thread, so that no run waits for the link."""
        over = threading.Event()

        def report() -> None:
            try:
                while not over.wait(self.task.report_every):
                    if self.call("report", self.progress):
                        self.stopping = True
                    if self.asking:
                        self.allotted = self.call("threads")
            except Dismissed:
                self.stopping = True

        threading.Thread(target=report, name="episweep-report", daemon=True).start()
        try:
            yield
        finally:
            over.set()

    def run(self) -> Receipt:
        warm(self.setting, self.task.others)
        if self.stopping:
            return self.receipt
        if isinstance(self.work, RemoteFolder):
            self.batch = self.work.with_graph(self.batch)
        self.started = self.flushed = self.checkpointed = time.monotonic()
        try:
            with suppress(_Stopped):
                for piece in self.pieces():
                    self.keep(piece)
                    if self.should_return():
                        break
        finally:
            self.flush()
        self.receipt.seconds = time.monotonic() - self.started
        return self.receipt

    def pieces(self) -> Iterator[Done | Failed]:
        """After an error that the engine did not expect, go on singly to find the run at fault."""
        count = len(self.batch)
        while (first := self.receipt.ended) < len(self.batch):
            self.offset = first
            try:
                yield from self.engine.solve(self.batch[first : first + count], self)
            except (_Stopped, OSError, SweepError):
                raise
            except Exception as error:
                if count == 1:
                    yield Failed(f"{type(error).__name__}: {error}"[:500])
                count = 1

    def keep(self, piece: Done | Failed) -> None:
        first = self.receipt.ended
        if isinstance(piece, Failed):
            self.failed[first] = piece.reason
            self.receipt.failures.append(piece.reason)
            self.receipt.ended += 1
        else:
            self.done.append((np.arange(first, first + len(piece)), piece.values))
            self.receipt.ended += len(piece)

    def should_return(self) -> bool:
        ended, failures = self.receipt.ended, len(self.receipt.failures)
        spent = self.look() - self.started
        ahead = spent / ended * (len(self.batch) - ended)
        hopeless = self.task.on_trial and failures == ended >= TRIAL
        return self.stopping or hopeless or min(spent, 2 * ahead) > self.task.patience

    def look(self) -> float:
        """Now and then, see whether to stop, and write out runs that have waited a while."""
        now = time.monotonic()
        if now - self.looked > _LOOK_EVERY:
            self.looked = now
            if _worker_is_leaving():
                self.stopping = True
            if now - self.flushed > self.task.flush_after:
                self.flush()
        return now

    def flush(self) -> None:
        done, failed, self.done, self.failed = self.done, self.failed, [], {}
        if done:
            places = np.concatenate([places for places, _ in done])
            values = {
                name: _joined([piece[name] for _, piece in done], self.task.dtypes[name])
                for name in done[0][1]
            }
            rows = done_rows(self.engine, self.batch.points, self.batch.point[places], values)
            for run, version in self.began.items():
                rows["algorithm_version"][places == run] = version
            self.write({"runs": self.task.runs[places], **rows})
        if failed:
            rows = failed_rows(self.engine, list(failed.values()))
            self.write({"runs": self.task.runs[list(failed)], **rows})
        for run in [run for run in self.saved if run < self.receipt.ended]:
            self.work.drop_checkpoint(self.saved.pop(run))
        self.flushed = time.monotonic()

    def write(self, part: Arrays) -> None:
        self.receipt.parts.append(self.work.write_part(self.setting.engine, part))

    def pause(
        self,
        run: int,
        progress: float,
        state: State | None = None,
        beside: Mapping[int, State] | None = None,
    ) -> None:
        self.progress = Progress(int(run + self.offset), float(progress), 1 + len(beside or ()))
        now = self.look()
        stopping = self.stopping  # Another thread sets it, and no run may stop unsaved.
        if state and (stopping or now - self.checkpointed > self.task.checkpoint_every):
            for place, its_state in {run: state, **(beside or {})}.items():
                name = checkpoint_name(self.batch, place + self.offset)
                self.saved[place + self.offset] = name
                began = self.began.get(place + self.offset, self.engine.version)
                self.work.write_checkpoint(name, self.engine.version, began, its_state(), progress)
            took = time.monotonic() - now
            delay = max(0, _WORK_PER_SAVING * took - self.task.checkpoint_every)
            self.checkpointed = now + took + delay
        if stopping:
            raise _Stopped

    def checkpoint(self, run: int) -> Arrays | None:
        run += self.offset
        if not self.resumable or (name := checkpoint_name(self.batch, run)) not in self.resumable:
            return None
        self.saved[run] = name
        saved = self.work.read_checkpoint(name, self.engine.version)
        if saved is None or saved[1] <= self.task.distrusted:
            return None
        state, self.began[run] = saved
        return state

    def tile(self) -> Tile:
        assert self.task.tile is not None
        if isinstance(self.work, RemoteFolder):
            return self.work.with_tile(self.task.tile)
        return self.task.tile

    def threads(self) -> int:
        """A worker may have been told of more cores than its job or its cgroup gives it."""
        self.asking = True
        return min(self.allotted, int(CPU_COUNT))

    def wants_snapshots(self, run: int) -> bool:
        return run + self.offset in self.task.albums

    def snapshot(self, run: int, index: int, rows: Callable[[int, int], Bytes]) -> None:
        work = self.work
        chunks = RemoteChunks(work) if isinstance(work, RemoteFolder) else DurableStore(work)
        self.task.albums[run + self.offset].write(chunks, index, rows)


def _joined(pieces: Sequence[NDArray[Any]], dtype: str) -> NDArray[Any]:
    """With no copy of a lone piece that has the type."""
    if len(pieces) == 1:
        return pieces[0].astype(dtype, order="C", casting="same_kind", copy=False)
    return np.concatenate(pieces, dtype=dtype)


def _worker_is_leaving() -> bool:
    with suppress(ValueError):  # There is no worker.
        if distributed.get_worker().status.name.startswith("clos"):
            return True
    return LEAVING.is_set()
