"""Exact, fast parameter sweeps of spatial epidemic models.

`run` carries out a spec, and `open_results` reads a store. Everything loads when first used, so
that the command line starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

from episweep.errors import InputError, SweepError
from episweep.version import __version__

if TYPE_CHECKING:
    from episweep.api import open_results, run

__all__ = ["InputError", "SweepError", "__version__", "open_results", "run"]


def __getattr__(name: str) -> Any:
    if name in ("open_results", "run"):
        return getattr(importlib.import_module("episweep.api"), name)
    if name in ("analysis", "plot"):
        return importlib.import_module(f"episweep.{name}")
    raise AttributeError(f"module 'episweep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
