"""Matching a spec's figures with the rest of it, so that no sweep runs for a figure in vain."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

from episweep.errors import show, suggest
from episweep.model.definition import Model
from episweep.spec.document import Document, Key
from episweep.spec.figures import Figure
from episweep.spec.schema import Spec
from episweep.spec.values import respell

_OF_STATES = ("portrait", "simplex")
_OF_SNAPSHOTS = ("snapshots", "film", "front")
_SAMPLED = ("kmc", "ssa")
_DISCRETE = (*_SAMPLED, "master_lattice", "master_mixed")
_ENGINES = {
    "run": _SAMPLED,
    "stability": ("ode",),
    "r0": ("ode",),
    "threshold": _SAMPLED,
    **dict.fromkeys(_OF_SNAPSHOTS, ("kmc",)),
    **dict.fromkeys(("survival", "histogram", "qs_lifetime"), _DISCRETE),
}
"""The kinds and statistics that only some engines give."""


def settle_figures(spec: Spec, model: Model, document: Document) -> Spec:
    """The spec with its figures' names spelled as elsewhere in it, and their problems noted."""
    # A name may be missing only because the part that holds it has had a complaint.
    if not spec.figures or any(key[:1] != ("figures",) for key in document.problems):
        return spec
    figures = []
    for index, typed in enumerate(spec.figures):
        key = ("figures", index)
        figures.append(figure := _respelled(typed, spec, model.states, key, document))
        for option, problem in _problems(figure, spec, model) if document.is_sound(*key) else ():
            document.complain((*key, option), problem)
    return spec.model_copy(update={"figures": tuple(figures)})


def _axes(spec: Spec) -> dict[str, Sequence[float]]:
    axes: dict[str, Sequence[float] | None] = {
        **spec.parameters,
        "case": range(len(spec.cases)),
        "L": spec.lattice.L,
        "N": spec.population.N,
    }
    return {name: values for name, values in axes.items() if values}


def _respelled(
    figure: Figure, spec: Spec, states: Sequence[str], key: Key, document: Document
) -> Figure:
    def spell(name: str, option: str, known: Collection[str]) -> str:
        if (name := respell(name, known)) not in known:
            there = f"none of {', '.join(known)}" if known else "not swept; add it to parameters"
            document.complain((*key, option), f"{show(name)} is {there}.{suggest(name, known)}")
        return name

    axes = _axes(spec)
    plane = [name for name in axes if name != "case"]
    if figure.kind in ("curve", "heatmap"):
        plane = [*axes, *(spec.cases[0] if spec.cases else ())]
    elif figure.kind == "stability":
        plane = list(spec.parameters)
    held = [*axes, "seed", *["time"] * (figure.kind == "snapshots")]
    panels = [*axes, *["state"] * (figure.kind in ("trajectories", "run", "curve", "heatmap"))]
    panels += ["engine"] * (figure.kind not in (*_OF_SNAPSHOTS, "stability"))
    known: dict[str, Collection[str]] = {
        **dict.fromkeys("xy", states if figure.kind in _OF_STATES else plane),
        "by": axes,
        "states": states,
        "engines": spec.engines,
        "panels": panels,
    }
    update: dict[str, Any] = {}
    for option, value in figure.model_dump(exclude_none=True).items():
        if option == "at":
            update[option] = {spell(name, option, held): x for name, x in value.items()}
        elif option in known and isinstance(value, str):
            update[option] = spell(value, option, known[option])
        elif option in known and value:
            update[option] = tuple(spell(name, option, known[option]) for name in value)
    return figure.model_copy(update=update)


def _problems(figure: Figure, spec: Spec, model: Model) -> Iterator[tuple[str, str]]:
    """Each option at fault, and what is wrong with it."""
    kind, engines, states = figure.kind, figure.engines or spec.engines, model.states
    for option, name in (("kind", kind), ("statistic", figure.statistic)):
        if name in _ENGINES and not set(engines) & set(_ENGINES[name]):
            yield option, f"{name} needs engine {' or '.join(_ENGINES[name])}; add it to engines"
    if kind in _OF_SNAPSHOTS and spec.snapshots is None:
        yield "kind", f"{kind} needs pictures; add for example `snapshots: {{times: [10, 20]}}`"
    rates = model.rate_names(spec.given(), swaps=False)
    for option, name in (("x", figure.x), ("y", figure.y)) if kind == "stability" else ():
        if name in model.parameters and name not in rates:
            yield option, f"ode does not depend on {name}; take one of {', '.join(sorted(rates))}"
    if kind == "simplex" and len(states) != 3:
        yield "kind", f"simplex needs three states, not {len(states)}; use portrait"
    if kind == "histogram" and figure.states not in spec.quasi_stationary.histograms:
        wanted = ", ".join(figure.states or ())
        yield "states", f"no such histogram is kept; add [{wanted}] to quasi_stationary.histograms"
    if kind == "threshold" and len(spec.lattice.L or ()) < 2 and len(spec.population.N or ()) < 2:
        yield "kind", "threshold compares sizes; give two or more, as in `lattice: {L: [20, 40]}`"
    used = [name for name in (figure.x, figure.y, figure.by, *(figure.panels or ())) if name]
    if repeated := [name for name in used if used.count(name) > 1]:
        yield "kind", f"{repeated[0]} stands in two of x, y, by and panels; keep it in one"
    axes = _axes(spec) | {"time": spec.snapshots.times if spec.snapshots else ()}
    for name, wanted_values in (figure.at or {}).items():
        values: Any = spec.seed_labels() if name == "seed" else axes[name]
        if absent := [x for x in wanted_values if x not in values]:
            span = f"its values run from {values[0]:g} to {values[-1]:g}" if len(values) else "none"
            yield (
                "at",
                f"the sweep has no {name} = {show(absent[0])} ({span}); give one that it has",
            )
