"""Gillespie's method against exact answers, at ordinary and at extreme sizes."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_array_equal
from scipy import stats

from episweep.engines.base import Done, Failed
from episweep.engines.gillespie import ssa
from episweep.grid.points import Batch
from tests.support.markov_sirs import MARKOV_SIRS, markov_sirs
from tests.support.schemes import RANDOM_REACTIONS, SIRS, mixed, scheme
from tests.support.solving import MemoryHost, prepare, solve
from tests.support.statistics import assert_agrees, assert_mean, assert_plausible

SCHEDULE = [
    {"at": 0.3, "set": {"k1": 0.02}},
    {"at": 1, "move": {"from": ["S", "R"], "to": "V", "fraction": 0.3}},
    {"at": 1.25, "move": {"from": ["V"], "to": "R", "fraction": 1}},
    {"at": 1.5, "set": {"k1": 0.3}},
    {"at": 99, "set": {"k1": 7}},
]
RESTART = {"method": "restart"}


def scheduled(times=(0, 0.5, 1, 2), **more):
    model = scheme("SIRV", SIRS | {("IS", "II"): "k1"})
    spec = mixed(model, 20, {"I": 3}, list(times), parameters={"k1": 0.2}, schedule=SCHEDULE)
    return spec | more


def opened(reactions, start, times, **more):
    return mixed({"states": list(start), "reactions": reactions}, 1, start, times, **more)


def assert_matches_master(spec, runs=20_000, simulated=None):
    counts = solve((simulated or spec) | {"seeds": runs}, "ssa")["counts"]
    exact = {name: value[0] for name, value in solve(spec, "master_mixed").items()}
    people = spec["population"]["N"]
    assert (counts >= 0).all()
    assert (counts.sum(axis=2) == people).all()
    # An outcome so rare that it is seen a few times or never is far from normal: allow it one run.
    error = exact["fraction_std"] / math.sqrt(runs) + 1 / runs
    assert_agrees(counts.mean(axis=0) / people, error, exact["fraction"])
    error = np.sqrt(exact["survival"] * (1 - exact["survival"]) / runs) + 1 / runs
    assert_agrees((counts[:, :, 1] > 0).mean(axis=0), error, exact["survival"])


@pytest.mark.parametrize("case", MARKOV_SIRS)
def test_markov_sirs(case):
    early = solve(markov_sirs(case, time={"points": [0.02]}, seeds=10_000), "ssa")["counts"]
    assert_mean(early[:, 0], case.early_mean)
    # The population forgets its state in far less than the time between these samples.
    spec = markov_sirs(case, time={"stop": 4, "step": 0.5}, seeds=800)
    counts = solve(spec, "ssa")["counts"]
    alive = counts[:, :, 1] > 0
    assert_mean(alive[:, -1], case.survival)
    settled = counts[:, 2:][alive[:, 2:]]
    assert_mean(settled, case.qs_mean)
    assert_mean((settled - case.qs_mean) ** 2, np.square(case.qs_std))
    assert_mean(alive[:, 2:][alive[:, 1:-1]], math.exp(-0.5 / case.lifetime))


@settings(max_examples=20)
@given(RANDOM_REACTIONS)
def test_random_schemes_match_the_master_equation(reactions):
    assert_matches_master(mixed(scheme("SIR", reactions), 6, {"I": 2, "R": 1}, [0.1, 0.5]))


def test_a_schedule_matches_the_master_equation():
    assert_matches_master(scheduled())


def test_a_rate_five_per_cent_off_does_not():
    with pytest.raises(AssertionError, match="is not"):
        assert_matches_master(scheduled(), simulated=scheduled(parameters={"k1": 0.21}))


def test_a_sample_holds_the_state_at_its_time():
    """One person's time of change is exponential, however finely it is sampled."""
    times = np.arange(41) / 10
    spec = mixed(scheme("SI", {("I", "S"): 1.0}), 1, {"I": 1}, times.tolist(), seeds=20_000)
    seen_infected = solve(spec, "ssa")["counts"][:, :, 1].sum(axis=1)
    expected = 20_000 * -np.diff(np.exp(-times), append=0)
    assert_plausible(stats.chisquare(np.bincount(seen_infected)[1:], expected).pvalue)


