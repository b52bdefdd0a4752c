"""Survival, and the thresholds at which it changes."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from episweep.analysis import critical_point, survival_interval, survival_threshold
from episweep.analysis.criticality import crossing, size_dimension
from episweep.analysis.moments import moments, ratio_of
from episweep.analysis.results import require_dimension
from episweep.errors import InputError
from episweep.plot import style
from episweep.plot.clock import moment, time_label, value_axis
from episweep.plot.lines import family_keys
from episweep.plot.omissions import explain, gaps, mention
from episweep.plot.selection import At, during, engines_of, finished, ran, setting, view

_NEAR = 6
_SEEDS_A_BAND = 16
"""With fewer seeds than this for each line, the lines' intervals would hide one another."""


def survival(
    results: xr.DataTree,
    *,
    x: str | None = None,
    by: str | None = None,
    between: Sequence[float] | None = None,
    log: bool = False,
    engines: Sequence[str] | None = None,
    at: At = None,
    ax: Axes | None = None,
) -> Axes:
    """The share of runs with someone infected against time, with 95 % intervals if they fit.

    With `x`, that share at the last time against a parameter, and where it passes one half.
    """
    shown, ax = view(results, at, [x, by], engines, needs="survival"), style.axes(ax)
    findings, sampled = [], [data for data in shown.engines.values() if "seed" in data.dims]
    for name, whole, colour in shown.lines(by):
        data = during(ran(whole, x) if x else whole, between)
        look: dict[str, Any] = {"color": colour, "linewidth": 1.3}
        look["linestyle"] = shown.dashes(name)
        if x is None:
            ax.plot(data["time"], data["survival"], **look)
            lines = len(shown.families(by))
            if "seed" in data.dims and (lines < 2 or finished(data) >= _SEEDS_A_BAND * lines):
                band = survival_interval(data).compute()
                ends = band["ci_low"], band["ci_high"]
                ax.fill_between(data["time"], *ends, color=colour, alpha=0.13, linewidth=0)
                explain(ax, "Bands are 95 % intervals for that share.")
        elif x not in data.dims:
            shown.left_out[name] = f"no dependence on {x}"
        elif finding := _against(ax, data, x, look):
            finding = f"{name}, {finding}" if len(sampled) > 1 else finding
            findings.append(f"{setting(by, data[by])}: {finding}" if by and by in data else finding)
    family_keys(ax, shown, by)
    # Survival counts the first extinction, so restarts need no warning.
    looks = {name: {"linestyle": shown.dashes(name)} for name in shown.engines}
    looks = {name: look for name, look in looks.items() if name not in shown.left_out}
    title = [*style.engine_keys(ax, looks), *shown.held]
    value_axis(ax, whole[x] if x in data else data["time"], log)
    if x is None:
        return mention(
            style.finish(ax, title, time_label(ax, shown.spec), "survival"), shown.left_out
        )
    ax.set_xmargin(0.03)
    # The curves may pass through any corner, so the findings get room above them.
    ax.set_ylim(-0.03, max(ax.get_ylim()[1], 1.05 + 0.1 * len(findings)))
    ax.set_yticks(np.linspace(0, 1, 6))
    style.remark(ax, findings)
    style.finish(ax, title, x, f"survival at {moment(shown.spec, float(data['time'][-1]))}")
    return mention(ax, shown.left_out)


def _against(ax: Axes, data: xr.Dataset, x: str, look: dict[str, Any]) -> str:
    """Draw survival at the end, and say where its threshold is, if anywhere."""
    if "seeds_done" not in data:
        ax.plot(data[x], data["survival"].isel(time=-1), **look)
        return ""
    share = survival_interval(data.isel(time=-1)).compute()
    bars = [share["estimate"] - share["ci_low"], share["ci_high"] - share["estimate"]]
    ax.errorbar(data[x], share["estimate"], bars, marker="o", markersize=4, elinewidth=0.6, **look)
    explain(ax, "Bars are 95 % intervals for that share.")
    half = survival_threshold(data, x).compute()
    if np.isnan(half["estimate"]):
        return ""
    ends = np.clip([half["ci_low"], half["ci_high"]], float(data[x].min()), float(data[x].max()))
    ax.axvspan(*ends, color=look["color"], alpha=0.13, linewidth=0)
    explain(ax, "An upright band is the 95 % interval for where it is one half.")
    explain(ax, "After ± stands one standard error.")
    return f"half at {x} = {_stated(half)}"


