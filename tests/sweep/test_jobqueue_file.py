"""Cluster files as people type them."""

import dask.config
import pytest

from episweep.errors import InputError
from episweep.experiments import cluster_files
from episweep.sweep.jobqueue.cluster_file import read_cluster_file
from episweep.sweep.jobqueue.pool import scheduler_settings
from episweep.sweep.jobqueue.systems import SYSTEMS

SIZE = "cores: 4\nmemory: 8 GB\n"
SLURM = f"scheduler: slurm\n{SIZE}"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
        return read_cluster_file(tmp_path / "c.yaml")

    return read


def test_each_system_has_an_example():
    examples = {name: read_cluster_file(path).system for name, path in cluster_files().items()}
    assert examples == SYSTEMS


CLEAN = f"{SLURM}walltime: 12:00:00\njob_extra_directives: [--qos=a]\naccount: 42\n"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN.replace("\n", "\r\n"), "utf-8-sig"),
        (CLEAN, "utf-16"),
        (f"# \u041a\u043b\u0430\u0441\u0442\u0435\u0440\n{CLEAN}", "cp1251"),
        ("# \u96c6\u7fa4\n" + CLEAN.replace(": ", "\uff1a"), "gbk"),
        (CLEAN.replace(" ", "\u00a0"), "cp1252"),
        (
            "Scheduler: SLURMCluster\nCORES: 4.0\nMemory: 8gb\nwalltime: 12 hours\n"
            "Job-Extra-Directives: --qos=a\nproject: '42'\nqueue:\n",
            "utf-8",
        ),
        (
            "jobqueue:\n  SLURM:\n    cores: 4\n    memory: 8e9\n    walltime: 720\n"
            "    job-extra: ['--qos=a']\n    account: 42\n",
            "utf-8",
        ),
        (
            '{"scheduler": "slurm", "jobqueue": {"pbs": {"cores": 1}, "slurm": {"cores": 4}}, '
            '"memory": "8GB", "walltime": "0-12", "job_extra": "--qos=a", "account": 42}',
            "utf-8",
        ),
    ],
)
def test_every_spelling_reads_alike(read, text, encoding):
    assert read(text, encoding) == read(CLEAN)


@pytest.mark.parametrize(
    ("system", "typed", "seconds", "written"),
    [
        ("slurm", "12:00:00", 43_200, "12:00:00"),
        ("slurm", "90", 5400, "01:30:00"),
        ("slurm", "10:30", 630, "00:10:30"),
        ("slurm", "2-01:30", 178_200, "49:30:00"),
        ("pbs", "90", 90, "00:01:30"),
        ("sge", "1.5 h", 5400, "01:30:00"),
        ("lsf", "10:30", 37_800, "10:30"),
        ("lsf", "12:00:00", 43_200, "12:00"),
    ],
)
def test_a_walltime_means_what_its_system_takes_it_for(read, system, typed, seconds, written):
    options = read(f"scheduler: {system}\n{SIZE}walltime: {typed}")
    assert options.walltime == seconds
    assert options.system.walltime(options.walltime) == written
    assert 0.6 * seconds < options.working_time <= seconds - 20


def test_the_file_is_laid_over_dasks_configuration(read):
    configured = {
        "jobqueue.slurm.queue": "theirs",
        "jobqueue.slurm.cores": 2,
        "jobqueue.slurm.env-extra": ["module load x"],
        "jobqueue.big": {"memory": "64 GB", "queue": "big"},
    }
    with dask.config.set(configured):
        plain, big = read(SLURM), read("scheduler: slurm\nconfig_name: big")
    assert (plain.queue, plain.cores, plain.job_script_prologue) == (
        "theirs",
        4,
        ("module load x",),
    )
    assert (big.queue, big.cores, big.memory) == ("big", 2, 64e9)


def test_a_walltime_that_dask_has_misread_is_refused(read):
    cause = "Dask's configuration: walltime: .* put it in quotes"
    with (
        dask.config.set({"jobqueue.slurm.walltime": 43_200}),
        pytest.raises(InputError, match=cause),
    ):
        read(SLURM)


def test_all_problems_come_at_once_with_their_lines(read):
    with pytest.raises(InputError) as caught:
        read("jobqueue:\n slurm:\n  cores: 2.5\n  memory: 16\n  wall-tme: 1\n  walltime: soon")
    causes = ("3: cores: 2.5 is not a whole", "4: memory: 16 is", "mean walltime?", "6: walltime")
    for line, cause in zip(str(caught.value).splitlines(), causes, strict=True):
        assert cause in line


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "name one batch system"),
        ("jobqueue: {pbs: {}, sge: {}}", "name one batch system"),
        ("jobqueue: {pbs: 4}", "should be a mapping"),
        (f"scheduler: slurn\n{SIZE}", "1: scheduler: .*Did you mean slurm"),
        ("scheduler: slurm", "(?s)cores: is missing.*memory: is missing"),
        (f"scheduler: htcondor\n{SIZE}", "disk: is missing"),
        (f"scheduler: pbs\n{SIZE}job_mem: 1G", "job_mem: is not a key"),
        ("scheduler: slurm\ncores: 8\nmemory: 2 GB", "250 MB for each of 8"),
        ("scheduler: slurm\ncores: 1\nmemory: 1,5 GB", "such as 16 GB or 1.5"),
        (f"{SLURM}CORES: 2", "is repeated"),
        (f"{SLURM}processes: 3", "does not divide"),
        (f"{SLURM}nanny: no", "several processes"),
        (f"{SLURM}protocol: tcp://", "security: false"),
        (f"{SLURM}walltime: 10 min\nlifetime: 1 h", "shorter than walltime"),
        (f"{SLURM}walltime: 0:30", "is 30 s"),
        (f"{SLURM}lifetime: .nan", "to a year"),
        (f"{SLURM}maximum_jobs: 0", "outside the limits"),
        (f"{SLURM}config_name: none_such", "has no jobqueue.none_such"),
        (f"{SLURM}scheduler_options: {{hots: a}}", "Did you mean host"),
        (f"{SLURM}shebang: '#!/bin/tcsh'", "a shell like sh"),
        (f'{SLURM}queue: "a\\ntouch b"', "one word"),
        (f'{SLURM}job_extra_directives: ["a\\ntouch b"]', "one line"),
    ],
)
def test_bad_files_are_refused_with_the_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(("asked", "port"), [("null", 0), ("':8787'", 8787), ("0.0.0.0:9", 9)])
def test_the_dashboard_stays_on_loopback(read, asked, port):
    settings = scheduler_settings(read(f"{SLURM}scheduler-options:\n  dashboard-address: {asked}"))
    assert settings["dashboard_address"] == f"127.0.0.1:{port}"
    assert settings["dashboard"] == bool(port)
