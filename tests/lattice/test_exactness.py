"""The martingale test on every path of `kmc`, at sizes where that path runs.

EPISWEEP_EXACTNESS is the relative bias that three standard errors should come to.
"""

import functools
import os
from contextlib import suppress

import numpy as np
import pytest
from scipy import integrate, linalg, stats

from episweep.kernels.lattice.thinning.plan import FRONTIER
from episweep.model.geometry import GEOMETRIES
from tests.support.lattice import ALWAYS, NEVER, Watcher, cut_of, forced, simulate, sirs, tiled
from tests.support.martingale import busy_case, check, firings_and_integrals, from_cores
from tests.support.statistics import assert_mean

RESOLUTION = float(os.environ.get("EPISWEEP_EXACTNESS", 2e-3))
FINE = RESOLUTION < 1e-3
"""Whether there are events enough for more schemes, and for runs that dwarf their snapshots."""
WIDER, LONGER = (2, 4) if FINE else (1, 1)
SINGLY = {"prices": {"batch": 1e9}}
RESUMED = {"simulate": functools.partial(from_cores, forced, 2e5)}
RESTLESS = {"prices": {"replan": 1.0 * FINE}}
"""A choice of plan looks at every site, which for every window is too slow for 1e9 events."""
MIXED = {"prices": {"firing": 30}}
"""Otherwise most events would come late, under the uniform clock alone."""
RESTARTING = {"quasi_stationary": {"method": "restart"}}


def tiny_panels(method):
    """64 of 8 x 8 sites, in rounds so long that most events are rings, and many wait for others."""
    options = tiled(method, 8, 64, round=0.7, replan=30)
    return options.pop("method"), options, 64, 0.3, (30 if FINE else 12), "borders dominate"


# A method, its options, the side of the lattice, the share of B, the end of a run, and what must be
# seen to run. Lists that start short keep outgrowing their bounds, which cuts their windows.
PATHS = {
    "direct": ("direct", {}, 100, 0.3, 3 * LONGER, None),
    "event by event": ("auto", {"prices": {"direct": 0}}, 28, 0.3, 20 * LONGER, "by event"),
    "uniform clock": ("uniform", {}, 120 * WIDER, 0.3, 4, "no lists"),
    "site lists": ("site lists", SINGLY, 150 * WIDER, 0.05, 4, "lists, cut"),
    "bond lists": ("all lists", SINGLY, 150 * WIDER, 0.05, 4, "bonds, cut"),
    "batches": ("all lists", {}, 180 * WIDER, 0.03, 4, "batches, cut"),
    "auto": ("auto", MIXED, 200 * WIDER, 0.02, 4, "batches, cut"),
    "changing plans": ("switching", RESTLESS, 150 * WIDER, 0.03, 4, "changes"),
    "panels, uniform clock": ("uniform in panels", {}, 200 * WIDER, 0.3, 2, "panels"),
    "panels, lists": ("lists in panels", {}, 250 * WIDER, 0.05, 3, "panels"),
    "restarts": ("all lists", {}, 180 * WIDER, 0.03, 4, "restarts"),
    "resumed": ("all lists", RESUMED, 220 * WIDER, 0.05, 4, None),
    "tiny panels, uniform clock": tiny_panels("uniform in panels"),
    "tiny panels, lists": tiny_panels("lists in panels"),
    "entries that stay": ("site lists", {}, 180 * WIDER, 0.05, 2, "staying, cut"),
}


def seen_to_run(spec, method, options, *wanted):
    """The signs of a run, until all that are wanted have been seen."""
    seen, plans = set(), set()

    def look(run, progress, state):
        plan = {name.rpartition(".")[2]: x for name, x in state.items() if "plan.coverage" in name}
        tally = {name.rpartition(".")[2]: x for name, x in state.items() if "panels.tally" in name}
        frozen = tally["frozen"].sum() / len(state["sites"]) if tally else 0
        plan = plan if cut_of(state) == (1, 1) else {name: x[0] for name, x in plan.items()}
        plans.add((plan["list_of"].tobytes(), plan["partners"].tobytes()))
        signs = {
            "by event": plan["by_event"],
            "no lists": not plan["has_lists"] and not plan["by_event"],
            "lists": plan["has_lists"],
            "changes": len(plans) > 1,
            "bonds": plan["partners"].any(),
            "batches": state["method.thinning.batches.removed.gap_end"].any(),
            "panels": frozen > 0,
            "borders dominate": frozen > 1 / 3 and tally["put_off"].sum() > 100,
            "staying": state["method.thinning.batches.log.doubted"].any(),
            "restarts": state["past_stored"] > 0 and plan["has_lists"],
        }
        signs["staying frontier"] = plan["holds"][FRONTIER] and signs["staying"]
        signs["unmarked"] = plan["unmarked"] and signs["bonds"]
        seen.update(name for name, sign in signs.items() if sign)
        began, span = (state[f"method.thinning.timing.{x}"] for x in ("start", "span"))
        if began < state["time"] < began + (1 - 1e-9) * span:
            seen.update(f"{name}, cut" for name, sign in signs.items() if sign)
        if seen.issuperset(wanted):
            raise InterruptedError

    with suppress(InterruptedError):
        simulate(spec, method, Watcher(look), slice_ns=3e3, **options)
    return seen


