"""How runs are dealt out."""

import numpy as np
import pytest

from episweep.store import layout
from episweep.study import load_study
from episweep.sweep.backlog import Backlog
from tests.support.sweeps import varied


def backlog_of(seeds):
    study = load_study(varied(engines=["ssa"], seeds=seeds))
    return Backlog(study.engines["ssa"], study.grids["ssa"], np.ones((2, seeds), dtype=bool))


@pytest.mark.parametrize("blocks", [0.8, 1.3, 2.4])
def test_a_task_ends_with_a_block_that_ends_nearby(monkeypatch, blocks):
    monkeypatch.setattr(layout, "_SMALLEST_BLOCK", (30_000, 30_000))
    backlog, dealt = backlog_of(1000), []
    size = backlog.layout.block[-1]
    assert 1000 % size
    seconds = blocks * backlog.seconds_for(np.arange(size))
    while backlog.waiting:
        backlog.take(runs := backlog.peek(seconds, 1))
        assert backlog.fills_blocks(runs)
        assert not backlog.fills_blocks(runs[1:])
        dealt += runs.tolist()
    assert sorted(dealt) == list(range(2000))


def test_long_runs_fill_the_lanes_and_no_more():
    backlog = backlog_of(6)
    assert len(backlog.peek(1e-9, 1)) == backlog.engine.lanes
