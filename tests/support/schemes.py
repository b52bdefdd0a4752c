"""Small closed schemes on one-letter states, as specs and as a strategy for Hypothesis."""

from hypothesis import strategies as st

from tests.support.dense_master import spelled

SIRS = {("IS", "II"): 0.9, ("I", "R"): 1.0, ("R", "S"): 0.4}

_SIDES = st.sampled_from([1, 2]).flatmap(
    lambda order: st.tuples(*[st.text("SIR", min_size=order, max_size=order)] * 2)
)
RANDOM_REACTIONS = st.dictionaries(
    _SIDES.filter(lambda sides: sides[0] != sides[1]), st.sampled_from([0.3, 1.0, 2.5]), max_size=5
).map(lambda more: {("IS", "II"): 0.7, ("I", "S"): 1.1} | more)
"""SIS, and up to five more reactions among S, I and R."""


def scheme(states, reactions, infected="I"):
    """The `model` of a spec."""
    return {"states": list(states), "infected": list(infected), "reactions": spelled(reactions)}


def mixed(model, people, start, times, **more):
    """The spec of a well-mixed population under mass action on counts."""
    return {
        "model": model,
        "population": {"N": people, "contacts": "all"},
        "initial": {"count": start},
        "time": {"points": times},
        **more,
    }
