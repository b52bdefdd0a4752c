"""Kill a growing sweep at random moments, and check that nothing is lost or done twice.

python benchmarks/kills.py [--kills 50] [--seed 0]

Each attempt is the real command with its own workers, ended by SIGKILL to all of them. The spec
grows as the kills go on, so some of them land in an extension. The exit code is 1 on any loss.
"""

import argparse
import json
import os
import random
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from episweep.store.files import beside, locate
from episweep.store.store import Store


def spec(step: int) -> dict:
    return {
        "model": "sirs",
        "engines": ["kmc", "ssa", "ode"],
        "parameters": {"k1": [1 + 1 / (k + 1) for k in range(step + 1)], "k2": 1, "k3": 0.5},
        "lattice": {"L": 60},
        "initial": {"fraction": {"I": 0.05}},
        "time": {"stop": 150},
        "seeds": 150,
        "snapshots": {"times": [50, 150]},
    }


def start(folder: Path, step: int, store: str) -> subprocess.Popen:
    (folder / "spec.json").write_text(json.dumps(spec(step)))
    command = [sys.executable, "-m", "episweep", "run", "spec.json", "-o", store, "--workers", "2"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen(command, cwd=folder, start_new_session=True, **pipes)


def finished(path: Path) -> int:
    if not locate(path).exists():
        return 0
    xr.open_datatree(locate(path), engine="zarr").load()  # Stock xarray reads it at any moment.
    store = Store(path)
    return sum(int((store.status(engine) == 1).sum()) for engine in store.groups)


def moment(path: Path) -> str:
    if beside(path, "new").exists() or beside(path, "old").exists():
        return "extending" if locate(path).exists() else "creating"
    if any(path.glob(".work/parts-*/*")):
        return "with parts unmerged"
    return "running" if any(path.glob(".work/scratch/*")) else "starting or ending"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    dice, moments = random.Random(options.seed), Counter()
    with tempfile.TemporaryDirectory() as name:
        folder, step, kept = Path(name), 0, 0
        path = folder / "killed.zarr"
        start(folder, 0, "warm.zarr").communicate()
        while moments.total() < options.kills:
            with start(folder, step, path.name) as process:
                first = process.stdout.readline()  # Printed just before the store is touched.
                with suppress(subprocess.TimeoutExpired):
                    process.wait(dice.choice([0.7, 4]) * dice.random())
                if process.poll() is None:
                    os.killpg(process.pid, signal.SIGKILL)
                    time.sleep(0.1)
                    moments[moment(path)] += 1
                elif process.returncode:
                    print(first, process.stdout.read())
                    return 1
            if planned := re.match(r"([0-9,]+) runs? to do", first):
                planned_runs, whole = int(planned[1].replace(",", "")), 301 * (step + 1)
                if planned_runs != whole - kept:
                    print(f"{whole - kept} runs were missing, but {planned_runs} were to be done")
                    return 1
            if (now := finished(path)) < kept:
                print(f"{kept - now} finished runs were lost")
                return 1
            kept = now
            step += kept == 301 * (step + 1) or dice.random() < 0.1
        for store in (path.name, "unbroken.zarr"):
            start(folder, step, store).communicate()
        one, other = (xr.open_datatree(p, engine="zarr") for p in (path, folder / "unbroken.zarr"))
        for group in other.groups[1:]:
            xr.testing.assert_identical(one[group].to_dataset(), other[group].to_dataset())
        runs = sum(int(np.sum(one[name].status == 1)) for name in ("kmc", "ssa", "ode"))
    print(
        f"{options.kills} kills ({', '.join(f'{n} {when}' for when, n in moments.most_common())})"
    )
    print(f"All {runs:,} runs equal an unbroken sweep's; none was lost or done twice.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
