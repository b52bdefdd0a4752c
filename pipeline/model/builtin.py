"""The built-in models. One entry of `BUILT_IN` adds another."""

from episweep.model.definition import Model, define

_INFECTION = ("I + S -> I + I", "k1")
_EXPOSURE = (("I + S -> I + E", "k1"), ("E -> I", "sigma"))
_RECOVERY = (("I -> R", "(1 - p) * k2"), ("I -> S", "p * k2"))
_WANING = ("R -> S", "k3")

_MIGRATION = {"I": "d1", "R": "d2"}
_DEFAULTS: dict[str, str | float] = {"d": 0, "d1": "d", "d2": "d", "kv": 0, "mu": 0, "p": 0}


def _model(name: str, states: str, *reactions: tuple[str, str], born_to_immune: str = "S") -> Model:
    """Add what all built-ins share: everyone swaps with S, and the dead are replaced."""
    swaps = [(f"{x} + S -> S + {x}", _MIGRATION.get(x, "d")) for x in states[1:]]
    deaths = [(f"{x} -> {born_to_immune if x in 'EIR' else 'S'}", "mu") for x in states[1:]]
    infected = [x for x in states if x in "EI"]
    return define(name, tuple(states), infected, [*reactions, *swaps, *deaths], _DEFAULTS)


BUILT_IN = {
    model.name: model
    for model in (
        _model("sir", "SIR", _INFECTION, *_RECOVERY),
        _model("sirs", "SIR", _INFECTION, *_RECOVERY, _WANING),
        _model("sis", "SI", _INFECTION, ("I -> S", "k2")),
        _model("seir", "SEIR", *_EXPOSURE, *_RECOVERY),
        _model("seirs", "SEIR", *_EXPOSURE, *_RECOVERY, _WANING),
        _model("mseir", "SEIRM", *_EXPOSURE, *_RECOVERY, ("M -> S", "delta"), born_to_immune="M"),
        _model("sirsv", "SIRV", _INFECTION, *_RECOVERY, _WANING, ("S -> V", "kv")),
    )
}
