"""The last lines of a run: what was found, where it is, and how to open it."""

import json
import sys
from collections.abc import Hashable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from episweep.cli.listings import print_failures
from episweep.cli.table import print_table
from episweep.errors import counted, show
from episweep.store.store import Store, open_tree
from episweep.sweep.progress import duration
from episweep.sweep.running import Outcome
from episweep.sweep.status import doubts

_ROWS = 8


def print_findings(path: Path, outcome: Outcome) -> None:
    """Results go to stdout, and warnings and failures to stderr."""
    tree = open_tree(path, dask=False)
    engines = {k: node.to_dataset() for k, node in tree.children.items() if "engine" in node.attrs}
    for doubt in doubts(tree):
        print(doubt, file=sys.stderr)
    if outcome.done or outcome.reused:
        _print_peaks(engines)
    if outcome.failed:
        with redirect_stdout(sys.stderr):
            print_failures(Store(path))
            for engine in outcome.abandoned:
                print(f"All the runs of {engine} that were tried failed alike, so it was stopped.")
            print("The same command tries the failed runs again.")
    counts = [f"{counted(outcome.done, 'run')} done in {duration(outcome.seconds)}"]
    counts += [f"{outcome.reused:,} there already"] * bool(outcome.reused)
    counts += [f"{outcome.failed:,} failed"] * bool(outcome.failed)
    print(f"{', '.join(counts)}. Results are in {path}")
    quoted = json.dumps(str(path), ensure_ascii=False)
    print(f'Open them with xarray.open_datatree({quoted}, engine="zarr")')


def _print_peaks(engines: dict[str, xr.Dataset]) -> None:
    """A line for each value of one axis, with the others held."""
    axes: dict[Hashable, Any] = {}
    for results in engines.values():
        axes = {dim: results[dim].to_numpy() for dim in results["fraction"].dims[:-2]} | axes
    swept = [
        dim
        for results in engines.values()
        for dim in results["fraction"].dims[:-2]
        if len(axes[dim]) > 1
    ]
    along = "d" if "d" in swept else next(iter(swept), None)
    held = {dim: axes[dim][-1] for dim in swept if dim != along}
    values = axes[along] if along else np.array([""])
    values = values[np.unique(np.linspace(0, len(values) - 1, _ROWS).round().astype(int))]
    first = next(iter(engines.values()))
    states = first.attrs["infected"].split() or [str(first["state"][0].item())]
    rows = [
        [str(along or ""), *(f"{name} {what}" for what in ("peak", "at end") for name in engines)]
    ]
    for value in values.tolist():
        curves = [_curve(results, held | {along: value}, states) for results in engines.values()]
        numbers = [*(curve.max() for curve in curves), *(curve[-1] for curve in curves)]
        cells = ("-" if np.isnan(x) else f"{x:.4f}" if x > 1e-3 else f"{x:.2g}" for x in numbers)
        rows.append([show(value) if along else "", *cells])
    at = ", ".join(f"{dim} = {show(value.item())}" for dim, value in held.items())
    print(f"Mean fraction of {' + '.join(states)}{f' at {at}' if at else ''}:")
    print_table(rows)
    if restarted := [name for name, results in engines.items() if "restarts" in results]:
        print(f"Runs of {' and '.join(restarted)} restart at extinction, so they never die out.")


def _curve(results: xr.Dataset, labels: dict[Any, Any], states: list[str]) -> Any:
    fraction = results["fraction"]
    try:
        chosen = fraction.sel({dim: labels[dim] for dim in fraction.dims[:-2] if dim in labels})
    except KeyError:
        return np.array([np.nan])
    chosen = chosen.isel(dict.fromkeys(chosen.dims[:-2], -1))
    return chosen.sel(state=states).to_numpy().sum(axis=1)
