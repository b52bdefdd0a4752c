"""The loop that feeds the workers and has their results merged."""

import queue
import time
import uuid
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from distributed import KilledWorker

from episweep.errors import SweepError
from episweep.kernels.primitives.arrays import Integers
from episweep.store.layout import SLAB_BYTES
from episweep.store.rows import failed_rows
from episweep.store.snapshots import albums
from episweep.store.writer import Writer
from episweep.sweep.backlog import Backlog
from episweep.sweep.outlook import Outlook
from episweep.sweep.pool import Booking, Demand, Pool
from episweep.sweep.progress import Display
from episweep.sweep.staff import some_of
from episweep.sweep.task import Task, checkpoint_name
from episweep.sweep.threads import allot
from episweep.sweep.warming import is_compiled
from episweep.variables import PENDING

_STRIKES = 3
_LONG = 3.0
_UNTAKEN = 10.0
_TASKS_A_SECOND = 50
"""About what the driver can give out and take in. Shorter tasks would leave workers waiting."""
_REPORTS_A_SECOND = 125
_PARTS_A_SECOND = 40
_WORTH_A_MERGE = 4_000_000
"""Bytes, beside which the fixed cost of a merge is small."""
_DEATH = f"its worker died {_STRIKES} times, most likely for lack of memory"


def task_seconds(left: float, slots: int, age: float) -> float:
    """Two seconds, and up to six as a sweep ages, since each task costs a moment.

    Longer where many workers would flood the writer, and shorter near the end.
    """
    usual = max(2, min(age / 4, 6), slots / 20)
    return min(usual, max(left / (3 * slots), 0.1, slots / _TASKS_A_SECOND))


def report_seconds(slots: int) -> float:
    """Between the reports of one task; longer where many workers would flood the scheduler."""
    return max(0.25, slots / _REPORTS_A_SECOND)


def demand_of(backlogs: Collection[Backlog], under_way: int = 0) -> Demand:
    """What some backlogs ask of a pool."""
    waiting = [backlog for backlog in backlogs if backlog.waiting]
    return Demand(
        runs=sum(backlog.waiting for backlog in waiting),
        seconds=sum(backlog.seconds_left for backlog in backlogs),
        memory=min((backlog.least_memory for backlog in waiting), default=0),
        uncompiled=sum(not (b.done or is_compiled(b.grid.setting)) for b in waiting),
        under_way=under_way,
        threads=max((backlog.threads for backlog in waiting), default=1),
    )


@dataclass(frozen=True)
class _Flight:
    task: Task
    backlog: Backlog
    booking: Booking
    future: Any


class _Chore:
    """Something to do now and then, in no more than a small share of the time."""

    def __init__(self, action: Callable[[], None], every: float, first: float) -> None:
        self.action, self.every, self.due = action, every, time.monotonic() + first

    def __call__(self) -> None:
        if (now := time.monotonic()) >= self.due:
            self.action()
            self.due = now + max(self.every, 30 * (time.monotonic() - now))


