"""A host for engines that are timed alone: it stores nothing and resumes nothing."""

import math
import time


class OutOfTime(Exception):
    """A run was abandoned, having already lost."""


class QuietHost:
    def __init__(self, deadline: float = math.inf):
        self.deadline = deadline

    def pause(self, run, progress, state=None, beside=None):
        if time.process_time() > self.deadline:
            raise OutOfTime

    def checkpoint(self, run):
        return None
