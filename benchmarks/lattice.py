"""Time `auto` on five SIRS workloads, in turn with `direct` and a plain simulator in C.

python benchmarks/lattice.py [--plain-kmc plain_kmc.c] [--release CHECKOUT] [--toy] [WORKLOAD ...]

Times are processor time for one run with 101 samples, start and recording included, once compiled.
Each round uses a new seed, and all runs use one core, since cores can differ in speed. The floors
and goals are set against version 0.1.0, of which --release names a checkout with its own .venv.
The exit code is 1 if the simulators disagree on the epidemic.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from aims import at_least, at_most, keep_to_one_core, spread
from lattice_timing import prepare

from episweep.engines.lattice.kmc import ENGINE


class Workload(NamedTuple):
    L: int
    k1: float
    k3: float
    d: float
    I0: float
    R0: float
    stop: float

    def toy(self) -> "Workload":
        return self._replace(L=100, I0=0.01, stop=min(self.stop / 10, 10))

    def spec(self, seed: int) -> dict:
        return {
            "model": "sirs",
            "parameters": {"k1": self.k1, "k2": 1, "k3": self.k3, "d": self.d},
            "lattice": {"L": self.L},
            "initial": {"fraction": {"I": self.I0, "R": self.R0}},
            "time": {"stop": self.stop, "step": self.stop / 100},
            "seeds": [seed],
        }


WORKLOADS = {
    "stirred": Workload(100, 1, 0.1, 100, 0.01, 0, 5),
    "mobile": Workload(100, 1, 0.1, 1, 0.01, 0, 500),
    "endemic": Workload(100, 2, 0.5, 0, 0.01, 0, 1000),
    "outbreak": Workload(1000, 1, 0, 0.5, 1e-4, 0, 60),
    "waves": Workload(2000, 10, 0.04, 0, 1e-4, 0.3, 40),
}
AIMS = {
    "stirred": at_least(1.15, 1.8),
    "mobile": at_least(1.15, 1.7),
    "endemic": at_least(1.25, 2.2),
    "outbreak": at_least(1.3, 2.4),
    "waves": at_least(1.3, 2),
}
RELEASE = "0.1.0"


def run_ours(workload: Workload, method: str, seed: int) -> tuple[float, np.ndarray]:
    """Seconds, and the counts of I and R at each sample."""
    seconds, counts = prepare(workload.spec(seed), ENGINE, method)()
    return seconds, counts[0, :, 1:]


def run_plain(workload: Workload, program: Path, seed: int) -> tuple[float, np.ndarray]:
    """The same from the C program."""
    keys = {**workload._asdict(), "T": workload.stop, "dt": workload.stop / 100, "seed": seed}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [program, *(f"{key}={value}" for key, value in keys.items())]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime - before.ru_utime + after.ru_stime - before.ru_stime
    return seconds, np.loadtxt(lines)[:, 2:4]


_SERVE = """
import json, sys, lattice
for line in sys.stdin:
    workload, seed = json.loads(line)
    seconds, counts = lattice.run_ours(lattice.Workload(*workload), "auto", seed)
    print(json.dumps([seconds, counts.tolist()]), flush=True)
