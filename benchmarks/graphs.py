"""Seconds of CPU to draw, and to read, a graph of a million nodes and five million edges."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from aims import at_most

from episweep.grid.network import draw
from episweep.study import load_study

TOY = "--toy" in sys.argv
NODES = 5000 if TOY else 1_000_000
DRAWING, READING = at_most(2, unit=" s"), at_most(5, unit=" s")
RECIPES = [
    ("erdos_renyi", 10.0, 0.0, 0.0),
    ("regular", 10.0, 0.0, 0.0),
    ("barabasi_albert", 5.0, 0.0, 0.0),
    ("watts_strogatz", 10.0, 1.0, 0.0),
    ("configuration", 2.5, 4.0, 1000.0),
]
SPEC = {
    "model": "sir",
    "parameters": {"k1": 1, "k2": 1},
    "initial": {"count": {"I": 1}},
    "time": {"stop": 1},
}


def seconds(function, *arguments):
    began = time.process_time()
    function(*arguments)
    return time.process_time() - began


def main():
    for recipe in RECIPES:
        draw(recipe, 2000, 0, 0)
        took = seconds(draw, recipe, NODES, 0, 0)
        print(f"{recipe[0]:28}{DRAWING.beside(took, TOY)}", flush=True)
    edges, random = draw(RECIPES[0], NODES, 0, 0), np.random.default_rng(0)
    order = random.permutation(len(edges.source))
    table = pd.DataFrame({"source": edges.source[order], "target": edges.target[order]})
    names = np.array([f"person-{k:x}" for k in range(NODES)], dtype=object)
    tables = {
        "numbers": table,
        "names": table.apply(lambda column: names[column]),
        "numbers and weights": table.assign(weight=random.integers(1, 10**6, len(table)) / 1000),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, each in tables.items():
            spec = SPEC | {
                "network": {"file": Path(folder, "edges.csv"), "weight": "weight" in each}
            }
            for rows in (each[:10], each):  # The first loads the kernels.
                rows.to_csv(spec["network"]["file"], index=False)
                took = seconds(load_study, spec)
            print(f"{'list of ' + name:28}{READING.beside(took, TOY)}", flush=True)


if __name__ == "__main__":
    main()
