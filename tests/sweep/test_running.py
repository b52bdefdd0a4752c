import os
import subprocess
import sys

import numpy as np
import pytest
from distributed import Client, LocalCluster

import episweep
from episweep import InputError
from episweep.study import load_study
from episweep.sweep import driver
from episweep.sweep.backlog import Backlog
from episweep.sweep.pool import LocalPool, Pool
from tests.support.sweeps import SPEC, assert_same, computed, stock, varied, written

BLOW_UP = {
    "model": {"states": ["X"], "reactions": {"2 X -> 3 X": "k"}},
    "engines": ["ode"],
    "parameters": {"k": [0, 0.001, 5]},
    "initial": {"fraction": {"X": 1}},
    "time": {"stop": 2},
}


def test_one_worker_in_an_unguarded_script_gives_what_two_do(tmp_path, run, client):
    script = tmp_path / "script.py"
    script.write_text(f"import episweep\nprint('ran')\nepisweep.run({SPEC!r}, workers=1)\n")
    ended = subprocess.run(
        [sys.executable, script], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert (ended.returncode, ended.stdout) == (0, "ran\n"), ended.stderr
    (path,) = tmp_path.glob("sweep-*.zarr")
    assert_same(stock(path), run(SPEC, client=client))


def backlog_of(spec):
    study = load_study(spec)
    grid = study.grids["kmc"]
    return Backlog(study.engines["kmc"], grid, grid.asked(study.specs))


def test_long_runs_go_first_and_alone_and_short_ones_in_batches():
    backlog = backlog_of(varied(parameters={"k1": 1, "d": 100}, lattice={"L": [8, 2000]}, seeds=40))
    batches = []
    while backlog.waiting:
        batches.append(backlog.peek(1, 2))
        backlog.take(batches[-1])
    assert [len(batch) for batch in batches] == [1] * 40 + [40]
    assert np.concatenate(batches).tolist() == [*range(40, 80), *range(40)]


def test_futures_in_flight_are_bounded(run, client, monkeypatch):
    seen, launch = [], driver.Driver.launch

    def counted(self, *arguments):
        launch(self, *arguments)
        seen.append(len(self.flights))

    monkeypatch.setattr(driver.Driver, "launch", counted)
    monkeypatch.setattr(driver, "task_seconds", lambda *_: 1e-9)
    assert (run(varied(engines=["kmc"], seeds=15), client=client)["kmc"].status == 1).all()
    assert len(seen) == 30
    assert 2 <= max(seen) <= 4


def test_a_failing_run_does_not_stop_the_rest(client, command, run, tmp_path):
    code, _, err = command(
        "run", written(tmp_path, BLOW_UP), "--scheduler", client.scheduler.address
    )
    ode = stock(tmp_path / "sweep.zarr")["ode"]
    assert (code, ode.status.values.tolist()) == (1, [1, 1, 2])
    assert ode.fraction.isnull().all(["time", "state"]).values.tolist() == [False, False, True]
    reason = str(ode.failure.values[2])
    code, out, _ = command("status", "sweep.zarr")
    assert (code, "k = 5" in out, len(reason) > 20) == (1, True, True)
    assert reason in out
    assert reason in err
    with pytest.warns(RuntimeWarning, match="1 run failed"):
        assert computed(run(BLOW_UP)) == [3, 1]


def test_a_failure_keeps_its_reason_through_an_extension(run):
    with pytest.warns(RuntimeWarning, match="1 run failed"):
        reason = run(BLOW_UP)["ode"].failure.sel(k=5).item()
    assert run(varied(BLOW_UP, {"k": [0.002]}))["ode"].failure.sel(k=5).item() == reason != ""


@pytest.mark.parametrize(("least", "hopeless"), [(1, True), (0, False)])
def test_a_sweep_stops_early_only_if_all_runs_fail_alike(run, least, hopeless):
    parameters = {"k": [least * 0.9, 5], "x0": {"linspace": [1, 2, 300]}}
    spec = varied(BLOW_UP, parameters, initial={"fraction": {"X": "x0"}})
    with pytest.warns(RuntimeWarning, match="runs failed"):
        status = run(spec)["ode"].status
    assert ((status == 0).mean() > 0.5, int((status == 1).sum())) == (hopeless, 300 * (1 - least))


def test_a_run_that_fits_no_worker_is_refused_before_anything_is_written(command, tmp_path):
    spec = written(tmp_path, varied(lattice={"L": 60000}, engines=["kmc"]))
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with LocalCluster(n_workers=1, processes=False, memory_limit="3GB", **options) as cluster:
        code, _, err = command("run", spec, "--scheduler", cluster.scheduler_address)
        with Client(cluster, set_as_default=False) as client:
            pool = Pool(client)
            assert pool.room() == 2.3e9
            first = pool.book(1.5e9, [])
            pool.close()
    assert code == 2
    assert "L = 60000 needs" in err
    assert "2.3 GB available" in err
    assert list(tmp_path.iterdir()) == [spec]
    assert first.memory == 1.5e9


def test_an_adaptive_cluster_is_given_a_reason_to_start(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with LocalCluster(n_workers=0, processes=False, **options) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="0.1s", wait_count=1000)
        with Client(cluster, set_as_default=False) as client:
            results = episweep.run(varied(engines=["ode"]), tmp_path / "s.zarr", client=client)
            assert (results["ode"].status == 1).all()


def test_big_runs_wait_until_they_fit_together():
    pool = LocalPool(2)
    first = pool.book(0.6 * pool.room(), [])
    assert pool.book(0.6 * pool.room(), [first]) is None
    assert pool.book(0.1 * pool.room(), [first]) is not None


def test_bad_arguments(client):
    for arguments in ({"workers": -1}, {"workers": 1.5}, {"workers": 1, "client": client}):
        with pytest.raises(InputError, match="workers"):
            episweep.run(SPEC, os.devnull, **arguments)
