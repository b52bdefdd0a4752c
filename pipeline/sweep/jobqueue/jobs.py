"""Keeping as many jobs in the queue as the work needs.

dask-jobqueue's clusters never ask the batch system about a job. They would wait for ever on one
that was cancelled in the queue or died before its workers connected.
"""

import itertools
import math
import sys
import uuid
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from episweep.errors import SweepError
from episweep.sweep.jobqueue import commands
from episweep.sweep.jobqueue.options import Options
from episweep.sweep.jobqueue.script import Script, write_script

_STRIKES = 3
_REFUSALS = 10
_RETRY_AFTER = 60.0
_SURPLUS_FOR = 30.0
_AT_ONCE = 5


@dataclass
class _Job:
    id: str
    name: str
    log: Path
    script: Script
    queued: float
    served: bool = False
    """Whether any of its workers has ever connected."""
    heard: float | None = None
    """When it last had a worker, or was first seen running. None while it waits."""


class Jobs:
    """The jobs of one sweep. Times are seconds on any steady clock."""

    def __init__(self, options: Options, address: str, logs: Path, keys: Path | None) -> None:
        self._options, self._address, self._logs, self._keys = options, address, logs, keys
        sweep = uuid.uuid4().hex[:6]
        self._names = (f"{sweep}.{number}" for number in itertools.count(1))
        self._jobs: list[_Job] = []
        self._doubtful: list[_Job] = []
        """Those whose cancellation failed, most likely because they were over."""
        self._served = False
        self._strikes = self._refusals = 0
        self._listed = self._resume = self._needed = -math.inf
        self._said: set[str] = set()

    def submit(self, now: float) -> str:
        """Add a job, and give its id. Raises Refusal."""
        name = next(self._names)
        log = self._logs / f"{name}.log"
        script = write_script(self._options, name, self._address, log, self._keys)
        with commands.undisturbed():
            job = _Job(commands.submit(self._options, script), name, log, script, now)
            self._jobs.append(job)
        return job.id

    def tend(
        self, wanted: int, workers: Collection[str], busy: Collection[str], now: float
    ) -> None:
        """Move towards so many jobs, given the names of the connected workers and the busy ones."""
        staffed, working = ({name.partition("-")[0] for name in x} for x in (workers, busy))
        for job in self._jobs:
            if job.name in staffed:
                if not job.served:
                    self._strikes = 0
                self._served = job.served = True
                job.heard = now
        silent = [job for job in self._jobs if job.name not in staffed]
        # A batch system serves many: ask only in doubt, and ever more rarely while nothing moves.
        moved = max((job.heard or job.queued for job in silent), default=now)
        if silent and now - self._listed >= min(max((now - moved) / 10, 1), 60):
            self._listed = now
            self._review(silent, bool(staffed), now)
        if len(self._jobs) <= wanted:
            self._needed = now
            self._grow(wanted, now)
        elif now - self._needed > _SURPLUS_FOR:
            idle = [job for job in self._jobs if job.name not in working]
            idle.sort(key=lambda job: (job.name in staffed, -int(job.id)))
            self._cancel(idle[: len(self._jobs) - wanted])

    def _review(self, silent: list[_Job], staffed: bool, now: float) -> None:
        """Of the jobs with no worker, drop those that have ended or are stuck."""
        try:
            runs = commands.states(self._options)
        except commands.Refusal as refusal:
            self._say(f"Cannot list the jobs, and will go on trying. {refusal}")
            runs = {job.id: job.heard is not None for job in silent}
        limit = self._options.connect_within
        for job in silent:
            if job.id in runs:
                job.heard = (now if job.heard is None else job.heard) if runs[job.id] else None
        ended = [job for job in silent if job.id not in runs]
        stuck = [
            job
            for job in silent
            if job.id in runs and job.heard is not None and now - job.heard > limit
        ]
        self._cancel(ended + stuck)
        if failed := [job for job in stuck + ended if not job.served]:
            job = failed[0]
            self._strikes += 1
            self._resume = now + staffed * _RETRY_AFTER
            what = f"ran for {limit:g} s (connect_within)" if job in stuck else "ended"
            story = f"job {job.id} {what} and no worker of it connected. {_last_words(job.log)}"
            if not staffed and (self._strikes >= _STRIKES or (job in stuck and not self._served)):
                raise SweepError(f"no worker could be started: {story}")
            if staffed:
                self._say(f"Going on, though {story}", topic="failed")

    def _grow(self, wanted: int, now: float) -> None:
        # While jobs fail, try one at a time.
        most = int(all(job.served for job in self._jobs)) if self._strikes else _AT_ONCE
        for _ in range(min(wanted - len(self._jobs), most) if now >= self._resume else 0):
            try:
                self.submit(now)
                self._refusals = 0
            except commands.Refusal as refusal:
                self._resume = now + _RETRY_AFTER
                self._refusals += not self._jobs
                if self._refusals >= _REFUSALS:
                    raise SweepError(f"no job is left, and {refusal}") from None
                self._say(f"Cannot add a job, and will go on trying. {refusal}")
                return

    def _cancel(self, jobs: list[_Job]) -> None:
        if jobs:
            with commands.undisturbed():
                self._jobs = [job for job in self._jobs if job not in jobs]
                try:
                    commands.cancel(jobs[0].script, [job.id for job in jobs])
                except commands.Refusal:
                    self._doubtful += jobs

    def close(self) -> None:
        """Cancel all jobs, and name any that may be left."""
        with commands.undisturbed():
            jobs, self._doubtful = self._jobs + self._doubtful, []
            self._cancel(jobs)
            left = [job.id for job in self._doubtful]
            if left:
                with suppress(commands.Refusal):
                    left = sorted(commands.states(self._options).keys() & left, key=int)
            if left:
                command = " ".join([*jobs[0].script.cancel, *left])
                self._say(f"Some jobs could not be cancelled. Run: {command}")

    def _say(self, message: str, topic: str = "") -> None:
        """Once, however often it happens."""
        if (topic or message) not in self._said:
            self._said.add(topic or message)
            print(message, file=sys.stderr)


def _last_words(log: Path) -> str:
    try:
        lines = log.read_bytes()[-2000:].decode(errors="replace").strip().splitlines()
    except OSError:
        return f"It wrote no log at {log}: was it cancelled, or can the nodes not see that folder?"
    if not lines:
        return f"Its log, {log}, is empty."
    return "\n  ".join([f"Its log, {log}, ends:", *lines[-8:]])
