"""Time a sweep of the SIRS mean field over 10,000 points, in turn with a loop over `solve_ivp`.

python benchmarks/ode.py [--rounds 5] [--toy]

"solved" is the engine alone, in processor time. "stored" is `episweep.run` with one warm worker,
from the spec to a finished store, by the wall clock, and "in place" is the same with no client.
All include the fixed points, which the peer does not compute. The peer is timed on an even sample
of the points, with its quickest method, two variables instead of three, and rtol 1e-8. The exit
code is 1 if the answers differ.
"""

import argparse
import contextlib
import io
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from aims import at_least, spread
from distributed import Client
from hosts import QuietHost
from scipy.integrate import solve_ivp

import episweep
from episweep.study import load_study

TIMES = np.arange(1.0, 101.0)
START = 0.01
PEER_POINTS = 100
STORED = at_least(100, 300)


def sweep(side: int) -> dict:
    k1, k3 = {"linspace": [0.1, 2, side]}, {"logspace": [0.005, 0.5, side]}
    return {
        "model": "sirs",
        "engines": ["ode"],
        "parameters": {"k1": k1, "k2": 1, "k3": k3},
        "initial": {"fraction": {"I": START}},
        "time": {"points": TIMES.tolist()},
    }


def run_peer(rates: np.ndarray, method: str) -> tuple[float, np.ndarray]:
    """Seconds for each point, and I and R at each sample. `rates` holds rows of k1 and k3."""

    def slope(_, y, beta, k3):
        infected, recovered = y.tolist()
        return beta * infected * (1 - infected - recovered) - infected, infected - k3 * recovered

    # An ordinary atol on I would lose the troughs, and with them the time of the next wave.
    options = {"method": method, "t_eval": TIMES, "rtol": 1e-8, "atol": [1e-60, 1e-12]}
    began = time.process_time()
    paths = [
        solve_ivp(slope, (0, TIMES[-1]), [START, 0], args=(4 * k1, k3), **options).y.T
        for k1, k3 in rates.tolist()
    ]
    return (time.process_time() - began) / len(rates), np.array(paths)


def run_solved(engine, batch) -> tuple[float, np.ndarray]:
    """Seconds for each point, and the fractions."""
    began = time.process_time()
    pieces = list(engine.solve(batch, QuietHost()))
    seconds = (time.process_time() - began) / len(batch)
    return seconds, np.concatenate([piece.values["fraction"] for piece in pieces])


def run_stored(spec: dict, client: Client | None) -> tuple[float, np.ndarray, np.ndarray]:
    """The same through a new store, and the k1 and k3 of each point."""
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        began = time.perf_counter()
        results = episweep.run(spec, Path(folder) / "ode.zarr", client=client)
        seconds = time.perf_counter() - began
        fraction = results["ode"]["fraction"].squeeze("k2").stack(point=["k1", "k3"])
        rates = np.column_stack([fraction["k1"], fraction["k3"]])
        return seconds / len(rates), fraction.transpose("point", ...).to_numpy(), rates


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--toy", action="store_true", help="a small grid, to see that it works")
    options = parser.parse_args()
    spec = sweep(4 if options.toy else 100)
    study = load_study(spec)
    engine, grid = study.engines["ode"], study.grids["ode"]
    batch = grid.batch(np.arange(grid.runs))

    began = time.process_time()
    engine.warm(batch.points.setting)
    print(f"compiling or loading ode: {time.process_time() - began:.1f} s", flush=True)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=1, **loopback) as client:
        _, _, rates = run_stored(spec, client)
        # A stride that shares no factor with the grid's side visits every k3.
        sample = slice(None, None, len(rates) // PEER_POINTS + 1)
        trial = rates[sample][::8]
        method = min(["LSODA", "DOP853", "RK45"], key=lambda name: run_peer(trial, name)[0])
        rounds = [
            (
                run_peer(rates[sample], method),
                run_solved(engine, batch),
                run_stored(spec, client),
                run_stored(spec, None),
            )
            for _ in range(options.rounds)
        ]

    peer, *ours = np.array([[result[0] for result in results] for results in rounds]).T
    print(f"{len(batch):,} points; solve_ivp ({method}) takes {1e3 * np.median(peer):.2f} ms each")
    expected, agreed = rounds[0][0][1], True
    for name, seconds, result in zip(
        ["solved", "stored", "in place"], ours, rounds[0][1:], strict=True
    ):
        ratios = peer / seconds
        ratio = spread(ratios) if name == "solved" else STORED.beside(ratios, options.toy)
        gap = np.abs(result[1][sample, :, 1:] / expected - 1).max()
        agreed &= bool(gap < 1e-4)
        print(
            f"{name:8} {1e6 * np.median(seconds):7.1f} us a point; against solve_ivp {ratio}; "
            f"largest relative difference {gap:.0e}"
        )
    if not agreed:
        print("ANSWERS DIFFER")
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