def sources(cases, method, options):
    return [functools.partial(firings_and_integrals, case, method, **options) for case in cases]


def contagious(case):
    """With a contagion so fast that most picks of its list leave their entries good."""
    contagion, rate = next(iter(case.reactions.items()))
    return case._replace(reactions=case.reactions | {contagion: 4 * rate})


@pytest.mark.thorough
@pytest.mark.parametrize("name", PATHS)
def test_firings_less_the_integral_of_their_rate_have_mean_zero(name):
    method, options, L, share, stop, sign = PATHS[name]
    first, schemes = 4 * list(PATHS).index(name), 4 if FINE else 2
    more = RESTARTING if name == "restarts" else {}
    pairs = 2 if name in ("direct", "event by event") else 9  # Each makes their events dearer.
    bond_rate = 1.0 if sign == "borders dominate" else None
    cases = [
        busy_case(first + 1 + k, L, share, stop, pairs, bond_rate=bond_rate, more=more)
        for k in range(schemes)
    ]
    cases = [contagious(case) if sign == "staying, cut" else case for case in cases]
    for case in cases if sign else ():
        assert sign in seen_to_run(case.spec(1), method, options, sign)
    check(f"kmc, {name}", sources(cases, method, options), RESOLUTION)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "method", "options", "share", "stop", "sign"),
    [
        ("uniform clock", "uniform", {}, 0.3, 2, "no lists"),
        (
            "frontier",
            "all lists",
            {"prices": {"batch": 1e9, "frontier": ALWAYS}},
            0.1,
            3,
            "bonds, cut",
        ),
        (
            "batches",
            "all lists",
            {"prices": {"batch": 20, "frontier": ALWAYS}},
            0.1,
            3,
            "batches, cut",
        ),
        ("entries that stay", "site lists", {"prices": {"batch": 20}}, 0.1, 1.5, "staying, cut"),
    ],
)
def test_the_same_on_the_other_lattices(name, method, options, share, stop, sign):
    sides = dict.fromkeys(("triangular", "honeycomb", "moore"), 130 * WIDER)
    sides |= {"chain": 17_000 * LONGER, "cubic": 41 if FINE else 26}
    cases = [
        busy_case(100 + k, L, share, stop, neighbours=GEOMETRIES[shape].neighbours, geometry=shape)
        for k, (shape, L) in enumerate(sides.items())
    ]
    cases = [contagious(case) if sign == "staying, cut" else case for case in cases]
    for case in cases:
        wanted = {sign}
        if name == "batches" and GEOMETRIES[case.geometry].neighbours > 4:
            wanted.add("staying frontier")
        assert wanted <= seen_to_run(case.spec(1), method, options, *wanted)
    check(f"kmc, other lattices, {name}", sources(cases, method, options), RESOLUTION)


def waning(case, number):
    """With steps that leave the site lists no stale entries, so that one can do without marks."""
    random, each = np.random.default_rng(number), 4 / GEOMETRIES[case.geometry].neighbours
    rates = {("BA", "BB"): 1.5 * each, ("B", "C"): 1, ("B", "A"): 1, ("C", "D"): 2, ("C", "A"): 1}
    rates |= {("D", "A"): 0.6, ("BA", "AB"): 0.15 * each}
    return case._replace(
        reactions={k: round(x * random.uniform(0.7, 1), 3) for k, x in rates.items()}
    )


@pytest.mark.thorough
@pytest.mark.parametrize(("name", "batch"), [("bond lists", 1e9), ("bond lists in batches", 20)])
def test_the_same_where_bonds_take_the_marks_of_a_site_list(name, batch):
    sides = {"triangular": 130 * WIDER, "moore": 130 * WIDER, "cubic": 41 if FINE else 26}
    options = {"prices": {"batch": batch, "frontier": NEVER}}
    cases = [
        waning(busy_case(200 + k, L, 0.05, 3, geometry=shape), k)
        for k, (shape, L) in enumerate(sides.items())
    ]
    wanted = {"unmarked, cut", *["batches"] * (batch < 1e9)}
    for case in cases:
        assert wanted <= seen_to_run(case.spec(1), "all lists", options, *wanted)
    check(f"kmc, other lattices, {name}", sources(cases, "all lists", options), RESOLUTION)


