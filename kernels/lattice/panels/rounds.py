"""A round: three calls on the crew, each with a task for every panel.

    RUN        freeze its clusters, take it to the end of the round, and thaw them
    PLAY       play the rings at its east and south borders
    FOLLOW_UP  bring its counts and lists up to date with them

The tasks of one call write to different sites, and read no state that another changes. So it does
not matter which thread does which, or in what order.
"""

from episweep.kernels.lattice.panels import borders, crew, cutting, rings
from episweep.kernels.lattice.panels.copies import copy_in
from episweep.kernels.lattice.planning.replanning import replan
from episweep.kernels.lattice.sites import SOUTH, is_square
from episweep.kernels.lattice.thinning.lists import Lists, exceeds
from episweep.kernels.lattice.thinning.picks import CACHED_SITES
from episweep.kernels.lattice.thinning.plan import UNIFORM
from episweep.kernels.lattice.thinning.windows import run_window
from episweep.kernels.lattice.workspace import SPARE_ENTRIES, Rounds, Workspace, list_room, private
from episweep.kernels.primitives.arrays import signed
from episweep.kernels.primitives.intrinsics import prefetch
from episweep.kernels.primitives.jit import inline_part, lone_part, part, spliced
from episweep.kernels.spatial.run import Extras, Run
from episweep.kernels.spatial.states import STATES, add_counts, count_states
from episweep.kernels.spatial.steps import ceilings
from episweep.kernels.spatial.varying import has_failed

RUN, PLAY, FOLLOW_UP = range(3)

_RING_NS, _TURN_NS = 20.0, 1000.0
"""Nominal work."""

_WAIT_NS = 4.0
"""What that leaves out for a pick of the uniform clock beside lists, on a lattice this large."""


@inline_part
def is_cut(rounds: Rounds | None) -> bool:
    """Whether the lattice is in panels."""
    if rounds is None:
        return False
    return cutting.panels(rounds.cut) > 1


@inline_part
def review(rounds: Rounds | None, space: Workspace, run: Run) -> bool:
    """Choose the cut, if that is due. Says whether the lattice became whole, with new counts."""
    if rounds is None:
        return False
    return (run.clock.disturbed or rounds.cut.review_in <= 0) and _review(rounds, space, run)


@part
def _review(rounds: Rounds, space: Workspace, run: Run) -> bool:
    cut, status, prices, clock = rounds.cut, space.thinning.status, space.planner.prices, run.clock
    # Restarts and evenly spaced picks need a single clock, and frozen sites a state of their own.
    barred = status.constant_step or run.history.stored > 0 or len(run.counts) == STATES
    if barred or run.frame.area <= prices.whole or not is_square(run.frame):
        changed, cut.down, cut.across = cutting.panels(cut) > 1, 1, 1
    else:
        rates = ceilings(run.steps, status.reachable)
        changed = cutting.choose(cut, prices, run.frame, rates, clock.time)
    cut.since, cut.work, cut.review_in = clock.time, 0.0, prices.replan * run.frame.area
    if cutting.panels(cut) > 1:
        cut.new, clock.disturbed = changed or clock.disturbed, False
        cut.room = list_room(run.frame.area, prices) // cutting.panels(cut) + SPARE_ENTRIES
        return False
    if changed:
        count_states(run.sites, run.frame.area, run.counts)
        clock.disturbed = status.tracking = True  # The sites may carry the panels' marks.
    return changed


@inline_part
def note_window(
    rounds: Rounds | None, space: Workspace, run: Run, work: float, span: float
) -> None:
    """Of the whole lattice. The next review judges by such work what borders may cost."""
    if rounds is None:
        return
    rounds.cut.work += work + _waits(space, run, span)
    rounds.cut.review_in -= work


@inline_part
def _waits(space: Workspace, run: Run, span: float) -> float:
    coverage = space.thinning.plan.coverage
    picks = run.frame.area * coverage.each[UNIFORM] * span
    return float(_WAIT_NS * coverage.has_lists * picks)


@part
def run_round(rounds: Rounds | None, space: Workspace, run: Run, last: float) -> float:
    """Returns the nominal work of each thread. `last` is the time at which the run ends.

    The lattice's counts are true only if the round ends at a stop.
    """
    if rounds is None:
        return 0.0
    cut, round_, count = rounds.cut, rounds.round, cutting.panels(rounds.cut)
    borders.begin(round_, cut, run, space.thinning.status.reachable, space.planner.prices.round)
    if has_failed(run.extras):
        return 0.0
    rounds.orders.time_left = last - round_.start
    rounds.orders.at_stop = round_.end == run.clock.until
    for task in (RUN, PLAY, FOLLOW_UP):
        if task == FOLLOW_UP:
            rings.play_the_rest(rounds.borders, round_, cut, run)
        rounds.orders.task = task
        call = crew.make_call(rounds.crew, count)
        rounds.crew.roll.led += _take_tasks(rounds, space, run, call)
        crew.await_reports(rounds.crew, call)
    cut.new, run.clock.time = False, round_.end

    work, on_borders = 0.0, _TURN_NS * count
    for state in range(len(run.counts) * rounds.orders.at_stop):
        run.counts[state] = 0
    for panel in range(count):
        own, _ = _view(rounds, space, run, panel, False)
        for state in range(len(run.counts) * rounds.orders.at_stop):
            run.counts[state] += own.counts[state]
        _gather_extras(run.extras, own.extras)
        work += rounds.borders.tallies[panel].work
        on_borders += _RING_NS * rounds.borders.tallies[panel].rings
    cut.work += work
    cut.review_in -= work + on_borders
    return (work + on_borders) / min(rounds.crew.roll.threads, count)


