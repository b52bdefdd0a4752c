"""What differs between batch systems, beyond what dask-jobqueue knows of them."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dask.utils import parse_timedelta
from dask_jobqueue.htcondor import HTCondorJob
from dask_jobqueue.lsf import LSFJob
from dask_jobqueue.pbs import PBSJob
from dask_jobqueue.sge import SGEJob
from dask_jobqueue.slurm import SLURMJob

from episweep.errors import show


@dataclass(frozen=True)
class System:
    """One kind of batch system."""

    title: str
    job: Any
    """dask-jobqueue's class, which writes the script and names the commands."""
    receipt: str
    """Finds a job's id in what the submit command prints."""
    listing: tuple[str, ...]
    """The command that lists a `{user}`'s jobs."""
    entry: str
    """Finds a job's id and state in a line of the listing."""
    running: str
    over: str
    """The states from which a job will not run again. In all others it waits."""
    output: tuple[str, ...]
    """The directives that send the system's own messages to the `{}` log, or beside it."""
    short_times: Mapping[int, int]
    """The seconds that the last field of a walltime stands for, by the number of fields."""

    def states(self, listing: str) -> dict[str, bool]:
        """For each job that is not over, whether it runs."""
        return {
            job: bool(re.fullmatch(self.running, state))
            for job, state in re.findall(self.entry, listing, re.MULTILINE)
            if not re.fullmatch(self.over, state)
        }

    def seconds(self, time: object) -> float:
        """A length of time: with a unit, or in this system's notation."""
        text = str(time).strip().lower()
        if match := re.fullmatch(r"(?:([0-9]{1,4})-)?([0-9]{1,9}(?::[0-9]{1,9}){0,2})", text):
            fields = [int(field) for field in match[2].split(":")]
            last = 60 ** (3 - len(fields)) if match[1] else self.short_times.get(len(fields), 1)
            clock = sum(field * 60**place for place, field in enumerate(reversed(fields)))
            return float(86_400 * int(match[1] or 0) + last * clock)
        if match := re.fullmatch(r"([0-9.]{1,9}) ?(s|m|h|d)(ec|econd|in|inute|r|our|ay)?s?", text):
            return float(parse_timedelta(match[1] + match[2]))
        raise ValueError(f"{show(time)} is not a time; write one such as 12:00:00, 90 min or 2 h")

    def walltime(self, seconds: float) -> str:
        """A length of time in this system's notation."""
        if self.short_times.get(2) == 60:
            hours, minutes = divmod(math.ceil(seconds / 60), 60)
            return f"{hours:02}:{minutes:02}"
        minutes, rest = divmod(math.ceil(seconds), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{rest:02}"


SYSTEMS = {
    "slurm": System(
        "SLURM",
        SLURMJob,
        receipt=r"^(?:Submitted batch job )?(\d+)\b",
        listing=("squeue", "--noheader", "--all", "--user={user}", "--format=%i %t"),
        entry=r"^(\d+) (\w+)",
        running="R",
        over="BF|CA|CD|CG|DL|F|NF|OOM|PR|TO",
        output=("-o {}", "--open-mode=append"),
        short_times={1: 60},
    ),
    "pbs": System(
        "PBS",
        PBSJob,
        receipt=r"^(\d+)\b",
        listing=("qstat", "-u", "{user}"),
        entry=r"^(\d+)\S* .* ([A-Z]) +\S+ *$",
        running="R",
        over="[CEFX]",
        output=("-j oe", "-o {}.pbs"),  # PBS overwrites its file when the job ends.
        short_times={},
    ),
    "sge": System(
        "SGE",
        SGEJob,
        receipt=r"^(?:Your job )?(\d+)\b",
        listing=("qstat", "-u", "{user}"),
        entry=r"^ *(\d+) +\S+ +\S+ +\S+ +(\w+)",
        running="R?r",
        over="[Ed].*",
        output=("-o {}",),
        short_times={},
    ),
    "lsf": System(
        "LSF",
        LSFJob,
        receipt=r"Job <(\d+)>",
        listing=("bjobs", "-a", "-u", "{user}"),
        entry=r"^(\d+) +\S+ +(\w+)",
        running="RUN",
        over="DONE|EXIT|ZOMBI",
        output=("-o {}",),
        short_times={1: 60, 2: 60},
    ),
    "htcondor": System(
        "HTCondor",
        HTCondorJob,
        receipt=r"submitted to cluster (\d+)",
        listing=("condor_q", "{user}", "-af", "ClusterId", "JobStatus"),
        entry=r"^(\d+) (\d)",
        running="2",
        over="[345]",  # A job is held (5) when it cannot start or has broken a limit.
        output=("Log = {}.events",),
        short_times={},
    ),
}
