"""The state of a lattice run as plain, named arrays, and back."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from episweep.engines.base import Arrays
from episweep.kernels.lattice.lists import new_lists
from episweep.kernels.lattice.run import Run

State = TypeVar("State")

_ENTRIES = "method.lists.entries"
_BEFORE_PANELS = {"run.frame.span": "run.frame.area", "run.frame.extent": "run.frame.period"}
"""What stands in for a field that version 1 did not save."""


def save(run: Run, space: Any) -> Arrays:
    """Views of a run and its method's workspace. The lists' spare room, often most, is left out."""
    arrays = _flatten(run, "run") | _flatten(space, "method")
    if (entries := arrays.pop(_ENTRIES, None)) is not None:
        arrays[f"{_ENTRIES}.room"] = np.array(len(entries))
        arrays |= {name: entries[used] for name, used in _lists(arrays)}
    return arrays


def load(run: Run, space: Any, saved: Arrays) -> tuple[Run, Any]:
    """Undo `save`, given a fresh run and workspace."""
    arrays = {new: saved[old] for new, old in _BEFORE_PANELS.items()} | dict(saved)
    if f"{_ENTRIES}.room" in saved:
        arrays[_ENTRIES] = entries = new_lists(int(saved[f"{_ENTRIES}.room"])).entries
        for name, used in _lists(saved):
            entries[used] = saved[name]
    return _restore(run, arrays, "run"), _restore(space, arrays, "method")


def _lists(arrays: Arrays) -> list[tuple[str, slice]]:
    """Those that hold anything: the whole lattice's, or else each panel's."""
    panels = int(arrays.get("method.panels.round.panels", 1))
    ledger = "method.lists.ledger" if panels == 1 else "method.panels.ledgers"
    start, end = (np.atleast_2d(arrays[f"{ledger}.{x}"])[:panels].ravel() for x in ("start", "end"))
    return [(f"{_ENTRIES}.{i}", slice(start[i], end[i])) for i in np.flatnonzero(end > start)]


def _flatten(state: Any, name: str) -> dict[str, NDArray[Any]]:
    """Views of all arrays in nested named tuples and records, with names like `run.clock.time`."""
    if isinstance(state, tuple):
        parts = state._asdict()  # type: ignore[attr-defined]
    elif (array := np.asarray(state)).dtype.names:
        parts = {field: array[field] for field in array.dtype.names}
    else:
        return {name: array}
    named = (_flatten(part, f"{name}.{field}") for field, part in parts.items())
    return {key: value for arrays in named for key, value in arrays.items()}


def _restore(fresh: State, saved: Arrays, name: str) -> State:
    """Undo `_flatten`, given a state of the same form. Plain arrays are taken over, not copied.

    What the version that saved it did not yet have stays as it is in the fresh state.
    """
    state: Any = fresh
    if isinstance(fresh, tuple):
        parts = (_restore(getattr(state, key), saved, f"{name}.{key}") for key in state._fields)
        state = state._make(parts)
    elif isinstance(fresh, float):
        state = float(saved.get(name, fresh))
    elif state.dtype.names:
        for field in state.dtype.names:
            state[field] = saved.get(f"{name}.{field}", state[field])
    else:
        state = np.require(saved.get(name, fresh), state.dtype, ["C", "W", "A"])
    return state  # type: ignore[no-any-return]
