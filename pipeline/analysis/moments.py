"""Ratios of moments which, at the epidemic threshold, do not depend on size."""

import numpy as np
import xarray as xr

from episweep.analysis.final_size import final_size
from episweep.analysis.intervals import estimates, explained
from episweep.analysis.results import Results, each, node, restarted
from episweep.analysis.runs import infected
from episweep.kernels.primitives.arrays import Flags, Floats
from episweep.store import batches
from episweep.variables import DONE, FEW_SURVIVORS

_FORMULAS = {True: "<n^2> / <n>^2", False: "<s> <s^3> / <s^2>^2"}
PENDING, _DEAD, _UNSTEADY, _UNKNOWN, _UNFINISHED, _FEW_LARGE = range(1, 7)
REASONS = {
    PENDING: "no run has finished",
    _DEAD: "no run is alive in the window; use method: restart",
    _UNSTEADY: "there is no quasi-stationary state; see qs_warning",
    _UNKNOWN: "the runs give no final size",
    _UNFINISHED: "outbreaks are still going on at the end; run longer",
    _FEW_LARGE: "too few outbreaks are large for the ratio to have an error; add seeds",
}
_GOING_ON = 0.002
"""An outbreak is not over while this share of those that it reached are still infected."""
_TOLERATED = 0.1
"""The share of the second moment that may come from such outbreaks."""
_TAIL = 10
"""How many of the largest outbreaks show how fast the tail falls."""
_BEYOND = 3.0
"""How many times the length of that tail an unseen outbreak may exceed the largest by."""
_ENOUGH_LARGE = 30
"""Outbreaks above <s^2> / <s>. Fewer do not show the tail."""


def moment_ratio(results: Results) -> xr.Dataset:
    """The `estimate` and `stderr` of a ratio that, at the threshold, does not depend on size.

    At a point where infection recurs it is <n^2> / <n>^2 for the quasi-stationary number infected.
    At any other it is <s> <s^3> / <s^2>^2 for the final size of outbreaks, which should start from
    one person. Either way the powers of size cancel, so no critical exponent is assumed.
    `reason` says why the estimate, or only its error, is NaN.
    """
    return ratio_of(moments(node(results, "counts")))


def ratio_of(found: xr.Dataset) -> xr.Dataset:
    """`moment_ratio`, from `moments`."""
    stderr = (found["ratio_stderr"] ** 2 + found["unseen"] ** 2) ** 0.5
    ratio = estimates(estimate=found["ratio"], stderr=stderr)
    code = found["code"].where((found["code"] > 0) | found["unseen"].notnull(), _FEW_LARGE)
    return explained(ratio, code, REASONS).assign_attrs(found.attrs)


def moments(data: xr.Dataset) -> xr.Dataset:
    """For each point: `ratio` and `scale` with their `_stderr`, `unseen`, `recurs` and `people`.

    The scale is <n> or <s^2> / <s>, in people. `code` is 0, or a key of `REASONS`.
    """
    done = (data["status"] == DONE).any("seed")
    # The store leaves the mean out without a warning only where infection cannot recur.
    known = data["qs_mean"].notnull().any("state")
    recurs = (known | (data["qs_warning"] > 0)).compute()
    kinds = [kind for kind in _FORMULAS if ((recurs == kind) & done).any()] or [True]
    parts = [_quasi_stationary(data, known) if kind else _outbreaks(data) for kind in kinds]
    found = parts[0].where(recurs, parts[-1])
    code = found["code"].where(done, PENDING)
    start = data["counts"].isel(time=0, drop=True)
    people = data["N"] if "N" in data.coords else start.sum("state").max("seed")
    found = found.assign({k: found[k] * people for k in ("scale", "scale_stderr")}).where(code == 0)
    formula = " or ".join(_FORMULAS[kind] for kind in kinds)
    return found.assign(code=code, recurs=recurs, people=people).assign_attrs(formula=formula)


