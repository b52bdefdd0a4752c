"""Gillespie's direct method for well-mixed counts, several runs at a time."""
