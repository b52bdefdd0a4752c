"""The network engine held to each of its plans, graphs to run it on, and their master equation."""

import itertools
from dataclasses import replace

import numpy as np
from scipy import integrate, sparse

from episweep.engines.network.engine import Network
from episweep.grid.setting import Counters
from episweep.kernels.network.planning import FORCING, Prices
from tests.support.solving import MemoryHost, prepare

PRICES = {
    "direct": Prices(),
    "auto": Prices(),
    **FORCING,
    "switching": Prices(uniform=8, listed=4, event=0.25, change=0, review=0),
}
METHODS = tuple(PRICES)


def forced(spec, method, prices=None, **options):
    """`network` under a method of the spec's, or one that `auto` is forced into; and its batch.

    The key "counted" lists reactions to count. Unlike a spec's counters, they may be swaps.
    """
    spec, counted = {k: v for k, v in spec.items() if k != "counted"}, spec.get("counted")
    named = "direct" if method == "direct" else "auto"
    _, batch = prepare({**spec, "network": {**spec["network"], "method": named}}, "network")
    if counted:
        scheme = (setting := batch.points.setting).scheme
        weights = np.equal.outer(counted, [scheme.text(step) for step in scheme.reactions])
        setting = replace(setting, counters=Counters(tuple(counted), weights.astype(int)))
        batch = replace(batch, points=replace(batch.points, setting=setting))
    return Network(PRICES[method]._replace(**prices or {}), **options), batch


def simulate(spec, method="auto", host=None, **options):
    """The outputs of that."""
    engine, batch = forced(spec, method, **options)
    pieces = [piece.values for piece in engine.solve(batch, host or MemoryHost())]
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def section(matrix):
    """The `network` of a spec, for a matrix of weights from row to column."""
    matrix = sparse.csr_array(matrix)
    weighted, directed = (matrix.data != 1).any(), (matrix != matrix.T).nnz > 0
    return {"graph": matrix, "directed": bool(directed)} | (
        {"weight": "weight"} if weighted else {}
    )


def random_graph(nodes, degree, seed, hubs=False, decades=0, directed=False):
    """Such a matrix. Weights are spread evenly over some decades, with a mean of 1."""
    random = np.random.default_rng(seed)
    ends = (random.random((2, nodes * degree // 2)) ** (2.5 if hubs else 1) * nodes).astype(int)
    ends = np.unique(ends if directed else np.sort(ends, axis=0), axis=1)
    ends = ends[:, ends[0] != ends[1]]
    weights = 10 ** (decades * random.random(ends.shape[1]))
    matrix = sparse.csr_array((weights / weights.mean(), tuple(ends)), shape=(nodes, nodes))
    return matrix if directed else matrix + matrix.T


def generators(matrix, states, reactions):
    """Every arrangement (arrangement, node), and each reaction's generator at rate 1.

    Reactions are pairs of texts with a letter for each state, such as ("IS", "II").
    """
    matrix = sparse.coo_array(matrix)
    every = list(itertools.product(states, repeat=matrix.shape[0]))
    number = {arrangement: index for index, arrangement in enumerate(every)}
    pairs = list(zip(zip(*matrix.coords, strict=True), matrix.data, strict=True))
    singles = [((node,), 1.0) for node in range(matrix.shape[0])]
    found = []
    for before, after in reactions:
        flow = sparse.dok_array((len(every), len(every)))
        for old, (place, weight) in itertools.product(every, pairs if before[1:] else singles):
            if "".join(old[node] for node in place) == before:
                changes = dict(zip(place, after, strict=True))
                new = tuple(changes.get(node, state) for node, state in enumerate(old))
                flow[number[new], number[old]] += weight
                flow[number[old], number[old]] -= weight
        found.append(flow.tocsr())
    return np.array(every), found


def master_equation(matrix, states, reactions, rates, start, times):
    """The mean and deviation (time, state) of the counts. `rates(t)` is (reaction,)."""
    every, flows = generators(matrix, states, reactions)
    chances = integrate.solve_ivp(
        lambda t, p: sum(rate * (flow @ p) for rate, flow in zip(rates(t), flows, strict=True)),
        (0, times[-1]),
        (every == list(start)).all(axis=1).astype(float),
        t_eval=times,
        rtol=1e-8,
        atol=1e-11,
    ).y.T
    counts = (every[:, :, None] == np.array(list(states))).sum(axis=1)
    mean = chances @ counts
    return mean, np.sqrt(np.maximum(chances @ counts**2 - mean**2, 0))
