"""A model: a scheme whose rates are still formulas."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from episweep.model.expression import Expression, parse_expression
from episweep.model.reaction import parse_reaction
from episweep.model.scheme import Reaction, Scheme


@dataclass(frozen=True)
class Model:
    """States, and reactions with their rates. Two steps may share a reaction: their rates add."""

    name: str
    states: tuple[str, ...]
    infected: tuple[str, ...]
    steps: tuple[tuple[Reaction, Expression], ...]
    defaults: Mapping[str, Expression]
    """For the parameters that a spec may leave out."""

    @property
    def parameters(self) -> tuple[str, ...]:
        """Every name that a spec may give."""
        rates = [*(rate for _, rate in self.steps), *self.defaults.values()]
        return tuple(dict.fromkeys(name for rate in rates for name in rate.names))

    def scheme(self, swaps: bool = True) -> Scheme:
        """The reactions without their rates."""
        reactions = {reaction for reaction, _ in self.steps if swaps or not reaction.swap}
        infected = sorted(self.states.index(state) for state in self.infected)
        return Scheme(self.states, tuple(infected), tuple(sorted(reactions)))

    def needs(self, names: Iterable[str], given: Collection[str]) -> set[str]:
        """Some names, and those that the defaults of the ones not given go on to use."""
        needed = set(names)
        for name in needed & (self.defaults.keys() - set(given)):
            needed |= self.needs(self.defaults[name].names, given)
        return needed

    def rate_names(self, given: Collection[str], swaps: bool = True) -> set[str]:
        """The parameters that the rates depend on."""
        rates = (rate for reaction, rate in self.steps if swaps or not reaction.swap)
        return self.needs((name for rate in rates for name in rate.names), given)


def define(
    name: str,
    states: Sequence[str],
    infected: Sequence[str],
    reactions: Iterable[tuple[str, str | float]],
    defaults: Mapping[str, str | float],
) -> Model:
    """A model from the texts of its reactions and rates."""
    steps = tuple((parse_reaction(text, states), parse_expression(k)) for text, k in reactions)
    formulas = {parameter: parse_expression(value) for parameter, value in defaults.items()}
    return Model(name, tuple(states), tuple(infected), steps, formulas)
