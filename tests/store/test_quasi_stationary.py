"""The stored statistics, against the exact values for the Markov SIRS process with N = 90."""

import numpy as np
import pytest
from scipy import stats

from episweep.store.batches import as_rare, widening
from episweep.variables import DRIFTING, SHORT_RUNS, UNSTEADY
from tests.support.coverage import assert_covers, coverage, pooled
from tests.support.markov_sirs import MARKOV_SIRS, markov_sirs
from tests.support.solving import solve
from tests.support.statistics import assert_agrees
from tests.support.sweeps import varied

CASE = MARKOV_SIRS[0]
MARKOV = markov_sirs(CASE, engines=["ssa"], time={"stop": 2, "step": 0.005})
MEAN, STD, LIFETIME = np.array(CASE.qs_mean) / 90, np.array(CASE.qs_std) / 90, CASE.lifetime


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["conditioned", "restart"])
def test_mean_spread_and_lifetime(run, method):
    settings = {"method": method, "burn_in": 0.5, "histograms": [["I"]]}
    spec = varied(MARKOV, seeds=3000, quasi_stationary=settings, engines=["ssa", "master_mixed"])
    tree = run(spec)
    ssa, exact = (tree[name].to_dataset().squeeze() for name in spec["engines"])
    assert_agrees(ssa.qs_mean, ssa.qs_stderr, MEAN)
    assert (5 * ssa.qs_stderr < 0.01 * MEAN).all()
    np.testing.assert_allclose(ssa.qs_std, STD, rtol=0.02)
    assert_agrees(ssa.qs_lifetime, ssa.qs_lifetime_stderr, LIFETIME)
    assert ssa.qs_lifetime_stderr < 0.03 * LIFETIME
    assert abs(ssa.qs_histogram_I - exact.qs_histogram_I).sum() < 0.02
    survival = exact.survival[-1].item()
    assert_agrees(ssa.survival[-1], np.sqrt(survival * (1 - survival) / 3000), survival)
    assert ssa.qs_warning == 0
    assert ("not those of plain runs" in ssa.attrs.get("comment", "")) == (method == "restart")


SIS = {
    "model": "sis",
    "parameters": {"k1": 0.2, "k2": 1},
    "population": {"N": 100},
    "initial": {"fraction": {"I": 0.2}},
    "time": {"stop": 200},
    "quasi_stationary": {"method": "restart"},
}
SIS_MEAN, SIS_LIFETIME = 0.037554, 4.0192


def assert_both_cover(found, mean, lifetime):
    assert_covers(found["qs_mean"][:, 1], found["qs_stderr"][:, 1], mean)
    assert_covers(found["qs_lifetime"], found["qs_lifetime_stderr"], lifetime)


@pytest.mark.parametrize(
    ("method", "seeds", "stop", "step"),
    [
        ("conditioned", 30, 1.5, 0.02),
        pytest.param("conditioned", 60, 4.4, 2, marks=pytest.mark.thorough),
        ("restart", 1, 30, 0.1),
    ],
)
def test_errors_cover_the_exact_values(method, seeds, stop, step):
    spec = varied(
        MARKOV,
        seeds=400 * seeds,
        time={"points": np.arange(0.4, stop + 1e-9, step).tolist()},
        quasi_stationary={"method": method, "burn_in": 0.4},
    )
    found = pooled(spec, "ssa", solve(spec, "ssa"), seeds)
    assert_both_cover(found, MEAN[1], LIFETIME)
    assert (found["qs_warning"] == DRIFTING).mean() < 0.03


@pytest.mark.thorough
def test_errors_of_long_restarted_runs_cover_though_their_jumps_cluster():
    spec = SIS | {"time": {"stop": 2000}, "seeds": 6400}
    runs = solve(spec, "ssa")
    for seeds in (2, 4, 16):
        found = pooled(spec, "ssa", runs, seeds)
        assert_both_cover(found, SIS_MEAN, SIS_LIFETIME)
        assert (found["qs_warning"] > 0).mean() < 0.05


def test_errors_of_a_few_short_restarted_runs_cover():
    spec = SIS | {"seeds": 1600}
    runs = solve(spec, "ssa")
    for seeds in (1, 2, 4):
        assert_both_cover(pooled(spec, "ssa", runs, seeds), SIS_MEAN, SIS_LIFETIME)


def test_restarted_runs_of_a_dozen_lifetimes_have_no_errors_and_say_so():
    spec = SIS | {"time": {"stop": 50}, "seeds": 160}
    found = pooled(spec, "ssa", solve(spec, "ssa"), 16)
    assert (found["qs_warning"] == SHORT_RUNS).all()
    assert np.isfinite(found["qs_mean"]).all()
    assert np.isnan(found["qs_stderr"]).all()
    assert np.isnan(found["qs_lifetime_stderr"]).all()


def test_the_error_of_a_lifetime_from_a_jump_or_two_covers():
    spec = varied(MARKOV, seeds=800, quasi_stationary={"method": "restart"})
    found = pooled(spec, "ssa", solve(spec, "ssa"), 2)
    seen = np.isfinite(found["qs_lifetime"])
    assert coverage(found["qs_lifetime"][seen], found["qs_lifetime_stderr"][seen], LIFETIME) >= 0.9
    assert (
        coverage(found["qs_lifetime"][seen], found["qs_lifetime_stderr"][seen] / 4, LIFETIME) < 0.9
    )


