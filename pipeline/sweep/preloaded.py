"""What a local worker needs before its first run. A fork server imports this once for them all."""

import gc
import importlib


def _load() -> None:
    importlib.import_module("episweep.sweep.task")
    importlib.import_module("episweep.engines").available()
    # Numba loads half of itself only for the first function.
    importlib.import_module("numba").njit(lambda: None)()


# Looking for garbage among the libraries, now and at exit, would take a third of the time.
gc.disable()
try:
    _load()
finally:
    gc.freeze()
    gc.enable()