def threshold(
    results: xr.DataTree,
    *,
    x: str,
    engines: Sequence[str] | None = None,
    at: At = None,
    ax: Axes | None = None,
) -> Axes:
    """The `analysis.moment_ratio` of each size against a parameter, and where they cross."""
    shown = view(results, at, [x, *_sizes(results)], engines, needs="counts")
    name = min(shown.engines, key=lambda name: x not in shown.engines[name].dims)
    shown, data = shown.only(name), ran(shown.engines[name], x)
    require_dimension(data["status"], x)
    size, measured = size_dimension(data), moments(data).compute()
    ratio = ratio_of(measured)
    found, ax = crossing(data, measured, x), style.axes(ax)
    for label, text, colour in shown.families(size):
        one = ratio.sel({size: label})
        look: dict[str, Any] = {"color": colour, "marker": "o", "markersize": 3.5}
        ax.errorbar(data[x], one["estimate"], one["stderr"], linewidth=1.2, **look)
        style.key(ax, text, linewidth=1.2, **look)
    explain(ax, "Bars are one standard error.")
    if (ratio["estimate"].notnull() & ratio["stderr"].isnull()).any():
        explain(ax, "A point without a bar needs more seeds to have an error.")
    if np.isnan(middle := float(found["estimate"])):
        style.remark(ax, textwrap.wrap(f"no threshold: {found['reason'].item()}", 40))
    else:
        error = float(found["stderr"].fillna(0))
        ax.axvspan(middle - error, middle + error, color=style.INK, alpha=0.1, linewidth=0)
        explain(ax, "The upright band is the threshold, give or take one standard error.")
        ax.axvline(middle, color=style.INK, linewidth=0.6)
        style.remark(ax, [f"threshold {x} = {_stated(found)}"])
        if shown.spec.refine and data.sizes[x] > _NEAR:
            _close_in(ax, ratio["estimate"], x, middle)
    style.scale(ax.xaxis, data[x])
    formula = ratio.attrs["formula"].translate({ord("<"): r"\langle ", ord(">"): r"\rangle "})
    title = [style.engine_label(data), *shown.held]
    style.finish(ax, title, x, f"moment ratio ${formula.replace(' or ', '$ or $')}$")
    return mention(ax, gaps(name, ratio["estimate"], ratio["reason"]) | shown.left_out)


def _close_in(ax: Axes, values: xr.DataArray, x: str, middle: float) -> None:
    """Show only the values nearest to a threshold, which on the whole axis would be one blot."""
    near = values.isel({x: np.argsort(abs(values[x].to_numpy() - middle))[:_NEAR]})
    for limit, part, above in ((ax.set_xlim, near[x], 0.05), (ax.set_ylim, near, 0.2)):
        low, high = float(part.min()), float(part.max())
        limit(low - 0.05 * (high - low), high + above * (high - low))
    explain(ax, f"Only the {_NEAR} values of {x} nearest to it are in view.")


def threshold_line(
    results: xr.DataTree,
    *,
    x: str,
    y: str,
    engines: Sequence[str] | None = None,
    at: At = None,
    ax: Axes | None = None,
) -> Axes:
    """Each engine's `analysis.critical_point` in the parameter `y`, against another."""
    shown = view(results, at, [x, y, *_sizes(results)], engines, needs="peak_fraction")
    lines, left_out = {}, shown.left_out
    for name, data in shown.engines.items():
        try:
            line = critical_point(data, y).compute()
        except InputError as error:
            left_out[name] = str(error) if y in data.dims else f"no dependence on {y}"
            continue
        # An equation gains a size where the start is a count, and then the largest is nearest.
        line = line.isel({size: -1 for size in "LN" if size in line.dims and size != x})
        left_out |= gaps(name, line["estimate"], line["reason"], x)
        if line["estimate"].count():
            lines[name] = line
    if not lines:
        reasons = ", ".join(f"{name} ({why})" for name, why in left_out.items())
        raise InputError(f"no engine has a threshold in {y}: {reasons}")
    ax = style.axes(ax)
    for name, line in lines.items():
        look: dict[str, Any] = {"color": style.INK, "linewidth": 1.2, "markersize": 4}
        look |= {"linestyle": style.dashes(name, list(lines)), "marker": style.MARKERS.get(name)}
        if x in line.dims:
            ax.errorbar(line[x], line["estimate"], line["stderr"].fillna(0), **look)
            style.scale(ax.xaxis, line[x])
            if (line["stderr"] > 0).any():
                explain(ax, "Bars are one standard error.")
        else:
            ax.axhline(float(line["estimate"]), **look)
        style.key(ax, name, **look)
    return mention(style.finish(ax, shown.held, x, f"threshold in {y}"), left_out)


def _sizes(results: xr.DataTree) -> list[str]:
    return [size for size in "LN" if any(size in d.dims for d in engines_of(results).values())]


def _stated(found: xr.Dataset) -> str:
    return style.with_error(float(found["estimate"]), float(found["stderr"]))
