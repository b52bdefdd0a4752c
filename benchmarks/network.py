"""Time the network engine on three workloads, in turn with a plain simulator in C and with EoN.

python benchmarks/network.py [--plain-network plain_network.c] [--no-eon] [--toy] [WORKLOAD ...]

Times are processor time for one run with 101 samples, start and recording included, once the code
is compiled and the graph built. Each round uses a new seed. EoN runs once, since it takes minutes.
The exit code is 1 if the simulators disagree on the epidemic.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from aims import Aim, at_least, keep_to_one_core, spread
from hosts import OutOfTime, QuietHost
from scipy import sparse

from episweep.engines.network.engine import ENGINE, Network, layout_of
from episweep.kernels.network.edges import Edges
from episweep.kernels.network.planning import FORCING
from episweep.study import load_study

Result = tuple[float, np.ndarray]
"""Seconds, and the count of I at each sample."""


class Workload(NamedTuple):
    graph: dict
    model: str
    k1: float
    I0: int
    stop: float
    aim: Aim | None = None
    """Times the plain simulator."""

    def toy(self) -> "Workload":
        return self._replace(graph=self.graph | {"N": 3000}, I0=300, stop=self.stop / 4)

    def spec(self, seed: int, **network: object) -> dict:
        return {
            "model": self.model,
            "parameters": {"k1": self.k1, "k2": 1},
            "network": network if "graph" in network else self.graph | {"graph_seed": 0} | network,
            "initial": {"fraction": {"I": self.I0 / self.graph["N"]}},
            "time": {"stop": self.stop, "step": self.stop / 100},
            "seeds": [seed],
            "engines": ["network"],
        }


REGULAR = {"kind": "regular", "N": 10**5, "degree": 10}
HUBS = {"kind": "barabasi_albert", "N": 10**5, "links": 3}
RANDOM = {"kind": "erdos_renyi", "N": 10**6, "degree": 10}
WORKLOADS = {
    "regular": Workload(REGULAR, "sis", 0.2, 10_000, 20, at_least(4, 15)),
    "hubs": Workload(HUBS, "sis", 0.15, 10_000, 20, at_least(2, 12)),
    "random": Workload(RANDOM, "sir", 0.3, 100, 30, at_least(3, 24)),
    "threshold": Workload(REGULAR, "sis", 0.114, 2000, 200),
    "few hubs": Workload(HUBS, "sis", 0.06, 2000, 200),
}
WEIGHTED = {"light": (0.005, 10), "heavy": (1, 3), "saturated": (100, 1)}
"""k1 and the stop, for SIS on the regular graph with weights from 0.001 to 1000."""


def batch_of(spec: dict):
    return load_study(spec).grids["network"].batch(np.arange(1))


def run_ours(spec: dict, engine: Network = ENGINE, limit: float = np.inf) -> Result:
    batch = batch_of(spec)
    engine.warm(batch.points.setting)
    layout_of(batch)
    began = time.process_time()
    (piece,) = engine.solve(batch, QuietHost(began + limit))
    return time.process_time() - began, piece.values["counts"][0, :, 1]


def plain_runner(work: Workload, edges: Edges, program: Path) -> Callable[[int], Result]:
    """The program times itself, without the reading of the graph."""
    file = program.with_name("edges.txt")
    pairs = zip(edges.source.tolist(), edges.target.tolist(), strict=True)
    file.write_text("".join(f"{a} {b}\n" for a, b in pairs))
    keys = {"edges": file, "n": edges.nodes, "k1": work.k1, "sis": int(work.model == "sis")}
    keys |= {"I0": work.I0, "T": work.stop, "dt": work.stop / 100}

    def run(seed: int) -> Result:
        command = [program, *(f"{key}={value}" for key, value in keys.items()), f"seed={seed}"]
        said = subprocess.run(command, check=True, capture_output=True, text=True)
        return float(said.stderr.split()[0]), np.loadtxt(said.stdout.splitlines())[:, 2]

    return run


def run_eon(work: Workload, edges: Edges) -> Result:
    import EoN
    import networkx

    graph = networkx.empty_graph(edges.nodes)
    graph.add_edges_from(zip(edges.source.tolist(), edges.target.tolist(), strict=True))
    infected = np.random.default_rng(0).choice(edges.nodes, work.I0, replace=False).tolist()
    simulate = EoN.fast_SIS if work.model == "sis" else EoN.fast_SIR
    began = time.process_time()
    times, _, counts, *_ = simulate(graph, work.k1, 1, initial_infecteds=infected, tmax=work.stop)
    seconds = time.process_time() - began
    return seconds, counts[np.searchsorted(times, np.linspace(0, work.stop, 101), "right") - 1]


def compare(name: str, work: Workload, program: Path | None, options: argparse.Namespace) -> bool:
    """Print the results of one workload, and say whether the answers agree."""
    batch = batch_of(work.spec(0))
    batch_of(work.toy().spec(0)).graph(0)
    began = time.process_time()
    edges = batch.graph(0)
    drawing = time.process_time() - began
    runners = {"auto": lambda seed: run_ours(work.spec(seed))}
    if program:
        runners["plain_network"] = plain_runner(work, edges, program)
    results = {who: [] for who in runners}
    for seed in range(options.rounds):
        for who, runner in runners.items():
            results[who].append(runner(seed))
    ours = results.pop("auto")
    if not options.no_direct:
        results["direct"] = [run_ours(work.spec(0, method="direct"))]
    if work.aim and not options.no_eon:
        results["EoN"] = [run_eon(work, edges)]

    seconds, agreed = np.median([run[0] for run in ours]), True
    print(f"{name}: auto {1e3 * seconds:.1f} ms; drawing the graph {1e3 * drawing:.0f} ms")
    for who, theirs in results.items():
        ratios = np.array([run[0] for run in theirs]) / [run[0] for run in ours]
        judged = who == "plain_network" and work.aim
        line = f"  {who} {work.aim.beside(ratios, options.toy) if judged else spread(ratios)}"
        # A few runs can show only a gross error; the tests hold the fine comparison.
        # Near the threshold, runs soon drift apart, so only their beginnings are compared.
        samples, allowed = (None, 0.15) if work.aim else (5, 0.3)
        means = [np.mean([run[1][:samples] for run in runs]) for runs in (ours, theirs)]
        alike = np.isclose(*means, rtol=allowed)
        print(line + "   ANSWERS DIFFER" * (not alike), flush=True)
        agreed &= alike
    return agreed


def weighted(work: Workload) -> None:
    """Print how `auto` fares beside its other plans, where weights span six decades."""
    nodes, source, target, *_ = batch_of(work.spec(0)).graph(0)
    weights = 10 ** np.random.default_rng(0).uniform(-3, 3, len(source))
    matrix = sparse.csr_array((weights, (source, target)), shape=(nodes, nodes))
    network = {"graph": matrix + matrix.T, "weight": "weight"}
    for name, (k1, stop) in WEIGHTED.items():
        each = work._replace(k1=k1, stop=stop)
        auto = run_ours(each.spec(0, **network))[0]
        direct = run_ours(each.spec(0, **network, method="direct"))[0]
        line = f"six decades, {name}: auto {1e3 * auto:.1f} ms; {direct / auto:.1f}x direct"
        try:
            clock = run_ours(each.spec(0, **network), Network(FORCING["uniform"]), 10 * auto)[0]
            print(f"{line}; {clock / auto:.1f}x the uniform clock", flush=True)
        except OutOfTime:
            print(f"{line}; over 10x the uniform clock", flush=True)


def main() -> int:
    names = [*WORKLOADS, "weighted"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=", ".join(names))
    parser.add_argument("--plain-network", type=Path, metavar="PATH", help="the peer's C source")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--no-direct", action="store_true")
    parser.add_argument("--no-eon", action="store_true", help="leave out the slowest runs")
    parser.add_argument("--toy", action="store_true", help="small sizes, to see that it works")
    options = parser.parse_args()
    if unknown := set(options.workloads) - set(names):
        parser.error(f"no such workload: {', '.join(sorted(unknown))}")

    keep_to_one_core()
    setting, began = batch_of(WORKLOADS["hubs"].spec(0)).points.setting, time.process_time()
    ENGINE.warm(setting)
    print(f"compiling or loading auto: {time.process_time() - began:.1f} s", flush=True)
    sized = {name: work.toy() if options.toy else work for name, work in WORKLOADS.items()}
    chosen, program = options.workloads or names, None
    with tempfile.TemporaryDirectory() as folder:
        if options.plain_network:
            program = Path(folder) / "plain_network"
            command = ["cc", "-O2", "-march=native", "-o", program, options.plain_network, "-lm"]
            subprocess.run(command, check=True)
        agreements = [compare(x, sized[x], program, options) for x in chosen if x in sized]
    if "weighted" in chosen:
        weighted(sized["regular"])
    return 0 if all(agreements) else 1


if __name__ == "__main__":
    sys.exit(main())