"""


def other_checkout(folder: Path) -> Callable[[Workload, int], tuple[float, np.ndarray]]:
    """The same from another version, which has its own `.venv`. It ends with this process."""
    command = [folder.absolute() / ".venv/bin/python", "-c", _SERVE]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    peer = subprocess.Popen(command, cwd=folder / "benchmarks", **pipes)

    def run(workload: Workload, seed: int) -> tuple[float, np.ndarray]:
        print(json.dumps([workload, seed]), file=peer.stdin, flush=True)
        seconds, counts = json.loads(peer.stdout.readline())
        return seconds, np.array(counts)

    return run


def agree(ours: list[np.ndarray], theirs: list[np.ndarray]) -> bool:
    """Whether I and R, averaged over time and rounds, are alike.

    A few runs can show only a gross error; the tests hold the fine comparison. Single runs of these
    workloads stray from their mean by up to a tenth.
    """
    allowed = 0.6 / np.sqrt(len(ours))
    return np.allclose(np.mean(ours, axis=(0, 1)), np.mean(theirs, axis=(0, 1)), rtol=allowed)


def compare(name: str, workload: Workload, peers: dict, rounds: int, toy: bool) -> bool:
    """Print one line of results, and say whether the answers agree."""
    runners = {"auto": lambda work, seed: run_ours(work, "auto", seed), **peers}
    results = {who: [] for who in runners}
    for seed in range(rounds):
        for who, runner in runners.items():
            results[who].append(runner(workload, seed))
    seconds = {who: np.array([run[0] for run in runs]) for who, runs in results.items()}
    counts = {who: [run[1] for run in runs] for who, runs in results.items()}
    line = f"{name:9} auto {1e3 * np.median(seconds['auto']):7.1f} ms"
    for who in peers:
        ratios = seconds[who] / seconds["auto"]
        line += f"   {who} {AIMS[name].beside(ratios, toy) if who == RELEASE else spread(ratios)}"
    differing = [who for who in peers if not agree(counts["auto"], counts[who])]
    print(line + "".join(f"   ANSWERS DIFFER from {who}" for who in differing), flush=True)
    return not differing


def seasonal(workload: Workload, rounds: int, toy: bool) -> None:
    """Print what a rate that changes in time costs, and what a counter does."""
    changes = {
        "k1 (1 + 0.3 sin t)": lambda spec: spec["parameters"].update(
            k1=f"{workload.k1} * (1 + 0.3 * sin(t))"
        ),
        "a counter": lambda spec: spec.update(counters={"cases": "infections"}),
    }
    for name, change in changes.items():
        ratios = []
        for seed in range(rounds):
            change(spec := workload.spec(seed))
            ratios.append(prepare(spec, ENGINE)()[0] / run_ours(workload, "auto", seed)[0])
        figure = at_most(1.5, 1.1).beside(ratios, toy) if "k1" in name else spread(ratios)
        print(f"endemic with {name}, against without: {figure}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=", ".join(WORKLOADS))
    parser.add_argument("--plain-kmc", type=Path, metavar="PATH", help="the C source of the peer")
    parser.add_argument("--release", type=Path, metavar="CHECKOUT", help=f"version {RELEASE}")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="another version")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--no-direct", action="store_true", help="leave out the slowest runs")
    parser.add_argument("--toy", action="store_true", help="small sizes, to see that it works")
    options = parser.parse_args()
    if unknown := set(options.workloads) - set(WORKLOADS):
        parser.error(f"no such workload: {', '.join(sorted(unknown))}")

    keep_to_one_core()
    began = time.process_time()
    prepare(WORKLOADS["stirred"].spec(0), ENGINE)
    print(f"compiling or loading auto: {time.process_time() - began:.1f} s", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        peers = {}
        if not options.no_direct:
            peers["direct"] = lambda work, seed: run_ours(work, "direct", seed)
        if options.release:
            peers[RELEASE] = other_checkout(options.release)
        if options.against:
            peers[options.against.name] = other_checkout(options.against)
        if options.plain_kmc:
            program = Path(folder) / "plain_kmc"
            command = ["cc", "-O2", "-march=native", "-o", program, options.plain_kmc, "-lm"]
            subprocess.run(command, check=True)
            peers["plain_kmc"] = lambda work, seed: run_plain(work, program, seed)
        sized = {name: work.toy() if options.toy else work for name, work in WORKLOADS.items()}
        names = options.workloads or list(WORKLOADS)
        agreements = [
            compare(name, sized[name], peers, options.rounds, options.toy) for name in names
        ]
    if "endemic" in names:
        seasonal(sized["endemic"], options.rounds, options.toy)
    return 0 if all(agreements) else 1


if __name__ == "__main__":
    sys.exit(main())
