"""The kinds of value in a spec: each takes what people type and gives one standard form."""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from typing import Annotated, Any, get_args

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, model_validator

from episweep.errors import show, suggest
from episweep.model.expression import NAME, NUMBER, parse_expression, plain
from episweep.spec.document import significant
from episweep.spec.reader import decimal_comma

MAX_AXIS = 1_000_000


class Section(BaseModel):
    """A mapping with fixed keys, in any letter case. A key with no value counts as left out."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    @classmethod
    def keys(cls) -> list[str]:
        """The keys as a spec writes them."""
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def standard_keys(cls, data: Any) -> Any:
        """Respell the keys that are known."""
        if isinstance(data, cls):
            return data
        if not isinstance(data, dict):
            raise ValueError(f"{show(data)} should be a mapping of {', '.join(cls.keys())}")
        names = [respell(key.replace("-", "_"), cls.keys()) for key in data]
        refuse_repeats(names)
        return {k: v for k, v in zip(names, data.values(), strict=True) if v is not None}


def respell(name: str, known: Collection[str]) -> str:
    """The one known name that differs from this in letter case at most; failing that, itself."""
    name = plain(name)
    alike = [option for option in known if option.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else name


def refuse_repeats(values: Iterable[Any]) -> None:
    """Raise if a value stands twice."""
    if repeated := [value for value, times in Counter(values).items() if times > 1]:
        raise ValueError(f"{show(repeated[0])} is repeated; give each once")


def number(value: Any) -> float:
    """A finite number, perhaps typed as text."""
    if isinstance(value, str):
        text = plain(value)
        if re.fullmatch(r"[-+]?[0-9]+, ?[0-9]+([eE][-+]?[0-9]+)?", text):
            raise ValueError(decimal_comma(text))
        if re.fullmatch(rf"[-+]?{NUMBER}", text[:401]):
            value = float(text)
        elif re.search(r"[0-9][,;] ?[.0-9]", text):
            raise ValueError(f"{show(text)} is not one number; write a list as [0.5, 1.25]")
    if value is None:
        raise ValueError("has no value; give a number")
    if isinstance(value, int | float) and not isinstance(value, bool):
        with suppress(OverflowError):
            if math.isfinite(value):
                return float(value) + 0.0
        raise ValueError(f"{show(value)} is not a finite number; give one such as 0.5 or 1e-4")
    raise ValueError(f"{show(value)} is not a number; write one such as 0.5 or 1e-4")


def between(low: float, high: float, whole: bool = False) -> Callable[[Any], Any]:
    """A reader of numbers in a range."""

    def read(value: Any) -> float:
        result = number(value)
        if whole and not result.is_integer():
            raise ValueError(f"{show(result)} is not a whole number")
        result = (value if isinstance(value, int) else int(result)) if whole else result
        if not low <= result <= high:
            first, last = (f"{x:,}" if isinstance(x, int) else f"{x:g}" for x in (low, high))
            raise ValueError(f"{show(result)} is outside the limits; give {first} to {last}")
        return result

    return read


def axis(read: Callable[[Any], Any], whole: bool = False) -> Callable[[Any], tuple[Any, ...]]:
    """A reader of one number, a list, a linspace or a logspace, as ascending values."""

    def read_axis(value: Any) -> tuple[Any, ...]:
        if isinstance(value, dict):
            value = [round(x) if whole else x for x in _spaced(value)]
        values = listed(value)
        if not 1 <= len(values) <= MAX_AXIS:
            raise ValueError(f"has {len(values):,} values; give 1 to {MAX_AXIS:,}")
        values = sorted(map(read, values))
        refuse_repeats(values)
        return tuple(values)

    return read_axis


def _spaced(mapping: dict[str, Any]) -> list[float]:
    kinds: dict[str, Callable[..., Any]] = {"linspace": np.linspace, "logspace": np.geomspace}
    kind = respell(next(iter(mapping), ""), kinds)
    if len(mapping) != 1 or kind not in kinds:
        raise ValueError(
            f"{show(mapping)} should be a number, a list, or linspace or logspace: "
            f"[first, last, how many].{suggest(kind, kinds)}"
        )
    (ends,) = mapping.values()
    if not isinstance(ends, list) or len(ends) != 3:
        raise ValueError(f"{kind} takes [first, last, how many], not {show(ends)}")
    first, last, count = number(ends[0]), number(ends[1]), between(1, MAX_AXIS, True)(ends[2])
    if kind == "logspace" and min(first, last) <= 0:
        raise ValueError(
            f"logspace takes the first and last values themselves, above 0, not {show(ends[:2])}; "
            "write for example [1e-3, 1e-1, 3]"
        )
    with np.errstate(all="ignore"):
        return [significant(x) for x in kinds[kind](first, last, count).tolist()]


def listed(value: Any) -> list[Any]:
    """A list as it is, and anything else as a list of one."""
    return list(value) if isinstance(value, list | tuple) else [value]


def _formula(value: Any) -> float | str:
    if not isinstance(value, str) or re.fullmatch(r"[-+0-9.,; ]+|(?i:nan|inf)", plain(value)):
        return number(value)
    expression = parse_expression(value)
    constant = not expression.names
    return number(float(expression.evaluate(np.asarray))) if constant else expression.text


def _name(value: Any) -> str:
    if not isinstance(value, str) or not re.fullmatch(NAME, plain(value)) or len(value) > 40:
        raise ValueError(
            f"{show(value)} is not a name; use up to 40 letters, digits and _, a letter first"
        )
    return plain(value)


def one_of(value: Any, options: Collection[str]) -> str:
    """One of some words, in any letter case."""
    word = respell(str(value).replace("-", "_"), options)
    if word not in options:
        raise ValueError(f"{show(value)} is none of {', '.join(options)}.{suggest(word, options)}")
    return word


def choice(words: Any) -> BeforeValidator:
    """A validator for a Literal of words."""
    return BeforeValidator(lambda value: one_of(value, get_args(words)))


def reading(read: Callable[[Any], Any], typed_as: Any) -> BeforeValidator:
    """A validator that tells the JSON Schema what it takes."""
    return BeforeValidator(read, json_schema_input_type=typed_as)


class Spaced(Section):
    """Evenly spaced values: [first, last, how many]."""

    linspace: tuple[float, float, int] | None = None
    logspace: tuple[float, float, int] | None = None


Swept = float | list[float] | Spaced
Name = Annotated[str, BeforeValidator(_name)]
Names = Annotated[tuple[Name, ...], reading(listed, str | list[str])]
Number = Annotated[float, BeforeValidator(number)]
Formula = Annotated[Any, PlainValidator(_formula, json_schema_input_type=float | str)]
Text = Annotated[str, BeforeValidator(lambda x: str(x) if isinstance(x, int | float) else x)]
