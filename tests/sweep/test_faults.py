"""Real processes, killed and starved: the same command then ends as an unbroken sweep does."""

import os
import signal
import subprocess
import time
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

import episweep
from episweep.store.store import Store
from episweep.store.work import WorkFolder
from episweep.sweep.status import tally
from tests.support.solving import solve
from tests.support.sweeps import (
    assert_same,
    computed,
    started,
    stock,
    varied,
    wait_for,
    written,
)

SMALL = varied(engines=["ssa"])
LARGE = varied(SMALL, {"k1": [0.5, 1, 2]})
LONG = varied(
    parameters={"k1": 2}, engines=["kmc"], lattice={"L": 200}, time={"stop": 12000}, seeds=1
)

KILL_AT = """
import os, re, sys
def watch(event, arguments):
    if event == {event!r} and re.search({pattern!r}, " ".join(map(str, arguments))):
        os.kill(os.getpid(), 9)
sys.addaudithook(watch)
"""

# As on a busy machine: the wait that a signal breaks into is past its deadline when it goes on.
SLOW_HANDLERS = """
import signal, time
def install(kind, handler, plainly=signal.signal):
    slow = lambda *arguments: (time.sleep(0.3), handler(*arguments))
    return plainly(kind, slow if callable(handler) else handler)
signal.signal = install
"""


@pytest.fixture(scope="module")
def unbroken(client, tmp_path_factory):
    return episweep.run(LARGE, tmp_path_factory.mktemp("whole") / "s.zarr", client=client).load()


@pytest.fixture(scope="module")
def long_counts():
    return solve(LONG, "kmc")["counts"]


def long_runs(path):
    """The tasks that have reported progress within a run."""
    return WorkFolder(path, "").progress()


def finished(path):
    store = Store(path)
    return sum(tally(store, engine).done for engine in store.groups)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("event", "pattern", "extending"),
    [
        ("open", r"-new/ssa/seed/c", False),
        ("os.rename", r"zarr/ssa/status/c", False),
        ("os.rename", r"zarr/ssa/qs_mean/c", False),
        ("open", r"-new/ssa/counts/c", True),
        ("os.rename", r"-new \S+zarr", True),
        ("shutil.rmtree", r"-old", True),
    ],
    ids=["creating", "merging", "summarising", "copying", "swapping", "tidying"],
)
def test_kill_9(client, run, tmp_path, unbroken, event, pattern, extending):
    path = tmp_path / "sweep.zarr"
    if extending:
        run(SMALL)
    arguments = (
        "run",
        written(tmp_path, LARGE),
        "-o",
        path,
        "--scheduler",
        client.scheduler.address,
    )
    with started(*arguments, prelude=KILL_AT.format(event=event, pattern=pattern)) as process:
        assert process.wait() == -signal.SIGKILL, process.communicate()
    wait_for(
        lambda: not any(client.run(lambda dask_worker: len(dask_worker.active_threads)).values())
    )
    kept = sweeps = 0
    if extending or path.exists():
        kept, sweeps = finished(path), len(computed(episweep.open_results(path)))
        assert kept >= (12 if extending else 1)
    if path.exists():
        half = stock(path)["ssa"]
        assert (half.counts.where(half.status == 1).fillna(0) <= unbroken["ssa"].counts).all()
        assert (half.counts.notnull() | (half.status == 0)).all()
    resumed = run(LARGE)
    assert_same(resumed, unbroken)
    assert sum(computed(resumed)[sweeps:]) == 18 - kept
    assert sorted(file.name for file in tmp_path.iterdir()) == ["sweep.json", "sweep.zarr"]
    assert not (path / ".work").exists()


