import numpy as np
import pytest
import xarray as xr
from scipy import special

from episweep import analysis
from episweep.analysis.criticality import crossing
from tests.support.statistics import assert_agrees, assert_mean


def test_the_sis_threshold_on_the_lattice(study):
    found = analysis.critical_point(study("contact")["kmc"], "k1").squeeze().compute()
    assert found.stderr < 0.006
    assert_agrees(found.estimate, found.stderr.values, 0.412193)


def test_the_sir_threshold_on_the_lattice(run):
    spec = {
        "model": "sir",
        "engines": ["kmc"],
        "parameters": {"k1": [0.9, 1.05, 1.2, 1.35], "k2": 1},
        "lattice": {"L": [16, 32]},
        "initial": {"count": {"I": 1}},
        "time": {"points": [0, 1000]},
        "seeds": 1500,
    }
    found = analysis.critical_point(run(spec)["kmc"], "k1").squeeze()
    assert found.stderr < 0.04
    assert_agrees(found.estimate, found.stderr.values, 1.166427)


def test_the_moment_ratio_matches_the_master_equation(study):
    exact = study("markov")["master_mixed"].to_dataset().sel(state="I")
    found = analysis.moment_ratio(study("markov")["ssa"])
    assert (found.stderr < 0.005).all()
    expected = 1 + (exact["qs_std"] / exact["qs_mean"]) ** 2
    assert_agrees(found.estimate, found.stderr.values, expected.values)


def test_the_thresholds_of_the_pair_approximation_and_the_mean_field(study):
    pair, ode = (analysis.critical_point(study("equations")[k], "k1") for k in ("pair", "ode"))
    np.testing.assert_allclose(
        pair.estimate.squeeze(), (1 + pair.k3) / (2 + 3 * pair.k3), atol=1e-3
    )
    np.testing.assert_allclose(ode.estimate, 0.25)
    above = study("equations").sel(k1=slice(0.6, None))
    assert all(analysis.critical_point(above[k], "k1").estimate.isnull().all() for k in above)


@pytest.mark.parametrize("side", [1, -1])
def test_a_crossing_is_told_from_the_noise_where_curves_have_merged(side):
    x = xr.DataArray(np.linspace(-3, 3, 61), dims="x")
    size = xr.DataArray([2, 6], dims="L")
    curves = (1.3 - 0.3 * np.tanh(side * size * (x - 0.52))).assign_coords(x=x, L=size)
    noisy = curves + np.random.default_rng(4).normal(0, 0.01, curves.shape)
    ratio = xr.Dataset({"estimate": noisy, "stderr": 0 * noisy + 0.01})
    found = crossing(ratio, "x", "L")
    assert found.stderr < 0.03
    assert_agrees(found.estimate, found.stderr.values, 0.52)
    assert crossing(ratio.sel(x=slice(0.7, None)), "x", "L").estimate.isnull()


def survivors(values, shares, runs):
    survival = xr.DataArray(shares, {"v": values}, ("k", "v")).expand_dims(time=[9.0])
    done = survival.isel(time=0, drop=True) * 0 + runs
    return xr.Dataset({"survival": survival, "seeds_done": done}, attrs={"infected": "I"})


def test_a_survival_threshold_has_the_error_that_it_states():
    values = np.linspace(0, 0.4, 9)
    alive = np.random.default_rng(5).binomial(40, special.expit((0.17 - values) / 0.04), (30, 9))
    found = analysis.survival_threshold(survivors(values, alive / 40, 40), "v")
    assert_mean(found.estimate, 0.17)
    assert_mean(((found.estimate - 0.17) / found.stderr) ** 2, 1)


def test_a_survival_threshold_between_all_and_none():
    shares = [[1, 1, 0, 0], [0, 0, 1, 1], [1, 1, 1, 0.9], [1, np.nan, np.nan, np.nan]]
    found = analysis.survival_threshold(survivors([0, 0.1, 0.2, 0.3], shares, 10), "v")
    np.testing.assert_allclose(found.estimate, [0.15, 0.15, np.nan, np.nan], atol=1e-6)
    assert 0.1 < found.ci_low[0] < 0.12
    assert 0.18 < found.ci_high[0] < 0.2
