"""The keys of a cluster file: dask-jobqueue's options, and three of our own."""

import inspect
import re
from collections.abc import Callable
from typing import Annotated, Any, ClassVar

from dask.utils import parse_bytes
from distributed import Scheduler
from pydantic import BeforeValidator, ValidationInfo, field_validator

from episweep.errors import show, suggest
from episweep.spec.values import Section, between, listed, one_of
from episweep.sweep.jobqueue.systems import SYSTEMS, System

_WITHHELD = {"kwargs", "loop", "plugins", "protocol", "security", "jupyter"}
_SCHEDULER_OPTIONS = set(inspect.signature(Scheduler).parameters) - _WITHHELD


def _matching(pattern: str, what: str) -> Callable[[Any], str]:
    def read(value: Any) -> str:
        if isinstance(value, dict | list | None) or not re.fullmatch(pattern, str(value)):
            raise ValueError(f"{show(value)} should be {what}")
        return str(value)

    return read


# A directive has no quoting that all systems share, so what goes into one must need none.
_word = _matching(r"[\w@+=:,./*-]+", "one word, of letters, digits and @+=:,./*-_")
_line = _matching(r"[^\0-\x08\n-\x1f]*", "one line of text")
_text = _matching(r"[^\0]*", "text; put it in quotes if it holds a colon")
_shebang = _matching(r"#!(?!.*(csh|fish)\b).+", 'a shell like sh, as in "#!/bin/bash"')


def _size(value: Any) -> int:
    text = _matching(r"[0-9.]{1,20} ?[A-Za-z]{0,3}", "a size such as 16 GB or 1.5 GiB")(value)
    try:
        size: int = parse_bytes(text)
    except ValueError:
        raise ValueError(f"{show(value)} should be a size such as 16 GB or 1.5 GiB") from None
    if size < 1e6:
        raise ValueError(f"{show(value)} is {size:,} bytes; give a size such as 16 GB")
    return size


def _flag(value: Any) -> bool:
    return one_of(value, ("true", "yes", "false", "no")) in ("true", "yes")


def _scheduler_options(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{show(value)} should be a mapping, as in {{interface: ib0}}")
    options = {name.casefold().replace("-", "_"): item for name, item in value.items()}
    for name in options.keys() - _SCHEDULER_OPTIONS:
        hint = suggest(name, _SCHEDULER_OPTIONS)
        raise ValueError(f"{show(name)} is not an option of the Dask scheduler here.{hint}")
    return options


def _attributes(value: Any) -> list[str]:
    """HTCondor's directives, from a mapping or from lines."""
    lines = [f"{k} = {_line(v)}" for k, v in value.items()] if isinstance(value, dict) else value
    return [_matching(r"[+\w.]+ *=.*", "name = value")(line) for line in listed(lines)]


def _each(read: Callable[[Any], str]) -> BeforeValidator:
    return BeforeValidator(lambda value: [read(item) for item in listed(value)])


Word = Annotated[str | None, BeforeValidator(_word)]
Line = Annotated[str | None, BeforeValidator(_line)]
Text = Annotated[str | None, BeforeValidator(_text)]
Lines = Annotated[tuple[str, ...], _each(_line)]
Count = Annotated[int, BeforeValidator(between(1, 100_000, whole=True))]
Size = Annotated[int, BeforeValidator(_size)]
Flag = Annotated[bool, BeforeValidator(_flag)]
Protocol = Annotated[
    str | None, BeforeValidator(lambda x: one_of(str(x).removesuffix("://"), ("tls", "tcp")))
]


class Options(Section):
    """What all batch systems take. Times are in seconds, sizes in bytes, and both are per job."""

    system: ClassVar[System]

    maximum_jobs: Count = 10
    lifetime: float | None = None
    """After which a job's workers save their runs and leave."""
    connect_within: float = 300
    """How long a job may run without a worker."""

    cores: Count
    memory: Size
    processes: Count | None = None
    job_name: Word = "episweep"
    python: Text = None
    shebang: Annotated[str | None, BeforeValidator(_shebang)] = None
    job_script_prologue: Annotated[tuple[str, ...], _each(_text)] = ()
    job_extra_directives: Lines = ()
    job_directives_skip: Lines = ()
    worker_command: Word = None
    worker_extra_args: Lines = ()
    nanny: Flag = True
    death_timeout: float = 60
    interface: Word = None
    protocol: Protocol = None
    security: Flag = True
    scheduler_options: Annotated[dict[str, Any], BeforeValidator(_scheduler_options)] = {}  # noqa: RUF012
    local_directory: Text = None
    log_directory: Text = None
    shared_temp_directory: Text = None

    @field_validator(
        "walltime", "lifetime", "connect_within", "death_timeout", mode="before", check_fields=False
    )
    @classmethod
    def read_time(cls, value: Any, info: ValidationInfo) -> float:
        """A bare number is seconds, except that a walltime follows its batch system."""
        walltime = info.field_name == "walltime"
        bare = isinstance(value, int | float) and not isinstance(value, bool) and not walltime
        seconds = float(value) if bare else cls.system.seconds(value)
        least = 60 if walltime else 1
        if not least <= seconds <= 4e7:
            raise ValueError(f"{show(value)} is {seconds:g} s; give from {least} s to a year")
        return seconds

    @property
    def workers(self) -> int:
        """In a job. Tasks hold the GIL between kernels, so by default no two share a process."""
        return self.processes or self.cores

    @property
    def working_time(self) -> float | None:
        """How long a job's workers go on, if there is a limit."""
        return self.lifetime


class TimedOptions(Options):
    """For the systems that have queues and walltimes."""

    queue: Word = None
    walltime: float = 1800

    @property
    def working_time(self) -> float:
        """By default, they leave enough of the walltime for a large checkpoint on a slow disk."""
        return self.lifetime or self.walltime - min(max(self.walltime / 10, 20), 600)


class SlurmOptions(TimedOptions):
    system = SYSTEMS["slurm"]
    account: Word = None
    job_cpu: Count | None = None
    job_mem: Word = None


class PbsOptions(TimedOptions):
    system = SYSTEMS["pbs"]
    account: Word = None
    resource_spec: Line = None


class SgeOptions(TimedOptions):
    system = SYSTEMS["sge"]
    project: Word = None
    resource_spec: Line = None


class LsfOptions(TimedOptions):
    system = SYSTEMS["lsf"]
    project: Word = None
    ncpus: Count | None = None
    mem: Size | None = None
    lsf_units: Annotated[
        str | None, BeforeValidator(_matching("(?i)[kmgtpe]b?", "a unit such as kb, mb or gb"))
    ] = None
    use_stdin: Flag = True


class CondorOptions(Options):
    system = SYSTEMS["htcondor"]
    disk: Size
    job_script_prologue: Lines = ()
    job_extra_directives: Annotated[tuple[str, ...], BeforeValidator(_attributes)] = ()
    submit_command_extra: Lines = ()
    cancel_command_extra: Lines = ()


OPTIONS: dict[str, type[Options]] = {
    "slurm": SlurmOptions,
    "pbs": PbsOptions,
    "sge": SgeOptions,
    "lsf": LsfOptions,
    "htcondor": CondorOptions,
}
