"""A test of `kmc` and `network` that needs no answer.

For each reaction, the times that it fired less the integral of its total rate has mean 0. Counters
give the first. The second comes from snapshots at the nodes of a Gauss-Legendre rule, whose error
in the mean, a smooth function of time, is far below any that is looked for.

A relative error e takes 1 / e^2 events, however it is measured. So the schemes waste few picks.
"""

import itertools
import math
import time
import zlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

from tests.support.lattice import Watcher, simulate
from tests.support.places import on_lattice
from tests.support.solving import MemoryHost
from tests.support.statistics import assert_agrees, assert_mean

STATES = "ABCD"
_FEWEST_LOOKS, _FEWEST_RUNS, _MOST_AT_ONCE = 14, 30, 5000


class Case(NamedTuple):
    """Reactions on one-letter states, such as {("BA", "BB"): 2}, on a lattice."""

    reactions: dict
    L: int
    start: dict
    stop: float
    periodic: bool = True
    swing: float = 0.0
    """The first rate is times 1 + swing * sin(3 t / stop)."""
    change: float = 1.0
    """From half time on, the second rate is times this."""
    geometry: str = "square"
    more: dict = {}  # noqa: RUF012

    def nodes(self):
        """Times and weights. The rule is in the root of time, so as to follow fast transients."""
        edges = np.linspace(0, self.stop, 2 if self.change == 1 else 3)
        x, w = np.polynomial.legendre.leggauss(max(_FEWEST_LOOKS, round(edges[1] * 0.7)))
        root, span = (x + 1) / 2, np.diff(edges)[:, None]
        return (edges[:-1, None] + span * root**2).ravel().round(11), (span * root * w).ravel()

    def rates(self, times):
        """(time, reaction)"""
        rates = np.tile(np.array(list(self.reactions.values()), float), (len(times), 1))
        rates[:, 0] *= 1 + self.swing * np.sin(3 * times / self.stop)
        rates[:, 1] *= np.where(times > self.stop / 2, self.change, 1)
        return rates

    def spec(self, seeds, entropy=0):
        texts = [" -> ".join(map(" + ".join, sides)) for sides in self.reactions]
        rates = list(self.reactions.values())
        second, rates[1] = rates[1], "second"
        if self.swing:
            rates[0] = f"{rates[0]} * (1 + {self.swing} * sin(3 * t / {self.stop}))"
        later = {"at": self.stop / 2, "set": {"second": second * self.change}}
        reactions = dict(zip(texts, rates, strict=True))
        return {
            "model": {"states": list(STATES), "infected": ["B", "C"], "reactions": reactions},
            "parameters": {"second": second},
            "lattice": {
                "L": self.L,
                "boundary": "periodic" if self.periodic else "free",
                "geometry": self.geometry,
            },
            "initial": {"fraction": self.start},
            "time": {"points": [self.stop]},
            "snapshots": {"times": self.nodes()[0].tolist()},
            "counted": texts,
            "schedule": [later] * (self.change != 1),
            "seeds": seeds,
            "entropy": entropy,
            **self.more,
        }


def random_case(number, L, share, stop=1.0, **options):
    """A contagion of B among A, and five random steps, none of which makes infection from none."""
    random = np.random.default_rng(number)
    reactions = {("BA", "B" + random.choice(["B", "C"])): 1.0, ("B", "D"): 0.8, ("C", "B"): 0.6}
    while len(reactions) < 8:
        order = random.integers(1, 3)
        before, after = ("".join(random.choice(list(STATES), order)) for _ in range(2))
        if (
            before != after
            and set(before) != {"A"}
            and ({*before} & {*"BC"} or not {*after} & {*"BC"})
        ):
            reactions.setdefault((before, after), float(random.choice([0.1, 0.3, 0.5, 1.0])))
    return _varied(number, reactions, L, share, stop, options)


def busy_case(number, L, share, stop, pairs=9, neighbours=4, bond_rate=None, **options):
    """A contagion of B among A, a random step for each state, and one for so many other pairs.

    Steps of a kind have rates within a factor of 2, so that few picks are null. From a share of B
    below 0.2 the infection grows, and A does nothing by itself.
    """
    random, rare = np.random.default_rng(number), share < 0.2
    site_rate, bond_rate = 1.0 if rare else 2.0, bond_rate or (1.0 if rare else 0.4)
    couples = map("".join, itertools.combinations_with_replacement("BCDA", 2))
    couples = [before for before in couples if before != "BA" and not (rare and before == "AA")]
    while True:
        reactions = {("BA", "B" + random.choice(["B", "C"])): bond_rate}
        for before in [*"BCDA"[: 4 - rare], *random.permutation(couples)[:pairs].tolist()]:
            before = before[:: random.choice([1, -1])]
            most = bond_rate / (1 + (before[0] == before[1])) if before[1:] else site_rate
            # Where two steps have the same reactants, one lies above the other in their channel.
            rate, steps = most * random.uniform(0.5, 1), 1 + (random.random() < 0.15)
            for _ in range(steps):
                reactions[before, _products(before, random)] = rate / steps
        if _thrives(reactions, share):
            break
    scaled = {key: k * (4 / neighbours if key[0][1:] else 1) for key, k in reactions.items()}
    return _varied(number, {key: round(k, 3) for key, k in scaled.items()}, L, share, stop, options)


