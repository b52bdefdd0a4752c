"""The `figures` key: what a report may be asked to draw, and with which options."""

from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from episweep.spec.values import (
    Name,
    Names,
    Number,
    Section,
    Swept,
    Text,
    axis,
    between,
    choice,
    listed,
    number,
    one_of,
    reading,
)

MAX_FIGURES = 100


class Kind(NamedTuple):
    """The options that a kind of figure must have, and those that it may."""

    needs: str
    takes: str


KINDS = {
    "trajectories": Kind("", "states by between log align engines"),
    "run": Kind("", "states between log engines"),
    "portrait": Kind("", "x y by between log engines"),
    "simplex": Kind("", "by between engines"),
    "curve": Kind("statistic x", "states by log engines"),
    "heatmap": Kind("statistic x y", "states log engines"),
    "stability": Kind("x", "y"),
    "survival": Kind("", "x by log engines"),
    "threshold": Kind("x", "engines"),
    "threshold_line": Kind("x y", "engines"),
    "histogram": Kind("states", "engines"),
    "snapshots": Kind("", ""),
    "film": Kind("", "between"),
    "front": Kind("", "between"),
}

Statistic = Literal[
    "peak_fraction",
    "peak_time",
    "final_size",
    "outbreak_duration",
    "end_fraction",
    "survival",
    "qs_mean",
    "qs_lifetime",
    "r0",
]
_KindName = Literal[tuple(KINDS)]  # type: ignore[valid-type]
_Values = Annotated[tuple[float, ...], reading(axis(number), Swept)]


class Figure(Section):
    """A figure for `episweep report`."""

    kind: Annotated[str, reading(lambda name: one_of(name, KINDS), _KindName)]
    title: Annotated[Text, Field(max_length=200)] | None = None
    at: dict[Name, _Values] | None = None
    """The value at which to hold a parameter, case, L, N or seed; or the few values to show."""
    panels: Names | None = None
    """One panel for each value of these: parameters, case, L, N, state or engine."""
    x: Name | None = None
    """A parameter; in a portrait, a state."""
    y: Name | None = None
    """Likewise."""
    by: Name | None = None
    """One line for each value of this parameter, or of case, L or N."""
    statistic: Annotated[Statistic, choice(Statistic)] | None = None
    states: Annotated[Names, Field(min_length=1)] | None = None
    engines: Annotated[Names, Field(min_length=1)] | None = None
    align: Annotated[float, reading(between(1e-15, 1), float)] | None = None
    """Shift each run to the time at which this fraction is infected; drop those that never are."""
    between: tuple[Number, Number] | None = None
    """The first and last time to show."""
    log: bool | None = None
    """A logarithmic scale for the values."""

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        needs, takes = (names.split() for names in KINDS[self.kind])
        allowed = [*needs, *takes, "at", "title", *["panels"] * (self.kind != "film")]
        given = self.model_dump(exclude_none=True, exclude={"kind"})
        if foreign := [name for name in given if name not in allowed]:
            raise ValueError(f"{self.kind} has no option {foreign[0]}; it has {', '.join(allowed)}")
        if missing := [name for name in needs if name not in given]:
            example = ", ".join(f"{name}: ..." for name in needs)
            raise ValueError(
                f"{self.kind} needs {' and '.join(missing)}; write {{kind: {self.kind}, {example}}}"
            )
        if len(self.panels or ()) > 2:
            raise ValueError("panels takes one or two names; hold the others with `at`")
        if self.between and self.between[0] >= self.between[1]:
            raise ValueError("between takes [first, last]; give the earlier time first")
        return self

    def options(self) -> dict[str, Any]:
        """Those given that are arguments of the function that draws it."""
        return self.model_dump(exclude_none=True, exclude={"kind", "title", "panels"})


def _figures(value: Any) -> list[Any]:
    return [{"kind": entry} if isinstance(entry, str) else entry for entry in listed(value)]


_Typed: Any = list[_KindName | Figure]  # type: ignore[valid-type]
Figures = Annotated[tuple[Figure, ...], Field(max_length=MAX_FIGURES), reading(_figures, _Typed)]
