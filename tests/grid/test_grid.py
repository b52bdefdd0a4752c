import numpy as np
import pytest

from episweep.study import load_study
from tests.support.sweeps import SPEC, varied

ENGINES = ["kmc", "ssa", "ode", "pair"]


def grid(spec, engine="kmc"):
    return load_study({**spec, "engines": [engine]}).grids[engine]


def everything(spec, engine="kmc"):
    axes = grid(spec, engine)
    return axes.batch(np.arange(axes.runs))


@pytest.mark.parametrize(
    ("keys", "sizes"),
    [
        ({}, ["L", "N", None, None]),
        ({"initial": {"count": {"I": 2}}}, ["L", "N", "N", "L"]),
        ({"initial": {"pattern": "centre"}}, ["L", "N", "N", "L"]),
    ],
)
def test_an_engine_has_the_axes_that_it_depends_on(keys, sizes):
    grids = load_study(varied(parameters={"d": [0, 1]}, engines=ENGINES, **keys)).grids
    for engine, size, swaps in zip(ENGINES, sizes, [["d"], [], [], ["d"]], strict=True):
        assert list(grids[engine].axes) == ["k1", "k2", "k3", *swaps, *filter(None, [size])]


def test_generated_values_can_be_selected():
    spec = varied(parameters={"k1": {"linspace": [0.7, 0.1, 7]}}, time={"stop": 1, "step": 0.3})
    assert grid(spec).axes["k1"].tolist() == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    assert grid(spec).setting.times.tolist() == [0, 0.3, 0.6, 0.9, 1]


def test_fractions_are_rounded_only_for_whole_people():
    spec = varied(initial={"fraction": {"I": 0.1, "R": "k3 / 2"}}, lattice={"L": 7, "width": 9})
    assert everything(spec).points.counts[0].tolist() == [41, 6, 16]
    assert everything(spec, "ode").points.fractions[0] == pytest.approx([0.65, 0.1, 0.25])


def test_later_regions_paint_over_earlier_ones():
    regions = [
        {"state": "R", "rows": [0, 4]},
        {"state": "I", "rows": [3, 6], "columns": [1, "k1 + 2"]},
    ]
    counts = everything(varied(initial={"regions": regions})).points.counts
    assert counts.tolist() == [[28, 6, 30], [26, 9, 29]]


def test_swept_changes_may_pass_one_another():
    schedule = [{"at": "t", "set": {"d": 0, "k1": "k1 / 2"}}, {"at": 2, "set": {"d": 5}}]
    spec = varied(parameters={"k1": 2, "d": 3, "t": [1, 3]}, schedule=schedule)
    points = everything(spec).points
    scheme = points.setting.scheme
    rates = dict(
        zip(map(scheme.text, scheme.reactions), points.rates.transpose(2, 0, 1), strict=True)
    )
    assert points.stage_start.tolist() == [[0, 1, 2], [0, 2, 3]]
    assert rates["R + S -> S + R"].tolist() == [[3, 0, 5], [3, 5, 0]]
    assert rates["I + S -> I + I"].tolist() == [[2, 1, 1], [2, 2, 1]]
    assert grid(spec).burn_in(points).tolist() == [4, 4.5]


def test_a_lockdown_adds_no_axis_to_the_mean_field():
    spec = varied(parameters={"d": 3, "t": [1, 3]}, schedule=[{"at": "t", "set": {"d": 0}}])
    assert "t" in grid(spec).axes
    assert "t" not in grid(spec, "ode").axes


@pytest.mark.parametrize("sample", ["sobol", "lhs"])
def test_samples_fill_their_ranges_evenly(sample):
    spec = varied(cases={"sample": sample, "n": 16, "ranges": {"p": [0, 1], "mu": [2, 4]}})
    cases = grid(spec).cases
    assert sorted((cases["p"] * 16).astype(int)) == list(range(16))
    assert sorted(((cases["mu"] - 2) * 8).astype(int)) == list(range(16))
    assert grid(spec).shape == (2, 1, 1, 16, 1)


def test_streams_depend_on_what_a_run_is_and_on_nothing_else():
    streams = everything(SPEC).streams()
    own = {
        "states": ["S", "I", "R"],
        "reactions": {"R -> S": "k3", "I -> R": "k2", "I + S -> 2 I": "k1"},
    }
    for same in (
        varied(parameters={"p": 0, "d": 0}),
        {**SPEC, "parameters": dict(reversed(SPEC["parameters"].items()))},
        varied(model=own, description="another"),
    ):
        assert np.array_equal(everything(same).streams(), streams)
    others = [varied(entropy=1), varied(parameters={"d": 1}), varied(lattice={"L": 9})]
    words = [streams, everything(SPEC, "ssa").streams(), *(everything(s).streams() for s in others)]
    assert len(np.unique(words)) == np.size(words)


@pytest.mark.parametrize("sizes", [[90], [511], [512], [100, 10**4, 10**6, 3 * 10**9]])
def test_bins_are_single_counts_for_few_people_and_bounded_for_many(sizes):
    edges = grid(varied(population={"N": sizes}), "ssa").setting.bin_edges
    assert len(edges) <= 512
    assert min((edges <= size).sum() for size in sizes) >= 90
    assert (set(np.diff(edges)) == {1} and edges[-1] == sizes[-1]) == (sizes[-1] < 512)
