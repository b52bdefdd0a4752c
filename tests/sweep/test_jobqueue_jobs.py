"""Keeping jobs in a queue, against commands that a test controls and a clock that it sets."""

import os
import re
import signal

import pytest

from episweep.errors import SweepError
from episweep.sweep.jobqueue.jobs import Jobs
from episweep.sweep.jobqueue.options import SlurmOptions
from tests.support.batch import ToyQueue

HOUR = 3600


@pytest.fixture
def queue(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    return ToyQueue(tmp_path)


@pytest.fixture
def jobs(queue, tmp_path):
    return Jobs(SlurmOptions(cores=2, memory="2 GB"), "tcp://127.0.0.1:1", tmp_path, None)


def worker(queue, job):
    """Let a job run, and give the name of its first worker."""
    queue.put(job, "R")
    return re.search(r"--name (\S+)", queue.script(job))[1] + "-0"


def test_jobs_may_wait_for_days(queue, jobs):
    for hour in (0, 1, 100, 200):
        jobs.tend(3, [], [], hour * HOUR)
    assert queue.ids() == [1, 2, 3]


def test_jobs_that_end_are_replaced_without_limit(queue, jobs):
    jobs.tend(1, [], [], 0)
    for job in range(1, 6):
        jobs.tend(1, [worker(queue, job)], [], job * HOUR)
        queue.put(job, "TO")
        jobs.tend(1, [], [], job * HOUR + 5)
        assert queue.ids() == [job + 1]


def test_a_job_has_time_to_restart_its_worker_but_not_for_ever(queue, jobs):
    jobs.tend(1, [], [], 0)
    jobs.tend(1, [worker(queue, 1)], [], HOUR)
    jobs.tend(1, [], [], HOUR + 60)
    assert queue.ids() == [1]
    jobs.tend(1, [], [], 2 * HOUR)
    assert queue.ids() == [2]


def test_surplus_jobs_go_after_a_while_the_waiting_first_and_the_busy_never(queue, jobs):
    jobs.tend(4, [], [], 0)
    workers = [worker(queue, job) for job in (2, 3, 4)]
    for wanted, now, left in ((3, 1, [1, 2, 3, 4]), (3, 60, [2, 3, 4]), (1, 120, [3, 4])):
        jobs.tend(wanted, workers, workers[1:], now)
        assert queue.ids() == left


def test_a_job_that_runs_without_workers_is_an_error_with_its_log(queue, jobs, tmp_path):
    jobs.tend(1, [], [], 0)
    log = tmp_path / worker(queue, 1).replace("-0", ".log")
    log.write_text("No route to host")
    jobs.tend(1, [], [], HOUR)
    with pytest.raises(SweepError, match=f"(?s)job 1 ran for 300 s.*{log}.*No route to host"):
        jobs.tend(1, [], [], HOUR + 301)


def test_jobs_that_die_at_once_are_retried_singly_and_then_an_error(queue, jobs):
    jobs.tend(4, [], [], 0)
    for turn in (1, 2):
        for job in queue.ids():
            queue.put(job, "F")
        jobs.tend(4, [], [], turn * HOUR)
        assert queue.ids() == [4 + turn]
    queue.put(6, "F")
    with pytest.raises(SweepError, match=r"job 6 ended.*wrote no log"):
        jobs.tend(4, [], [], 3 * HOUR)


def test_bad_nodes_do_not_end_a_sweep_that_has_workers(queue, jobs, capsys):
    jobs.tend(2, [], [], 0)
    good = [worker(queue, 1)]
    for job in range(2, 7):
        queue.put(job, "NF")
        jobs.tend(2, good, good, job * HOUR)
        jobs.tend(2, good, good, job * HOUR + 100)
    assert queue.ids() == [1, 7]
    assert capsys.readouterr().err.count("Going on") == 1


def test_a_batch_system_that_is_down_loses_no_job(queue, jobs, capsys):
    jobs.tend(1, [], [], 0)
    for name in ("squeue", "sbatch"):
        queue.program(name, "echo the controller is down >&2; exit 1")
    for hour in range(1, 15):
        jobs.tend(2, [], [], hour * HOUR)
    assert queue.ids() == [1]
    assert capsys.readouterr().err.count("the controller is down") == 2


def test_refusals_end_a_sweep_that_has_no_job(queue, jobs):
    queue.program("sbatch", "echo out of hours >&2; exit 1")
    for hour in range(9):
        jobs.tend(1, [], [], hour * HOUR)
    with pytest.raises(SweepError, match="sbatch failed: out of hours"):
        jobs.tend(1, [], [], 9 * HOUR)


def test_closing_cancels_our_jobs_only(queue, jobs):
    queue.put(99, "R")
    jobs.tend(2, [], [], 0)
    jobs.close()
    assert queue.ids() == [99]


def test_jobs_that_cannot_be_cancelled_are_named(queue, jobs, capsys):
    jobs.tend(3, [], [], 0)
    queue.put(2, "CD")
    queue.program("scancel", "exit 1")
    jobs.close()
    assert "Run: scancel 1 3\n" in capsys.readouterr().err


def test_ctrl_c_during_a_submission_loses_no_job(queue, jobs):
    queue.program("sbatch", "echo PD >queue/7; kill -INT $PPID; echo Submitted batch job 7")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            jobs.submit(0)
    finally:
        signal.signal(signal.SIGINT, before)
    jobs.close()
    assert queue.ids() == []
