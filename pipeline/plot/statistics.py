"""A statistic against one parameter, or over two."""

from collections.abc import Collection, Sequence
from typing import Any, get_args

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from episweep.analysis import summary
from episweep.analysis.mean_field import resting_point
from episweep.analysis.results import require_dimension
from episweep.errors import InputError
from episweep.plot import style
from episweep.plot.courses import family_keys
from episweep.plot.selection import At, View, known_name, view
from episweep.spec.figures import Statistic

_NAMES = {
    "peak_fraction": "peak infected fraction",
    "peak_time": "time of the peak",
    "final_size": "final size",
    "outbreak_duration": "duration of the outbreak",
    "end_fraction": "fraction {} at the end",
    "survival": "survival at the end",
    "qs_mean": "quasi-stationary fraction {}",
    "qs_lifetime": "quasi-stationary lifetime",
    "r0": "R0",
}


def curve(
    results: xr.DataTree,
    statistic: Statistic,
    *,
    x: str,
    by: str | None = None,
    states: Sequence[str] | None = None,
    log: bool = False,
    engines: Sequence[str] | None = None,
    at: At = None,
    ax: Axes | None = None,
) -> Axes:
    """A variable of `analysis.summary` against a parameter, with bars of one standard error.

    An engine that does not depend on the parameter is a level line.
    """
    shown, state = _view(results, statistic, [x, by], states, engines, at)
    ax, drawn = style.axes(ax), {}
    scattered = any(x in data.coords and x not in data.dims for data in shown.engines.values())
    for name, data, colour in shown.lines(by):
        if (found := _statistic(data, statistic, state)) is None:
            continue
        look: dict[str, Any] = {"linestyle": style.dashes(name, list(shown.engines))}
        if x not in data.coords:
            ax.axhline(float(found[0]), color=colour, linewidth=1.2, **look)
        else:
            if scattered or name in style.MARKERS or data[x].size < 8:
                look |= {
                    "marker": style.MARKERS.get(name, "x" if name == "ode" else "+"),
                    "markersize": 3.5,
                }
            look |= {"linestyle": "none"} if scattered else {}
            ax.errorbar(data[x], *found, color=colour, linewidth=1.2, elinewidth=0.8, **look)
            style.scale(ax.xaxis, data[x])
        drawn[style.engine_label(data)] = look
    if not drawn:
        raise _nowhere(statistic)
    family_keys(ax, shown, by)
    title = [*style.engine_keys(ax, drawn), *shown.held]
    if log:
        ax.set_yscale("log", nonpositive="mask")
    else:
        ax.update_datalim([(0, 0)], updatex=False)  # Or noise would fill a level curve's panel.
        ax.autoscale_view()
    return style.finish(ax, title, x, _label(statistic, state, shown.engines))


def heatmap(
    results: xr.DataTree,
    statistic: Statistic,
    *,
    x: str,
    y: str,
    states: Sequence[str] | None = None,
    log: bool = False,
    engines: Sequence[str] | None = None,
    at: At = None,
    ax: Axes | None = None,
) -> Axes:
    """A variable of `analysis.summary` over two parameters, in the first engine that has it.

    Parameters of cases give a dot for each case. Cells without a value are grey.
    """
    shown, state = _view(results, statistic, [x, y], states, engines, at)
    for data in shown.engines.values():
        if {x, y} <= set(data.coords) and (found := _statistic(data, statistic, state)):
            break
    else:
        raise _nowhere(statistic)
    values, ax = found[0], style.axes(ax)
    if log and not (values > 0).any():
        raise InputError(f"{statistic} is nowhere above 0, so it has no logarithm; leave out log")
    look: dict[str, Any] = {"cmap": "viridis", "norm": "log" if log else None, "rasterized": True}
    if x in values.dims and y in values.dims:
        require_dimension(values, x)
        require_dimension(values, y)
        edges = style.cell_edges(ax.xaxis, data[x]), style.cell_edges(ax.yaxis, data[y])
        colours: Any = ax.pcolormesh(*edges, values.transpose(y, x), **look)
        ax.set_facecolor("#e6e6e6")
    else:
        xs, ys, dots = (part.to_numpy().ravel() for part in xr.broadcast(data[x], data[y], values))
        colours = ax.scatter(xs, ys, c=dots, s=min(40, max(6000 / len(dots), 2)), **look)
    ax.figure.colorbar(colours, ax=ax, label=_label(statistic, state, [data.attrs["engine"]]))
    held = View(shown.spec, {"": data}, shown.at).held
    return style.finish(ax, [style.engine_label(data), *held], x, y)


def _view(
    results: xr.DataTree,
    statistic: str,
    keep: Sequence[str | None],
    states: Sequence[str] | None,
    engines: Sequence[str] | None,
    at: At,
) -> tuple[View, str]:
    known_name(statistic, get_args(Statistic), "statistic")
    shown = view(results, at, keep, engines)
    if shown.spec.cases and set(keep) & set(shown.spec.cases[0]):
        shown = view(results, at, [*keep, "case"], engines)
    return shown, shown.state(states)


def _statistic(
    data: xr.Dataset, name: str, state: str
) -> tuple[xr.DataArray, xr.DataArray | None] | None:
    """Values and errors, if an engine has any. The ODE's stable point stands in for `qs_mean`."""
    table = summary(data)
    if name == "qs_mean" and name not in table:
        table[name] = resting_point(data) if "equilibrium" in data else table["end_fraction"]
    if name not in table:
        return None
    table = table.sel(state=state)[[k for k in (name, f"{name}_stderr") if k in table]].compute()
    values = table[name].where(np.isfinite(table[name]))
    return (values, table.get(f"{name}_stderr")) if values.notnull().any() else None


def _label(statistic: str, state: str, engines: Collection[str]) -> str:
    if statistic == "qs_mean" and not style.MARKERS.keys() & set(engines):
        return f"long-time fraction {state}"
    return _NAMES[statistic].format(state)


def _nowhere(statistic: str) -> InputError:
    return InputError(f"no engine has a finite value of {statistic} there")
