"""episweep from Python."""

import numbers
import os
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from episweep.errors import InputError, counted
from episweep.store.store import open_tree

if TYPE_CHECKING:
    from distributed import Client


def run(
    spec: str | os.PathLike[str] | Mapping[str, Any],
    store: str | os.PathLike[str] | None = None,
    *,
    client: "Client | None" = None,
    workers: int | None = None,
) -> xr.DataTree:
    """Do the runs of a spec that the store lacks, and return its results, one node per engine.

    `spec` is a file, a shipped experiment's name, a store or a dict. `store` defaults to the
    spec's name with `.zarr`, in the working folder. Tasks go to the Dask `client`, or to so many
    local `workers` (default: one per core).

    Raises `InputError` before anything is written, and `SweepError` if the sweep cannot go on.
    Runs that fail give a warning; `status` and `failure` in the results say which and why.
    """
    from episweep.sweep.pool import LocalPool, Pool
    from episweep.sweep.request import request
    from episweep.sweep.running import sweep
    from episweep.sweep.status import doubts

    if client is not None and workers is not None:
        raise InputError("give client or workers, not both")
    if workers is not None and (not isinstance(workers, numbers.Integral) or workers < 1):
        raise InputError(f"workers is {workers!r}; give a whole number from 1")
    study, path = request(spec, store)
    outcome = sweep(study, path, LocalPool(workers) if client is None else Pool(client))
    results = open_tree(path)
    if outcome.failed:
        message = f"{counted(outcome.failed, 'run')} failed; `episweep status {path}` says why"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    for doubt in doubts(results):
        print(doubt, file=sys.stderr)
    return results


def open_results(store: str | os.PathLike[str]) -> xr.DataTree:
    """Read a store lazily, finished or not. What has not run is NaN."""
    return open_tree(Path(store))
