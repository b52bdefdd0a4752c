"""What comes with episweep: its models and its examples."""

import re

from episweep.cli.table import print_table
from episweep.errors import InputError
from episweep.experiments import cluster_files, shipped
from episweep.model.builtin import BUILT_IN
from episweep.spec.reader import read_document
from episweep.spec.values import one_of


def print_models(name: str | None) -> None:
    """Each built-in model, or one."""
    try:
        models = [BUILT_IN[one_of(name, BUILT_IN)]] if name else list(BUILT_IN.values())
    except ValueError as error:
        raise InputError(str(error)) from None
    for model in models:
        scheme = model.scheme()
        needed = [k for k in model.parameters if k not in model.defaults]
        optional = [f"{k} = {x.text}" for k, x in model.defaults.items() if k in model.parameters]
        print(
            f"{model.name}: states {', '.join(model.states)}; infected {', '.join(model.infected)}"
        )
        print(f"  needs {', '.join(needed)}; by default {', '.join(optional)}")
        rates: dict[str, list[str]] = {}
        for reaction, rate in model.steps:
            rates.setdefault(f"  {scheme.text(reaction)}", []).append(rate.text)
        print_table([(text, " + ".join(terms)) for text, terms in rates.items()], left=2)
        print()


def print_examples() -> None:
    """Each example, with the cost that its file states."""
    rows = [("name", "on 2 cores", "what it shows")]
    for name, path in shipped().items():
        cost = re.search(
            r"^# Cost on 2 cores: (.*)$", path.read_text(encoding="utf-8"), re.MULTILINE
        )
        rows.append((name, cost[1] if cost else "", read_document(path).data["description"]))
    print_table(rows, left=3)
    print(f"\nFiles for --cluster: {', '.join(cluster_files())}")
