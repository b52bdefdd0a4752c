"""A job's script. dask-jobqueue writes it but quotes nothing, so all that it gets is quoted."""

import os
import re
import shlex
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.config

from episweep.errors import InputError
from episweep.sweep.jobqueue.options import CondorOptions, Options, TimedOptions

BEGAN = "EPISWEEP_JOB_BEGAN"
"""The variable that tells a worker when its job began, in seconds by the node's clock."""

CERTIFICATE, KEY = "certificate.pem", "key.pem"

_NOT_PASSED_ON = {
    *("maximum_jobs", "lifetime", "connect_within", "protocol", "security", "scheduler_options"),
    *("log_directory", "shared_temp_directory"),
}


@dataclass(frozen=True)
class Script:
    """A job's text, and the commands that take it."""

    text: str
    submit: list[str]
    cancel: list[str]


def quoted(text: object) -> str:
    """One word of shell, on one line, in which no batch system finds anything to expand.

    SGE and LSF look for directives on every line, and HTCondor expands `$(...)` in quotes too.
    The shell's own IFS ends in a newline.
    """
    return shlex.quote(str(text)).replace("$", "$''").replace("\n", "'\"${IFS#??}\"'")


def _with_variables(path: str) -> str:
    """Quoted, but for `~` and names such as `$TMPDIR`, which only the node can fill in."""
    pieces = re.split(r"(\$[A-Za-z_]\w*|\$\{[A-Za-z_]\w*\})", re.sub("^~(?=/|$)", "$HOME", path))
    return "".join(f'"{x}"' if odd % 2 else quoted(x) for odd, x in enumerate(pieces) if x)


def write_script(options: Options, name: str, address: str, log: Path, keys: Path | None) -> Script:
    """The job whose workers are called `name`, `name-0` and so on, and connect to `address`."""
    system = options.system
    arguments: dict[str, Any] = {
        key: list(value) if isinstance(value, tuple) else value
        for key, value in options.model_dump(exclude=_NOT_PASSED_ON).items()
    }
    # A directive cannot hold every path. The script's own redirection can, and comes first.
    if re.fullmatch(r"[\w@+=./-]+", str(log), re.ASCII):
        directives = [directive.format(log) for directive in system.output]
    else:
        directives = [re.sub(r"\{\}.*", os.devnull, directive) for directive in system.output]
    directives += options.job_extra_directives
    python = os.path.expanduser(options.python or sys.executable)  # noqa: PTH111
    arguments |= {
        "processes": options.workers,
        "python": f"exec {quoted(python)}" if os.path.isfile(python) else options.python,  # noqa: PTH113
        "job_extra_directives": directives,
        "job_script_prologue": [
            f"exec >>{quoted(log)} 2>&1",
            f"export {BEGAN}=`date +%s`",
            *options.job_script_prologue,
        ],
        "worker_extra_args": [*_worker_arguments(options, keys), *options.worker_extra_args],
        "death_timeout": f"{options.death_timeout:g}",
        "local_directory": options.local_directory and _with_variables(options.local_directory),
    }
    if isinstance(options, TimedOptions):
        arguments["walltime"] = system.walltime(options.walltime)
    if isinstance(options, CondorOptions):
        pairs = (directive.partition("=") for directive in directives)
        arguments["job_extra_directives"] = {key.strip(): x.strip() for key, _, x in pairs}
    # Given a log directory, dask-jobqueue would make it at once and name it unquoted.
    unlogged = {f"jobqueue.{system.job.config_name}.log-directory": None}
    with dask.config.set(unlogged), warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # Of old names in Dask's configuration.
        try:
            job = system.job(quoted(address), name, **arguments)
        except KeyError as error:
            raise InputError(f"job_directives_skip: the job has no directive {error}") from None
    return Script(
        job.job_script(), shlex.split(job.submit_command), shlex.split(job.cancel_command)
    )


def _worker_arguments(options: Options, keys: Path | None) -> list[str]:
    # Even with no dashboard a worker has a web server, by default on every interface.
    words: list[object] = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    # dask-jobqueue rounds this, and a run that was found to fit must fit.
    words += ["--memory-limit", options.memory // options.workers]
    if keys:
        words += ["--protocol", "tls", "--tls-ca-file", keys / CERTIFICATE]
        words += ["--tls-cert", keys / CERTIFICATE, "--tls-key", keys / KEY]
    return [quoted(word) for word in words]
