"""Snapshots made by hand."""

import numpy as np
import xarray as xr


def snapshots(sites, times=None, boundary="periodic", block=1):
    """A snapshots node of S, I and R from (time, y, x) state indices, or (y, x) without times."""
    *_, rows, columns = sites.shape
    dims = ("time", "y", "x") if times is not None else ("y", "x")
    picture = xr.DataArray(sites.astype("float32"), dims=dims, attrs={"flag_meanings": "S I R"})
    picture = picture.assign_coords(y=np.arange(rows), x=np.arange(columns))
    if times is not None:
        picture = picture.assign_coords(time=np.asarray(times, dtype=float))
    if block > 1:
        layers = picture == xr.DataArray([0, 1, 2], {"state": list("SIR")})
        picture = layers.coarsen(y=block, x=block).mean()
    facts = {"rows": rows, "columns": columns, "boundary": boundary, "block": block}
    return xr.Dataset({"snapshot": picture}, attrs=facts | {"infected": "I"})
