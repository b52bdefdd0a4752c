"""What every worker needs before its first run. The fork server imports this once for them all."""

import numba

import episweep.sweep.task  # noqa: F401
from episweep.engines import available

available()
numba.njit(lambda: None)()  # Numba loads half of itself only for the first function.
