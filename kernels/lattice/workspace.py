"""What `auto` and `constant_step` add to the state of a run."""

from typing import NamedTuple

import numpy as np

from episweep.kernels.arrays import Integers
from episweep.kernels.lattice.borders import Borders, new_borders
from episweep.kernels.lattice.layers import Layers, new_layers
from episweep.kernels.lattice.lists import Lists, capacity, new_lists
from episweep.kernels.lattice.panels import Panels, new_panels
from episweep.kernels.lattice.picks import Picks
from episweep.kernels.lattice.plan import Plan, new_plan
from episweep.kernels.lattice.planner import Planner, Prices, new_planner
from episweep.kernels.lattice.records import record
from episweep.kernels.lattice.tail import Tail


class Status:
    """Where the method stands."""

    constant_step = False
    present = 0
    reachable = 0
    """Sets of states, one bit each: those last counted, and those that can arise from them."""
    contagious = False
    """Whether a contagion can still fire."""
    tracking = False
    """Whether counts follow each event, as they must if there are lists or restarts."""
    review_gap = 0.0
    review_in = 0.0
    """In nanoseconds of nominal work."""


class Workspace(NamedTuple):
    """The plan in force, and all that serves it."""

    status: Status
    plan: Plan
    layers: Layers
    lists: Lists
    tail: Tail
    planner: Planner
    picks: Picks
    panels: Panels
    borders: Borders


def new_workspace(steps: int, size: int, prices: Prices, constant_step: bool) -> Workspace:
    """Room for lattices of up to `size` sites."""
    status = record(Status)
    status.constant_step = constant_step
    return Workspace(
        status=status,
        plan=new_plan(steps),
        layers=new_layers(steps),
        lists=new_lists(0 if constant_step else int(capacity(size, prices.ample))),
        tail=record(Tail),
        planner=new_planner(prices, steps),
        picks=record(Picks),
        panels=new_panels(),
        borders=new_borders(size),
    )


def workspace_bytes(size: Integers, prices: Prices) -> Integers:
    """What `new_workspace` takes for `auto`, less what does not grow with the lattice."""
    return np.asarray(4 * capacity(size, prices.ample))
