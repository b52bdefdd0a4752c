"""What is special to picks in batches. The other tests of `kmc` run in batches as well."""

import numpy as np
import pytest

from tests.support.lattice import Watcher, check_lists, simulate, sirs


def goes_in_batches(spec, method):
    seen = []

    def look(run, progress, state):
        seen.extend(x.any() for name, x in state.items() if name.endswith("removed.gap_end"))

    simulate(spec, method, Watcher(look), slice_ns=1)
    return np.any(seen)


@pytest.mark.parametrize(
    ("method", "L", "batched"),
    [
        ("site lists in batches", 3, True),
        ("all lists in batches", 3, True),
        ("cramped in panels", 3, True),
        ("all lists", 3, False),
        ("auto", 300, True),
    ],
)
def test_which_runs_go_in_batches(method, L, batched):
    assert goes_in_batches(sirs(L, {"count": {"I": L}}, 3, 5, k1=10, k3=0.04), method) == batched


@pytest.mark.parametrize("method", ["site lists in batches", "all lists in batches"])
@pytest.mark.parametrize("boundary", ["periodic", "free"])
@pytest.mark.parametrize("L", [32, 45])
def test_counts_and_lists_are_true_after_each_window(method, boundary, L):
    """The epidemic grows so fast that many windows are cut in the middle of a batch."""
    windows = []

    def look(run, progress, state):
        windows.append(progress)
        check_lists(state, periodic=boundary == "periodic")
        # A list may pass its bound only by the entries of the pick that ends the window.
        beyond = state["method.lists.extents.end"] - state["method.lists.extents.bound"]
        assert beyond.max() <= 4

    spec = sirs(L, 0.002, 3, seeds=5, lattice={"boundary": boundary}, k1=10, k3=0.3, d=0.3)
    simulate(spec, method, Watcher(look), slice_ns=1, strips_above=0, widest_strip=16)
    assert len(windows) > 100


@pytest.mark.parametrize(("L", "batched"), [(3, False), (100, True)])
def test_a_run_that_restarts_takes_only_batches_in_which_it_cannot_die_out(L, batched):
    spec = sirs(L, 1.0, 1) | {"quasi_stationary": {"method": "restart"}}
    assert goes_in_batches(spec, "site lists in batches") == batched