def test_the_snapshots_integrate_a_transient_however_fast():
    """The mean of a rate is a sum of such terms."""
    times, weights = busy_case(0, 1, 0.3, stop=1).nodes()
    rates = np.geomspace(1e-2, 1e7, 500)
    errors = np.exp(-np.outer(rates, times)) @ weights + np.expm1(-rates) / rates
    assert abs(errors[rates < 100]).max() < 1e-6
    assert abs(errors).max() < 1e-4


def test_windows_that_are_cut_in_a_batch_lose_no_time_and_gain_none():
    """S turns into I by itself, so the mean is known. X and Y keep the lattice in use.

    Short windows of a growing list are cut in a batch. Where the ends of batches depended on the
    number of picks in the window, this came out 0.45 % too high.
    """
    reactions = {"S -> I": 0.0625, "I + S -> S + I": 1, "X + Y -> X + X": 1e-9}
    spec = {
        "model": {"states": list("SIXY"), "infected": ["I"], "reactions": reactions},
        "lattice": {"L": 400},
        "initial": {"count": {"I": 2500, "X": 1, "Y": 1}},
        "time": {"stop": 0.038, "step": 0.0095},
        "seeds": max(12_000, round(min(3 / RESOLUTION, 1e4) ** 2 / 373)),
    }
    assert "batches" in seen_to_run(spec | {"seeds": 1}, "auto", {}, "batches")
    new = simulate(spec)["counts"][:, -1, 1] - 2500
    gaps = new / ((400**2 - 2502) * -np.expm1(-0.0625 * 0.038)) - 1
    print(f"\nkmc, cut batches: bias {gaps.mean():+.5%} +- {stats.sem(gaps):.5%}")
    assert_mean(gaps, 0)
    with pytest.raises(AssertionError, match="is not"):
        assert_mean(gaps + 0.0045, 0)


@pytest.mark.thorough
def test_recoveries_equal_the_integral_of_the_infected_in_an_early_outbreak():
    counts = simulate(sirs(400, {"count": {"I": 2000}}, 0.3, 30, 16_000, k3=0, d=0.5))["counts"]
    assert_mean(counts[:, -1, 2] - integrate.simpson(counts[:, :, 1], dx=0.01), 0)


@pytest.mark.thorough
def test_the_martingale_test_catches_a_rate_that_is_a_little_off():
    def planted(runs, entropy):
        fired, integrals = firings_and_integrals(case, "uniform", runs, entropy)
        return fired, integrals * 1.005

    case = busy_case(0, 150, 0.3, 3)
    with pytest.raises(AssertionError, match="is not"):
        check("kmc, with a planted 0.5 %", [planted], 2e-3)


@pytest.mark.parametrize(("L", "samples"), [(1000, 5), (10, 400)], ids=["leaps", "single changes"])
def test_the_tail_follows_the_linear_equations(L, samples):
    rates = {"A -> B": 0.7, "B -> C": 1.1, "C -> A": 0.2, "B -> A": 0.3}
    generator = np.array([[-0.7, 0.7, 0], [0.3, -1.4, 1.1], [0.2, 0, -0.2]])
    spec = {
        "model": {"states": list("ABC"), "reactions": rates | {"A + C -> C + A": 5}},
        "lattice": {"L": L},
        "initial": {"fraction": {"B": 0.1}},
        "time": {"stop": 2, "step": 2 / samples},
    }
    dropped = []
    look = Watcher(lambda run, progress, state: dropped.append(bool(state["sites_dropped"])))
    simulate(spec, host=look, slice_ns=1)
    assert dropped
    assert all(dropped)
    ends = simulate(spec | {"seeds": max(30, 200_000 // L**2)})["counts"][:, -1]
    assert_mean(ends / L**2, np.array([0.9, 0.1, 0]) @ linalg.expm(2 * generator))


@pytest.mark.parametrize(
    ("name", "L", "samples"), [("leaps", 300, 100), ("single changes", 50, 800)]
)
def test_the_martingale_test_in_the_tail(name, L, samples):
    """A counter would keep the lattice. Along a chain of states, the counts give the firings."""
    rates = {"A -> B": 0.7, "B -> C": 0.8, "C -> D": 0.6}
    spec = {
        "model": {"states": list("ABCD"), "reactions": rates},
        "lattice": {"L": L},
        "initial": {"count": {"B": 1}},
        "time": {"stop": 2, "step": 2 / samples},
    }
    weights = integrate.simpson(np.eye(samples + 1), dx=2 / samples)

    def some(runs, entropy):
        counts = simulate(spec | {"seeds": runs, "entropy": entropy})["counts"]
        fired = np.cumsum(counts[:, 0] - counts[:, -1], axis=1)
        return fired[:, :3], (weights @ counts)[:, :3] * list(rates.values())

    dropped = []
    look = Watcher(lambda run, progress, state: dropped.append(bool(state["sites_dropped"])))
    simulate(spec, host=look, slice_ns=2000)
    assert set(dropped) == {True}
    check(f"kmc, tail, {name}", [some], RESOLUTION)
