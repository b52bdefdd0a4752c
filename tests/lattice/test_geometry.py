"""The five other lattices, and the radius of an outbreak."""

import numpy as np
import pytest
from numba import njit
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

from episweep.engines.lattice.starts import new_frame
from episweep.kernels.lattice.geometry import set_box
from episweep.kernels.lattice.sites import neighbour, set_frame
from episweep.kernels.lattice.thinning import picks
from episweep.kernels.lattice.thinning.channels import ROW
from episweep.kernels.lattice.thinning.plan import BONDS, FRONTIER
from episweep.kernels.primitives.records import record
from episweep.model.geometry import GEOMETRIES
from tests.lattice.test_picks import fresh_stream, uniform_channels
from tests.support.lattice import (
    ALWAYS,
    EXACT_METHODS,
    NEVER,
    Watcher,
    assert_solves_master_equation,
    simulate,
    sirs,
)
from tests.support.solving import MemoryHost
from tests.support.statistics import assert_mean, assert_plausible

pytestmark = pytest.mark.thorough  # They need a kernel of their own.

OTHERS = [name for name in GEOMETRIES if name != "square"]
CROWDED = ["triangular", "moore", "cubic"]
METHODS = [method for method in EXACT_METHODS if "panels" not in method]
SMALL = [
    ("chain", 7, None, "periodic"),
    ("chain", 6, None, "free"),
    ("triangular", 3, 4, "periodic"),
    ("triangular", 3, 3, "free"),
    ("honeycomb", 4, 4, "periodic"),
    ("honeycomb", 3, 4, "free"),
    ("moore", 3, 4, "periodic"),
    ("moore", 3, 4, "free"),
    ("cubic", 2, None, "free"),
]


def shape_of(name, L, width=None):
    return GEOMETRIES[name].shape(np.array(L), width).tolist()


@pytest.mark.parametrize("name", GEOMETRIES)
def test_bonds_join_the_nearest_sites(name):
    geometry, shape = GEOMETRIES[name], shape_of(name, 6)
    places, bonds = geometry.positions(*shape), geometry.bonds(*shape, periodic=False)
    gaps = np.linalg.norm(places[:, None] - places, axis=2)
    near = np.argwhere(np.triu(gaps < (1.5 if name == "moore" else 1.01), 1))
    assert sorted(np.sort(bonds).tolist()) == near.tolist()
    assert np.isclose(gaps[gaps > 0].min(), 1)
    assert (np.bincount(geometry.bonds(*shape, periodic=True).ravel()) == geometry.neighbours).all()


@njit
def _draw(block, stream, channels, frame, shape, periodic, drawn, beside):
    set_frame(frame, shape[0], shape[1], shape[1], periodic)
    set_box(frame, shape[0], shape[1], periodic)
    for index in range(len(drawn)):
        slot = index % picks.BLOCK
        if slot == 0:
            picks.draw(block, picks.BLOCK, stream, channels, frame)
        drawn[index] = block.row[slot], block.here[slot], block.there[slot]
    for site in range(len(beside)):
        for direction in range(beside.shape[1]):
            beside[site, direction] = neighbour(frame, site, direction)


@pytest.mark.parametrize("name", OTHERS)
@pytest.mark.parametrize(
    ("L", "width", "periodic"), [(6, 4, True), (5, 6, False), (6, 7, False), (5, 1, False)]
)
def test_the_kernels_find_each_bond_and_pick_it_at_its_rate(name, L, width, periodic):
    geometry = GEOMETRIES[name]
    shape = tuple(shape_of(name, L, width if geometry.dimensions == 2 else None))
    sites, bonds = shape[0] * shape[1], np.sort(geometry.bonds(*shape, periodic)).tolist()
    drawn = np.zeros((400_000, 3), np.int64)
    beside = np.zeros((sites, 2 * len(geometry.forward)), np.int64)
    scratch = record(picks.Picks), fresh_stream(), uniform_channels(1, 4), new_frame(geometry)
    _draw(*scratch, shape, periodic, drawn, beside)
    found = [sorted([site, x]) for site in range(sites) for x in beside[site].tolist() if x != site]
    assert sorted(found) == sorted(2 * bonds)

    row, ends = drawn[:, 0], np.sort(drawn[:, 1:])
    assert (ends[row == ROW, 0] == ends[row == ROW, 1]).all()
    picked, times = np.unique(ends[row > ROW], axis=0, return_counts=True)
    assert picked.tolist() == sorted(bonds)
    assert_plausible(stats.chisquare(times).pvalue)
    assert_mean(row > ROW, 0.75 * len(bonds) / (sites * geometry.neighbours / 2))


