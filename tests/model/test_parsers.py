import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from episweep import InputError
from episweep.model.expression import parse_expression
from episweep.model.reaction import parse_reaction
from episweep.model.scheme import Reaction
from episweep.study import load_study

VALUES = {"p": np.array([0.25]), "k2": np.array([4.0]), "lambda": np.array([2.0])}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("(1 - p) * k2", 3),
        ("-k2 ** 2 + 20", 4),
        ("2 * k2^2", 32),
        ("k2 / lambda / 2", 1),
        ("1e-1 + .5 + 010", 10.6),
        ("\uff08\uff11 \u2212 p\uff09\u00d7 k2", 3),
        ("9 ** 9 ** 9 ** 9", np.inf),
    ],
)
def test_formulas_follow_arithmetic(text, value):
    expression = parse_expression(text)
    assert expression.evaluate(VALUES.get) == pytest.approx(value)
    assert parse_expression(expression.text) == expression


@pytest.mark.parametrize(
    "text",
    ["", "k2 p", "p(1)", "p.real", "__import__('os')", "()", "p if p else 1", "1 // 2", "1" * 401],
)
def test_anything_else_is_refused(text):
    with pytest.raises(ValueError, match=r"formula|use numbers"):
        parse_expression(text)


@pytest.mark.parametrize(
    ("text", "reactants", "products"),
    [
        ("I + S -> 2 I", (1, 0), (1, 1)),
        ("I+S->S+I", (1, 0), (0, 1)),
        ("0 -> 3S", (), (0, 0, 0)),
        ("2 I \u2192 0", (1, 1), ()),
    ],
)
def test_reactions_keep_their_order(text, reactants, products):
    assert parse_reaction(text, ["S", "I"]) == Reaction(reactants, products)


def pieces(*words):
    return st.lists(st.sampled_from(words) | st.text(max_size=2), max_size=9).map("".join)


@settings(max_examples=400)
@given(
    st.just("S -> I") | pieces("S", "I", "+", "->", "0", "2", " ", "999999999", "<"),
    st.just("k") | pieces("k", "(", ")", "*", "**", "/", "-", "0", "1e308", "1e999", ".", "lambda"),
)
def test_any_text_gives_a_model_or_a_spec_error(reaction, rate):
    spec = {
        "model": {"states": ["S", "I"], "reactions": {"I -> S": "k", reaction: rate}},
        "engines": ["ode"],
        "parameters": {"k": 2},
        "initial": {"fraction": {"I": 0.5}},
        "time": {"points": [1]},
    }
    try:
        rates = load_study(spec).grids["ode"].points(np.arange(1)).rates
    except InputError as error:
        assert str(error).startswith("spec: ")  # noqa: PT017
    else:
        assert np.isfinite(rates).all()
        assert (rates >= 0).all()
