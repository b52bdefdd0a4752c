"""A small study, and ways to look at stores and at sweeps in other processes."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import xarray as xr

SPEC = {
    "model": "sirs",
    "engines": ["kmc", "ssa", "ode"],
    "parameters": {"k1": [1, 2], "k2": 1, "k3": 0.5},
    "lattice": {"L": 8},
    "initial": {"fraction": {"I": 0.1}},
    "time": {"stop": 6, "step": 0.5},
    "seeds": 6,
}


def varied(spec=SPEC, parameters=(), **keys):
    """A spec with other parameters or keys."""
    return {**spec, **keys, "parameters": {**spec["parameters"], **dict(parameters)}}


def written(folder, spec, name="sweep.json"):
    """A spec as a file."""
    (folder / name).write_text(json.dumps(spec))
    return folder / name


def stock(path):
    """A store as xarray alone reads it."""
    return xr.open_datatree(path, engine="zarr", chunks=None).load()


def assert_same(one, other):
    """Two trees hold the same, apart from the root's provenance."""
    assert sorted(one.groups) == sorted(other.groups)
    for group in one.groups[1:]:
        xr.testing.assert_identical(one[group].to_dataset(), other[group].to_dataset())


def computed(tree):
    """How many runs each sweep into a store made."""
    return [entry["runs"] for entry in json.loads(tree.attrs["history"])]


def wait_for(condition, process=None):
    """Poll until something holds, and give it. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + 240
    while not (value := condition()):
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


@contextmanager
def started(*arguments, prelude="", **options):
    """The command in a process group of its own, which is gone afterwards."""
    code = f"{prelude}\nfrom episweep.cli import main\nmain()"
    with subprocess.Popen(
        [sys.executable, "-c", code, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **options,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
