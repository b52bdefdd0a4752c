"""The martingale test: a reaction fires, on average, as often as the integral of its rate says.

Counters give the firings. The mean of a rate is smooth between the changes of a schedule, so
Gauss's rule on the samples gives its integral's mean; the scatter between runs gives the error.
EPISWEEP_EXACTNESS is the relative bias that three standard errors should come to.
"""

import functools
import os
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pytest

from episweep.engines.gillespie import ssa
from tests.support.dense_master import spelled
from tests.support.martingale import check
from tests.support.schemes import mixed
from tests.support.solving import MemoryHost, solve

RESOLUTION = float(os.environ.get("EPISWEEP_EXACTNESS", 3e-3))
NODES, WEIGHTS = np.polynomial.legendre.leggauss(6)


class Case(NamedTuple):
    spec: dict
    rates: Callable
    """From t, the counts by state and all outputs, to each counter's total rate."""
    edges: np.ndarray
    """Of the panels of the quadrature; every change of the schedule is among them."""


def case(reactions, people, start, edges, rates, **more):
    model = {"states": list("SIR"), "infected": ["I"], "reactions": reactions}
    times = edges[:-1, None] + np.diff(edges)[:, None] * (NODES + 1) / 2
    spec = mixed(model, people, start, [*times.ravel().tolist(), float(edges[-1])], **more)
    spec["counters"] = {f"c{index}": reaction for index, reaction in enumerate(reactions)}
    spec["time"]["start"] = float(edges[0])
    return Case(spec, rates, edges)


def random_scheme(seed, people, schedule=False):
    """SIRS and four more steps. A schedule doubles every rate, and moves people, at t = 1."""
    rng = np.random.default_rng(seed)
    steps = {("IS", "II"): 3.0, ("I", "R"): 1.0, ("R", "S"): 1.0}
    while len(steps) < 7:
        before, after = map("".join, rng.choice(list("SIR"), (2, rng.integers(1, 3))))
        if sorted(before) != sorted(after):
            steps.setdefault((before, after), rng.uniform(0.1, 1))
    steps = {sides: float(k) / people ** (len(sides[0]) - 1) for sides, k in steps.items()}

    def rates(t, counts, _):
        for (before, _), k in steps.items():
            second = counts[before[1]] - (before[0] == before[1]) if before[1:] else 1
            yield k * (1 + schedule * (t > 1)) * counts[before[0]] * second

    change = {"at": 1, "set": {"c": 2}, "move": {"from": ["I", "R"], "to": "S", "fraction": 0.5}}
    more = {"parameters": {"c": 1}, "schedule": [change] * schedule}
    reactions = {text: f"c * {k!r}" for text, k in spelled(steps).items()}
    return case(reactions, people, {"I": people // 4}, np.linspace(0, 4, 9), rates, **more)


def sirs(infection, rate, people=3000, edges=None, **more):
    def rates(t, counts, outputs):
        return rate(t, counts["S"], counts["I"], outputs), counts["I"], 0.5 * counts["R"]

    reactions = {"I + S -> I + I": infection, "I -> R": 1, "R -> S": 0.5}
    edges = np.linspace(2, 10, 17) if edges is None else edges
    return case(reactions, people, {"I": people // 5}, edges, rates, **more)


CASES = {
    "random, few people": random_scheme(0, 150),
    "random, many people": random_scheme(1, 5000),
    "random, a schedule": random_scheme(2, 400, schedule=True),
    "random, resumed": random_scheme(3, 2000, schedule=True),
    "restarts": sirs(
        "1.3 / N",
        lambda t, s, i, _: 1.3 / 100 * s * i,
        people=100,
        edges=np.append(np.arange(0, 12, 0.5), np.arange(12, 4000, 4.0)),
        quasi_stationary={"method": "restart"},
    ),
    "seasons": sirs(
        "(1 + sin(3 * t)) / 1000", lambda t, s, i, _: (1 + np.sin(3 * t)) / 1e3 * s * i
    ),
    "seasons, resumed": sirs(
        "(3 + 2 * cos(t)) / N", lambda t, s, i, _: (3 + 2 * np.cos(t)) / 1e4 * s * i, people=10_000
    ),
    "a flux": sirs({"flux": "3 * S * I / (S + I + 1)"}, lambda t, s, i, _: 3 * s * i / (s + i + 1)),
    "time and states": sirs(
        {"rate": "4 / (N + (5 + 5 * sin(2 * t)) * I)"},
        lambda t, s, i, _: 4 / (3000 + (5 + 5 * np.sin(2 * t)) * i) * s * i,
    ),
    "a trigger": sirs(
        "k",
        lambda t, s, i, outputs: np.where(t > outputs["trigger_time"], 6e-4, 1e-3) * s * i,
        parameters={"k": 1e-3},
        schedule=[{"when": "I > 1100", "every": 0.5, "once": True, "set": {"k": 6e-4}}],
    ),
}


class Stopping(MemoryHost):
    """Stops the engine at its third pause, with every run in hand saved."""

    pauses = 0

    def pause(self, run, progress, state=None, beside=None):
        self.pauses += 1
        if self.pauses == 3:
            for place, its_state in {run: state, **beside}.items():
                self.checkpoints[place] = {name: np.array(a) for name, a in its_state().items()}
            raise InterruptedError


def firings_and_integrals(case, resumed, runs, entropy):
    """(run, reaction) each, for about so many runs."""
    seeds = min(max(runs, 64), 10**7 // len(case.spec["time"]["points"]))
    spec, host = case.spec | {"seeds": seeds, "entropy": entropy}, MemoryHost()
    if resumed:
        with suppress(InterruptedError):
            solve(spec, "ssa", host := Stopping())
        assert host.checkpoints
    outputs = solve(spec, "ssa", host)
    assert outputs.get("restarts", np.ones(1)).any()
    if "trigger_time" in outputs:
        assert len(np.unique(outputs["trigger_time"])) > 1
    counts = dict(zip("SIR", np.moveaxis(outputs["counts"][:, :-1], 2, 0), strict=True))
    rates = case.rates(np.array(spec["time"]["points"][:-1]), counts, outputs)
    weights = np.outer(np.diff(case.edges) / 2, WEIGHTS).ravel()
    return outputs["counter_counts"][:, -1], np.transpose([rate @ weights for rate in rates])


@pytest.mark.parametrize("name", CASES)
def test_reactions_fire_as_often_as_their_rates_say(name, monkeypatch):
    if "resumed" in name:
        monkeypatch.setattr(ssa, "SLICE", 50_000)
    source = functools.partial(firings_and_integrals, CASES[name], "resumed" in name)
    check(f"ssa, {name}", [source], RESOLUTION)
