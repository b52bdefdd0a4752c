"""The martingale test on every path of `network`, at sizes where that path runs.

EPISWEEP_EXACTNESS is the relative bias that three standard errors should come to.
"""

import functools
import os
from contextlib import suppress

import numpy as np
import pytest
from scipy import sparse

from tests.support import places
from tests.support.lattice import Watcher
from tests.support.martingale import Case, Integrator, busy_case, check, from_cores
from tests.support.network import forced, random_graph, section, simulate

pytestmark = pytest.mark.thorough

RESOLUTION = float(os.environ.get("EPISWEEP_EXACTNESS", 3e-3))
FINE = RESOLUTION < 1e-3
"""Whether there are events enough for more schemes, and for runs that dwarf their snapshots."""
MORE = 4 if FINE else 1
RESTARTING = {"quasi_stationary": {"method": "restart"}}
GRAPHS = [{"hubs": True}, {"decades": 6, "directed": True}, {"decades": 2}, {"directed": True}]


def spec_of(case, matrix, seeds, entropy=0):
    spec = case.spec(seeds, entropy) | {"network": section(matrix)}
    del spec["lattice"]
    return spec


def seen_to_run(case, matrix, method, options, wanted):
    seen = set()

    def look(run, progress, state):
        by_event, listed = (
            state["method.planner.by_event"],
            state["method.thinning.lists.extents.states"],
        )
        rates = np.diff(state["method.thinning.picks.running_rate"], prepend=0)
        signs = {
            "by event": by_event and state["method.groups.sizes"].any(),
            "no lists": not by_event and not listed.any() and rates[:2].all(),
            "lists": not by_event and rates[2:].all(),
            "lists and clock": not by_event and rates[:2].any() and rates[2:].any(),
            "cuts": state["method.thinning.window.cuts"] > 0,
            "changes": state["method.planner.changes"] > 4,
            "restarts": state["past_stored"] > 0 and not by_event,
        }
        seen.update(name for name, sign in signs.items() if sign)
        if wanted in seen:
            raise InterruptedError

    with suppress(InterruptedError):
        simulate(spec_of(case, matrix, 1), method, Watcher(look), slice_ns=2e4, **options)
    return seen


def source(case, matrix, method, simulate=simulate, **options):
    count = places.on_graph(matrix)

    def some(runs, entropy):
        host = Integrator(case, runs, count)
        found = simulate(spec_of(case, matrix, runs, entropy), method, host, **options)
        return found["counter_counts"][:, -1], host.integrals()

    return some


RESUMED = {"simulate": functools.partial(from_cores, forced, 1e5)}
MIXED = {"prices": {"uniform": 20}}
"""Otherwise most events would come late, under the uniform clock alone."""
RESTLESS = {"prices": {"review": 2e4 * MORE}}
"""A change of plan looks at every edge, which for every window is too slow for 1e9 events."""

# A method, its options, the nodes, the share of B, the end of a run, and what must be seen to run.
PATHS = {
    "direct": ("direct", {}, 3000, 0.3, 6 * MORE, None),
    "event by event": ("events", {}, 3000, 0.3, 6 * MORE, "by event"),
    "uniform clock": ("uniform", {}, 10_000, 0.3, 3 * MORE, "no lists"),
    "lists": ("lists", {}, 5000 * MORE, 0.1, 8, "lists"),
    "auto": ("auto", MIXED, 5000 * MORE, 0.03, 8, "lists and clock"),
    "changing plans": ("switching", RESTLESS, 3000, 0.1, 8 * MORE, "changes"),
    "restarts": ("auto", MIXED, 5000 * MORE, 0.1, 8, "restarts"),
    "resumed": ("lists", RESUMED, 10_000 * MORE, 0.1, 8, None),
}


def check_path(name, first, path, resolution):
    method, options, nodes, share, stop, sign = path
    more = RESTARTING if name == "restarts" else {}
    pairs = 2 if method in ("direct", "events", "switching") else 9  # Each makes events dearer.
    sources, seen = [], set()
    for index in range(4 if FINE else 2):
        graph = GRAPHS[(index + first // 4) % len(GRAPHS)]
        matrix = random_graph(nodes, 4, first + index, **graph)
        # Along few heavy edges, or one way only, a rare infection would not grow.
        its_share = 0.3 if graph.get("decades") == 6 else share
        neighbours = 2 if graph.get("directed") else 4
        case = busy_case(first + 1 + index, 0, its_share, stop, pairs, neighbours, more=more)
        if name == "auto":  # A slow step of the commonest state is not worth a list.
            case.reactions["A", "D"] = 0.01
        seen |= seen_to_run(case, matrix, method, options, sign) if sign else {None}
        sources.append(source(case, matrix, method, **options))
    assert sign in seen
    check(f"network, {name}", sources, resolution)


@pytest.mark.parametrize("name", PATHS)
def test_firings_less_the_integral_of_their_rate_have_mean_zero(name):
    check_path(name, 4 * list(PATHS).index(name), PATHS[name], RESOLUTION)


def test_the_same_where_plans_are_chosen_anew_for_every_window():
    path = "switching", {}, 1000, 0.1, 8, "changes"
    check_path("a choice for every window", 32, path, max(RESOLUTION, 1.5e-3))


def stars(count, leaves):
    star = np.zeros((leaves + 1, leaves + 1))
    star[0, 1:] = star[1:, 0] = 1
    return sparse.csr_array(sparse.block_diag([sparse.csr_array(star)] * count))


def test_windows_that_hubs_cut_short_lose_no_time_and_gain_none():
    """Stars whose centres come and go. A centre that is listed anew outgrows the bound.

    Every state is left at rate 1 by a step of its own. So these steps have a known total rate,
    which takes no snapshots, however many windows there are.
    """
    steps = {("A", "B"): 1.0, ("B", "C"): 1.0, ("C", "D"): 1.0, ("D", "A"): 1.0}
    case, matrix = Case(steps | {("BA", "BB"): 0.15}, 0, {"B": 0.25}, 100.0), stars(4, 50)

    def spec(runs, entropy=0):
        return {k: x for k, x in spec_of(case, matrix, runs, entropy).items() if k != "snapshots"}

    def some(runs, entropy):
        fired = simulate(spec(runs, entropy), "lists")["counter_counts"][:, -1, :4]
        return fired.sum(axis=1, keepdims=True), np.full((runs, 1), matrix.shape[0] * case.stop)

    cuts = []

    def look(run, progress, state):
        cuts.append(int(state["method.thinning.window.cuts"]))
        if len(cuts) == 400:
            raise InterruptedError

    with suppress(InterruptedError):
        simulate(spec(1), "lists", Watcher(look), slice_ns=1)
    assert cuts[-1] > len(cuts) / 10
    check("network, cut windows", [some], RESOLUTION)