@pytest.mark.parametrize(
    ("name", "frontier"), [(name, NEVER) for name in OTHERS] + [(name, ALWAYS) for name in CROWDED]
)
@pytest.mark.parametrize("boundary", ["periodic", "free"])
@pytest.mark.parametrize("method", ["all lists", "all lists in batches"])
def test_all_that_can_fire_is_listed_once_after_each_window(name, frontier, boundary, method):
    geometry, L, kinds = GEOMETRIES[name], {"chain": 3000, "cubic": 9}.get(name, 28), set()
    one, other = geometry.bonds(*shape_of(name, L), boundary == "periodic").T
    box = np.array(geometry.box(*shape_of(name, L)))
    steps = np.subtract(np.unravel_index(other, box), np.unravel_index(one, box)).T
    direction = ((steps[:, None] - geometry.forward) % box == 0).all(axis=2).argmax(axis=1)

    def look(run, progress, state):
        coverage = {k.rpartition(".")[2]: x for k, x in state.items() if "plan.coverage" in k}
        if state["sites_dropped"] or not coverage["partners"].any():
            return
        sites, states, marks = state["sites"], state["sites"] & 15, coverage["marks"]
        for sampler in np.flatnonzero(coverage["each"][1:]) + 1:
            held, marked = coverage["list_of"][states] == sampler, sites & marks[sampler] != 0
            members = held if sampler == coverage["unmarked"] else marked
            entries = state.get(f"method.lists.entries.{sampler}", [])
            assert np.array_equal(np.sort(entries), np.flatnonzero(members))
            assert members[held].all()
            if len(entries) > 20:
                kinds.add("unmarked" if sampler == coverage["unmarked"] else min(sampler, BONDS))
        live = states[one] + states[other] == 1
        if coverage["holds"][FRONTIER]:
            assert (sites[np.where(states[one], other, one)] & marks[FRONTIER])[live].all()
        else:
            assert (sites[one] & marks[BONDS + direction])[live].all()

    start, lattice = {"fraction": {"I": 0.01, "R": 0.1}}, {"geometry": name, "boundary": boundary}
    spec = sirs(L, start, 3, lattice=lattice, k1=5, k3=0.3, d=0.3)
    simulate(spec, method, Watcher(look), prices={"frontier": frontier}, slice_ns=1)
    assert (FRONTIER if frontier == ALWAYS else BONDS) in kinds
    assert ("unmarked" in kinds) == (name in CROWDED and frontier == NEVER)


@pytest.mark.parametrize("name", CROWDED)
@pytest.mark.parametrize("frontier", [ALWAYS, NEVER])
def test_the_frontier_and_the_bond_lists_follow_the_master_equation(name, frontier):
    lattice = {"geometry": name, "boundary": "free" if name == "cubic" else "periodic"}
    spec = sirs(2 if name == "cubic" else 3, {"count": {"I": 1}}, 2, 2, 4000, lattice, d=0.2)
    methods = ["all lists", "all lists in batches"]
    assert_solves_master_equation(spec, methods, prices={"frontier": frontier})


def exact_sis(name, L, width, boundary, spread):
    """The chance of each site being B at t = 1, from B in the middle, by the master equation."""
    geometry, shape = GEOMETRIES[name], shape_of(name, L, width)
    sites, bonds = shape[0] * shape[1], geometry.bonds(*shape, boundary == "periodic")
    codes = np.arange(2**sites)
    sick = codes[:, None] >> np.arange(sites) & 1 == 1
    jumps = [(sick[:, site], 1 << site, 0.8) for site in range(sites)]
    for one, other in np.vstack([bonds, bonds[:, ::-1]]).tolist():
        unlike = sick[:, one] & ~sick[:, other]
        jumps += [(unlike, 1 << other, spread), (unlike, 1 << one | 1 << other, 0.4)]
        jumps += [(sick[:, one] & sick[:, other], 1 << one, 0.3)]
    source = np.concatenate([codes[where] for where, _, _ in jumps])
    target = np.concatenate([codes[where] ^ flip for where, flip, _ in jumps])
    rates = np.concatenate([np.full(where.sum(), rate) for where, _, rate in jumps])
    flow = sparse.csr_array((rates, (target, source)), shape=(len(codes),) * 2)
    start = codes == 1 << np.ravel_multi_index(geometry.centre(np.array(shape)), shape)
    return expm_multiply(flow - sparse.diags_array(flow.sum(axis=0)), start * 1.0) @ sick


