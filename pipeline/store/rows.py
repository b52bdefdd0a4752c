"""What is kept of each run: an engine's outputs, and what follows from them alone."""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from episweep.engines.base import Arrays, Engine
from episweep.grid.axes import Grid
from episweep.grid.final_size import beside_infections
from episweep.grid.points import Points, Setting
from episweep.kernels.primitives.arrays import Integers
from episweep.variables import DONE, FAILED

BOOKKEEPING = ("failure", "algorithm_version", "checksum", "status")
"""`status` is written last, and says that the rest is there."""

_CACHED = 50_000
_PEAKS = ("peak_fraction", "peak_time", "extinction_time")
_FINAL = ("final_size_offset", "final_size_reason")


def results_of(engine: Engine, setting: Setting) -> tuple[str, ...]:
    """The names of the results that each run has."""
    outputs = engine.outputs(setting)
    # The master equation gives an average over runs, whose peak is no run's.
    if "survival" in outputs:
        return outputs
    return tuple(dict.fromkeys(outputs + _PEAKS + _FINAL * ("cumulative_infections" in outputs)))


def has_no_peak(grid: Grid) -> bool:
    """Whether peaks would come from the samples, and these are only the two ends of the run."""
    setting = grid.setting
    return grid.traits.stochastic and not (setting.times[:-1] > setting.start_time).any()


def done_rows(engine: Engine, points: Points, point: Integers, values: Arrays) -> Arrays:
    """The rows of finished runs. `point` is (run,): each one's place in `points`."""
    rows, names = dict(values), results_of(engine, points.setting)
    if _PEAKS[0] in names:
        rows = _peaks(points, point, values) | rows
    if _FINAL[0] in names:
        rows |= {name: x[point] for name, x in beside_infections(points).items()}
    rows["checksum"] = checksums(rows, names)
    return rows | _stamps(engine, len(point), DONE)


def failed_rows(engine: Engine, reasons: Sequence[str]) -> Arrays:
    """The rows of failed runs."""
    return {"failure": np.array(reasons, dtype=str), **_stamps(engine, len(reasons), FAILED)}


def _stamps(engine: Engine, runs: int, status: int) -> dict[str, NDArray[Any]]:
    return {
        "algorithm_version": np.full(runs, engine.version, dtype=np.int16),
        "status": np.full(runs, status, dtype=np.int8),
    }


def checksums(rows: Arrays, names: Sequence[str]) -> Integers:
    """(run,): a CRC of some results as doubles, whatever their type in the store."""
    columns = [rows[k].reshape(len(rows[k]), -1) for k in sorted(names)]
    runs, width = len(columns[0]), sum(column.shape[1] for column in columns)
    step = max(1, _CACHED // width)
    room = np.empty((min(step, runs), width), dtype="<f8")
    sums: list[int] = []
    for first in range(0, runs, step):
        table = room[: runs - first]
        np.concatenate([column[first : first + step] for column in columns], axis=1, out=table)
        np.copyto(table, np.nan, where=np.isnan(table))  # NaN has many spellings.
        sums += map(zlib.crc32, table)
    return np.array(sums, dtype=np.int64)


def _peaks(points: Points, point: Integers, values: Arrays) -> dict[str, NDArray[Any]]:
    """Those of `_PEAKS` that come from the samples. An integrator gives the peak itself."""
    setting, times = points.setting, points.setting.times
    if not setting.named.infected:
        return dict.fromkeys(_PEAKS, np.full(len(point), np.nan))
    course = values["counts" if "counts" in values else "fraction"]
    infected = np.asarray(sum(course[:, :, state] for state in setting.named.infected))
    if "counts" not in values:  # A differential equation reaches zero only by underflow.
        return {"extinction_time": np.where((infected > 0).any(axis=1), np.nan, times[0])}
    if setting.restart:
        gone = (values["restarts"] > 0) | (infected == 0)
    else:
        gone = ~np.logical_or.accumulate(infected[:, ::-1] > 0, axis=1)[:, ::-1]
    return {
        "peak_fraction": infected.max(axis=1) / points.size[point],
        "peak_time": times[infected.argmax(axis=1)],
        "extinction_time": np.where(gone[:, -1], times[gone.argmax(axis=1)], np.nan),
    }
