"""A few numbers for each run, and for each point of a sweep."""

import numpy as np
import xarray as xr

from episweep.analysis.intervals import confidence_interval, survival_interval
from episweep.analysis.results import Results, infected_states, labelled, node, restarted
from episweep.analysis.runs import fractions, infected, plain_runs
from episweep.variables import DERIVED, DONE, VARIABLES

_ROUNDING = 1e-10


def outbreak(results: Results, level: float | None = None) -> xr.Dataset:
    """Each run's `peak_fraction`, `peak_time`, `final_size` and `outbreak_duration`.

    The duration is the first sample time from which the infected fraction stays below `level`
    (default: where it began); NaN if it has not by the end.
    """
    data = plain_runs(results, "peak_fraction")
    sick, times = infected(data), data["time"]
    going = sick >= (sick.isel(time=0, drop=True) if level is None else level)
    over = times.shift(time=-1, fill_value=np.inf).where(going, -np.inf).max("time")
    derived = {"final_size": final_size(data), "outbreak_duration": over.where(np.isfinite(over))}
    return data[["peak_fraction", "peak_time"]].assign(
        {name: _described(values, name) for name, values in derived.items()}
    )


def final_size(data: xr.Dataset) -> xr.DataArray:
    """(..., seed): the share that has been infected: those who still are, and those added to R.

    Without an R, any state but the first and the infected ones counts as recovered. NaN where
    their sum is seen to fall, since counts do not tell how many have lost their immunity or died.
    """
    states, sick = data["state"].to_numpy().tolist(), infected_states(data)
    recovered = [state for state in (["R"] if "R" in states else states[1:]) if state not in sick]
    course = fractions(data)
    reached = course.sel(state=sick + recovered).sum("state", skipna=False)
    immune = course.isel(time=0, drop=True).sel(state=recovered).sum("state", skipna=False)
    falls = (reached.diff("time") < -_ROUNDING).any("time")
    return (reached.isel(time=-1, drop=True) - immune).where(~falls)


def summary(results: Results) -> xr.Dataset:
    """For each point, the statistics that its engine has; sampled ones with `NAME_stderr`.

    They are `end_fraction`, `survival` at the end, those of `outbreak` averaged over the runs,
    `qs_mean`, `qs_lifetime` and `r0`.
    """
    data = node(results, "fraction")
    end, sampled = data.isel(time=-1, drop=True), "seed" in data.dims
    found = {"end_fraction": end["fraction"]}
    errors: dict[str, xr.DataArray] = {}
    if sampled:
        errors["end_fraction"] = end["fraction_std"] / data["seeds_done"].clip(1) ** 0.5
        errors["survival"] = survival_interval(end)["stderr"]
        errors |= {"qs_mean": data["qs_stderr"], "qs_lifetime": data["qs_lifetime_stderr"]}
    if "peak_fraction" in data and data.attrs["infected"] and not restarted(data):
        for name, values in outbreak(data).items():
            found[str(name)] = values
            if sampled:
                # A mean over just the outbreaks that have ended would be too short.
                whole = values.count("seed") == (data["status"] == DONE).sum("seed")
                mean = confidence_interval(values).where(whole)
                found[str(name)], errors[str(name)] = mean["estimate"], mean["stderr"]
    found |= {k: end[k] for k in ("survival", "qs_mean", "qs_lifetime", "r0") if k in data}
    variables = {}
    for name, values in found.items():
        variables[name] = values = _described(values, name)
        if name in errors:
            error = f"{name}_stderr"
            variables[error] = labelled(errors[name], error, "standard error", values.units)
    return xr.Dataset(variables, attrs=data.attrs)


def _described(values: xr.DataArray, name: str) -> xr.DataArray:
    variable = (VARIABLES | DERIVED)[name]
    return labelled(values, name, variable.long_name, variable.units)
