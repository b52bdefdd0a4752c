"""What the pipeline costs on top of the kernels, by the wall clock, from the real command.

python benchmarks/sweep.py [--rounds 3] [--toy] [start] [small] [mixed] [xyzpy] [million] [ten]

start    a warm sweep of one run, and `--help`
small    `episweep.run` of four runs on 30 x 30, after a first call; and the same with one worker
mixed    short and long runs of three engines on 2 workers, over the engines' own time / 2
xyzpy    20,000 short runs, stored, beside xyzpy driving the same kernel on 2 processes
million  100,000 and 1,000,000 short runs: first result, time, driver's memory, files and `status`
ten      ten million of the shortest runs over one million, with many seeds and with many points
"""

import argparse
import contextlib
import functools
import io
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import xarray as xr
from aims import at_least, at_most, spread
from commands import episweep, measure
from hosts import QuietHost

from episweep import run
from episweep.study import load_study

SHORT = {
    "model": "sir",
    "engines": ["ssa"],
    "parameters": {"k1": {"linspace": [0.2, 1, 10]}, "k2": 1},
    "population": {"N": 1000},
    "initial": {"count": {"I": 10}},
    "time": {"stop": 20},
}
MIXED = {
    "model": "sirs",
    "engines": ["kmc", "ssa", "ode"],
    "parameters": {"k1": [0.5, 1, 2], "k2": 1, "k3": [0.05, 0.5], "d": [0, 1, 10]},
    "lattice": {"L": [20, 100, 300]},
    "initial": {"fraction": {"I": 0.01}},
    "time": {"stop": 100},
}
SMALL = {
    "model": "sirs",
    "engines": ["kmc"],
    "parameters": {"k1": 1, "k2": 1, "k3": 0.2},
    "lattice": {"L": 30},
    "initial": {"fraction": {"I": 0.05}},
    "time": {"stop": 20},
    "seeds": 4,
}


