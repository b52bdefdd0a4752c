"""The one yardstick of all statistical tests.

A sampled value agrees with its answer when it lies within 5 standard errors. A correct simulator
misses that once in 1.7 million comparisons, so the suite's false-alarm budget, 1 % for a fresh set
of seeds, covers 17,000 of them. Seeds are fixed; a failure is a bug, never a reason to change one.
"""

import numpy as np
from scipy import stats

LIMIT = 5.0


def assert_agrees(value, error, expected, expected_error=0.0):
    """Values with standard errors match answers; where both errors are 0, they are equal."""
    gap = np.abs(np.asarray(value, dtype=float) - expected)
    allowed = LIMIT * np.hypot(error, expected_error) + 1e-12
    assert np.all(gap <= allowed), f"{value} +- {error} is not {expected} +- {expected_error}"


def assert_mean(samples, expected, expected_error=0.0):
    """The mean of independent samples, along the first axis, matches its answer."""
    samples = np.asarray(samples, dtype=float)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    assert_agrees(samples.mean(axis=0), error, expected, expected_error)


def assert_plausible(p_value):
    """A goodness-of-fit test passes at the same false-alarm rate."""
    assert p_value > 2 * stats.norm.sf(LIMIT), f"p = {p_value}"
