"""Time an infection on each other lattice, in turn with the square one.

python benchmarks/geometries.py [--rounds 5] [--toy]

Each has as many sites, and the rates of a site's bonds add up to the same. Processor time is
divided by the infections, which a second run counts. The aim is at most 1.5 times the square's.
"""

import argparse
from typing import NamedTuple

import numpy as np
from aims import at_most
from hosts import QuietHost
from lattice_timing import prepare

from episweep.engines.lattice.kmc import ENGINE
from episweep.model.geometry import GEOMETRIES, SQUARE, Geometry
from episweep.study import load_study


class Workload(NamedTuple):
    model: str
    sites: float
    contagion: float
    """Over all the bonds of a site."""
    rates: dict
    start: dict
    stop: float
    without: tuple = ()
    """The lattices on which it dies at once."""

    def spec(self, geometry: Geometry, seed: int) -> dict:
        side = 2 * round(self.sites ** (1 / geometry.dimensions) / 2)
        return {
            "model": self.model,
            "engines": ["kmc"],
            "parameters": {"k1": self.contagion / geometry.neighbours, "k2": 1, **self.rates},
            "lattice": {"L": side, "geometry": geometry.name},
            "initial": {"fraction": self.start},
            "time": {"stop": self.stop},
            "seeds": [seed],
        }


WORKLOADS = {
    "endemic": Workload("sis", 1e4, 6, {}, {"I": 0.5}, 500),
    "growth": Workload("sir", 1e6, 4e4, {}, {"I": 1e-4}, 1),
    "waves": Workload("sirs", 4e6, 40, {"k3": 0.04}, {"I": 1e-4, "R": 0.3}, 40, ("chain",)),
}


def seconds_each(spec: dict) -> float:
    """For one infection."""
    batch = (
        load_study(spec | {"counters": {"cases": "infections"}}).grids["kmc"].batch(np.arange(1))
    )
    (counted,) = ENGINE.solve(batch, QuietHost(np.inf))
    return prepare(spec, ENGINE)()[0] / counted.values["counter_counts"][0, -1, 0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--toy", action="store_true", help="small sizes, to see that it works")
    options = parser.parse_args()
    for name, work in WORKLOADS.items():
        if options.toy:
            work = work._replace(sites=1e4, start={"I": 0.01}, stop=1)
        kinds = [kind for kind in GEOMETRIES.values() if kind.name not in work.without]
        times = [
            [seconds_each(work.spec(kind, seed)) for kind in kinds]
            for seed in range(options.rounds)
        ]
        times = dict(zip(kinds, np.transpose(times), strict=True))
        square = times.pop(SQUARE)
        print(f"{name} on the square lattice: {1e9 * np.median(square):.1f} ns an infection")
        for kind, own in times.items():
            print(f"  {kind.name:11}{at_most(1.5).beside(own / square, options.toy)}", flush=True)


if __name__ == "__main__":
    main()
