"""A figure beside the floor that it must reach, and the goal beyond that."""

import operator
import os
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Aim(NamedTuple):
    """Either limit may be None."""

    meets: Callable[[float, float], bool]
    floor: float | None
    goal: float | None
    unit: str

    def beside(self, values: ArrayLike, toy: bool = False) -> str:
        """Such as "6.3x (6.1 to 6.4) [floor 5x: met; goal 15x: short]", judged by the median.

        The limits are not for toy sizes, so those get no verdict.
        """
        median, verdicts = float(np.median(values)), []
        for name, limit in (("floor", self.floor), ("goal", self.goal)):
            if limit is not None:
                verdict = "" if toy else ": met" if self.meets(median, limit) else ": short"
                verdicts.append(f"{name} {limit:,g}{self.unit}{verdict}")
        return f"{spread(values, self.unit)} [{'; '.join(verdicts)}]"


def at_least(floor: float | None, goal: float | None = None, unit: str = "x") -> Aim:
    """For a figure of which more is better."""
    return Aim(operator.ge, floor, goal, unit)


def at_most(floor: float | None, goal: float | None = None, unit: str = "x") -> Aim:
    """For a figure of which less is better."""
    return Aim(operator.le, floor, goal, unit)


def spread(values: ArrayLike, unit: str = "x") -> str:
    """The median of some rounds, with their range if there are several."""
    low, median, high = map(_rounded, np.percentile(values, [0, 50, 100]))
    return f"{median}{unit}" + f" ({low} to {high})" * (np.size(values) > 1)


def keep_to_one_core() -> None:
    """With all child processes, since cores can differ in speed."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 99.95 or value % 1 == 0 else f"{value:#.3g}"
