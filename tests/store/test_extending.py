"""A store grows in place, and then equals a fresh run of the larger spec."""

import pytest
import xarray as xr

from episweep import InputError
from tests.support.sweeps import SPEC, assert_same, computed, stock, varied

PICTURED = varied(engines=["kmc"], snapshots={"times": [1.25, 6], "seeds": 2})
EXACT = varied(engines=["master_mixed"], quasi_stationary={"histograms": [["S", "I"]]})
CASES = varied(engines=["ssa"], cases=[{"p": 0.5, "mu": 0}, {"p": 0, "mu": 0.1}])
MORE_CASES = [{"p": 0, "mu": 0.1}, {"p": 0.1, "mu": 0.1}, {"p": 0.5, "mu": 0}]


def files(path):
    return {file: file.stat().st_mtime_ns for file in path.rglob("*") if file.is_file()}


@pytest.mark.parametrize(
    ("small", "large", "new_runs"),
    [
        (
            SPEC,
            varied(
                parameters={"k1": [0.5, 1, 1.5, 2], "d": [0, 1]},
                lattice={"L": [6, 8]},
                seeds=7,
                engines=["pair", "kmc", "ssa", "ode"],
            ),
            8 + 112 + 56 + 4 - 26,
        ),
        (PICTURED, varied(PICTURED, {"k1": [0.5, 1, 2]}, lattice={"L": [5, 8]}), 24),
        (CASES, varied(CASES, cases=MORE_CASES), 12),
        (varied(EXACT, population={"N": 20}), varied(EXACT, population={"N": [20, 30]}), 2),
        (SPEC, varied(quasi_stationary={"burn_in": 1, "histograms": [["I"]]}), 0),
    ],
    ids=["everything", "snapshots", "cases", "exact histograms", "burn-in"],
)
def test_only_new_cells_are_computed(run, small, large, new_runs):
    run(small)
    grown, fresh = run(large), run(large, "fresh.zarr")
    assert_same(grown, fresh)
    assert grown.attrs["spec"] == fresh.attrs["spec"]
    assert sum(computed(grown)[1:]) == new_runs


def test_a_rate_that_followed_d_becomes_an_axis(run):
    before = run(varied(parameters={"d": [0, 2]}, engines=["kmc"]))["kmc"]
    after = run(varied(parameters={"d": [0, 2], "d1": [0, 2]}, engines=["kmc"]))
    assert computed(after) == [24, 24]
    for d in (0, 2):
        assert (after["kmc"].counts.sel(d=d, d1=d) == before.counts.sel(d=d)).all()


def test_the_same_or_a_smaller_spec_touches_nothing_and_gives_the_same_counts(run, tmp_path):
    whole = run(SPEC)
    before = files(tmp_path)
    part = varied(parameters={"k1": 2}, seeds=[1, 4], engines=["kmc", "ssa"])
    assert_same(run(SPEC), whole)
    assert_same(run(part), whole)
    assert files(tmp_path) == before
    for name, node in run(part, "part.zarr").children.items():
        xr.testing.assert_identical(node.counts, whole[name].counts.sel(k1=[2], seed=[1, 4]))


def test_cells_that_no_spec_asked_for_stay_pending(run, command, tmp_path):
    run(varied(parameters={"k1": 1}, engines=["kmc"]))
    tree = run(varied(parameters={"k1": 2, "d": 3}, engines=["kmc"]))
    kmc = tree["kmc"].to_dataset().squeeze()
    assert kmc.status.min("seed").values.tolist() == [[1, 0], [0, 1]]
    for name in ("counts", "fraction", "survival", "qs_mean", "peak_time"):
        assert kmc[name].sel(k1=1, d=3).isnull().all()
    code, out, _ = command("status", "sweep.zarr")
    assert (code, "complete" in out) == (0, True)
    assert_same(run(tmp_path / "sweep.zarr", "again.zarr"), tree)


def test_a_change_to_existing_results_is_refused_with_the_difference(run, tmp_path):
    run(SPEC)
    before = files(tmp_path)
    for change, shown in [
        ({"time": {"stop": 7, "step": 0.5}}, "time.stop: 6.0 in the store, 7.0 in the spec"),
        ({"initial": {"fraction": {"I": 0.2}}}, "initial.fraction.I: 0.1 in the store, 0.2"),
        ({"entropy": 1}, "entropy: 0 in the store, 1"),
        ({"model": "sirsv"}, 'model: "sirs" in the store'),
        ({"lattice": {"L": 8, "boundary": "free"}}, "lattice.boundary"),
        ({"lattice": {"L": 8, "width": 9}}, "lattice.width"),
        ({"lattice": {"L": 8, "method": "direct"}}, "lattice.method"),
        ({"schedule": [{"at": 1, "set": {"k1": 0}}]}, "schedule"),
        ({"snapshots": {"times": 1}}, "snapshots"),
        ({"quasi_stationary": {"method": "restart"}}, "quasi_stationary.method"),
        ({"population": {"contacts": 1}, "engines": ["ode"]}, "population.contacts"),
    ]:
        with pytest.raises(InputError, match=shown):
            run(varied(**change))
    assert files(tmp_path) == before
    assert computed(stock(tmp_path / "sweep.zarr")) == [26]
