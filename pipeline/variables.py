"""Every variable and dimension of a store, declared once."""

from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from episweep.grid.points import Setting
from episweep.reasons import Reason

PENDING, DONE, FAILED = 0, 1, 2
FEW_SURVIVORS, DRIFTING, SHORT_RUNS, UNSTEADY, NEEDLESS_RESTARTS = 1, 2, 3, 4, 5
"""Values of `status`, and of `qs_warning`."""
QS_WARNINGS = {
    FEW_SURVIVORS: "few runs survive (add seeds, or use method: restart)",
    DRIFTING: "the window is still drifting (run longer, or raise burn_in)",
    SHORT_RUNS: "the runs are too short for the restart method, whose bias may exceed the error "
    "or leave it unknown (run longer, with fewer seeds)",
    UNSTEADY: "rates change in time within the window, or a trigger can change them, so no state "
    "is stationary",
    NEEDLESS_RESTARTS: "runs were restarted although infection is imported "
    "(use method: conditioned)",
}
PERCENTILES = (5, 25, 50, 75, 95)
FIXED_POINTS = ("disease_free", "endemic")
TIME_UNIT = "model time"


@dataclass(frozen=True)
class Variable:
    """A variable. Its dimensions follow the parameters', and `seed` where it has one."""

    long_name: str
    units: str = "1"
    dims: tuple[str, ...] = ()
    dtype: str = "float64"
    fill: Any = np.nan
    """What stands where nothing has run. xarray reads -1 as NaN."""
    attrs: dict[str, Any] = field(default_factory=dict)


def _flags(*meanings: str) -> dict[str, Any]:
    return {"flag_values": list(range(len(meanings))), "flag_meanings": " ".join(meanings)}


def _reason(what: str) -> Variable:
    meanings = (reason.name.lower() for reason in Reason)
    return Variable(f"why {what} not given", "1", (), "int8", -1, _flags(*meanings))


_COURSE = ("time", "state")
_MODES = ("fixed_point", "mode")
_RATE = f"1 / {TIME_UNIT}"
_KINDS = ("absent", "stable_node", "stable_focus", "saddle", "unstable", "non_hyperbolic")
_UNSETTLED = ("none", "few_survivors", "drifting", "short_runs", "unsteady", "needless_restarts")
_GROUPED = ("time", "group", "state")

_FIRST_VARIABLES = {
    "status": Variable("state of the run", "1", (), "int8", 0, _flags("pending", "done", "failed")),
    "failure": Variable("why the run failed", "1", (), "str", ""),
    "algorithm_version": Variable("version of the engine that made the run", "1", (), "int16", -1),
    "checksum": Variable("CRC-32 of the run's results", "1", (), "int64", -1),
    "counts": Variable("people in each state", "people", _COURSE, "int32", -1),
    "restarts": Variable("jumps back from extinction so far", "1", ("time",), "int64", -1),
    "peak_fraction": Variable("largest infected fraction of the run"),
    "peak_time": Variable("time of the largest infected fraction", TIME_UNIT),
    "extinction_time": Variable("first sample time with no one infected", TIME_UNIT),
    "fraction": Variable("fraction of the population", "1", _COURSE),
    "fraction_std": Variable("standard deviation of the fraction between runs", "1", _COURSE),
    "fraction_percentile": Variable("percentile of the fraction", "1", ("percentile", *_COURSE)),
    "survival": Variable("share of runs with someone infected", "1", ("time",)),
    "seeds_done": Variable("runs in the statistics", "1", (), "int32", 0),
    "qs_mean": Variable("quasi-stationary mean fraction", "1", ("state",)),
    "qs_std": Variable("quasi-stationary standard deviation of the fraction", "1", ("state",)),
    "qs_stderr": Variable("standard error of the quasi-stationary mean", "1", ("state",)),
    "qs_lifetime": Variable("mean time to extinction from the quasi-stationary state", TIME_UNIT),
    "qs_lifetime_stderr": Variable("standard error of the lifetime", TIME_UNIT),
    "qs_burn_in": Variable("start of the quasi-stationary window", TIME_UNIT),
    "qs_warning": Variable(
        "reason to doubt the statistics", "1", (), "int8", -1, _flags(*_UNSETTLED)
    ),
    "r0": Variable("basic reproduction number"),
    "equilibrium": Variable("fraction at the fixed point", "1", ("fixed_point", "state")),
    "eigenvalue_real": Variable("real part of the eigenvalue", _RATE, _MODES),
    "eigenvalue_imag": Variable("imaginary part of the eigenvalue", _RATE, _MODES),
    "stability": Variable(
        "kind of fixed point", "1", ("fixed_point",), "int8", -1, _flags(*_KINDS)
    ),
}

