"""What is special to picks in batches. The other tests of `kmc` run in batches as well."""

import pytest

from tests.support.lattice import Watcher, check_lists, simulate, sirs

TAKEN = "method.batches.taken.gap_end"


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
    seen = []
    look = Watcher(lambda run, progress, state: seen.append(state[TAKEN].any()))
    simulate(sirs(L, {"count": {"I": L}}, 3, 5, k1=10, k3=0.04), method, look, slice_ns=1)
    assert any(seen) == batched


@pytest.mark.parametrize("method", ["site lists in batches", "all lists in batches"])
@pytest.mark.parametrize("boundary", ["periodic", "free"])
@pytest.mark.parametrize("L", [32, 45])
def test_counts_and_lists_are_true_after_each_window(method, boundary, L):
    """The epidemic grows so fast that many windows are cut in the middle of a batch."""
    windows = []

    def look(run, progress, state):
        windows.append(progress)
        check_lists(state, periodic=boundary == "periodic")

    spec = sirs(L, 0.002, 3, seeds=3, lattice={"boundary": boundary}, k1=10, k3=0.3, d=0.3)
    simulate(spec, method, Watcher(look), slice_ns=1, strips_above=0, widest_strip=16)
    assert len(windows) > 100
