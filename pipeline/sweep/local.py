"""Worker processes on this machine, around a scheduler in this process, all on loopback."""

import asyncio
import logging
import signal
from concurrent.futures import Future
from contextlib import ExitStack, suppress

import dask.config
from distributed import Client, LocalCluster

from episweep.sweep import nursery
from episweep.sweep.farewell import Farewell

FORGETFUL = {"distributed.admin.low-level-log-length": 0}
"""Dask would keep the last 1,000 messages of each connection, with the tasks that are in them."""

_PRE_SPAWN = "distributed.nanny.pre-spawn-environ"


class LocalWorkers:
    """There are none at first. `cleanup` ends them, and puts this process back as it was."""

    def __init__(self, cleanup: ExitStack) -> None:
        self._count = 0
        self._leaving: Future[None] | None = None
        settings = {
            "distributed.worker.multiprocessing-method": nursery.start_method(),
            # These take time, for nothing that a sweep uses.
            "distributed.admin.system-monitor.interval": "60s",
            "distributed.scheduler.active-memory-manager.start": False,
            "distributed.worker.profile.enabled": False,
            "distributed.admin.tick.interval": "1s",
            f"{_PRE_SPAWN}.MALLOC_TRIM_THRESHOLD_": None,
        }
        cleanup.enter_context(dask.config.set(settings | FORGETFUL))
        # Dask's own silencing misses the handlers that a user's program has set up.
        logger = logging.getLogger("distributed")
        cleanup.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        cleanup.enter_context(nursery.main_hidden())
        cleanup.enter_context(nursery.restored(dask.config.get(_PRE_SPAWN)))
        with nursery.blocked(signal.SIGINT):
            self._cluster = LocalCluster(
                n_workers=0,
                threads_per_worker=1,
                processes=True,
                memory_limit=0,
                host="127.0.0.1",
                # Keys of its own: those that are configured may be only a client's.
                security=dask.config.get("distributed.comm.require-encryption") or None,
                # Without an address, the scheduler's web server listens on every interface.
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False, "http_prefix": "/"},
                silence_logs=logging.CRITICAL,
                plugins=[Farewell()],
                preload=[*dask.config.get("distributed.worker.preload"), nursery.PRELOADED],
            )
            cleanup.callback(self._close)
            self.client = cleanup.enter_context(Client(self._cluster, set_as_default=False))

    def grow_to(self, count: int) -> None:
        """Start workers, unless there are so many. Does not wait for them."""
        if count > self._count:
            self._count = count
            self._cluster.scale(count)

    def dismiss(self) -> Future[None]:
        """Have them leave. Does not wait for them."""
        if self._leaving is None:
            loop = self._cluster.loop.asyncio_loop  # type: ignore[union-attr]
            self._leaving = asyncio.run_coroutine_threadsafe(self._leave(), loop)
        return self._leaving

    async def _leave(self) -> None:
        """All results are on disk, so one that is still busy, compiling say, is not waited for."""
        await self._cluster._correct_state()
        nannies = self._cluster.workers.values()
        await asyncio.gather(*(nanny.close(timeout=0.5) for nanny in nannies))

    def _close(self) -> None:
        with suppress(Exception):
            self.dismiss().result()
        self._cluster.close()
