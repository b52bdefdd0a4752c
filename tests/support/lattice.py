"""The lattice engine held to each of its methods, and hosts that watch or stop it."""

from dataclasses import replace

import numpy as np

from episweep.engines.lattice.kmc import Kmc
from episweep.grid.setting import Counters
from episweep.kernels.lattice.planning.prices import FORCING, Prices
from episweep.kernels.lattice.thinning.plan import BONDS, FAST_SITES, SAMPLERS, SLOW_SITES
from tests.support.solving import MemoryHost, prepare, solve
from tests.support.statistics import assert_agrees

RESTLESS = Prices(
    firing=5, uniform_pick=1, site_pick=4, bond_pick=1, event=0, scan=0, rebuild=0, replan=0, tiny=0
)
"""Prices at which plans are near a tie on small lattices, and are chosen anew for each window."""

CRAMPED = FORCING["all lists"]._replace(ample=150)
"""Lists are wanted, but keep running out of room."""

ALWAYS, NEVER = 1e-3, 1e20
"""Prices of the frontier list."""


def in_panels(prices):
    """Seven, if there are rows for them, in long rounds."""
    return prices._replace(whole=0, panels=7, ring=0, round=0.3)


PRICES = {
    "direct": Prices(),
    "auto": Prices(),
    **FORCING,
    "switching": RESTLESS,
    "switching to events": RESTLESS._replace(tiny=800, direct=4, stop=0, listed=0, replan=0.05),
    "cramped": CRAMPED,
    "site lists in batches": FORCING["site lists"]._replace(batch=1),
    "all lists in batches": FORCING["all lists"]._replace(batch=1),
    "uniform in panels": in_panels(FORCING["uniform"]),
    "lists in panels": in_panels(FORCING["all lists"]),
    "switching in panels": RESTLESS._replace(whole=0, panels=7, ring=0.05, replan=0.1, round=0.3),
    "cramped in panels": in_panels(CRAMPED._replace(ample=36, batch=1)),
}
EXACT_METHODS = tuple(PRICES)


def forced(spec, method, prices=None, **options):
    """`kmc` under a method of the spec's, or one that `auto` is forced into; and its batch.

    The key "counted" lists reactions to count. Unlike a spec's counters, they may be swaps.
    """
    spec, counted = {k: v for k, v in spec.items() if k != "counted"}, spec.get("counted")
    named = method if method in ("direct", "constant_step") else "auto"
    _, batch = prepare({**spec, "lattice": {**spec["lattice"], "method": named}}, "kmc")
    if counted:
        scheme = (setting := batch.points.setting).scheme
        weights = np.equal.outer(counted, [scheme.text(step) for step in scheme.reactions])
        setting = replace(setting, counters=Counters(tuple(counted), weights.astype(int)))
        batch = replace(batch, points=replace(batch.points, setting=setting))
    return Kmc(PRICES.get(method, Prices())._replace(**prices or {}), **options), batch


def simulate(spec, method="auto", host=None, **options):
    """The outputs of that."""
    engine, batch = forced(spec, method, **options)
    pieces = [piece.values for piece in engine.solve(batch, host or MemoryHost())]
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def sirs(L, start, stop, samples=1, seeds=1, lattice=None, **rates):
    """A spec. `start` is a section of one, or the fraction infected."""
    return {
        "model": "sirs",
        "parameters": {"k1": 1, "k2": 1, "k3": 0.5, **rates},
        "lattice": {"L": L, **(lattice or {})},
        "initial": start if isinstance(start, dict) else {"fraction": {"I": start}},
        "time": {"stop": stop, "step": stop / samples},
        "seeds": seeds,
    }


def assert_solves_master_equation(spec, methods=EXACT_METHODS, **options):
    """Each method's mean counts at one point are those of `master_lattice`."""
    exact = solve(spec, "master_lattice")
    for method in methods:
        counts = simulate(spec, method, **options)["counts"]
        size = counts[0, 0].sum()
        assert (counts.sum(axis=2) == size).all()
        assert counts.min() >= 0
        # A count seen in only a few runs is far from normal, so a few runs' worth is allowed too.
        error = exact["fraction_std"][0] / np.sqrt(len(counts)) + 1 / len(counts)
        assert_agrees(counts.mean(axis=0) / size, error, exact["fraction"][0])


class Cores(MemoryHost):
    """Lends a run so many threads."""

    def __init__(self, count):
        super().__init__()
        self.count = count

    def threads(self):
        return self.count


class Watcher(Cores):
    """Shows the run's state to a function at every pause."""

    def __init__(self, look, threads=1):
        super().__init__(threads)
        self._look = look

    def pause(self, run, progress, state=None):
        super().pause(run, progress)
        self._look(run, progress, state())


def tiled(method, width, panels, **prices):
    """The options that cut a lattice both ways, between strips of that width."""
    prices = {"panels": panels, **prices}
    return {"method": method, "strips_above": 0, "widest_strip": width, "prices": prices}


def cut_of(state):
    """How many panels lie one above another, and side by side."""
    return tuple(int(state.get(f"method.rounds.cut.{way}", 1)) for way in ("down", "across"))


def at_pauses(spec, method, *names, **options):
    """(pause, name): some whole numbers of the run's state."""
    seen = []
    look = Watcher(lambda run, progress, state: seen.append([int(state[name]) for name in names]))
    simulate(spec, method, look, **options)
    return np.array(seen)


def check_lists(state, periodic=True):
    """Each list holds its marked sites once, and all sites and bonds that belong are marked."""
    (down, across), rows, width = cut_of(state), state["run.frame.rows"], state["strip_width"]
    numbers = np.arange(len(state["sites"])).reshape(-1, rows, width)
    for panel, (row, column) in enumerate(np.ndindex(down, across)):
        strips = slice(column * len(numbers) // across, (column + 1) * len(numbers) // across)
        own = np.hstack(numbers[strips, row * rows // down : (row + 1) * rows // down])
        if down == 1:
            parts = {name.removeprefix("method."): x for name, x in state.items()}
            parts["counts"] = state["present_counts"]
        else:
            parts = {
                k[14:]: x[panel] for k, x in state.items() if k[:14] == "method.panels." and x.ndim
            }
        lists = [
            state.get(f"method.lists.entries.{SAMPLERS * panel + k}", []) for k in range(SAMPLERS)
        ]
        if not parts.get("clock.disturbed"):
            wraps = periodic and down == 1, periodic and across == 1
            _check_panel(state["sites"][own], own - own[0, 0], parts, lists, wraps)


def _check_panel(grid, numbers, parts, lists, wraps):
    if not parts["thinning.status.tracking"]:
        assert grid.max() < 3
        return
    assert np.bincount(grid.ravel() & 15, minlength=3).tolist() == parts["counts"].tolist()
    home = parts["thinning.plan.coverage.list_of"][grid & 15]
    marks = parts["thinning.plan.coverage.marks"]
    for sampler in (FAST_SITES, SLOW_SITES, BONDS, BONDS + 1):
        marked = grid & marks[sampler] != 0
        assert np.array_equal(np.sort(lists[sampler]), np.sort(numbers[marked]))
        assert marked[home == sampler].all()
    for sampler, axis in ((BONDS, 1), (BONDS + 1, 0)):
        partners = parts["thinning.plan.coverage.partners"][grid & 15]
        live = partners >> np.roll(grid & 15, -1, axis) & 1 != 0
        live.swapaxes(0, axis)[-1] &= wraps[axis]
        assert (grid[live] & marks[sampler]).all()
