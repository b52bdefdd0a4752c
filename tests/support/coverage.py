"""Whether error bars cover, and cheap ways to repeat a study hundreds of times."""

import numpy as np
import pytest
import xarray as xr
from scipy import linalg

from episweep.store.quasi_stationary import Pool
from episweep.study import load_study


def coverage(estimate, stderr, exact):
    """The share of studies with an interval that lie within 1.96 errors of the exact answer."""
    misses = np.asarray(abs(estimate - exact) / stderr)
    return np.mean(misses[~_withheld(estimate, stderr)] <= 1.96)


def _withheld(estimate, stderr):
    """A finite estimate may lack an error. An infinite one is a miss."""
    return np.asarray(np.isnan(estimate) | np.isfinite(estimate) & np.isnan(stderr))


def assert_covers(estimate, stderr, exact):
    """It covers in 90 to 99 % of studies, and would not with a planted error or bias.

    Of 400 studies that cover 95 %, a share outside these bounds is 3.7 standard errors off.
    """

    def check(estimate, stderr):
        assert 0.9 <= (share := coverage(estimate, stderr, exact)) <= 0.99, f"covers {share:.3f}"

    assert _withheld(estimate, stderr).mean() < 0.1
    check(estimate, stderr)
    for planted in (
        (estimate, stderr / 2),
        (estimate, 4 * stderr),
        (estimate + 2 * stderr, stderr),
    ):
        with pytest.raises(AssertionError):
            check(*planted)


def assert_interval_covers(found, exact):
    """The same for `ci_low` and `ci_high`."""
    low, high = found["ci_low"], found["ci_high"]
    assert_covers((low + high) / 2, (high - low) / (2 * 1.96), exact)


def pooled(spec, engine, runs, seeds):
    """The store's statistics of a one-point spec, with `solve`'s runs cut into studies."""
    grid = load_study({**spec, "engines": [engine]}).grids[engine]
    count = len(runs["counts"]) // seeds
    cut = {k: x[: count * seeds].reshape(count, seeds, *x.shape[1:]) for k, x in runs.items()}
    points = grid.points(np.zeros(count, dtype=int))
    pool = Pool(points, np.ones((count, seeds), dtype=bool), grid.burn_in(points))
    alive = cut["counts"][..., grid.setting.scheme.infected].any(axis=-1)
    pool.add(slice(0, alive.shape[2]), cut["counts"], alive, cut.get("restarts"))
    return pool.results()


def sis_distribution(size, r0):
    """The exact quasi-stationary chances of 1, 2, ... infected in well-mixed SIS."""
    n = np.arange(1.0, size + 1)
    up = r0 * n * (size - n) / size
    _, mode = linalg.eigh_tridiagonal(
        up + n, -np.sqrt(up[:-1] * n[1:]), select="i", select_range=(0, 0)
    )
    balance = np.append(0, np.cumsum(np.log(up[:-1] / n[1:]))) / 2
    chances = np.abs(mode[:, 0]) * np.exp(balance - balance.max())
    return chances / chances.sum()


def sir_distribution(size, r0):
    """The exact chances that an outbreak from one person reaches 1, 2, ... in well-mixed SIR."""
    reached = np.arange(1, size + 1)
    infects = 1 - 1 / (1 + r0 * (size - reached) / size)
    going, chances = np.eye(1, size)[0], np.zeros(size)
    for events in range(1, 2 * size):
        going = going * (1 - infects) + np.append(0, (going * infects)[:-1])
        if events % 2:  # Only then can the recoveries equal those reached.
            chances[events // 2], going[events // 2] = going[events // 2], 0
    return chances


def drawn(recurs, sizes, values, studies, seeds, samples=1, r0=lambda x: x):
    """Results like those of `ssa`, along `x` and `study`, drawn from those exact chances."""
    random, exact = np.random.default_rng(0), sis_distribution if recurs else sir_distribution
    shape = (studies, seeds, samples)
    people = np.array(
        [[1 + random.choice(n, shape, p=exact(n, r0(x))) for n in sizes] for x in values], "int16"
    )
    dims = ("x", "N", "study", "seed", "time")
    coords = {"x": values, "N": sizes, "time": np.arange(samples) + 1.0, "state": ["I", "R"]}
    counts = np.stack([people * recurs, people * (not recurs)], axis=-1)
    data = xr.Dataset({"counts": ((*dims, "state"), counts)}, coords, {"infected": "I"})
    run = xr.ones_like(data["counts"].isel(time=0, state=0, drop=True))
    point = run.isel(seed=0, drop=True)
    return data.assign(
        status=run,
        peak_fraction=run,
        fraction=point,
        qs_mean=point * xr.DataArray([1.0 if recurs else np.nan] * 2, dims="state"),
        qs_warning=0 * point,
        qs_burn_in=point,
        final_size_offset=0.0 * point,
        final_size_reason=0 * point,
        final_size_weight=xr.DataArray([1.0, 1.0], dims="state", attrs={"terms": 2}),
    )
