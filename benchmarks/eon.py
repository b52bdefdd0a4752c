"""Time `auto` in turn with EoN on the same lattice (install the `bench` extra).

python benchmarks/eon.py [--rounds 3] [--toy]

EoN has no exchange step, so the workloads have no migration: `endemic` of lattice.py, to a
fiftieth of its end, with `fast_simple_contagion`, and an SIR outbreak with `fast_SIR`. Building
EoN's graph is not timed. The exit code is 1 if the simulators disagree on the epidemic.
"""

import argparse
import sys
import time
from collections import defaultdict

import EoN
import networkx as nx
import numpy as np
from lattice import WORKLOADS, Workload, agree, run_ours

CASES = {
    "fast_simple_contagion": WORKLOADS["endemic"]._replace(stop=20),
    "fast_SIR": Workload(L=300, k1=2, k3=0, d=0, I0=0.001, R0=0, stop=30),
}


def run_eon(work: Workload, seed: int) -> tuple[float, np.ndarray]:
    """Seconds, and the counts of I and R at each sample."""
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(work.L, work.L, periodic=True))
    rng = np.random.default_rng(seed)
    infected = rng.choice(len(graph), round(work.I0 * len(graph)), replace=False).tolist()
    began = time.process_time()
    if work.k3:
        alone = nx.DiGraph([("I", "R", {"rate": 1}), ("R", "S", {"rate": work.k3})])
        paired = nx.DiGraph([(("I", "S"), ("I", "I"), {"rate": work.k1})])
        start = defaultdict(lambda: "S", dict.fromkeys(infected, "I"))
        times, *counts = EoN.fast_simple_contagion(
            graph, alone, paired, start, ("I", "R"), tmax=work.stop, rng=rng
        )
    else:
        options = {"initial_infecteds": infected, "tmax": work.stop, "rng": rng}
        times, _, *counts = EoN.fast_SIR(graph, work.k1, 1, **options)
    samples = np.searchsorted(times, np.linspace(0, work.stop, 101), side="right") - 1
    return time.process_time() - began, np.transpose(counts)[samples]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--toy", action="store_true", help="small sizes, to see that it works")
    options = parser.parse_args()
    agreed = True
    for name, work in CASES.items():
        work = work.toy() if options.toy else work
        rounds = [(run_ours(work, "auto", k), run_eon(work, k)) for k in range(options.rounds)]
        low, median, high = np.percentile([eon[0] / ours[0] for ours, eon in rounds], [0, 50, 100])
        alike = agree([ours[1] for ours, _ in rounds], [eon[1] for _, eon in rounds])
        agreed &= alike
        print(
            f"{median:6.0f}x EoN {name} ({low:.0f} to {high:.0f})",
            "" if alike else "ANSWERS DIFFER",
        )
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
