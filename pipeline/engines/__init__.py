"""Engines: each turns resolved points into arrays, by way of its kernels."""

import functools
import importlib
import pkgutil
from collections.abc import Mapping

from episweep.engines.base import Engine


@functools.cache
def available() -> Mapping[str, Engine]:
    """Every engine, by name."""
    names = (f"{__name__}.{module.name}" for module in pkgutil.iter_modules(__path__))
    modules = map(importlib.import_module, names)
    return {m.ENGINE.traits.name: m.ENGINE for m in modules if hasattr(m, "ENGINE")}