def _products(before, random):
    """Mostly only one of a pair changes, and infection never comes from none."""
    allowed, after = STATES if {*before} & {*"BC"} else "AD", list(before)
    for place in random.permutation(len(before))[: 1 + (random.random() < 0.25)]:
        after[place] = random.choice([state for state in allowed if state != before[place]])
    return "".join(after)


def _thrives(reactions, share):
    """Whether, in the mean field, a rare infection grows fast and every state stays in use."""
    cells = np.transpose([_cell(before) for before, _ in reactions])
    changes = np.array(
        [
            [(after.count(x) - before.count(x)) * k * 3 ** len(before[1:]) for x in STATES + "-"]
            for (before, after), k in reactions.items()
        ]
    )
    shares = np.array([1 - 1.75 * share, share, share / 2, share / 4, 1])
    for _ in range(20):
        shares = shares + 0.1 * shares[cells].prod(axis=0) @ changes
    ill = shares[1:3].sum()
    return ill > min(0.35, 25 * share) + 0.1 * (share < 0.2) and shares.min() > 0.15 * ill


def _cell(before):
    """The index of a step's places."""
    return [*map(STATES.index, before), 4][:2]


def _varied(number, reactions, L, share, stop, options):
    start = {"B": share, "C": share / 2, "D": share / 4}
    varied = {"periodic": number % 3 > 0, "swing": 0.8 * (number % 2)}
    varied["change"] = 2.0 if number % 4 == 2 else 1.0
    return Case(reactions, L, start, stop, **varied | options)


class Integrator(MemoryHost):
    """Notes the places of each reaction in each snapshot."""

    def __init__(self, case, runs, count=None):
        super().__init__()
        self.count = count
        self.case, self.places = case, np.zeros((runs, len(case.nodes()[0]), 4, 5))

    def snapshot(self, run, index, rows):
        sites, case = rows(0, 2**31), self.case
        self.count = self.count or on_lattice(case.geometry, sites.shape, case.periodic)
        self.places[run, index] = self.count(sites)

    def integrals(self):
        """(run, reaction)"""
        cells = [_cell(before) for before, _ in self.case.reactions]
        times, weights = self.case.nodes()
        places = self.places[:, :, *np.transpose(cells)]
        return np.einsum("rtk,tk,t->rk", places, self.case.rates(times), weights)


def firings_and_integrals(case, method, seeds, entropy=0, simulate=simulate, **options):
    """Both (run, reaction)."""
    host = Integrator(case, seeds)
    fired = simulate(case.spec(seeds, entropy), method, host, **options)["counter_counts"][:, -1]
    return fired, host.integrals()


def from_cores(forced, slice_ns, spec, method, host):
    """Break every run off three times, and go on from the portable core of its checkpoint."""
    (engine, batch), pieces = forced(spec, method), []
    for run in range(spec["seeds"]):
        cores = []

        def look(_, progress, state, cores=cores):
            cores.append({name: x.copy() for name, x in state.items() if "." not in name})
            raise InterruptedError

        inner = Watcher(look)
        inner.snapshot = lambda _, index, rows, run=run: host.snapshot(run, index, rows)
        while len(pieces) == run:
            try:
                sliced = replace(engine, slice_ns=slice_ns if len(cores) < 3 else 1e12)
                pieces += [piece.values for piece in sliced.solve(batch[run : run + 1], inner)]
            except InterruptedError:
                inner.checkpoints[0] = cores[-1] | {"version": np.array(0)}
        assert cores
    return {"counter_counts": np.concatenate([piece["counter_counts"] for piece in pieces])}


def sample(some, error, entropy):
    """Firings and integrals (run, reaction), until their sum has that relative error.

    `some(runs, entropy)` gives more of them.
    """
    pieces, runs = [], _FEWEST_RUNS
    while True:
        pieces.append(some(runs, entropy + len(pieces)))
        fired, integrals = np.concatenate(pieces, axis=1)
        variance = max((fired - integrals).sum(axis=1).var(ddof=1), fired.sum(axis=1).mean())
        needed = math.ceil(variance / (error * integrals.sum(axis=1).mean()) ** 2)
        if needed <= len(fired):
            return fired, integrals
        runs = min(needed - len(fired) + needed // 100, 20 * len(fired), _MOST_AT_ONCE)


def check(name, sources, resolution):
    """Each reaction by itself, and all together, until three errors come to the resolution.

    Each source is as for `sample`, and gives an equal share of the events.
    """
    biases, variances, events, began = [], [], [], time.process_time()
    for index, some in enumerate(sources):
        # Schemes that shared their streams would share their numbers of picks, and so their errors.
        entropy = zlib.crc32(f"{name} {index}".encode())
        fired, integrals = sample(some, resolution / 3 * math.sqrt(len(sources)), entropy)
        assert_mean((fired - integrals)[:, integrals.sum(axis=0) > 1000], 0)
        gaps = (fired - integrals).sum(axis=1) / integrals.sum(axis=1).mean()
        biases.append(gaps.mean())
        variances.append(gaps.var(ddof=1) / len(gaps))
        events.append(fired.sum())
    weights = 1 / np.array(variances)
    bias, error = np.average(biases, weights=weights), weights.sum() ** -0.5
    print(f"\n{name}: bias {bias:+.5%} +- {error:.5%} in {sum(events):.2g} events", end=" ")
    print(f"({time.process_time() - began:.1f} s)")
    assert_agrees(bias, error, 0)
    assert 3 * error <= resolution
    with pytest.raises(AssertionError, match="is not"):
        assert_agrees(bias + 4 * resolution, error, 0)