VARIABLES = _FIRST_VARIABLES | {
    "r_effective": Variable("effective reproduction number", "1", ("time",)),
    "r_effective_start": Variable("effective reproduction number at the start"),
    "cumulative_infections": Variable("infections since the start, over N", "1", ("time",)),
    "r0_reason": _reason("r0 is"),
    "equilibrium_reason": _reason("the fixed points are"),
    "qs_reason": _reason("the quasi-stationary statistics are"),
    "final_size_reason": _reason("the final size is"),
    "final_size_offset": Variable("constant term of the final size"),
    "final_size_weight": Variable("weight of the last sample in the final size", "1", ("state",)),
    "final_size_first_weight": Variable(
        "weight of the sample at the start in the final size", "1", ("state",)
    ),
    "final_size_counter_weight": Variable("weight of the counter in it", "1", ("counter",)),
    "counter_counts": Variable(
        "events since the start", "events", ("time", "counter"), "int64", -1
    ),
    "counter_fraction": Variable("events since the start, over N", "1", ("time", "counter")),
    "trigger_counts": Variable("times that it has acted", "1", ("time", "trigger"), "int32", -1),
    "trigger_time": Variable("time at which it first acted", TIME_UNIT, ("trigger",)),
    "group_counts": Variable("people of the group in each state", "people", _GROUPED, "int32", -1),
    "radius_squared": Variable(
        "mean squared distance of the infected from the centre", "bond lengths squared", ("time",)
    ),
    "group_size": Variable("people in the group", "people", ("group",)),
    "group_fraction": Variable("fraction of the group", "1", _GROUPED),
    "edge_count": Variable("edges of the run's graph"),
    "edges": Variable("edges of the graph"),
    "mean_degree": Variable("mean degree, by weight if there are weights"),
}
"""A parameter may bear the name of one that format 1 did not have; see `free_name`."""

_FIRST_DIMENSIONS = {
    "case": Variable("case"),
    "L": Variable("rows of the lattice", "sites"),
    "N": Variable("population", "people"),
    "seed": Variable("seed"),
    "time": Variable("time", TIME_UNIT),
    "state": Variable("state"),
    "percentile": Variable("percentile", "percent"),
    "fixed_point": Variable("fixed point"),
    "mode": Variable("mode"),
    "y": Variable("row", "sites"),
    "x": Variable("column", "sites"),
}

DIMENSIONS = _FIRST_DIMENSIONS | {
    "counter": Variable("counter"),
    "trigger": Variable("trigger"),
    "group": Variable("group"),
    "z": Variable("plane", "sites"),
    "node": Variable("node", dtype="str", fill=""),
    "date": Variable("date", "seconds since 1970-01-01", attrs={"calendar": "proleptic_gregorian"}),
}
"""Those that format 1 did not have are reserved only in a spec that uses them."""

DERIVED = {
    "final_size": Variable("final size"),
    "outbreak_duration": Variable("duration of the outbreak", TIME_UNIT),
    "end_fraction": Variable("fraction at the end"),
    "estimate": Variable("estimate"),
    "stderr": Variable("standard error"),
    "ci_low": Variable("lower end of the confidence interval"),
    "ci_high": Variable("upper end of the confidence interval"),
    "engine": Variable("engine"),
}
"""What analyses and exports set beside the parameters."""


def variables_of(setting: Setting) -> dict[str, Variable]:
    """All the variables that an engine could have, its histograms among them."""
    return VARIABLES | {
        setting.histogram_name(states): Variable(
            "quasi-stationary probability",
            dims=tuple(f"bin_{setting.named.states[state]}" for state in states),
        )
        for states in setting.histograms
    }


def free_name(name: str, parameters: Container[object]) -> str:
    """What a variable is called among some parameters: it gives way, with a trailing `_`."""
    while name in parameters:
        name += "_"
    return name


def is_reserved(name: str, dimensions: Iterable[str] = ()) -> bool:
    """Whether a parameter of this name would collide with the store's, or hide one of xarray's.

    `dimensions` are those of the optional ones, such as "counter", that the spec uses.
    """
    import xarray as xr

    others = ("snapshot", "snapshots", "sites", "infected", *dimensions)
    ours = name in {*_FIRST_VARIABLES, *_FIRST_DIMENSIONS, *DERIVED, *others}
    # A dataset has no T, and T is the usual name for a time.
    theirs = name != "T" and (hasattr(xr.DataArray, name) or hasattr(xr.Dataset, name))
    return ours or theirs or name.startswith(("bin_", "qs_histogram_", "__"))
