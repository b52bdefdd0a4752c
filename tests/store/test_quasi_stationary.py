"""The stored statistics, against the exact values for the Markov SIRS process with N = 90."""

import numpy as np
import pytest

from tests.support.markov_sirs import MARKOV_SIRS, markov_sirs
from tests.support.statistics import assert_agrees
from tests.support.sweeps import varied

CASE = MARKOV_SIRS[0]
MARKOV = markov_sirs(CASE, engines=["ssa"], time={"stop": 2, "step": 0.005})
MEAN, STD, LIFETIME = np.array(CASE.qs_mean) / 90, np.array(CASE.qs_std) / 90, CASE.lifetime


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


@pytest.mark.parametrize(
    ("method", "seeds", "stop"), [("conditioned", 30, 0.9), ("restart", 1, 12)]
)
def test_errors_cover_the_exact_value_as_often_as_they_should(run, method, seeds, stop):
    # Rates that differ in their tenth digit make 400 independent copies of one study.
    spec = varied(
        MARKOV,
        {"k2": {"linspace": [250, 250.00001, 400]}},
        seeds=seeds,
        time={"stop": stop, "step": 0.01},
        quasi_stationary={"method": method, "burn_in": 0.4},
    )
    ssa = run(spec)["ssa"].to_dataset().squeeze()
    misses = abs(ssa.qs_mean - MEAN) / ssa.qs_stderr
    for sigmas, share in ((1, 0.68), (2, 0.95)):
        assert_agrees((misses < sigmas).mean("k2"), np.sqrt(share * (1 - share) / 400), share)
    assert (ssa.qs_warning == 2).mean() < 0.03


def test_no_survivors_no_extinction_no_recurrence_and_drift(run, capsys):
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
    }
    ssa = run(spec)["ssa"].to_dataset().squeeze()
    assert ssa.qs_mean.sel(state="I").isnull().values.tolist() == [True, False, True, False]
    np.testing.assert_equal(ssa.qs_lifetime.values, [np.nan, np.inf, np.nan, np.inf])
    assert ssa.qs_warning.values.tolist() == [1, 0, 0, 2]
    warnings = capsys.readouterr().err
    assert "few runs survive" in warnings
    assert "still drifting" in warnings