def test_samples_taken_in_the_lane_are_those_of_a_run_that_leaves_it(monkeypatch):
    model = scheme("SIR", {("IS", "II"): "k1", ("I", "R"): 1})
    spec = mixed(model, 30, {"I": 2}, list(np.arange(1, 41) / 4), parameters={"k1": 0.5}, seeds=50)
    streams = np.random.default_rng(0).integers(1, 2**63, (50, 4), dtype=np.uint64)
    monkeypatch.setattr(Batch, "streams", lambda _: streams.copy())
    # While a stage is still to come, every stop goes the long way.
    unsettled = spec | {"schedule": [{"at": 10, "set": {"k1": 0}}]}
    counts = solve(spec, "ssa")["counts"]
    assert 0 < (counts[:, 20, 1] > 0).mean() < 1
    assert_array_equal(counts, solve(unsettled, "ssa")["counts"])


def test_with_no_rates_nothing_happens():
    spec = mixed("sir", 9, {"I": 2}, [0, 1, 1e12], parameters={"k1": 0, "k2": 0})
    assert_array_equal(solve(spec, "ssa")["counts"], [[[7, 2, 0]] * 3])


def test_three_billion_people():
    """So few are infected in this time that their number is Poisson."""
    people, half = 3 * 10**9, 15 * 10**8
    spec = mixed("sir", people, {"I": half}, [1], parameters={"k1": 100 / half**2, "k2": 0})
    counts = solve(spec | {"seeds": 2000}, "ssa")["counts"][:, 0]
    assert (counts.sum(axis=1) == people).all()
    assert_mean(counts[:, 1] - half, 100)


def test_rates_sixteen_orders_apart():
    """Each slow event sets off a fast one, whose wait is below the last digit of the time."""
    reactions = {("S", "I"): 1e-8, ("I", "R"): 1e8}
    spec = mixed(scheme("SIR", reactions), 50, {"S": 50}, [1e8, 2e8], seeds=4000)
    counts = solve(spec, "ssa")["counts"]
    assert not counts[:, :, 1].any()
    assert_mean(counts[:, :, 0], 50 * np.exp([-1, -2]))


def test_a_late_burst_is_timed_exactly():
    """Doubles near 2**33 are 2**-19 apart, and that step holds 190 events."""
    late = 2.0**33
    spec = opened({"0 -> X": "k"}, {"X": 0}, [2e10], parameters={"k": 0}, seeds=8)
    spec["schedule"] = [{"at": late, "set": {"k": 1e8}}, {"at": late + 2.0**-6, "set": {"k": 0}}]
    assert_agrees(solve(spec, "ssa")["counts"].mean(), math.sqrt(1e8 / 64 / 8), 1e8 / 64)


@pytest.mark.parametrize("reaction", ["X -> 101 X", "2 X -> 102 X"])
def test_an_explosion_fails_that_run_alone(reaction):
    spec = opened({reaction: "k"}, {"X": 2}, [0, 5], parameters={"k": [0, 1]}, seeds=2)
    engine, batch = prepare(spec, "ssa")
    done, *failed = engine.solve(batch, MemoryHost())
    assert_array_equal(done.values["counts"], np.full((2, 2, 1), 2))
    assert [type(piece) for piece in failed] == [Failed, Failed]
    assert "exploded: X had reached 100,000,102 by t = 0." in failed[0].reason


def test_what_only_piles_up_is_no_explosion():
    counts = solve(opened({"0 -> 1000 X": 1}, {"X": 0}, [1e6]), "ssa")["counts"]
    assert_agrees(counts[0, 0, 0], 1e6, 1e9)


