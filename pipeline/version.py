"""The version of episweep. A driver and its workers must have the same."""

__version__ = "0.1.0"
