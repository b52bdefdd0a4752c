"""A study: checked specs, joined with the engines and grids that carry them out."""

from episweep.study.loading import load_study
from episweep.study.study import Study

__all__ = ["Study", "load_study"]
