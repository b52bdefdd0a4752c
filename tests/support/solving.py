"""Run one engine on a spec in this process, with no cluster and no store."""

import numpy as np

from episweep.engines.base import Failed
from episweep.study import load_study


class MemoryHost:
    """A host that keeps checkpoints and snapshots in memory."""

    def __init__(self, tile=None):
        self.checkpoints = {}
        self.snapshots = {}
        self._tile = tile

    def pause(self, run, progress, state=None, beside=None):
        assert 0 <= progress <= 1

    def checkpoint(self, run):
        return self.checkpoints.get(run)

    def tile(self):
        return self._tile

    def wants_snapshots(self, run):
        return True

    def snapshot(self, run, index, rows):
        self.snapshots[run, index] = np.array(rows(0, 2**31))


def prepare(spec, engine):
    """The engine, and a batch of all its runs, in the order of the store."""
    study = load_study({**spec, "engines": [engine]})
    grid = study.grids[engine]
    return study.engines[engine], grid.batch(np.arange(grid.runs))


def solve(spec, engine, host=None):
    """Each output of an engine, with the run (point, then seed) as its first axis."""
    solver, batch = prepare(spec, engine)
    pieces = list(solver.solve(batch, host or MemoryHost()))
    failures = [piece.reason for piece in pieces if isinstance(piece, Failed)]
    assert not failures, failures[0]
    return {name: np.concatenate([p.values[name] for p in pieces]) for name in pieces[0].values}
