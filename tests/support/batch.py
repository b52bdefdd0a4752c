"""For tests of `--cluster`: the command as a process, and a batch system made of shell scripts."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

LOOPBACK = "scheduler_options: {host: 127.0.0.1}\nworker_extra_args: [--host 127.0.0.1]\n"
"""For every cluster file that is started."""

_COMMAND = (sys.executable, "-m", "episweep")
_HUNG = 900


def episweep(*words: str) -> subprocess.CompletedProcess[str]:
    """Run the command to its end."""
    done = subprocess.run([*_COMMAND, *words], capture_output=True, text=True, timeout=_HUNG)
    print(done.stderr)
    return done


@contextmanager
def started(*words: str) -> Iterator[subprocess.Popen[bytes]]:
    """The command, under way."""
    inherited = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # The tests may run under nohup.
    process = subprocess.Popen([*_COMMAND, *words])
    signal.signal(signal.SIGHUP, inherited)
    with process:
        try:
            yield process
        finally:
            process.kill()


def until(condition: Callable[[], Any], *alive: subprocess.Popen[bytes]) -> Any:
    """Wait for something, which cannot come once any of these processes has ended."""
    deadline = time.monotonic() + _HUNG
    while not (found := condition()):
        assert all(process.poll() is None for process in alive), "a process has ended"
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return found


class ToyQueue:
    """`sbatch`, `squeue` and `scancel` over a folder with a file for each job's state.

    Jobs wait until a test says otherwise, unless `execute` is set: then each runs at once.
    """

    def __init__(self, folder: Path, execute: bool = False) -> None:
        self.folder = folder
        (folder / "queue").mkdir(parents=True)
        launch = """
            (echo R >queue/$id; setsid bash $id.sh & echo $! >$id.pid; wait; rm -f queue/$id $id.pid
            ) >/dev/null 2>&1 &"""
        self.program(
            "sbatch",
            f"""id=$(($(cat last 2>/dev/null || echo 0) + 1)); echo $id >last
            cp "$1" $id.sh; echo PD >queue/$id; {launch * execute}
            echo Submitted batch job $id""",
        )
        self.program("squeue", 'cd queue; for id in $(ls); do echo $id "$(cat $id)"; done')
        self.program(
            "scancel", "for id; do rm -f queue/$id; [ ! -e $id.pid ] || kill $(cat $id.pid); done"
        )

    def program(self, name: str, text: str) -> None:
        """Write a command, or replace it."""
        (self.folder / name).write_text(f'#!/bin/sh\ncd "$(dirname "$0")"\n{text}\n')
        (self.folder / name).chmod(0o755)

    def ids(self) -> list[int]:
        """The jobs that are listed."""
        return sorted(int(path.name) for path in (self.folder / "queue").iterdir())

    def put(self, job: int, state: str) -> None:
        """Set a job's state, in Slurm's letters."""
        (self.folder / "queue" / str(job)).write_text(state)

    def script(self, job: int) -> str:
        """What was submitted."""
        return (self.folder / f"{job}.sh").read_text()

    def close(self) -> None:
        """End the jobs that still run."""
        for file in self.folder.glob("*.pid"):
            with suppress(OSError, ValueError):
                os.killpg(int(file.read_text()), signal.SIGKILL)
