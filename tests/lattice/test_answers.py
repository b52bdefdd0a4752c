"""Every exact lattice method against known answers."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from episweep.kernels.lattice.thinning import plan
from tests.support.lattice import (
    EXACT_METHODS,
    Watcher,
    assert_solves_master_equation,
    at_pauses,
    simulate,
    sirs,
)
from tests.support.statistics import assert_mean

ONE_CASE = {"count": {"I": 1}}
every_method = pytest.mark.parametrize("method", EXACT_METHODS)

# Mean I, mean R, sd of I and survival at t = 2, from the master equation.
THREE_BY_THREE = {
    ("periodic", 0): (2.113696, 3.046239, 2.011023, 0.649135),
    ("periodic", 2): (2.222294, 3.250185, 2.013180, 0.672267),
    ("free", 0): (1.347965, 1.952064, 1.727292, 0.493709),
    ("free", 2): (1.658459, 2.275126, 1.908676, 0.542764),
}

# I(2), R(2), I(4), R(4) and their errors, from an independent simulator; then our number of runs.
HUNDRED_BY_HUNDRED = {
    0: ((0.05872, 0.07539, 0.06507, 0.20270), (10, 9, 12, 26), 150),
    1: ((0.11952, 0.11866, 0.16030, 0.42010), (23, 20, 23, 59), 80),
    10: ((0.31207, 0.25432, 0.15027, 0.78742), (51, 55, 29, 42), 20),
    100: ((0.39622, 0.34867, 0.11106, 0.85106), (57, 130, 37, 45), 8),
}


def for_methods(cases, few):
    """Each method with each case. A variant of one that has them all gets only a few."""
    variants = [m for m in EXACT_METHODS if m.endswith(("in batches", "in panels", "to events"))]
    return [(m, *case) for m in EXACT_METHODS for case in (few if m in variants else cases)]


def check_three_by_three(method, boundary, d, seeds=30_000, **rates):
    spec = sirs(3, ONE_CASE, 2, 4, seeds, {"boundary": boundary}, d=d, **rates)
    _, infected, recovered = simulate(spec, method)["counts"][:, -1].T
    mean_i, mean_r, spread, survival = THREE_BY_THREE[boundary, d]
    seen = np.stack([infected, recovered, (infected - mean_i) ** 2, infected > 0], axis=1)
    assert_mean(seen, (mean_i, mean_r, spread**2, survival))


@pytest.mark.parametrize(
    ("method", "boundary", "d"), for_methods(THREE_BY_THREE, [("periodic", 0), ("free", 2)])
)
def test_three_by_three(method, boundary, d):
    check_three_by_three(method, boundary, d)


@pytest.mark.parametrize("wrong", [{"k1": 1.05}, {"k2": 1.05}, {"k3": 0.525}])
def test_a_rate_five_percent_off_is_caught(wrong):
    seeds = 120_000 if "k3" in wrong else 30_000
    with pytest.raises(AssertionError, match="is not"):
        check_three_by_three("auto", "periodic", 0, seeds, **wrong)


@pytest.mark.parametrize(("method", "d"), for_methods([[d] for d in HUNDRED_BY_HUNDRED], [[1]]))
def test_hundred_by_hundred(method, d):
    expected, errors, seeds = HUNDRED_BY_HUNDRED[d]
    counts = simulate(sirs(100, 0.01, 4, 2, seeds, k3=0.005, d=d), method)["counts"]
    assert_mean(counts[:, 1:, 1:].reshape(seeds, 4) / 1e4, expected, np.array(errors) * 1e-5)


@every_method
def test_endemic_level(method):
    counts = simulate(sirs(100, 0.01, 50, seeds=12, k1=2), method)["counts"]
    assert_mean(counts[:, -1, 1:] / 1e4, (0.24657, 0.49346), np.array([32e-5, 30e-5]))


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["auto", "uniform", "bond lists"])
def test_decay_at_the_threshold_of_the_contact_process(method):
    spec = sirs(400, 1.0, 100, 4, seeds=8) | {"model": "sis"}
    counts = simulate(spec | {"parameters": {"k1": 0.412193, "k2": 1}}, method)["counts"]
    assert_mean(counts[:, [1, 4], 1] / 400**2, (0.1441, 0.0772), 7e-4)


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("uniform", {plan.UNIFORM}),
        ("site lists", {plan.FAST_SITES, plan.SLOW_SITES}),
        ("bond lists", {plan.UNIFORM, plan.BONDS}),
        ("all lists", {plan.FAST_SITES, plan.SLOW_SITES, plan.BONDS}),
    ],
)
def test_forced_methods_are_what_they_claim(method, expected):
    assert expected in set().union(*samplers_used(method, seeds=10))


def test_switching_changes_plans_within_runs():
    assert np.mean([len(plans) > 1 for plans in samplers_used("switching", seeds=100)]) > 0.1


@pytest.mark.parametrize("method", ["auto", "switching to events"])
def test_a_tiny_lattice_goes_in_and_out_of_single_events(method):
    spec = sirs(10, 0.01, 20, 40, seeds=20, k1=2, k3=0.05)
    seen = at_pauses(
        spec, method, "run.clock.run", "method.thinning.plan.coverage.by_event", slice_ns=1
    )
    next_run, change = np.diff(seen, axis=0).T
    assert set(change[next_run == 0]) == {-1, 0, 1}


def samplers_used(method, seeds=1):
    """For each run, the sets of samplers of the plans that it went through."""
    seen = [set() for _ in range(seeds)]

    def look(run, progress, state):
        seen[run].add(
            frozenset(state["method.thinning.plan.assignments.sampler"].tolist()) - {plan.IDLE}
        )

    simulate(
        sirs(3, {"count": {"I": 1, "R": 1}}, 2, 4, seeds, d=2), method, Watcher(look), slice_ns=1
    )
    return seen


@st.composite
def closed_schemes(draw):
    states = "ABCD"[: draw(st.integers(2, 4))]

    def side(length):
        return st.lists(st.sampled_from(states), min_size=length, max_size=length).map(" + ".join)

    steps = st.one_of(st.tuples(side(length), side(length)) for length in (2, 1))
    texts = steps.filter(lambda step: step[0] != step[1]).map(" -> ".join)
    rates = st.sampled_from([0.1, 0.3, 0.5, 1, 2.5])
    shapes = [(1, 5, "free"), (4, 1, "free"), (2, 3, "free"), (3, 3, "periodic")]
    rows, columns, boundary = draw(st.sampled_from(shapes[: 3 if len(states) > 3 else 4]))
    return {
        "model": {
            "states": list(states),
            "reactions": draw(st.dictionaries(texts, rates, min_size=2, max_size=7)),
        },
        "lattice": {"L": rows, "width": columns, "boundary": boundary},
        "initial": {"count": {"B": 2} | {state: draw(st.integers(0, 1)) for state in states[2:]}},
        "time": {"points": [0.3, 0.7, 1.5]},
        "seeds": 6000,
    }


@pytest.mark.thorough
@settings(max_examples=20, phases=[Phase.generate])
@given(closed_schemes())
def test_any_closed_scheme_solves_its_master_equation(spec):
    assert_solves_master_equation(spec)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "reactions",
    [
        {"B + B -> A + C": 1, "A + C -> B + C": 2},
        {"B + A -> C + B": 1, "A + B -> B + A": 0.5, "A + B -> C + C": 0.7, "C -> A": 0.4},
        {"A + A -> A + B": 0.3, "A + A -> C + A": 0.5, "B + C -> A + A": 2},
    ],
)
def test_position_matters_in_a_pair_step(reactions):
    spec = {
        "model": {"states": list("ABC"), "reactions": reactions},
        "lattice": {"L": 2, "width": 3, "boundary": "free"},
        "initial": {"regions": [{"state": "B", "rows": [0, 1], "columns": [0, 2]}]},
        "time": {"points": [0.5, 1.5]},
        "seeds": 20_000,
    }
    assert_solves_master_equation(spec)


@pytest.mark.thorough
def test_sixteen_states():
    states = [f"X{index}" for index in range(16)]
    chain = {f"X{index} -> X{(index + 1) % 16}": 3 + index for index in range(1, 16)}
    spec = {
        "model": {"states": states, "reactions": chain | {"X15 + X0 -> X15 + X9": 20}},
        "lattice": {"L": 1, "width": 3, "boundary": "free"},
        "initial": {"count": {"X8": 1}},
        "time": {"points": [0.4, 0.8]},
        "seeds": 2000,
    }
    assert_solves_master_equation(spec)


@pytest.mark.parametrize("method", ["direct", "auto", "all lists"])
def test_rates_sixteen_orders_apart(method):
    """Contagion covers the lattice at once; recovery then takes its own, very long time."""
    spec = sirs(10, ONE_CASE, 1e8, seeds=400, k1=1e8, k2=1e-8, k3=0)
    # A snapshot at the end keeps the lattice in play once no one is left to infect.
    for extra in ({}, {"snapshots": {"times": [1e8]}}):
        infected = simulate(spec | extra, method)["counts"][:, -1, 1]
        assert_mean(infected, 100 * np.exp(-1))


def test_slow_steps_survive_beside_fast_ones_once_only_counts_are_kept():
    spec = {
        "model": {
            "states": list("ABC"),
            "reactions": {"A -> B": 1e8, "B -> A": 1e8, "B -> C": 2e-8},
        },
        "lattice": {"L": 100},
        "initial": {"count": {"B": 1}},
        "time": {"points": [1e8]},
        "seeds": 50,
    }
    assert_mean(simulate(spec)["counts"][:, 0, 2], 1e4 * (1 - np.exp(-1)))


@every_method
def test_the_tail_after_extinction(method):
    spec = sirs(3, {"count": {"R": 6}}, 3, 3, 10_000, d=1, kv=0.4) | {"model": "sirsv"}
    counts = simulate(spec, method)["counts"]
    t = np.arange(4)
    recovered = 6 * np.exp(-0.5 * t)
    susceptible = 33 * np.exp(-0.4 * t) - 5 * recovered
    assert_mean(counts[:, :, [0, 2]], np.stack([susceptible, recovered], axis=1))


@pytest.mark.parametrize("method", [*EXACT_METHODS, "constant_step"])
def test_nothing_happens_without_rates_or_without_cases(method):
    still = simulate(sirs(5, 0.2, 10, 5, k1=0, k2=0, k3=0), method)["counts"]
    assert (still == [20, 5, 0]).all()
    assert (simulate(sirs(5, 0.0, 10, 5, d=3), method)["counts"] == [25, 0, 0]).all()


@pytest.mark.thorough
def test_constant_step_converges_as_its_step_shrinks():
    """A fast step of a state that no one is in changes nothing but the length of the time step."""
    reactions = {"I + S -> I + I": 1, "I -> R": 1, "R -> S": 0.5, "X -> S": "idle"}
    spec = sirs(1, ONE_CASE, 1, seeds=100_000, lattice={"width": 2, "boundary": "free"})
    spec |= {"model": {"states": list("SIRX"), "reactions": reactions}}
    spec |= {"parameters": {"idle": [1, 4, 200]}}
    exact = simulate(spec | {"parameters": {"idle": 1}}, "direct")["counts"][:, -1, 0]
    stepped = simulate(spec, "constant_step")["counts"][:, -1, 0].reshape(3, -1)
    coarse, finer, _ = np.abs(stepped.mean(axis=1) - exact.mean())
    assert coarse > finer
    with pytest.raises(AssertionError, match="is not"):
        assert_mean(stepped[0], exact.mean(), exact.std() / np.sqrt(len(exact)))
    assert_mean(stepped[2], exact.mean(), exact.std() / np.sqrt(len(exact)))


def test_constant_step_is_all_but_exact_on_a_lattice_of_ordinary_size():
    expected, errors, seeds = HUNDRED_BY_HUNDRED[1]
    counts = simulate(sirs(100, 0.01, 4, 2, seeds, k3=0.005, d=1), "constant_step")["counts"]
    assert_mean(counts[:, 1:, 1:].reshape(seeds, 4) / 1e4, expected, np.array(errors) * 1e-5)