@pytest.mark.parametrize(
    ("k1", "k3"), [(0.02, 0.5), (0.1, 1.0)], ids=["below the threshold", "above it"]
)
def test_restarts_give_the_quasi_stationary_state(k1, k3):
    spec = mixed("sirs", 20, {"I": 20}, [*range(2000, 4001, 10)], quasi_stationary=RESTART)
    spec["parameters"] = {"k1": k1, "k2": 1, "k3": k3}
    result, exact = solve(spec | {"seeds": 64}, "ssa"), solve(spec, "master_mixed")
    assert result["counts"][:, :, 1].all()
    assert_mean(result["counts"].mean(axis=1), 20 * exact["qs_mean"][0])
    jumps = result["restarts"][:, -1] - result["restarts"][:, 0]
    assert_mean(jumps / 2000, 1 / exact["qs_lifetime"][0])


def test_a_restart_never_undoes_a_move():
    schedule = [{"at": 50, "move": {"from": ["S"], "to": "V", "fraction": 0.5}}]
    spec = scheduled([49, 50, 51, 100], schedule=schedule, quasi_stationary=RESTART, seeds=20)
    result = solve(spec, "ssa")
    vaccinated = result["counts"][:, 1:, 3]
    assert vaccinated.any()
    assert (vaccinated == vaccinated[:, :1]).all()
    assert (result["restarts"][:, -1] > result["restarts"][:, 1]).any()


def test_with_no_one_infected_restart_is_a_plain_run():
    spec = mixed(scheme("SIR", SIRS), 20, {"R": 20}, [1, 2], seeds=2000)
    result = solve(spec | {"quasi_stationary": RESTART}, "ssa")
    assert not result["restarts"].any()
    assert_mean(result["counts"][:, :, 2], 20 * np.exp([-0.4, -0.8]))


def test_with_imported_infection_restart_is_a_plain_run():
    model = scheme("SI", {("IS", "II"): 0.02, ("I", "S"): 1.0, ("S", "I"): 0.01})
    assert_matches_master(mixed(model, 20, {"I": 1}, [1, 5], quasi_stationary=RESTART))


@pytest.mark.parametrize("method", ["conditioned", "restart"])
def test_a_run_does_not_depend_on_its_company(method):
    spec = scheduled(parameters={"k1": [0, 0.1, 0.4]}, seeds=9, quasi_stationary={"method": method})
    together = solve(spec, "ssa")
    engine, batch = prepare(spec, "ssa")
    for run in range(len(batch)):
        (alone,) = engine.solve(batch[run : run + 1], MemoryHost())
        for name, values in alone.values.items():
            assert_array_equal(values[0], together[name][run])


class Interrupting(MemoryHost):
    """Saves at every pause, and stops the engine at every other."""

    pauses = 0

    def pause(self, run, progress, state=None, beside=None):
        super().pause(run, progress)
        for place, its_state in {run: state, **beside}.items():
            self.checkpoints[place] = {name: np.array(a) for name, a in its_state().items()}
        self.pauses += 1
        if self.pauses % 2 == 0:
            raise InterruptedError


@pytest.mark.parametrize(("method", "steps"), [("conditioned", 30), ("restart", 50_000)])
def test_a_resumed_run_is_the_same_count_for_count(method, steps, monkeypatch):
    spec = scheduled([0, 1, 2, 6], seeds=11, quasi_stationary={"method": method})
    assert_resumes(spec, steps, monkeypatch)


def assert_resumes(spec, steps, monkeypatch):
    unbroken = solve(spec, "ssa")
    monkeypatch.setattr(ssa, "SLICE", steps)
    engine, batch = prepare(spec, "ssa")
    host = Interrupting()
    for _ in range(1000):
        try:
            pieces = list(engine.solve(batch, host))
        except InterruptedError:
            continue
        break
    assert host.pauses > 5
    assert len(host.checkpoints) == len(batch)
    assert all(isinstance(piece, Done) for piece in pieces)
    for name, values in unbroken.items():
        assert_array_equal(np.concatenate([piece.values[name] for piece in pieces]), values)
