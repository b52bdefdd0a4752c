"""How a worker takes SIGTERM. Light to import, as a new worker unpickles it before all else."""

import asyncio
import os
import signal
import threading
from typing import Any

from distributed import WorkerPlugin

LEAVING = threading.Event()
"""Set in a worker that has been told to end."""


class Farewell(WorkerPlugin):
    """On SIGTERM, a worker lets its runs save checkpoints before it ends."""

    name = "episweep-farewell"

    def setup(self, worker: Any) -> None:
        async def leave() -> None:
            while worker.active_threads:
                await asyncio.sleep(0.05)
            os._exit(128 + signal.SIGTERM)

        def on_term(*_: object) -> None:
            LEAVING.set()
            worker.loop.add_callback(leave)

        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            signal.signal(signal.SIGTERM, on_term)
            if os.name == "posix":
                signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})