def timed(command: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began


def start(folder: Path, rounds: int, toy: bool) -> None:
    one = MIXED | {
        "engines": ["kmc"],
        "parameters": {"k1": 1, "k2": 1, "k3": 1},
        "lattice": {"L": 20},
    }
    runs = [measure(one, folder / f"one{k}.zarr", 1).seconds for k in range(rounds + 1)][1:]
    helps = [timed(episweep("--help")) for _ in range(rounds)]
    print(f"start    one run {spread(runs, ' s')}; --help {spread(helps, ' s')}")


def small(folder: Path, rounds: int, toy: bool) -> None:
    def call(name: str, workers: int | None) -> float:
        with contextlib.redirect_stderr(io.StringIO()):
            began = time.perf_counter()
            run(SMALL, folder / f"{name}.zarr", workers=workers)
            return time.perf_counter() - began

    call("first", None)
    pairs = [(call(f"here{k}", None), call(f"cluster{k}", 1)) for k in range(rounds)]
    here, cluster = np.array(pairs).T
    print(f"small    a second call takes {at_most(None, 0.1, ' s').beside(here, toy)}")
    print(f"small    through a cluster it takes {at_least(5).beside(cluster / here, toy)}")


def engine_seconds(spec: dict) -> float:
    """The processor time that the engines alone take over a spec."""
    study, seconds = load_study(spec), 0.0
    for name, grid in study.grids.items():
        study.engines[name].warm(grid.setting)
        batch, began = grid.batch(np.arange(grid.runs)), time.process_time()
        for _ in study.engines[name].solve(batch, QuietHost()):
            pass
        seconds += time.process_time() - began
    return seconds


def mixed(folder: Path, rounds: int, toy: bool) -> None:
    half = 1 if toy else 24
    spec = MIXED | {"seeds": 2 * half} | ({"time": {"stop": 2}} if toy else {})
    # Both cores are busy here too, since a core is slower when its neighbour works.
    halves = [spec | {"seeds": list(range(k * half, (k + 1) * half))} for k in range(2)]
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        sweeps, alone = [], [sum(pool.map(engine_seconds, halves)) / 2]
        for k in range(rounds):
            sweeps.append(measure(spec, folder / f"mixed{k}.zarr", 2).seconds)
            alone.append(sum(pool.map(engine_seconds, halves)) / 2)
    # The machine's speed drifts, so a sweep is set against the times before and after it.
    ratios = 2 * np.array(sweeps) / np.add(alone[:-1], alone[1:])
    ratio = at_most(1.1, 1.03).beside(ratios, toy)
    print(f"mixed    {ratio} the engines' own {spread(alone, ' s')}")


@functools.cache
def _short_study(seeds: int):
    study = load_study(SHORT | {"seeds": seeds})
    return study.engines["ssa"], study.grids["ssa"]


def one_run(k1: float, seed: int, seeds: int) -> np.ndarray:
    """The function that a user of xyzpy would sweep."""
    engine, grid = _short_study(seeds)
    number = np.searchsorted(grid.axes["k1"], k1) * seeds + seed
    (done,) = engine.solve(grid.batch(np.array([number])), QuietHost())
    return done.values["counts"][0]


def xyzpy_sweep(seeds: int, path: Path) -> None:
    import xyzpy

    dims = {"counts": ["time", "state"]}
    runner = xyzpy.Runner(one_run, ["counts"], var_dims=dims, constants={"seeds": seeds})
    combos = {"k1": _short_study(seeds)[1].axes["k1"].tolist(), "seed": range(seeds)}
    # Batches on disk are its way to spread many short runs, and like ours can be resumed.
    crop = runner.Crop(name="peer", parent_dir=str(path.parent), batchsize=seeds // 2)
    crop.sow_combos(combos, verbosity=0)
    crop.grow_missing(subprocess=False, num_workers=2, verbosity=0)
    crop.reap(verbosity=0).to_zarr(path, consolidated=False)


def xyzpy(folder: Path, rounds: int, toy: bool) -> None:
    seeds, ratios = 4 if toy else 2000, []
    for k in range(rounds):
        ours, theirs = folder / f"ours{k}.zarr", folder / f"theirs{k}.zarr"
        seconds = measure(SHORT | {"seeds": seeds}, ours, 2).seconds
        code = f"import sweep; sweep.xyzpy_sweep({seeds}, sweep.Path({str(theirs)!r}))"
        began = time.perf_counter()
        subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parent)
        ratios.append((time.perf_counter() - began) / seconds)
        counts = xr.open_zarr(ours, group="ssa").counts.squeeze("k2").squeeze("N")
        if not np.array_equal(counts, xr.open_zarr(theirs, consolidated=False).counts):
            sys.exit("ANSWERS DIFFER from xyzpy")
    print(f"xyzpy    takes {spread(ratios)} our {seconds:.1f} s for {10 * seeds:,} runs")


def million(folder: Path, rounds: int, toy: bool) -> None:
    for runs in [1000] if toy else [100_000, 1_000_000]:
        store = folder / f"{runs}.zarr"
        result = measure(SHORT | {"seeds": runs // 10}, store, 2)
        first = at_most(10, unit=" s").beside(result.first_result, toy)
        driver = at_most(1, unit=" GB").beside(result.driver_bytes / 1e9, toy)
        files = at_most(10_000, unit=" files").beside(result.files, toy)
        print(
            f"million  {runs:9,} runs in {result.seconds:.1f} s; first after {first}; "
            f"driver {driver}; {files}; status {timed(episweep('status', store)):.1f} s"
        )


def ten(folder: Path, rounds: int, toy: bool) -> None:
    shortest = SHORT | {
        "population": {"N": 20},
        "initial": {"count": {"I": 2}},
        "time": {"stop": 2, "step": 0.2},
    }
    for shape in ("seeds", "points"):
        results = []
        for runs in (1000, 2000) if toy else (10**6, 10**7):
            points = 10 if shape == "seeds" else runs // 100
            parameters = {"k1": {"linspace": [0.2, 1, points]}, "k2": 1}
            spec = shortest | {"parameters": parameters, "seeds": runs // points}
            result = measure(spec, store := folder / f"{shape}{runs}.zarr", 2)
            each = 1e6 * np.array([result.seconds, result.processor_seconds]) / runs
            results.append(np.array([*each, result.driver_bytes, result.all_bytes]))
            driver = at_most(None, 1, " GB").beside(result.driver_bytes / 1e9, toy)
            print(
                f"ten      {points:7,} points x {runs // points:9,} seeds: {each[0]:.1f} µs a run, "
                f"{each[1]:.1f} of processor time; driver {driver}, with "
                f"workers {result.all_bytes / 1e9:.2f}; {result.files:,} files; "
                f"run again {timed(episweep('run', store)):.1f} s",
                flush=True,
            )
        print("ten      ratios, in that order:", *np.round(results[1] / results[0], 2))
        if toy:
            break


def main() -> None:
    parts = {part.__name__: part for part in (start, small, mixed, xyzpy, million, ten)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--toy", action="store_true", help="small sizes, to see that it works")
    options = parser.parse_args()
    engine_seconds(MIXED | {"time": {"stop": 0.01}})  # Compiles.
    with tempfile.TemporaryDirectory() as folder:
        for name in options.parts:
            parts[name](Path(folder), 1 if options.toy else options.rounds, options.toy)
            sys.stdout.flush()


if __name__ == "__main__":
    main()
