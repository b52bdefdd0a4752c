import numpy as np
import pytest
import xarray as xr
from scipy import special

from episweep import analysis
from tests.support.coverage import (
    assert_covers,
    assert_interval_covers,
    drawn,
    sir_distribution,
    sis_distribution,
)
from tests.support.statistics import assert_agrees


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


@pytest.mark.parametrize("recurs", [True, False])
@pytest.mark.parametrize("seeds", [1, 100])
def test_no_crossing_is_taken_from_the_noise_where_the_sizes_merge(recurs, seeds):
    for values, side in ((np.linspace(0.2, 0.8, 9), "above"), (np.linspace(1.5, 3, 9), "below")):
        found = analysis.critical_point(drawn(recurs, [100, 400], values, 30, seeds, 8), "x")
        assert found.estimate.isnull().all()
        assert (found.reason != "").all()
        assert seeds == 1 or f"lies {side}" in found.reason.values[0]


def test_a_threshold_is_found_from_either_side_and_only_once():
    values = np.linspace(0.7, 1.3, 13)
    falling = drawn(True, [400, 1600], values, 1, 16, 100, r0=lambda x: 2.03 - x)
    found = analysis.critical_point(falling, "x")
    assert found.stderr < 0.03
    assert_agrees(found.estimate, found.stderr.values, 1.03)
    twice = drawn(True, [400, 1600], values, 1, 16, 100, r0=lambda x: 1.3 - 2.5 * abs(x - 1))
    assert "more than once" in analysis.critical_point(twice, "x").reason.item()


def _thorough(*values):
    return pytest.param(*values, marks=pytest.mark.thorough)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("recurs", "sizes", "values", "seeds", "samples"),
    [
        (True, [400, 1600], (0.85, 1.15, 13), 2, 50),
        _thorough(True, [100, 200, 400], (0.8, 1.3, 11), 16, 50),
        _thorough(False, [400, 1600], (0.6, 1.6, 11), 1000, 1),
    ],
)
def test_the_error_of_a_critical_point_covers(recurs, sizes, values, seeds, samples):
    studies = drawn(recurs, sizes, np.linspace(*values), 300, seeds, samples)
    found = analysis.critical_point(studies, "x")
    assert_covers(found.estimate, found.stderr, 1)


@pytest.mark.parametrize(
    ("recurs", "r0", "seeds", "samples"),
    [
        (True, 1, 1, 160),
        (True, 0.8, 20, 10),
        (False, 0.8, 1000, 1),
        (False, 1.3, 400, 1),
        (False, 0.2, 500, 1),
        (False, 0.5, 600, 1),
    ],
)
def test_the_error_of_a_moment_ratio_covers(recurs, r0, seeds, samples):
    chances = (sis_distribution if recurs else sir_distribution)(200, r0)
    low, middle, high = (chances @ np.arange(1.0, 201) ** (k + (not recurs)) for k in range(3))
    found = analysis.moment_ratio(drawn(recurs, [200], [r0], 400, seeds, samples))
    assert_covers(found.estimate, found.stderr, low * high / middle**2)


def test_a_moment_ratio_from_few_large_outbreaks_has_no_error_until_seeds_are_added():
    few, many = (analysis.moment_ratio(drawn(False, [200], [0.6], 20, n)) for n in (50, 1000))
    assert few.estimate.notnull().all()
    assert few.stderr.isnull().all()
    assert all("add seeds" in reason for reason in few.reason.values.ravel())
    assert many.stderr.notnull().all()
    assert (many.reason == "").all()


