"""The coordinates of a group: its axes' labels, and what else is known along them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from episweep.grid.axes import Grid
from episweep.store.draft import Draft
from episweep.variables import DIMENSIONS, VARIABLES, Variable

Coordinates = dict[str, tuple[tuple[str, ...], NDArray[Any]]]
"""Each one's dimensions and values."""


def coordinates(grid: Grid, axes: Mapping[str, NDArray[Any]], size: int = 0) -> Coordinates:
    """For a group with some axes. One of snapshots has no size axis, but one `size` on it."""
    found: Coordinates = {name: ((name,), labels) for name, labels in axes.items()}
    for name, (dims, values) in grid.coordinates().items():
        if size and grid.size_axis in dims:
            found[name] = dims[:-1], values[..., grid.axes[dims[-1]].tolist().index(size)]
        else:
            found[name] = dims, values
    if (dates := grid.spec.time.dates()) is not None:
        start = dates[0].astype(np.int64) - round(grid.setting.times[0] * 86400)
        found["date"] = ("time",), start + np.rint(axes["time"] * 86400).astype(np.int64)
    return found


def listed(labels: Coordinates, more: Iterable[str] = ()) -> dict[str, Any]:
    """The attribute by which xarray knows the coordinates that are no axes."""
    others = [name for name, (dims, _) in labels.items() if dims != (name,)] + sorted(more)
    return {"coordinates": " ".join(others)} if others else {}


def add_coordinates(draft: Draft, group: str, labels: Coordinates, grid: Grid) -> None:
    """Write them. Text is of variable length, as Zarr's specification wants."""
    parameters = grid.axes.keys() - {"case", "L", "N"} | grid.coordinates().keys()
    for name, (dims, values) in labels.items():
        if name in parameters:
            variable = Variable(f"parameter {name}", "model units")
        elif name.startswith("bin_"):
            variable = Variable(f"{name[4:]}, at the centre of the bin", "people")
        else:
            variable = DIMENSIONS.get(name) or VARIABLES[name]
        kinds = {"U": ("str", ""), "T": ("str", ""), "f": ("float64", np.nan), "i": ("int64", -2)}
        dtype, fill = kinds[values.dtype.kind]
        variable = replace(variable, dtype=dtype, fill=fill)
        chunks = [max(length, 1) for length in values.shape]
        draft.add_array(f"{group}/{name}", variable, dims, values.shape, chunks)
        draft.write(f"{group}/{name}", values)