@pytest.mark.thorough
@pytest.mark.parametrize("kind", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_a_long_run(tmp_path, command, run, long_counts, kind):
    path = tmp_path / "sweep.zarr"
    with started("run", written(tmp_path, LONG), "-o", path, prelude=SLOW_HANDLERS) as process:
        wait_for(lambda: long_runs(path), process)
        os.killpg(process.pid, signal.SIGSTOP)  # So that the run does not end meanwhile.
        family = [
            psutil.Process(process.pid),
            *psutil.Process(process.pid).children(recursive=True),
        ]
        sockets = [c for member in family for c in member.net_connections() if c.status == "LISTEN"]
        assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
        code, out, _ = command("status", path)
        assert (code, "running" in out, "%" in out) == (0, True, True)
        code, _, err = command("run", path)
        assert (code, "in use" in err) == (2, True)
        os.killpg(process.pid, signal.SIGCONT)
        time.sleep(0.1)  # For the driver to be waiting again.
        os.killpg(process.pid, kind)
        _, err = process.communicate()
        assert (process.returncode, "Traceback" in err) == (130, False), err
    assert stock(path)["kmc"].counts.isnull().all()
    # The run goes on from the checkpoint: a mark left in its first sample comes through.
    (checkpoint,) = path.glob(".work/checkpoints/*")
    with np.load(checkpoint) as saved:
        state = dict(saved)
    state["counts"][0] = 7
    np.savez(checkpoint, **state)
    counts = run(LONG)["kmc"].counts.squeeze().values
    assert counts[0].tolist() == [7, 7, 7]
    assert np.array_equal(counts[1:], long_counts[0, 1:])


def worker_of(process):
    """The only worker, which is a child of the fork server."""
    family = psutil.Process(process.pid).children(recursive=True)
    (worker,) = (member for member in family if member.ppid() != process.pid)
    return worker


@pytest.mark.thorough
def test_a_run_outlives_its_worker(tmp_path, long_counts):
    path = tmp_path / "sweep.zarr"
    with started("run", written(tmp_path, LONG), "-o", path, "--checkpoint-every", 0.1) as process:
        wait_for(lambda: list(path.glob(".work/checkpoints/*")), process)
        worker_of(process).kill()
        assert process.wait() == 0, process.communicate()
    assert np.array_equal(stock(path)["kmc"].counts.squeeze(), long_counts[0])


@pytest.mark.thorough
def test_a_run_that_keeps_killing_its_worker_fails_alone_and_is_tried_again(tmp_path, run):
    path = tmp_path / "sweep.zarr"
    spec = varied(LONG, {"k2": [1, 1000]})
    with started("run", written(tmp_path, spec), "-o", path, "--workers", 1) as process:
        while process.poll() is None:
            for task in long_runs(path):
                worker_of(process).kill()
                wait_for(lambda task=task: task not in long_runs(path))
            time.sleep(0.02)
        _, err = process.communicate()
    assert (process.returncode, "lack of memory" in err) == (1, True)
    assert stock(path)["kmc"].status.squeeze().values.tolist() == [2, 1]
    again = run(spec)
    assert computed(again) == [2, 1]
    assert again["kmc"].failure.squeeze().values.tolist() == ["", ""]


@contextmanager
def small_disk(folder):
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", folder]
    if os.geteuid() or subprocess.run(mount, capture_output=True, check=False).returncode:
        pytest.skip("a disk that fills up needs the right to mount a tmpfs")
    try:
        yield lambda: subprocess.run(["mount", "-o", "remount,size=50m", folder], check=True)
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def test_a_full_disk(client, command, run, tmp_path):
    spec = varied(SMALL, seeds=6000)
    arguments = ("run", written(tmp_path, spec), "--scheduler", client.scheduler.address)
    with small_disk(tmp_path / "disk") as make_room:
        code, _, err = command(*arguments, "-o", "disk/s.zarr")
        assert (code, "No space left" in err) == (1, True)
        make_room()
        assert command(*arguments, "-o", "disk/s.zarr")[0] == 0
        assert_same(stock(tmp_path / "disk/s.zarr"), run(spec))
