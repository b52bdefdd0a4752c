"""Kalinkin and Kudryashov's two Markov SIRS processes of 90 people, with their exact values."""

from typing import NamedTuple


class Case(NamedTuple):
    """Triples are counts of S, I and R."""

    k1: float
    k3: float
    early_mean: tuple[float, float, float]
    """At t = 0.02."""
    survival: float
    """At t = 4."""
    qs_mean: tuple[float, float, float]
    qs_std: tuple[float, float, float]
    lifetime: float


MARKOV_SIRS = [
    Case(
        k1=5,
        k3=20,
        early_mean=(51.63486, 14.51712, 23.84801),
        survival=0.1212324,
        qs_mean=(52.43766, 23.10364, 14.45870),
        qs_std=(8.04104, 7.98505, 3.34686),
        lifetime=2.017628,
    ),
    Case(
        k1=20,
        k3=5,
        early_mean=(12.40435, 40.28940, 37.30625),
        survival=0.8891149,
        qs_mean=(13.14716, 21.96996, 54.88288),
        qs_std=(3.76898, 5.46956, 3.95187),
        lifetime=32.46546,
    ),
]


def markov_sirs(case, **more):
    """The spec of a case, less its times."""
    return {
        "model": "sirs",
        "parameters": {"k1": case.k1, "k2": 250, "k3": case.k3, "p": 0.95},
        "population": {"N": 90, "contacts": "all"},
        "initial": {"count": {"I": 30, "R": 30}},
        **more,
    }