@inline_part
def _gather_extras(whole: Extras | None, own: Extras | None) -> None:
    if whole is None or own is None:
        return
    for index in range(len(whole.fired)):
        whole.fired[index] += own.fired[index]
    if has_failed(own) and not (has_failed(whole) and whole.state.failed_at <= own.state.failed_at):
        whole.state.failed_register = own.state.failed_register
        whole.state.failed_at = own.state.failed_at


@part
def assist(rounds: Rounds | None, space: Workspace, run: Run) -> bool:
    """If this thread is a helper, take tasks until it is dismissed. Says whether it is one."""
    if rounds is None:
        return False
    if rounds.crew.thread == 0:
        return False
    call = crew.await_call(rounds.crew, signed(0))
    while call:
        _take_tasks(rounds, space, run, call)
        call = crew.await_call(rounds.crew, call)
    return True


@lone_part
def _take_tasks(rounds: Rounds, space: Workspace, run: Run, call: int) -> int:
    """Do those that no other thread has taken, and say how many that made."""
    roll, count, first = rounds.crew.roll, crew.tasks_of(call), crew.first_task(rounds.crew, call)
    done = longest = 0
    for offset in range(count):
        panel = (first + offset) % count
        if not crew.claim(rounds.crew, call, panel):
            continue
        began = crew.processor_microseconds() if roll.timed else 0
        _do_task(rounds, space, run, panel)
        if roll.timed:
            took = crew.processor_microseconds() - began
            roll.work, longest = roll.work + took, max(longest, took)
        crew.report(rounds.crew)
        done += 1
    if roll.timed:
        roll.path += longest
    return done


@spliced
def _view(
    rounds: Rounds, space: Workspace, run: Run, panel: int, anew: bool
) -> tuple[Run, Workspace]:
    """A panel as a run of its own, with its workspace."""
    own, cut = copy_in(private(run, space), rounds.copies[panel], anew), rounds.cut
    sites = run.sites[cutting.first_site(cut, run.frame, panel) :]
    lists = Lists(space.lists.entries[panel * cut.room : (panel + 1) * cut.room], own.extents)
    shared = run.history, run.past
    return (
        Run(sites, own.counts, own.stream, own.steps, own.frame, own.clock, *shared, own.extras),
        Workspace(own.thinning, lists, own.planner, space.tail, space.groups, space.rounds),
    )


@inline_part
def _do_task(rounds: Rounds, space: Workspace, run: Run, panel: int) -> None:
    task, cut = rounds.orders.task, rounds.cut
    own, own_space = _view(rounds, space, run, panel, cut.new and task == RUN)
    status, coverage = own_space.thinning.status, own_space.thinning.plan.coverage
    place = panel, cutting.first_site(cut, run.frame, panel)
    if task == RUN:
        _prepare(rounds, own_space, own, panel, space.thinning.status.reachable)
        if not coverage.has_lists and own.frame.area <= 2 * CACHED_SITES:
            _fetch(own)
        borders.freeze(rounds.borders, rounds.round, cut, place, run, own)
        rounds.borders.tallies[panel].work = _run_alone(rounds, own_space, own)
        borders.thaw(rounds.borders, panel, run)
    elif task == PLAY:
        rings.play(rounds.borders, rounds.round, cut, panel, run.sites, own)
    elif status.tracking:
        borders.follow_up(rounds.borders, place, run, own, own_space.lists, coverage)
    elif rounds.orders.at_stop:
        _count(own)


@inline_part
def _prepare(rounds: Rounds, space: Workspace, own: Run, panel: int, reachable: int) -> None:
    """Before its sites are frozen, a panel can count them, and so may choose a new plan."""
    status, clock = space.thinning.status, own.clock
    clock.time, clock.until = rounds.round.start, rounds.round.end
    _forget_firings(own.extras)
    if rounds.cut.new:
        cutting.narrow_to(own.frame, rounds.cut, panel)
        clock.disturbed = status.tracking = True  # The sites may carry the marks of another cut.
    if status.reachable != reachable:
        status.reachable, status.replan_in = reachable, 0.0
    if clock.disturbed or status.replan_in <= 0:
        if rounds.cut.new or not status.tracking:
            _count(own)
        _replan(rounds, space, own)


@inline_part
def _forget_firings(extras: Extras | None) -> None:
    if extras is None:
        return
    for index in range(len(extras.fired)):
        extras.fired[index] = 0


@inline_part
def _replan(rounds: Rounds, space: Workspace, own: Run) -> None:
    replan(space, own, rounds.cut.room, rounds.orders.time_left, signed(0))


@inline_part
def _run_alone(rounds: Rounds, space: Workspace, own: Run) -> float:
    """Take a panel to the end of the round. Its counts take frozen sites for what they were."""
    clock, extents, work = own.clock, space.lists.extents, 0.0
    while clock.time < clock.until and not has_failed(own.extras):
        if clock.disturbed:
            _replan(rounds, space, own)
        window = run_window(space.thinning, own, space.lists)
        clock.disturbed = exceeds(extents, extents.limit)
        space.thinning.status.replan_in -= window
        work += window
    return work + _waits(space, own, rounds.round.end - rounds.round.start)


@inline_part
def _fetch(own: Run) -> None:
    """The uniform clock will visit every cache line, and they come much faster in order."""
    for strip in range(0, own.frame.span, own.frame.period[SOUTH]):
        for site in range(strip, strip + own.frame.extent[SOUTH], 64):
            prefetch(own.sites, site)


@part
def _count(own: Run) -> None:
    for state in range(len(own.counts)):
        own.counts[state] = 0
    for strip in range(0, own.frame.span, own.frame.period[SOUTH]):
        add_counts(own.sites, strip, strip + own.frame.extent[SOUTH], own.counts)