def check_small(name, L, width, boundary, methods, spread=1.2):
    reactions = {"B + A -> B + B": 1.2, "B + A -> A + B": 0.4, "B + B -> A + B": 0.3, "B -> A": 0.8}
    spec = {
        "model": {"states": ["A", "B"], "infected": ["B"], "reactions": reactions},
        "lattice": {"L": L, "width": width, "boundary": boundary, "geometry": name},
        "initial": {"pattern": "centre"},
        "time": {"points": [1]},
        "snapshots": {"times": [1]},
        "seeds": 1500,
    }
    exact = exact_sis(name, L, width, boundary, spread)
    for method in methods:
        simulate(spec, method, host := MemoryHost())
        sites = np.array([picture.ravel() for picture in host.snapshots.values()])
        assert_mean(np.column_stack([sites, sites.sum(axis=1)]), np.append(exact, exact.sum()))


@pytest.mark.parametrize(("name", "L", "width", "boundary"), SMALL)
def test_each_site_of_a_small_lattice_follows_the_master_equation(name, L, width, boundary):
    check_small(name, L, width, boundary, METHODS)


def test_a_contagion_that_is_too_fast_is_caught():
    with pytest.raises(AssertionError, match="is not"):
        check_small(*SMALL[3], ["auto"], spread=0.95)


@pytest.mark.parametrize("name", GEOMETRIES)
@pytest.mark.parametrize("method", ["auto", "uniform", "direct"])
def test_the_radius_is_that_of_the_snapshots(name, method):
    spec = sirs(12, {"pattern": "centre"}, 6, 6, 20, {"geometry": name}, k1=0.7, k3=0.1, d=0.2)
    spec |= {"observe": ["radius"]}
    radius = simulate(spec, method)["radius_squared"]
    assert (np.isnan(radius) == (simulate(spec, method)["counts"][:, :, 1] == 0)).all()
    assert 0 < np.isnan(radius[:, -1]).mean() < 1 or name in ("chain", "honeycomb")

    host = MemoryHost()
    radius = simulate(spec | {"snapshots": {"times": [0, 3, 6]}}, method, host)["radius_squared"]
    geometry, shape = GEOMETRIES[name], shape_of(name, 12)
    places = geometry.positions(*shape)
    middle = places[np.ravel_multi_index(geometry.centre(np.array(shape)), shape)]
    squares = ((places - middle) ** 2).sum(axis=1)
    for (run, index), picture in host.snapshots.items():
        found = squares[picture.ravel() == 1]
        expected = found.mean() if len(found) else np.nan
        assert radius[run, 3 * index] == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("name", OTHERS)
def test_a_run_goes_on_from_its_checkpoint(name):
    spec = sirs(14, {"pattern": "centre"}, 4, 8, 1, {"geometry": name}, k1=9, k3=2)
    spec, saved = spec | {"observe": ["radius"]}, []

    def save(run, progress, state):
        saved.append({key: array.copy() for key, array in state.items()})

    unbroken = simulate(spec, "all lists", Watcher(save), slice_ns=3e3)
    state, host = saved[len(saved) // 2], MemoryHost()
    for version in (0, state["version"]):
        host.checkpoints[0] = {key: x.copy() for key, x in state.items()} | {"version": version}
        resumed, same = (
            simulate(spec, "all lists", host),
            None if version else state["samples_taken"],
        )
        assert (resumed["counts"].sum(axis=2) == unbroken["counts"].sum(axis=2)).all()
        for key, values in unbroken.items():
            np.testing.assert_array_equal(resumed[key][:, :same], values[:, :same])
