"""The field's usual analyses, from xarray to xarray. They are lazy where their input is.

Most take one engine's results, such as `results["kmc"]`, and keep the dimensions of its sweep.
"""

from episweep.analysis.correlations import correlation_length, oscillation_period
from episweep.analysis.criticality import critical_point, moment_ratio
from episweep.analysis.fronts import front_position, front_speed
from episweep.analysis.intervals import confidence_interval, survival_interval
from episweep.analysis.mean_field import linear_noise, nullclines
from episweep.analysis.outbreaks import outbreak, summary
from episweep.analysis.runs import aligned, conditional_mean, distance, fractions
from episweep.analysis.survival import survival_threshold

__all__ = [
    "aligned",
    "conditional_mean",
    "confidence_interval",
    "correlation_length",
    "critical_point",
    "distance",
    "fractions",
    "front_position",
    "front_speed",
    "linear_noise",
    "moment_ratio",
    "nullclines",
    "oscillation_period",
    "outbreak",
    "summary",
    "survival_interval",
    "survival_threshold",
]
