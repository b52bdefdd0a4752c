"""One lattice on two threads against one, and its critical path.

python benchmarks/threads.py [--release CHECKOUT] [--rounds 3] [--toy] [WORKLOAD ...]

Two threads are timed by the wall clock, so the machine must be idle. The critical path is measured
on one thread, in processor time: all that is done outside the panels' tasks, and the longest task
of each call. From it follows a projection for a thread to each panel, which leaves out what threads
cost one another. One round takes about two minutes. The exit code is 1 if any counts differ.
"""

import argparse
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from aims import at_least, at_most
from hosts import OutOfTime, QuietHost
from lattice import RELEASE, WORKLOADS, Workload, other_checkout

from episweep.engines.lattice.kmc import Kmc
from episweep.study import load_study

LARGE = {
    "waves": WORKLOADS["waves"]._replace(L=8000, stop=150),
    "endemic": WORKLOADS["endemic"]._replace(L=4000, stop=40),
    "mobile": WORKLOADS["mobile"]._replace(L=4000, stop=40),
}
SPONTANEOUS = Workload(20000, 20, 0.06, 0, 1e-4, 0.6, 25000)


@dataclass(frozen=True)
class Observed(Kmc):
    """Keeps the state of its panels within reach."""

    timed: bool = False
    rounds: list = field(default_factory=list)

    def _equip(self, setting, size):
        advance, run, space = super()._equip(setting, size)
        if space.rounds is not None:
            space.rounds.crew.roll.timed = self.timed
        self.rounds[:] = [space.rounds]
        return advance, run, space

    def reading(self) -> np.ndarray:
        """Processor seconds so far: in all, and on the critical path."""
        roll, now = self.rounds[0].crew.roll, time.process_time()
        return np.array([now, now - 1e-6 * (roll.work - roll.path)])

    def panels(self) -> int:
        return int(self.rounds[0].cut.down * self.rounds[0].cut.across)


class Lender(QuietHost):
    def __init__(self, threads: int, look=lambda progress: None, tile=None):
        super().__init__()
        self.threads, self.look, self.tile = lambda: threads, look, lambda: tile

    def pause(self, run, progress, state=None, beside=None):
        self.look(progress)

    def wants_snapshots(self, run):
        return True

    def snapshot(self, run, index, rows):
        self.sites = rows(0, 2**31)


class Timed(NamedTuple):
    wall: float
    processor: float
    path: float
    panels: int
    counts: np.ndarray


def batch_of(spec: dict):
    return load_study(spec | {"engines": ["kmc"]}).grids["kmc"].batch(np.arange(1))


def run(workload: Workload, seed: int, threads: int) -> Timed:
    engine, batch = Observed(timed=threads == 1), batch_of(workload.spec(seed))
    engine.warm(batch.points.setting)
    wall, began, cuts = time.perf_counter(), engine.reading(), [1]
    (done,) = engine.solve(batch, Lender(threads, lambda _: cuts.append(engine.panels())))
    spent = engine.reading() - began
    return Timed(time.perf_counter() - wall, *spent, max(cuts), done.values["counts"])


def compare(name: str, workload: Workload, rounds: int, peer, toy: bool) -> bool:
    """Print one line of results, and say whether the counts were the same."""
    ones, twos, theirs = [], [], []
    for seed in range(rounds):
        ones.append(run(workload, seed, 1))
        twos.append(run(workload, seed, 2))
        theirs += [peer(workload, seed)[0] / ones[-1].processor] if peer else []
    pairs = list(zip(ones, twos, strict=True))
    gains = [one.wall / two.wall for one, two in pairs]
    line = (
        f"{name:8} {np.median([one.wall for one in ones]):6.1f} s in up to {ones[-1].panels} panels"
    )
    line += f"   2 threads {at_least(1.6, 1.9).beside(gains, toy)}"
    line += f"   critical path 1/{np.median([one.processor / one.path for one in ones]):.1f}"
    line += f"   1 thread against {RELEASE} {at_least(1).beside(theirs, toy)}" if peer else ""
    same = all((one.counts == two.counts).all() for one, two in pairs)
    print(line + "   THE COUNTS DIFFER" * (not same), flush=True)
    return same


def project(workload: Workload, tile: int, grown: float, span: float) -> None:
    """Time a short span on the whole lattice, covered with copies of one whose waves are grown."""
    small = workload._replace(L=tile, stop=grown).spec(0) | {"snapshots": {"times": [grown]}}
    list(Kmc().solve(batch_of(small), grower := Lender(1)))
    batch = batch_of(workload.spec(0) | {"time": {"stop": workload.stop, "step": 1}})
    setting = replace(batch.points.setting, start="tile")
    engine, readings, cuts = Observed(timed=True), [], [1]

    def look(progress: float) -> None:
        """Only once the cut has settled, since a whole run makes few new ones."""
        now = progress * workload.stop
        if now < 1 or engine.panels() != cuts[-1]:
            readings.clear()
        cuts.append(engine.panels())
        readings.append([now, *engine.reading()])
        if now >= readings[0][0] + span:
            raise OutOfTime

    batch = replace(batch, points=replace(batch.points, setting=setting))
    with suppress(OutOfTime):
        list(engine.solve(batch, Lender(1, look, grower.sites)))
    passed, *seconds = np.subtract(readings[-1], readings[0])
    alone, path = np.multiply(seconds, workload.stop / passed / 3600)
    print(
        f"spontaneous waves on {workload.L} x {workload.L}, I = {np.mean(grower.sites == 1):.4f}, "
        f"in {engine.panels()} panels: critical path 1/{alone / path:.1f}\n  projected to t = "
        f"{workload.stop}: {alone:.1f} h on 1 thread, on 64 {at_most(None, 1, ' h').beside(path)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("workloads", nargs="*", default=[*LARGE, "spontaneous"])
    parser.add_argument("--release", type=Path, help=f"a checkout of {RELEASE}, with its own .venv")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--stop", type=float, help="in place of each workload's own")
    parser.add_argument("--toy", action="store_true", help="small sizes, to see that it works")
    options = parser.parse_args()
    peer, same = options.release and other_checkout(options.release), True
    for name in options.workloads:
        if name == "spontaneous" and options.toy:
            project(SPONTANEOUS._replace(L=3000), 500, 10, 1)
        elif name == "spontaneous":
            project(SPONTANEOUS, 2000, 150, 2)
        else:
            workload = LARGE[name]._replace(stop=options.stop or LARGE[name].stop)
            workload = workload._replace(L=3000, I0=0.01, stop=1) if options.toy else workload
            same &= compare(name, workload, options.rounds, peer, options.toy)
    sys.exit(not same)


if __name__ == "__main__":
    main()
