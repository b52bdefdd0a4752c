import numpy as np
import pytest

from episweep.study import load_study

INFECTION = {"I + S -> I + I": 2}
EXPOSURE = {"I + S -> I + E": 2, "E -> I": 5}
SWAPS = {"I + S -> S + I": 11, "R + S -> S + R": 13}
RECOVERY = {"I -> R": 3, "I -> S": 1 + 0.5}
SEIR = EXPOSURE | SWAPS | {"E + S -> S + E": 13}
OPTIONAL = {"p": 0.25, "mu": 0.5, "d": 13, "d1": 11}


def points(model, **parameters):
    spec = {
        "model": model,
        "engines": ["pair"],
        "parameters": {"k1": 2, "k2": 4, **parameters},
        "initial": {"fraction": {"I": 0.1}},
        "time": {"stop": 1},
    }
    return load_study(spec).grids["pair"].points(np.arange(1))


@pytest.mark.parametrize(
    ("model", "parameters", "expected"),
    [
        ("sis", {"d": 11, "mu": 0.5}, INFECTION | {"I -> S": 4.5, "I + S -> S + I": 11}),
        ("sir", OPTIONAL, INFECTION | SWAPS | RECOVERY | {"R -> S": 0.5}),
        ("sirs", OPTIONAL | {"k3": 7}, INFECTION | SWAPS | RECOVERY | {"R -> S": 7.5}),
        ("seir", OPTIONAL | {"sigma": 5}, SEIR | RECOVERY | {"E -> S": 0.5, "R -> S": 0.5}),
        (
            "seirs",
            OPTIONAL | {"sigma": 5, "k3": 7},
            SEIR | RECOVERY | {"E -> S": 0.5, "R -> S": 7.5},
        ),
        (
            "mseir",
            OPTIONAL | {"sigma": 5, "delta": 9},
            SEIR
            | {"I -> R": 3, "I -> S": 1, "M -> S": 9.5, "M + S -> S + M": 13}
            | {"E -> M": 0.5, "I -> M": 0.5, "R -> M": 0.5},
        ),
        (
            "sirsv",
            OPTIONAL | {"k3": 7, "kv": 6},
            INFECTION
            | SWAPS
            | RECOVERY
            | {"R -> S": 7.5, "S -> V": 6, "V -> S": 0.5, "V + S -> S + V": 13},
        ),
    ],
)
def test_reactions_and_rates(model, parameters, expected):
    resolved = points(model, **parameters)
    scheme = resolved.setting.scheme
    assert (
        dict(zip(map(scheme.text, scheme.reactions), resolved.rates[0, 0], strict=True)) == expected
    )


@pytest.mark.parametrize(
    ("model", "parameters", "recurs"),
    [
        ("sis", {}, True),
        ("sir", {"d": 1}, False),
        ("sir", {"p": 0.1}, True),
        ("sirs", {"k3": 0}, False),
        ("sirs", {"k3": 1}, True),
        ("seir", {"sigma": 1}, False),
        ("seir", {"sigma": 1, "mu": 0.1}, True),
        ("mseir", {"sigma": 1, "delta": 1}, False),
        ("mseir", {"sigma": 1, "delta": 1, "mu": 0.1}, True),
    ],
)
def test_whether_infection_can_recur(model, parameters, recurs):
    resolved = points(model, **parameters)
    assert resolved.setting.scheme.recurs(resolved.last_rates()).tolist() == [recurs]
