"""Job scripts for all five systems, read and then run by a shell."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from episweep.experiments import cluster_files
from episweep.sweep.jobqueue.cluster_file import read_cluster_file
from episweep.sweep.jobqueue.pool import JobPool
from episweep.sweep.jobqueue.script import write_script
from episweep.sweep.jobqueue.systems import SYSTEMS

DIRECTIVES = {
    "slurm": ["#SBATCH --cpus-per-task=8", "#SBATCH -t 02:00:00", "#SBATCH -o /s.logs/JOB.log"],
    "pbs": ["#PBS -l select=1:ncpus=8:mem=15GB", "#PBS -l walltime=02:00:00", "#PBS -j oe"],
    "sge": ["#$ -pe smp 8", "#$ -l h_rt=02:00:00", "#$ -o /s.logs/JOB.log"],
    "lsf": ["#BSUB -n 8", "#BSUB -W 02:00", "#BSUB -o /s.logs/JOB.log"],
    "htcondor": ["MY.DaskWorkerCores = 8", "should_transfer_files = NO", "Queue"],
}
AWKWARD = "a b'c\"d $(touch x) `touch x` %j \\ \u044f\n#$ -q x\n#BSUB -q x;*"


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_examples_ask_for_what_they_say(system):
    script = JobPool(read_cluster_file(cluster_files()[system]), Path("/s")).job_script()
    assert set(DIRECTIVES[system]) <= set(script.splitlines())
    for words in ("tls://SCHEDULER", "--nthreads 1", "--nworkers 8", "-address 127.0.0.1:0"):
        assert words in script


def shell_of(system, script):
    """What the node's shell gets. HTCondor doubles both kinds of quote, and expands macros."""
    if system != "htcondor":
        assert not re.search("^#.* -q x", script, re.MULTILINE)
        return script
    (arguments,) = re.findall(r"^Arguments = \"-c '(.*)'\"$", script, re.MULTILINE)
    assert not re.search(r"\$\w*\(", arguments)
    return arguments.replace('""', '"').replace("''", "'")


@pytest.mark.parametrize("shell", ["sh", "bash"])
@pytest.mark.parametrize("system", SYSTEMS)
def test_paths_stay_text_and_the_prologue_is_shell(system, shell, tmp_path):
    folder = tmp_path / AWKWARD
    folder.mkdir()
    python = folder / "python"
    python.write_text('#!/bin/sh\nprintf "%s\\0" "$FROM_PROLOGUE" "$@"')
    python.chmod(0o755)
    changes = {
        "python": str(python),
        "local_directory": f"$SCRATCH/{AWKWARD}",
        "job_script_prologue": ("export FROM_PROLOGUE=`echo yes`",),
    }
    options = read_cluster_file(cluster_files()[system]).model_copy(update=changes)
    script = write_script(options, "job", "tls://[::1]:1", folder / "log", folder).text
    subprocess.run(
        [shell, "-c", shell_of(system, script)],
        cwd=tmp_path,
        env={**os.environ, "SCRATCH": "/two words"},
        check=True,
    )
    words = (folder / "log").read_text().split("\0")
    assert words[:4] == ["yes", "-m", "distributed.cli.dask_worker", "tls://[::1]:1"]
    assert words[words.index("--tls-key") + 1] == str(folder / "key.pem")
    assert words[words.index("--local-directory") + 1] == f"/two words/{AWKWARD}"
    assert list(tmp_path.iterdir()) == [folder]


def test_python_may_be_a_command():
    options = read_cluster_file(cluster_files()["slurm"])
    options = options.model_copy(update={"python": "apptainer exec a.sif python"})
    assert "\napptainer exec a.sif python -m " in JobPool(options, Path("s")).job_script()


ANSWERS = {
    "slurm": ("Submitted batch job 11\n", "11 R\n12 PD\n13 CG\n"),
    "pbs": (
        "11.head\n",
        "head:\nJob ID  Username Queue Jobname SessID NDS TSK Memory Time S Time\n"
        "11.head ann work episweep 99 1 8 15gb 02:00 R 00:01\n"
        "12.head ann work episweep -- 1 8 15gb 02:00 Q   -- \n"
        "13.head ann work episweep 98 1 8 15gb 02:00 E 01:59\n",
    ),
    "sge": (
        'Your job 11 ("episweep") has been submitted\n',
        "job-ID prior name user state submit/start at queue slots\n-----\n"
        "  11 0.5 episweep ann r   01/01/2026 10:00:00 all.q@n1 8\n"
        "  12 0.0 episweep ann qw  01/01/2026 10:00:00 8\n"
        "  13 0.0 episweep ann Eqw 01/01/2026 10:00:00 8\n",
    ),
    "lsf": (
        "Job <11> is submitted to queue <normal>.\n",
        "JOBID USER STAT QUEUE\n11 ann RUN normal\n12 ann PEND normal\n13 ann EXIT normal\n",
    ),
    "htcondor": ("Submitting job(s).\n1 job(s) submitted to cluster 11.\n", "11 2\n12 1\n13 5\n"),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_systems_answers_are_understood(name):
    receipt, listing = ANSWERS[name]
    assert re.search(SYSTEMS[name].receipt, receipt, re.MULTILINE)[1] == "11"
    assert SYSTEMS[name].states(listing) == {"11": True, "12": False}
