"""Time and peak memory of `waves` on ever larger lattices, from the real command.

python benchmarks/size.py [--toy] [--stop 40] [SIDE ...]

The workload is that of lattice.py, with a snapshot of all sites at the end. The time of an empty
sweep is taken off. The first side is the yardstick: it is run with several seeds, before and after
each of the others, since a machine's speed drifts over so long a run.
"""

import argparse
import tempfile
from pathlib import Path
from typing import NamedTuple

import xarray as xr
from aims import at_most, spread
from commands import measure
from lattice import WORKLOADS

JUDGED = 4000, 40000
"""The yardstick and the side that the aims are for."""
EVENT, MEMORY = at_most(2, 1.2), at_most(4, 1, " GB")


class Cost(NamedTuple):
    seconds: float
    event_ns: float
    memory: int

    def __str__(self) -> str:
        each = f"{self.event_ns:5.1f} ns an event"
        return f"{self.seconds:7.1f} s a run   {each}   {self.memory / 1e9:.2f} GB in all"


def events(store: Path) -> float:
    """In all runs: the recoveries and losses of immunity, by their rates, and the infections."""
    kmc = xr.open_zarr(store, group="kmc").load()
    infected, immune = (kmc.counts.sel(state=state).astype(float) for state in "IR")
    gained = infected.isel(time=-1) - infected.isel(time=0)
    return float(((2 * kmc.k2 * infected + kmc.k3 * immune).integrate("time") + gained).sum())


def run(side: int, stop: float, seeds: int, empty: float = 0) -> Cost:
    spec = WORKLOADS["waves"]._replace(L=side, stop=stop).spec(0)
    spec |= {"engines": ["kmc"], "seeds": seeds, "snapshots": {"times": [stop], "seeds": seeds}}
    with tempfile.TemporaryDirectory() as folder:
        result = measure(spec, store := Path(folder, "waves.zarr"), 1)
        seconds = result.seconds - empty
        return Cost(seconds / seeds, 1e9 * seconds / events(store), result.all_bytes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sides", nargs="*", type=int, default=[4000, 12000, 40000])
    parser.add_argument("--stop", type=float, default=WORKLOADS["waves"].stop)
    parser.add_argument("--toy", action="store_true", help="small sizes, to see that it works")
    options = parser.parse_args()
    (first, *others), seeds = ([2000, 3000], 1) if options.toy else (options.sides, 8)
    empty = min(run(100, options.stop, 1).seconds for _ in range(2))
    before = run(first, options.stop, seeds, empty)
    print(f"{first:6} {before}", flush=True)
    for side in others:
        cost, after = run(side, options.stop, 1, empty), run(first, options.stop, seeds, empty)
        ratio = 2 * cost.event_ns / (before.event_ns + after.event_ns)
        verdict = spread(ratio)
        if (first, side) == JUDGED or options.toy:
            memory = MEMORY.beside(cost.memory / 1e9, options.toy)
            verdict = f"{EVENT.beside(ratio, options.toy)}; {memory}"
        print(f"{side:6} {cost}   {verdict}\n{first:6} {after}", flush=True)
        before = after


if __name__ == "__main__":
    main()
