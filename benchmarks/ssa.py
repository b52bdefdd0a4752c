"""Time `ssa` in turn with rebop and GillesPy2's C++ solver (install the `bench` extra).

python benchmarks/ssa.py [--rounds 5] [--toy] [WORKLOAD ...]

Times are for one run with 101 samples, once compiled. `endemic` is processor time in the engine.
`outbreaks` is the elapsed time of a whole sweep on one worker, from starting its cluster to the
finished store, while the peers make fewer runs and store nothing. `formulas` sets
`endemic` with rates that change against itself with constant ones, and needs no peer. The exit code
is 1 if the simulators disagree on the epidemic.
"""

import argparse
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from aims import at_least, at_most, spread
from hosts import QuietHost

import episweep
from episweep.engines.gillespie.ssa import ENGINE
from episweep.study import load_study

Runner = Callable[[int], np.ndarray]
"""From a round's number to counts of shape (run, time, state)."""


class Workload(NamedTuple):
    N: int
    k3: float
    infected: int
    stop: float
    runs: int
    peer_runs: int
    stored: bool

    def toy(self) -> "Workload":
        return self._replace(stop=20, runs=min(self.runs, 200), peer_runs=min(self.peer_runs, 200))

    def start(self) -> dict[str, int]:
        return {"S": self.N - self.infected, "I": self.infected, "R": 0}

    def reactions(self) -> list[tuple[str, str, float]]:
        """Reactants, products and mass-action constant, for k1 = k2 = 1 and four contacts."""
        steps = [("SI", "II", 4 / self.N), ("I", "R", 1.0), ("R", "S", self.k3)]
        return [step for step in steps if step[2] > 0]

    def spec(self, entropy: int) -> dict:
        return {
            "model": "sirs" if self.k3 else "sir",
            "engines": ["ssa"],
            "parameters": {"k1": 1, "k2": 1} | ({"k3": self.k3} if self.k3 else {}),
            "population": {"N": self.N, "contacts": 4},
            "initial": {"count": {"I": self.infected}},
            "time": {"stop": self.stop, "step": self.stop / 100},
            "seeds": self.runs,
            "entropy": entropy,
        }


WORKLOADS = {
    "endemic": Workload(100_000, 0.1, 1000, 1000, runs=16, peer_runs=16, stored=False),
    "outbreaks": Workload(1000, 0, 10, 20, runs=100_000, peer_runs=2000, stored=True),
}

INFECTIONS = {
    "constant rates": "k1",
    "seasonal k1": "k1 * (1 + 0.3 * sin(t))",
    "a flux": {"flux": "4 * k1 * S * I / (S + I + R)"},
    "a seasonal flux": {"flux": "4 * k1 * (1 + 0.3 * sin(t)) * S * I / (S + I + R)"},
    "exp of a state": {"rate": "k1 * exp(-I / N)"},
}
NAMES = [*WORKLOADS, "formulas"]
AIMS = {
    ("endemic", "rebop"): at_least(5, 15),
    ("outbreaks", "rebop"): at_least(30, 100),
    ("formulas", "seasonal k1"): at_most(3, 1.5),
    ("formulas", "a flux"): at_most(3, 1.5),
}


def shown(name: str, other: str, ratios: np.ndarray, toy: bool) -> str:
    return AIMS[name, other].beside(ratios, toy) if (name, other) in AIMS else spread(ratios)


def processor_time() -> float:
    """Of this process and of its children that have ended."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def time_ours(work: Workload, entropy: int) -> tuple[float, np.ndarray]:
    """Seconds for each run, and the counts."""
    if work.stored:
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            tree = episweep.run(work.spec(entropy), Path(folder) / "store.zarr", workers=1)
            seconds = time.perf_counter() - began
            return seconds / work.runs, tree["ssa"]["counts"].squeeze()[:10_000].to_numpy()
    return time_engine(work.spec(entropy))


def time_engine(spec: dict) -> tuple[float, np.ndarray]:
    batch = load_study(spec).grids["ssa"].batch(np.arange(spec["seeds"]))
    ENGINE.warm(batch.points.setting)
    began = processor_time()
    counts = np.concatenate([piece.values["counts"] for piece in ENGINE.solve(batch, QuietHost())])
    return (processor_time() - began) / len(batch), counts


def prepare_rebop(work: Workload) -> dict[str, Runner]:
    """Its documented call, and the one beneath, which skips making a dataset for each run."""
    import rebop

    system = rebop.Gillespie()
    for reactants, products, constant in work.reactions():
        system.add_reaction(constant, list(reactants), list(products))

    def run(entropy: int) -> np.ndarray:
        rng = np.random.default_rng(entropy)
        results = (system.run(work.start(), work.stop, 100, rng=rng) for _ in range(work.peer_runs))
        return np.array([[result.variables[s].data for s in "SIR"] for result in results]).mT

    def run_bare(entropy: int) -> np.ndarray:
        system.gillespie.set_init(work.start())
        seeds = range(entropy * work.peer_runs, (entropy + 1) * work.peer_runs)
        results = (system.gillespie.run(work.stop, 100, {}, seed=seed)[1] for seed in seeds)
        return np.array([[result[state] for state in "SIR"] for result in results]).mT

    return {"rebop": run, "rebop without xarray": run_bare}


def prepare_gillespy2(work: Workload) -> Runner:
    import gillespy2
    import SCons

    model = gillespy2.Model()
    for name, count in work.start().items():
        model.add_species(gillespy2.Species(name, count, mode="discrete"))
    for index, (reactants, products, constant) in enumerate(work.reactions()):
        rate = model.add_parameter(gillespy2.Parameter(f"c{index}", repr(constant)))
        sides = ({state: side.count(state) for state in side} for side in (reactants, products))
        model.add_reaction(gillespy2.Reaction(f"step{index}", *sides, rate=rate))
    model.timespan(np.linspace(0, work.stop, 101))
    with tempfile.TemporaryDirectory() as folder:
        # Its build has no way to ask for optimisation, and runs SCons outside any environment.
        compiler = Path(folder) / "g++"
        compiler.write_text(f'#!/bin/sh\nexec "{shutil.which("g++")}" -O3 -march=native "$@"\n')
        compiler.chmod(0o700)
        path = f"{folder}{os.pathsep}{os.environ['PATH']}"
        with mock.patch.dict(
            os.environ, PATH=path, PYTHONPATH=str(Path(SCons.__file__).parents[1])
        ):
            solver = gillespy2.SSACSolver(model=model, variable=False)

    def run(entropy: int) -> np.ndarray:
        results = solver.run(number_of_trajectories=work.peer_runs, seed=entropy + 1)
        return np.array([[result[state] for state in "SIR"] for result in results]).mT

    return run


def agree(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Whether each state's count, averaged over time, is the same within five standard errors."""
    means = [counts.mean(axis=1) for counts in (ours, theirs)]
    error = np.sqrt(sum(mean.var(axis=0, ddof=1) / len(mean) for mean in means))
    return bool((np.abs(means[0].mean(axis=0) - means[1].mean(axis=0)) <= 5 * error).all())


