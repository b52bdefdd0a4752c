"""Numba kernels: arrays, scalars and a random state in, arrays out."""
