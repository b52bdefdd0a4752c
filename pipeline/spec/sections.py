"""Validating a document's structure, and going on with the sound parts to find more problems."""

import copy
from collections.abc import Mapping
from typing import Any, TypeVar, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from episweep.errors import show, suggest
from episweep.spec.document import Document, Key
from episweep.spec.schema import OwnModel, Sample, Spec
from episweep.spec.values import Section, respell

Root = TypeVar("Root", bound=Section)

_EXAMPLES = {
    "model": "model: sirs",
    "initial": "initial: {fraction: {I: 0.01}}",
    "time": "time: {stop: 50, step: 0.1}",
}
_EXPECTED = {
    "dict_type": "a mapping, as in {name: value}",
    "tuple_type": "a list, as in [a, b]",
    "string_type": "text",
}


def validate(document: Document, root: type[Root], stand_ins: Mapping[str, Any]) -> Root:
    """Note each problem, and give what is left without the parts that have one.

    `stand_ins` take the place of required keys. Where there is none, this raises.
    """
    data = copy.deepcopy(document.data)
    if not isinstance(data, dict):
        what = "is empty" if data is None else f"holds only {show(data)}"
        document.complain((), f"{what}; write lines of `key: value` with {', '.join(root.keys())}")
        document.raise_problems()
    first = True
    while True:
        try:
            return root.model_validate(data)
        except ValidationError as failure:
            errors = failure.errors(include_url=False)
        for error in errors if first else ():
            document.complain(_key(error), _explain(error, root))
        first = False
        for key in {_key(error) for error in errors}:
            if len(key) == 1 and key[0] in stand_ins:
                _remove(data, key)
                data[key[0]] = stand_ins[str(key[0])]
            elif not _remove(data, key) and len(key) <= 1:
                document.raise_problems()


def _key(error: ErrorDetails) -> Key:
    return tuple(part for part in error["loc"] if part != "[key]")


def _remove(data: dict[str, Any], key: Key) -> bool:
    """Delete the innermost mapping entry along a key. A list goes whole, so no index shifts."""
    holder, name, inner = None, "", data
    for part in key:
        if not isinstance(inner, dict):
            break
        found = [k for k in inner if k == part or respell(k.replace("-", "_"), [str(part)]) == part]
        if not found:
            break
        holder, name, inner = inner, found[0], inner[found[0]]
    if holder is not None:
        del holder[name]
    return holder is not None


def _explain(error: ErrorDetails, root: type[Section]) -> str:
    kind, key, value = error["type"], _key(error), error["input"]
    context = error.get("ctx", {})
    if kind == "value_error":
        return str(context["error"])
    if kind == "extra_forbidden":
        known = _section_at(root, key[:-1]).keys()
        homes = [name for name in root.keys() if key[-1] in _section_at(root, (name,)).keys()]  # noqa: SIM118
        hint = f" It belongs under {homes[0]}." if homes else suggest(str(key[-1]), known)
        if not hint and root is Spec and len(key) == 1:
            hint = f" A parameter is parameters.{key[0]}."
        return f"is not a key here (there are {', '.join(known)}).{hint}"
    if kind == "missing":
        example = _EXAMPLES.get(str(key[0])) if len(key) == 1 else None
        return f"is missing; add it{f', as in `{example}`' if example else ''}"
    if kind == "too_long":
        return f"has {len(value):,} entries; the limit is {context['max_length']:,}"
    if kind == "too_short":
        return "is empty; give at least one entry"
    if kind in _EXPECTED:
        return f"{show(value)} should be {_EXPECTED[kind]}"
    return f"{show(value)}: {error['msg']}"


def _section_at(root: type[Section], key: Key) -> type[Section]:
    section = root
    for name in (part for part in key if isinstance(part, str)):
        field = section.model_fields.get(name)
        kinds = [{"model": OwnModel, "cases": Sample}.get(name), field and field.annotation]
        while kinds and not (isinstance(kinds[0], type) and issubclass(kinds[0], Section)):
            kinds = [*kinds[1:], *get_args(kinds[0])]
        section = kinds[0] if kinds else Section  # type: ignore[assignment]
    return section