def _quasi_stationary(data: xr.Dataset, known: xr.DataArray) -> xr.Dataset:
    sick, since = infected(data).fillna(0), data["time"] - data["qs_burn_in"]
    runs = (data["status"] == DONE).sum("seed")
    fewest = runs.where(runs > 0, data.sizes["seed"]).min().to_numpy()
    count = int(batches.batches_for(fewest, restarted(data)))
    batch = (count * since / since.isel(time=-1, drop=True).clip(1e-300)) // 1
    member = batch.clip(max=count - 1) == xr.DataArray(np.arange(count), dims="__batch")
    sums = [xr.dot((sick > 0) * sick**k, member.astype(float), dim="time") for k in (0, 1, 2)]
    dead = xr.full_like(known, _DEAD, int).where(data["qs_warning"] == FEW_SURVIVORS, _UNSTEADY)
    return _from_sums(data, sums).assign(unseen=0.0, code=dead.where(~known, 0))


def _outbreaks(data: xr.Dataset) -> xr.Dataset:
    size = final_size(data).fillna(0)
    found = _from_sums(data, [(size**power).expand_dims("__batch") for power in (1, 2, 3)])
    found["unseen"] = found["ratio"] * each(_unseen, [size], [["seed"]])
    going = infected(data).isel(time=-1, drop=True) > _GOING_ON * size
    unfinished = (size**2 * going).sum("seed") > _TOLERATED * (size**2).sum("seed")
    return found.assign(code=(_UNFINISHED * unfinished).where(found["ratio"].notnull(), _UNKNOWN))


def _unseen(size: Floats) -> float:
    """The relative error that allows for outbreaks larger than any that was seen.

    Far below the threshold the third moment rests on the largest few, and a sample that lacks them
    has both too small a ratio and too small a scatter. NaN if too few are large to tell.
    """
    if (size * size.sum() > (1 + 1e-9) * (size @ size)).sum() < _ENOUGH_LARGE:
        return np.nan
    top, powers = np.sort(size)[-_TAIL - 1 :], np.arange(1, 4)
    # The tail is exponential, until few people are left to infect.
    larger = top[-1] + _BEYOND * (top - top[0]).sum() / _TAIL * max(1 - top[-1], 0)
    shares = larger**powers / (size[:, None] ** powers).sum(axis=0)
    return float(abs(shares @ [1, -2, 1]))


def _from_sums(data: xr.Dataset, sums: list[xr.DataArray]) -> xr.Dataset:
    """From three successive powers, summed over each batch of each run."""
    names, restart = ("ratio", "ratio_stderr", "scale", "scale_stderr"), restarted(data)

    def of_point(done: Flags, *parts: Floats) -> tuple[float, ...]:
        # Each point has the batches that its own runs call for, whatever the others have.
        count = min(int(batches.batches_for(done.sum(), restart)), parts[0].shape[1])
        return _ratio_and_scale(*(batches.merged(part, count)[done] for part in parts))

    takes = [["seed"], *[["seed", "__batch"]] * 3]
    found = each(of_point, [data["status"] == DONE, *sums], takes, [[]] * len(names))
    return xr.Dataset(dict(zip(names, found, strict=True)))


def _ratio_and_scale(*sums: Floats) -> tuple[float, ...]:
    low, middle, high = (part.sum() for part in sums)
    if not low > 0:
        return (np.nan,) * 4
    first, second, third = (part / part.sum() for part in sums)
    found: list[float] = []
    for value, influence, weight in (
        (low * high / middle**2, first - 2 * second + third, third),
        (middle / low, second - first, second),
    ):
        variance, freedom = batches.variance(influence, weight)
        # Where a few large outbreaks make most of the scatter, it is itself poorly known.
        squares = influence**2
        if (uneven := squares.size * squares.var()) > 0:
            freedom = np.minimum(freedom, 2 * squares.sum() ** 2 / uneven)
        found += [value, float(value * np.sqrt(variance) * batches.widening(freedom))]
    return tuple(found)