@pytest.mark.thorough
def test_errors_of_restarted_runs_cover_on_the_lattice():
    spec = {key: SIS[key] for key in ("model", "quasi_stationary")} | {
        "parameters": {"k1": 0.5, "k2": 1},
        "lattice": {"L": 3},
        "initial": {"fraction": {"I": 1}},
        "time": {"stop": 600},
        "seeds": 3200,
    }
    assert_both_cover(pooled(spec, "kmc", solve(spec, "kmc"), 8), 4.204635 / 9, 11.25768)


def test_the_bias_of_short_restarted_runs_is_flagged_and_in_their_errors():
    spec = SIS | {"seeds": 1000}
    found = pooled(spec, "ssa", solve(spec, "ssa"), 1000)
    assert found["qs_warning"] == SHORT_RUNS
    for name, error, exact in (
        ("qs_lifetime", found["qs_lifetime_stderr"][0], SIS_LIFETIME),
        ("qs_mean", found["qs_stderr"][0, 1], SIS_MEAN),
    ):
        assert 0.5 < (exact - found[name].ravel()[-1]) / error < 2


def test_with_imports_the_statistics_are_the_stationary_ones(run):
    reactions = {"I + S -> I + I": 0.5, "I -> S": 1, "S -> I": "eps"}
    spec = {
        "model": {"states": ["S", "I"], "reactions": reactions},
        "engines": ["ssa"],
        "parameters": {"eps": [0, 0.002]},
        "population": {"N": 100, "contacts": 1},
        "initial": {"count": {"I": 1}},
        "time": {"stop": 200, "step": 1},
        "seeds": 200,
        "quasi_stationary": {"histograms": [["I"]]},
    }
    ssa = run(spec)["ssa"].to_dataset().squeeze().sel(state="I")
    n = np.arange(100)
    exact = np.cumprod(np.append(1, (100 - n) * (0.005 * n + 0.002) / (n + 1)))
    exact /= exact.sum()
    closed, fed = ssa.isel(eps=0), ssa.isel(eps=1)
    assert closed.qs_mean.isnull()
    assert_agrees(fed.qs_mean, fed.qs_stderr, exact @ np.arange(101) / 100)
    assert fed.qs_histogram_I[0] == pytest.approx(exact[0], abs=0.03)
    assert (fed.qs_lifetime, fed.qs_warning) == (np.inf, 0)


def test_no_survivors_no_extinction_no_recurrence_and_drift(run):
    cases = [
        {"k1": 0.01, "k2": 5, "k3": 1},
        {"k1": 3, "k2": 5, "k3": 5},
        {"k1": 1, "k2": 0.1, "k3": 0},
        {"k1": 0.1, "k2": 0.1, "k3": 1},
    ]
    spec = {
        **{key: MARKOV[key] for key in ("model", "engines", "initial")},
        "cases": cases,
        "population": {"N": 2000},
        "time": {"stop": 12},
        "seeds": 20,
        "quasi_stationary": {"burn_in": 6},
    }
    with pytest.warns(UserWarning, match="quasi-stationary") as seen:
        ssa = run(spec)["ssa"].to_dataset().squeeze()
    assert ssa.qs_mean.sel(state="I").isnull().values.tolist() == [True, False, True, False]
    np.testing.assert_equal(ssa.qs_lifetime.values, [np.nan, np.inf, np.nan, np.inf])
    assert ssa.qs_warning.values.tolist() == [1, 0, 0, 2]
    warnings = " ".join(str(warning.message) for warning in seen)
    assert "few runs survive" in warnings
    assert "still drifting" in warnings


def test_rates_that_still_change_in_the_window_give_no_statistics():
    season = "5 * (1 + a * cos(t)) + b * max(0, 0.1 - t)"
    markov = {key: value for key, value in MARKOV.items() if key != "parameters"}
    rates = {"k1": season, "k2": 250, "k3": 20, "p": 0.95, "b": 9}
    for a, warning in ((0.5, UNSTEADY), (0, 0)):
        spec = markov | {"parameters": rates | {"a": a}, "seeds": 200}
        found = pooled(spec, "ssa", solve(spec, "ssa"), 200)
        assert found["qs_warning"] == warning
        assert np.isnan(found["qs_mean"]).all() == bool(warning)
    assert_agrees(found["qs_mean"][0], found["qs_stderr"][0], MEAN)
    spec = MARKOV | {"schedule": [{"when": "I > 30", "set": {"k1": 4}}], "seeds": 4}
    assert pooled(spec, "ssa", solve(spec, "ssa"), 4)["qs_warning"] == UNSTEADY


def test_imports_that_have_ended_leave_extinction_absorbing():
    reactions = {"I + S -> I + I": 0.2, "I -> S": 1, "S -> I": "0.1 * max(0, 1 - t)"}
    spec = {key: SIS[key] for key in ("population", "initial")} | {
        "model": {"states": ["S", "I"], "reactions": reactions},
        "time": {"stop": 30},
        "seeds": 3000,
    }
    found = pooled(spec, "ssa", solve(spec, "ssa"), 3000)
    assert_agrees(found["qs_mean"][0, 1], found["qs_stderr"][0, 1], SIS_MEAN)
    assert_agrees(found["qs_lifetime"], found["qs_lifetime_stderr"], SIS_LIFETIME)


def test_students_quantiles_are_scipys():
    freedom = np.linspace(1, 15, 57)
    exact = stats.t.ppf(0.975, freedom)
    np.testing.assert_allclose(widening(freedom), exact / exact[-1], rtol=0.02)
    freedom = np.geomspace(7, 1e4)
    np.testing.assert_allclose(as_rare(4, freedom), stats.t.isf(stats.norm.sf(4), freedom), 0.02)
