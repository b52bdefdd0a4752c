"""The state of a lattice run as plain, named arrays, and back."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from episweep.engines.base import Arrays

State = TypeVar("State")


def flatten(state: Any, name: str) -> dict[str, NDArray[Any]]:
    """Views of all arrays in nested named tuples and records, with names like `run.clock.time`."""
    if isinstance(state, tuple):
        parts = state._asdict()  # type: ignore[attr-defined]
    elif (array := np.asarray(state)).dtype.names:
        parts = {field: array[field] for field in array.dtype.names}
    else:
        return {name: array}
    named = (flatten(part, f"{name}.{field}") for field, part in parts.items())
    return {key: value for arrays in named for key, value in arrays.items()}


def restore(fresh: State, saved: Arrays, name: str) -> State:
    """Undo `flatten`, given a state of the same form. Plain arrays are taken over, not copied."""
    state: Any = fresh
    if isinstance(fresh, tuple):
        parts = (restore(getattr(state, key), saved, f"{name}.{key}") for key in state._fields)
        state = state._make(parts)
    elif isinstance(fresh, float):
        state = float(saved[name])
    elif state.dtype.names:
        for field in state.dtype.names:
            state[field] = saved[f"{name}.{field}"]
    else:
        state = np.require(saved[name], state.dtype, ["C", "W", "A"])
    return state  # type: ignore[no-any-return]