@pytest.mark.thorough
def test_each_point_gets_the_ratio_that_suits_it(run):
    spec = {
        "model": "sirs",
        "engines": ["ssa"],
        "parameters": {"k1": [0.15, 0.2, 0.25, 0.3, 0.35, 0.4], "k2": 1, "k3": [0, 5]},
        "population": {"N": [50, 200]},
        "initial": {"count": {"I": 1}},
        "time": {"points": [0, 2, 50, 100]},
        "seeds": 1000,
    }
    ssa = run(spec)["ssa"].to_dataset().squeeze()
    found, alone = (analysis.critical_point(x, "k1") for x in (ssa, ssa.sel(k3=0)))
    assert found.estimate.sel(k3=0) == alone.estimate
    assert_agrees(alone.estimate, alone.stderr.values, 0.25)
    recurring = analysis.moment_ratio(ssa).sel(k3=5, N=200)
    assert "use method: restart" in recurring.reason.values[0]
    steady = 1 + (ssa.qs_std / ssa.qs_mean).sel(k3=5, N=200, state="I") ** 2
    np.testing.assert_allclose(recurring.estimate, steady)
    early = analysis.moment_ratio(ssa.sel(k3=0, time=[0, 2]))
    assert early.estimate.isnull().all()
    assert "run longer" in early.reason.values[0, 0]


@pytest.mark.thorough
def test_the_vaccinated_share_that_stops_outbreaks_on_the_lattice(run):
    spec = {
        "model": "sirsv",
        "engines": ["kmc"],
        "parameters": {"k1": 1.5, "k2": 1, "k3": 0, "v": {"linspace": [0, 0.98, 15]}},
        "lattice": {"L": [16, 32]},
        "initial": {"count": {"I": 1}},
        "schedule": [{"at": 0, "move": {"from": "S", "to": "V", "fraction": "v"}}],
        "time": {"stop": 60, "step": 2},
        "seeds": 600,
    }
    kmc = run(spec)["kmc"].to_dataset().squeeze()
    found = analysis.critical_point(kmc, "v")
    assert found.stderr < 0.02
    assert_agrees(found.estimate, found.stderr.values, 0.079, 0.005)
    assert analysis.critical_point(kmc.sel(v=slice(0.2, None)), "v").estimate.isnull()


def survivors(values, shares, runs):
    survival = xr.DataArray(shares, {"v": values}, ("k", "v")).expand_dims(time=[9.0])
    done = survival.isel(time=0, drop=True) * 0 + runs
    return xr.Dataset({"survival": survival, "seeds_done": done}, attrs={"infected": "I"})


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("curve", "runs"),
    [
        ("lopsided", 25),
        _thorough("lopsided", 1000),
        _thorough("logistic", 40),
        _thorough("plateau", 200),
    ],
)
def test_a_survival_threshold_covers(curve, runs):
    """Each curve passes one half at 0, which falls anywhere between two values."""
    shape = {
        "lopsided": lambda x: 1 - 1 / np.maximum(2 + 4 * x, 1),  # Of SIS from one person.
        "logistic": lambda x: special.expit(-x / 0.1),
        "plateau": lambda x: 0.65 * special.expit(x / 0.1 + special.logit(0.5 / 0.65)),
    }[curve]
    random, values = np.random.default_rng(5), np.linspace(0.1, 2, 20)
    half = random.uniform(0.5, 0.6, 400)
    alive = random.binomial(runs, shape(values - half[:, None]))
    found = analysis.survival_threshold(survivors(values, alive / runs, runs), "v")
    assert_covers(found.estimate, found.stderr, half)
    assert_interval_covers(found, half)


def test_a_survival_threshold_that_is_passed_twice_or_barely():
    shares = [[0, 1, 1, 0], [0.48, 0.6, 0.8, 0.9]]
    found = analysis.survival_threshold(survivors([0, 1, 2, 3], shares, 100), "v")
    assert found.estimate.isnull().values.tolist() == [True, False]
    assert "more than once" in found.reason.values[0]
    assert found.ci_low[1] == -np.inf


def test_a_survival_threshold_between_all_and_none():
    shares = [[1, 1, 0, 0], [0, 0, 1, 1], [1, 1, 1, 0.9], [1, np.nan, np.nan, np.nan]]
    found = analysis.survival_threshold(survivors([0, 0.1, 0.2, 0.3], shares, 10), "v")
    np.testing.assert_allclose(found.estimate, [0.15, 0.15, np.nan, np.nan], atol=1e-6)
    assert 0.1 < found.ci_low[0] < 0.12
    assert 0.18 < found.ci_high[0] < 0.2
