"""Time and peak memory of the first wave on ever larger lattices, from the real command.

python benchmarks/size.py [--toy] [SIDE ...]

The workload is `waves` of lattice.py up to t = 10, with one snapshot of all sites. Its events grow
in proportion to the sites, so the time for a site compares the time for an event. The time of an
empty sweep is taken off, and small lattices are run with several seeds.
"""

import argparse
import tempfile
from pathlib import Path

from commands import measure
from lattice import WORKLOADS


def spec(side: int, seeds: int) -> dict:
    waves = WORKLOADS["waves"]._replace(L=side, stop=10).spec(0)
    snapshots = {"times": [10], "seeds": seeds}
    return waves | {"engines": ["kmc"], "seeds": seeds, "snapshots": snapshots}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sides", nargs="*", type=int, default=[4000, 12000, 40000])
    parser.add_argument("--toy", action="store_true", help="small sizes, to see that it works")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        empty = min(measure(spec(100, 1), folder / f"empty{k}.zarr", 1).seconds for k in range(2))
        first = None
        for side in [2000] if options.toy else options.sides:
            seeds = 1 if options.toy else max(1, (12000 // side) ** 2)
            result = measure(spec(side, seeds), folder / f"{side}.zarr", 1)
            seconds = (result.seconds - empty) / seeds
            first = first or seconds / side**2
            each = f"{1e9 * seconds / side**2:.1f} ns a site ({seconds / side**2 / first:.2f}x)"
            memory = f"{result.all_bytes / 1e9:.2f} GB in all"
            print(f"{side:6} x {side:<6} {seconds:7.1f} s a run   {each}   {memory}", flush=True)


if __name__ == "__main__":
    main()
