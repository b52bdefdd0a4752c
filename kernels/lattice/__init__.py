"""Kinetic Monte Carlo on a square lattice."""
