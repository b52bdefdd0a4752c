"""Exact, fast parameter sweeps of spatial epidemic models."""