def compare(name: str, work: Workload, rounds: int, toy: bool) -> bool:
    """Print a workload's results, and say whether the answers agree."""
    began = processor_time()
    peers = {"GillesPy2": prepare_gillespy2(work)}
    print(f"{name}: compiling GillesPy2's solver: {processor_time() - began:.1f} s", flush=True)
    peers |= prepare_rebop(work)
    results = {who: [] for who in ("ssa", *peers)}
    for entropy in range(rounds):
        results["ssa"].append(time_ours(work, entropy))
        for who, run in peers.items():
            began = processor_time()
            counts = run(entropy)
            results[who].append(((processor_time() - began) / work.peer_runs, counts))
    seconds = {who: np.array([each[0] for each in runs]) for who, runs in results.items()}
    counts = {who: np.concatenate([each[1] for each in runs]) for who, runs in results.items()}
    print(f"{name}: ssa {1e3 * np.median(seconds['ssa']):.4g} ms a run")
    agreements = {who: agree(counts["ssa"], counts[who]) for who in peers}
    for who, agrees in agreements.items():
        ratio = shown(name, who, seconds[who] / seconds["ssa"], toy)
        theirs = f"{who} {1e3 * np.median(seconds[who]):.4g} ms"
        verdict = "" if agrees else "   ANSWERS DIFFER"
        print(f"{name}: {theirs}, {ratio}{verdict}", flush=True)
    return all(agreements.values())


def compare_formulas(work: Workload, rounds: int, toy: bool) -> bool:
    """Print what each form of infection costs, and say whether the flux gives the same epidemic."""
    results = {name: [] for name in INFECTIONS}
    for entropy in range(rounds):
        for name, infection in INFECTIONS.items():
            reactions = {"I + S -> 2 I": infection, "I -> R": "k2", "R -> S": "k3"}
            model = {"states": list("SIR"), "reactions": reactions}
            results[name].append(time_engine(work.spec(entropy) | {"model": model}))
    seconds = {name: np.array([each[0] for each in runs]) for name, runs in results.items()}
    for name, times in seconds.items():
        ratio = shown("formulas", name, times / seconds["constant rates"], toy)
        print(f"formulas: {name} {1e3 * np.median(times):.4g} ms a run, {ratio}", flush=True)
    agrees = agree(results["constant rates"][0][1], results["a flux"][0][1])
    if not agrees:
        print("formulas: ANSWERS DIFFER")
    return agrees


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=", ".join(NAMES))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--toy", action="store_true", help="small sizes, to see that it works")
    options = parser.parse_args()
    if unknown := set(options.workloads) - set(NAMES):
        parser.error(f"no such workload: {', '.join(sorted(unknown))}")

    setting = (
        load_study(WORKLOADS["endemic"].spec(0)).grids["ssa"].batch(np.arange(1)).points.setting
    )
    began = processor_time()
    ENGINE.warm(setting)
    print(f"compiling or loading ssa: {processor_time() - began:.1f} s", flush=True)
    chosen = {
        name: WORKLOADS.get(name, WORKLOADS["endemic"]) for name in options.workloads or NAMES
    }
    rounds = 1 if options.toy else options.rounds
    sized = {name: work.toy() if options.toy else work for name, work in chosen.items()}
    agreements = [
        compare(name, work, rounds, options.toy)
        if name in WORKLOADS
        else compare_formulas(work, rounds, options.toy)
        for name, work in sized.items()
    ]
    return 0 if all(agreements) else 1


if __name__ == "__main__":
    sys.exit(main())
