"""A pool whose workers live in batch jobs, around a Dask scheduler in this process."""

import asyncio
import logging
import math
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import dask.config
from distributed import Client, Scheduler, Security, SpecCluster, WorkerPlugin
from distributed.core import Status

from episweep.errors import InputError
from episweep.sweep.farewell import Farewell
from episweep.sweep.jobqueue.commands import Refusal
from episweep.sweep.jobqueue.jobs import Jobs
from episweep.sweep.jobqueue.options import Options
from episweep.sweep.jobqueue.script import BEGAN, CERTIFICATE, KEY, write_script
from episweep.sweep.local import FORGETFUL
from episweep.sweep.pool import Demand, Pool, room_within

_KEYS = ".episweep-keys-"
_SOCKETS = 65_536
_PATIENT = {
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
}


class JobPool(Pool):
    """Submits nothing and writes nothing until it is started."""

    slots_to_come = 0

    def __init__(self, options: Options, store: Path) -> None:
        super().__init__()
        self._options = options
        self._beside = Path(f"{store.resolve()}.logs")
        self._logs = _folder(options.log_directory) or self._beside
        self._shared = _folder(options.shared_temp_directory) or self._beside
        self.advice = f"{self.advice} The jobs' logs are in {self._logs}"
        if options.working_time:
            self.checkpoint_every = min(self.checkpoint_every, options.working_time / 10)

    def job_script(self) -> str:
        """What a job would be, with stand-ins for the names that are made up at the start."""
        secure = self._options.security
        address = f"{'tls' if secure else 'tcp'}://SCHEDULER:PORT"
        keys = self._shared / f"{_KEYS}RANDOM" if secure else None
        return write_script(self._options, "JOB", address, self._logs / "JOB.log", keys).text

    def room(self) -> float:
        return room_within(self._options.memory // self._options.workers)

    def start(self, demand: Demand) -> None:
        options = self._options
        self._outlive_hangup()
        _allow_many_sockets()
        security = Security.temporary() if options.security else None
        try:
            self._make(self._logs)
            keys = self._lay_keys(security) if security else None
        except OSError as error:
            raise InputError(f"{error.filename}: cannot be written: {error.strerror}") from None
        self._jobs = Jobs(options, self._listen(security), self._logs, keys)
        self.cleanup.callback(self._jobs.close)
        try:
            first = self._jobs.submit(time.monotonic())
        except Refusal as refusal:
            raise InputError(f"{refusal}\n--job-script shows what was submitted.") from None
        print(
            f"Job {first} is in the {options.system.title} queue; more follow as needed, up to "
            f"{options.maximum_jobs} at a time. Logs: {self._logs}",
            file=sys.stderr,
        )

    def tend(self, demand: Demand) -> None:
        self._look()
        tasks = min(
            demand.under_way + demand.runs, math.ceil(demand.seconds / 10) + demand.under_way // 2
        )
        names = [worker.name for worker in self.staff.workers.values()]
        busy = [worker.name for worker in self.staff.workers.values() if worker.keys]
        wanted = min(max(math.ceil(tasks / self._options.cores), 1), self._options.maximum_jobs)
        self._jobs.tend(wanted, names, busy, time.monotonic())

    def _outlive_hangup(self) -> None:
        """Take a lost login session for SIGTERM, so that the jobs are cancelled."""
        main = threading.current_thread() is threading.main_thread()
        if main and os.name == "posix" and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
            signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))
            self.cleanup.callback(signal.signal, signal.SIGHUP, signal.SIG_DFL)

    def _make(self, folder: Path) -> None:
        """Make a folder, which goes again if it stays empty."""

        def remove() -> None:
            with suppress(OSError):
                folder.rmdir()

        if not folder.is_dir():
            folder.mkdir(parents=True)
            self.cleanup.callback(remove)

    def _lay_keys(self, security: Security) -> Path:
        # The store is locked by now, so any keys beside it are those of a sweep that was killed.
        for stale in self._beside.glob(f"{_KEYS}*"):
            shutil.rmtree(stale, ignore_errors=True)
        self._make(self._shared)
        keys = Path(tempfile.mkdtemp(prefix=_KEYS, dir=self._shared))
        self.cleanup.callback(shutil.rmtree, keys, ignore_errors=True)
        pems = security.get_tls_config_for_role("worker")
        for name, text in ((CERTIFICATE, pems["cert"]), (KEY, pems["key"])):
            (keys / name).touch(mode=0o600)
            (keys / name).write_text(text)
        return keys

    def _listen(self, security: Security | None) -> str:
        """Start the scheduler, and give the address at which workers reach it."""
        settings = scheduler_settings(self._options) | {"security": security}
        self.cleanup.enter_context(dask.config.set(_PATIENT | FORGETFUL))
        try:
            cluster = SpecCluster(
                scheduler={"cls": Scheduler, "options": settings},
                security=security,
                silence_logs=logging.CRITICAL,
            )
        except (RuntimeError, ValueError, TypeError, OSError) as error:
            raise InputError(
                f"the Dask scheduler cannot start: {error}; check interface and scheduler_options"
            ) from None
        self.cleanup.callback(cluster.close)
        self._client = self.cleanup.enter_context(Client(cluster, set_as_default=False))
        self.client.register_plugin(Farewell())
        if lifetime := self._options.working_time:
            self.client.register_plugin(Retirement(lifetime))
        contact = str(settings.get("contact_address") or cluster.scheduler_address)
        return contact if "://" in contact else f"{settings['protocol']}://{contact}"


def _allow_many_sockets() -> None:
    """Each worker holds several, and a login shell often allows just 1,024 open files."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        most = _SOCKETS if hard == resource.RLIM_INFINITY else min(hard, _SOCKETS)
        if 0 <= soft < most:
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))


def scheduler_settings(options: Options) -> dict[str, Any]:
    """The user's, but the web server, which asks for no password, stays on loopback."""
    settings = dict(options.scheduler_options)
    if "host" not in settings:
        settings.setdefault("interface", options.interface)
    dashboard = settings.get("dashboard_address")
    settings.setdefault("dashboard", dashboard is not None)
    return settings | {
        "protocol": "tls" if options.security else "tcp",
        "dashboard_address": f"127.0.0.1:{str(dashboard or 0).rpartition(':')[2]}",
    }


def _folder(path: str | None) -> Path | None:
    return Path(os.path.expandvars(os.path.expanduser(path))).absolute() if path else None  # noqa: PTH111


class Retirement(WorkerPlugin):
    """Before its job ends, a worker has its runs save checkpoints, hands them back and leaves.

    Dask's own `--lifetime` gives the tasks to others while they still run, and starts its count
    with the worker, not with the job.
    """

    name = "episweep-retirement"

    def __init__(self, lifetime: float) -> None:
        self.lifetime = lifetime

    def setup(self, worker: Any) -> None:
        async def retire() -> None:
            if worker.status not in (Status.running, Status.paused):
                return
            worker.status = Status.closing_gracefully  # Tasks look at this, and no new one begins.
            while worker.state.executing_count:
                await asyncio.sleep(0.1)
            for _ in range(100):  # The driver frees a receipt once it has read it.
                if worker.data:
                    await asyncio.sleep(0.1)
            await worker.close(reason="episweep-lifetime")

        age = time.time() - float(os.environ.get(BEGAN, time.time()))
        # Jobs that are slow to start must still get something done.
        worker.loop.call_later(max(self.lifetime - age, min(self.lifetime, 10)), retire)