class Driver:
    """Works off some backlogs."""

    def __init__(
        self,
        writer: Writer,
        backlogs: Mapping[str, Backlog],
        pool: Pool,
        display: Display,
        checkpoint_every: float,
    ) -> None:
        self.writer, self.backlogs, self.pool, self.display = writer, backlogs, pool, display
        self.store, self.work = writer.store, writer.store.work
        self.checkpoint_every = checkpoint_every
        self.desk = pool.desk
        self.desk.stopping = False
        self.troubles: set[str] = set()
        self.stillborn = 0
        """The tasks in a row that ended before they could begin."""
        self.posted = self.mourned = False
        self.began = self.worked = time.monotonic()
        self.flights: dict[str, _Flight] = {}
        # No SimpleQueue: a signal that comes as its timeout ends makes it wait for ever.
        self.landed: queue.Queue[str] = queue.Queue()
        self.begun: set[str] = set()
        self.strikes: Counter[tuple[str, int]] = Counter()
        self.saved: dict[tuple[str, int], int] = {}
        self.unmerged = 0
        """The bytes of the runs that have ended since the last merge."""
        self.ripe = False
        """Whether some of them fill large blocks."""
        self.outlook = Outlook(backlogs, display)
        shares = self.work.checkpoint_shares()
        for backlog in backlogs.values():
            backlog.resume(shares)

    def run(self, interrupted: Callable[[], bool]) -> None:
        """Until all is done, or it is interrupted. Tasks under way then save what they have."""
        chores = [_Chore(self.tend, 1, 0), _Chore(self.show, 0.5, 0), _Chore(self.lend, 0, 0)]
        writing = [_Chore(self.merge, 5, 0), _Chore(self.writer.summarise, 60, 20)]
        try:
            while self.has_work():
                for chore in chores:
                    chore()
                if interrupted():
                    self.display.say("Stopping, once the runs under way have saved their state.")
                    return
                self.submit()
                if self.receive(0.2):
                    self.submit()
                    chores[3:] = writing  # From the first result on.
                # Waiting would save no work. But the last merge is made while the workers leave.
                if (self.ripe or self.unmerged > SLAB_BYTES) and self.has_work():
                    self.merge()
        finally:
            self.recall()

    def has_work(self) -> bool:
        return bool(self.flights) or any(backlog.waiting for backlog in self.backlogs.values())

    def seconds_left(self) -> float:
        return sum(backlog.seconds_left for backlog in self.backlogs.values())

    def submit(self) -> None:
        slots = self.pool.slots() or self.pool.slots_to_come
        seconds = task_seconds(self.seconds_left(), max(slots, 1), time.monotonic() - self.began)
        until = time.monotonic() + 1  # Thousands of workers take a while, and Ctrl-C must not.
        while len(self.flights) < 2 * slots and time.monotonic() < until:
            offers = [(b, b.peek(seconds, slots)) for b in self.backlogs.values() if b.waiting]
            if not offers:
                return
            backlog, runs = max(offers, key=lambda offer: self.urgency(*offer))
            # A long task waits here for whichever worker is free first, not in the queue of one.
            if len(self.flights) >= slots and backlog.seconds_for(runs) > _LONG * seconds:
                return
            booked = [flight.booking for flight in self.flights.values()]
            if (booking := self.pool.book(backlog.memory_of(runs), booked)) is None:
                return
            self.launch(backlog, runs, booking, seconds)

    def urgency(self, backlog: Backlog, runs: Integers) -> tuple[bool, float]:
        """Each engine starts early, so that they compile side by side. Then the longest run."""
        return backlog.grid.traits.name not in self.begun, backlog.seconds_for(runs[:1])

    def launch(self, backlog: Backlog, runs: Integers, booking: Booking, seconds: float) -> None:
        grids = self.store.study.grids  # Their graph is the store's, and so no task carries it.
        grid = grids[backlog.grid.traits.name]
        backlog.take(runs)
        self.begun.add(grid.traits.name)
        task = Task(
            name=uuid.uuid4().hex,
            work=self.work,
            runs=runs,
            batch=grid.batch(runs),
            dtypes={name: variable.dtype for name, variable in backlog.layout.results.items()},
            albums=albums(grid, runs),
            tile=self.store.study.tile,
            patience=2 * max(seconds, 0.5),
            checkpoint_every=self.checkpoint_every,
            on_trial=not backlog.done,
            others=[grids[name].setting for name, b in self.backlogs.items() if not b.done],
            distrusted=backlog.distrusted,
            report_every=report_seconds(self.pool.slots()),
            flush_after=max(2, self.pool.slots() / _PARTS_A_SECOND),
        )
        self.desk.open(task.name, self.work)
        future = self.pool.submit(task, booking)
        self.flights[task.name] = _Flight(task, backlog, booking, future)
        name, landed = task.name, self.landed
        future.add_done_callback(lambda _: landed.put(name))

    def receive(self, timeout: float) -> bool:
        """Take in the tasks that have ended or are stranded, if there is any in time."""
        try:
            names = [self.landed.get(timeout=timeout)]
        except queue.Empty:
            return False
        names += [self.landed.get() for _ in range(self.landed.qsize())]
        with ExitStack() as each:  # If one raises, the others are still taken in.
            for name in reversed(names):
                each.callback(self.land, name)
        return True

    def land(self, name: str) -> None:
        if (flight := self.flights.pop(name, None)) is None:
            return
        over = flight.future.done()
        record, error = self.desk.close(name), self.pool.end(flight.future)
        runs, backlog = flight.task.runs, flight.backlog
        if receipt := record.receipt:
            self.writer.expect(backlog.grid.traits.name, runs[: receipt.ended], receipt.parts)
            backlog.hand_back(runs[receipt.ended :])
            backlog.settle(runs[: receipt.ended], receipt.failures, receipt.seconds)
            self.unmerged += (size := receipt.ended * backlog.layout.run_bytes)
            self.ripe |= size > _WORTH_A_MERGE and backlog.fills_blocks(runs[: receipt.ended])
            self.stillborn = 0
            if (saved := record.progress) and saved.run == receipt.ended:
                backlog.advance(runs[saved.run :][: saved.together], saved.share)
            return
        self.pool.check()
        if isinstance(error, OSError):
            raise error
        if isinstance(error, SweepError | ImportError):
            raise SweepError(f"{error}. {self.pool.advice}")
        if error and not isinstance(error, KilledWorker):
            cause = f"a worker could not run a task: {type(error).__name__}: {error}"
            raise SweepError(f"{cause}. {self.pool.advice}") from error
        if record.attempt:
            self.bereaved(flight)
            return
        backlog.hand_back(runs, pieces=1)
        self.stillborn += over
        if self.stillborn > _STRIKES + 2 * self.pool.slots() and not self.is_at_work():
            cause = "workers keep dying, or losing the scheduler, before they begin a task"
            raise SweepError(f"{cause}. {self.pool.advice}")

    def is_at_work(self) -> bool:
        return any(map(self.desk.has_begun, self.flights))

    def bereaved(self, flight: _Flight) -> None:
        """A worker died on a task. Keep what it finished, and try the rest in smaller pieces."""
        task, backlog = flight.task, flight.backlog
        engine = backlog.grid.traits.name
        if not self.mourned and not self.desk.stopping:
            self.display.say("Warning: a worker died, or was cut off. Its runs are tried again.")
            self.mourned = True
        self.writer.merge()
        group, ended, failures = self.store.groups[engine], np.zeros(len(task.runs), bool), []
        for block, which in group.by_block(task.runs):
            status, version, failure = (
                group.read(name, block)[task.runs[which] - block.first]
                for name in ("status", "algorithm_version", "failure")
            )
            ended[which] = here = (status != PENDING) & (version > backlog.distrusted)
            failures += [reason for reason in failure[here].tolist() if reason]
        backlog.settle(task.runs[ended], failures, None)
        left = task.runs[~ended]
        if len(left) == len(task.runs) == 1:
            run = (engine, int(left[0]))
            checkpoint = self.work.checkpoints / f"{checkpoint_name(task.batch, 0)}.npz"
            saved = checkpoint.stat().st_mtime_ns if checkpoint.exists() else 0
            # A run that got further is not to blame: jobs end at their walltime.
            self.strikes[run] = 0 if saved != self.saved.get(run, 0) else self.strikes[run] + 1
            self.saved[run] = saved
            if self.strikes[run] >= _STRIKES:
                self.writer.put(engine, [{"runs": left, **failed_rows(backlog.engine, [_DEATH])}])
                backlog.settle(left, [_DEATH], None)
                return
        backlog.hand_back(left, pieces=8)

    def tend(self) -> None:
        self.pool.tend(demand_of(self.backlogs.values(), len(self.flights)))
        staff = self.pool.staff
        for name in staff.stranded():
            self.landed.put(name)
        for name, flight in self.flights.items():
            if flight.booking.worker and flight.booking.worker not in staff.workers:
                self.landed.put(name)
        troubles = set(staff.troubles())
        if news := sorted(troubles - self.troubles):
            self.display.say(f"Warning: {some_of(news)}.")
        self.troubles = troubles

    def lend(self) -> None:
        """Give idle cores to the runs that can use them."""
        if asking := self.desk.asking():
            for name, count in allot(self.pool.cores(self.flights), asking, self.pool.threads):
                asking[name].threads = count

    def merge(self) -> None:
        self.unmerged, self.ripe = 0, False
        self.writer.merge()
        unfinished = {name: backlog.unfinished for name, backlog in self.backlogs.items()}
        for _ in self.writer.summarising(unfinished):
            self.receive(0)
            self.submit()

    def show(self) -> None:
        if (progress := self.desk.progress()) or self.posted:
            self.work.post_progress(progress)
        self.posted = bool(progress)
        reached = {name: backlog.ended_cost for name, backlog in self.backlogs.items()}
        for name, (run, share, together) in progress.items():
            its, runs = self.flights[name].backlog, self.flights[name].task.runs
            cost = its.cost_of(runs[:run]).sum() if run else 0
            reached[its.grid.traits.name] += cost + its.gain(runs[run : run + together], share)
        at_work = self.is_at_work()
        if at_work or not self.flights:
            self.worked = time.monotonic()
        staffed = at_work or (self.pool.slots() > 0 and time.monotonic() - self.worked < _UNTAKEN)
        self.outlook.show(reached, staffed)

    def recall(self) -> None:
        """Ask the tasks under way to stop. Wait a moment, and for as long as one is saving."""
        self.desk.stopping = True
        asked, moment = time.monotonic(), 2 + report_seconds(self.pool.slots())
        # One that is compiling has nothing to save. A step on a huge lattice can take seconds.
        while self.flights and not self.pool.is_lost:
            if time.monotonic() - asked > moment + 18 * bool(self.desk.progress()):
                break
            with suppress(SweepError, OSError):
                self.receive(0.1)
            if self.work.is_saving():
                asked = time.monotonic()
        while self.flights:
            name, flight = self.flights.popitem()
            self.desk.close(name)
            self.pool.end(flight.future)
