"""Submitting, listing and cancelling jobs, with a batch system's own commands."""

import getpass
import re
import signal
import subprocess
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from episweep.sweep.jobqueue.options import CondorOptions, LsfOptions, Options
from episweep.sweep.jobqueue.script import Script

_PATIENCE = 120


class Refusal(Exception):
    """A command failed. The message has its own words."""


def submit(options: Options, script: Script) -> str:
    """Queue a job, and give its id."""
    if isinstance(options, LsfOptions) and options.use_stdin:
        answer = _call(script.submit, script.text)
    else:
        with tempfile.TemporaryDirectory(prefix="episweep-") as folder:
            file = Path(folder, "job.sh")
            file.write_text(script.text, encoding="utf-8", errors="surrogateescape")
            answer = _call([*script.submit, str(file)])
    if match := re.search(options.system.receipt, answer, re.MULTILINE):
        return match[1]
    raise Refusal(f"{script.submit[0]} gave no job id: {answer.strip()!r}")


def states(options: Options) -> dict[str, bool]:
    """For each of the user's jobs that is not over, whether it runs."""
    program, *words = (word.format(user=getpass.getuser()) for word in options.system.listing)
    # These say which of HTCondor's queues is meant.
    where = options.cancel_command_extra if isinstance(options, CondorOptions) else ()
    return options.system.states(_call([program, *where, *words]))


def cancel(script: Script, jobs: Sequence[str]) -> None:
    """End some jobs. Some systems refuse those that are over, and still end the others."""
    _call([*script.cancel, *jobs])


def _call(command: Sequence[str], text: str = "") -> str:
    try:
        done = subprocess.run(
            command,
            input=text,
            capture_output=True,
            encoding="utf-8",
            errors="surrogateescape",
            timeout=_PATIENCE,
            start_new_session=True,  # Out of the reach of Ctrl-C.
        )
    except OSError as error:
        raise Refusal(f"{command[0]} cannot be run: {error.strerror}") from None
    except subprocess.TimeoutExpired:
        raise Refusal(f"{command[0]} gave no answer in {_PATIENCE} s") from None
    if done.returncode:
        words = (done.stderr or done.stdout).strip() or f"exit code {done.returncode}"
        raise Refusal(f"{command[0]} failed: {words}")
    return done.stdout


@contextmanager
def undisturbed() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM, which could else leave a job that nobody will cancel."""
    received: list[int] = []
    main = threading.current_thread() is threading.main_thread()
    kinds = (signal.SIGINT, signal.SIGTERM) if main else ()
    before = {kind: signal.signal(kind, lambda k, _: received.append(k)) for kind in kinds}
    try:
        yield
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)
        if received:
            signal.raise_signal(received[0])
