"""Runs take their turns in the lanes: each leaves its lane at a stop, and comes back."""

import math

from episweep.kernels.gillespie.events import fire, out_of_range
from episweep.kernels.gillespie.lanes import CARRY, CEILING, FLOOR, LEFT, Formulas, Lanes, Reactions
from episweep.kernels.gillespie.stops import RUNNING, Plan, Runs, Schedule, attend
from episweep.kernels.gillespie.thinning import judge, prepare
from episweep.kernels.primitives.arrays import Floats
from episweep.kernels.primitives.intrinsics import trailing_zeros
from episweep.kernels.primitives.jit import inline_part, kernel
from episweep.kernels.primitives.vectors import LANES


@kernel(allocates=False)
def advance(
    table: Reactions,
    constants: Floats,
    plan: Plan,
    runs: Runs,
    lanes: Lanes,
    schedule: Schedule | None,
    formulas: Formulas | None,
    steps: int,
) -> None:
    """Take the unfinished runs forward in order, for at most some steps. `lanes` is scratch.

    `constants` is (point, stage, reaction). With None for both `schedule` and `formulas`, all that
    concerns them is left out of the machine code.
    """
    seated = lanes.seated
    following, busy = 0, 0
    halted = 2**LANES - 1
    while True:
        while halted:
            lane = int(trailing_zeros(halted))
            halted &= halted - 1
            if seated[lane] >= 0:
                if schedule is None and _only_sampling(plan, runs, seated[lane]):
                    _sample(table, plan, runs, lanes, lane)
                    continue
                _leave(runs, seated[lane], lanes, lane)
            busy &= ~(1 << lane)
            while seated[lane] >= 0 or following < len(runs.clock):
                if seated[lane] < 0:
                    seated[lane], following = following, following + 1
                if _seat(table, constants, plan, runs, lanes, lane, schedule, formulas):
                    busy |= 1 << lane
                    break
                seated[lane] = -1
            if seated[lane] < 0:
                _vacate(lanes, lane)
        if steps == 0 or busy == 0:
            break
        steps, halted, candidates = fire(table, lanes, schedule, formulas, busy, steps)
        if schedule is not None and formulas is not None and candidates:
            while candidates:
                lane = int(trailing_zeros(candidates))
                candidates &= candidates - 1
                judge(table, formulas, schedule, lanes, lane, plan.point[seated[lane]], plan.states)
                halted |= (not formulas.windows[seated[lane]]["open"]) << lane
            halted |= out_of_range(table, lanes)
    for lane in range(LANES):
        if seated[lane] >= 0:
            _leave(runs, seated[lane], lanes, lane)
            seated[lane] = -1


@inline_part
def _only_sampling(plan: Plan, runs: Runs, run: int) -> bool:
    """Whether a run without formulas can only have halted for a sample, and not for its last."""
    clock = runs.clock[run]
    unwatched = len(plan.vital) + len(plan.capped) == 0
    settled = clock["stages"] == plan.stage_start.shape[1]
    return bool(unwatched and settled and clock["samples"] < len(plan.times) - 1)


@inline_part
def _sample(table: Reactions, plan: Plan, runs: Runs, lanes: Lanes, lane: int) -> None:
    """Take a sample without leaving the lane. If nothing can fire any more, all but the last."""
    run = lanes.seated[lane]
    clock = runs.clock[run]
    ended = lanes.sums[len(table.factors), lane] == 0
    following = len(plan.times) - 1 if ended else clock["samples"] + 1
    for sample in range(clock["samples"], following):
        for cell in range(runs.samples.shape[2]):
            runs.samples[run, sample, cell] = lanes.counts[cell, lane]
    stop = plan.times[following]
    lanes.limits[LEFT, lane], lanes.limits[CARRY, lane] = stop - clock["stop"], 0.0
    clock["samples"], clock["stop"] = following, stop


@inline_part
def _seat(
    table: Reactions,
    constants: Floats,
    plan: Plan,
    runs: Runs,
    lanes: Lanes,
    lane: int,
    schedule: Schedule | None,
    formulas: Formulas | None,
) -> bool:
    """Attend to the lane's run and, if it goes on, put it there."""
    run = lanes.seated[lane]
    clock, point = runs.clock[run], plan.point[run]
    if clock["status"] > RUNNING:
        return False
    if formulas is not None:
        window = formulas.windows[run]
        if clock["left"] == 0 or not window["open"]:
            window["open"], window["start"] = False, clock["stop"] - clock["left"]
    if not attend(plan, runs, run, schedule):
        return False
    for word in range(4):
        lanes.stream[word, lane] = runs.stream[run, word]
    for state in range(runs.counts.shape[1]):
        lanes.counts[state, lane] = runs.counts[run, state]
    for reaction in range(constants.shape[2]):
        lanes.constants[reaction, lane] = constants[point, clock["stages"] - 1, reaction]
    lanes.limits[LEFT, lane], lanes.limits[CARRY, lane] = clock["left"], clock["carry"]
    lanes.limits[FLOOR, lane] = 0 if clock["memories"] else -1
    lanes.limits[CEILING, lane] = plan.ceiling[point]
    if schedule is not None and formulas is not None:
        prepare(table, formulas, schedule, lanes, lane, clock, point, plan.states)
    return bool(clock["status"] == RUNNING)


@inline_part
def _vacate(lanes: Lanes, lane: int) -> None:
    """No comparison with NaN holds, so the lane never halts."""
    for limit in range(len(lanes.limits)):
        lanes.limits[limit, lane] = math.nan
    for channel in range(len(lanes.constants)):
        lanes.constants[channel, lane] = 0.0


@inline_part
def _leave(runs: Runs, run: int, lanes: Lanes, lane: int) -> None:
    clock = runs.clock[run]
    for word in range(4):
        runs.stream[run, word] = lanes.stream[word, lane]
    for state in range(runs.counts.shape[1]):
        runs.counts[run, state] = lanes.counts[state, lane]
    clock["left"], clock["carry"] = lanes.limits[LEFT, lane], lanes.limits[CARRY, lane]
