"""The examples in the README and the docs, run in order, page by page: `make test-examples`.

A YAML block with a `model` is a whole spec, and is saved if its first line names a file. Python
blocks run, and so do the `episweep` lines of shell blocks, save those that need a batch system.
"""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from ruamel.yaml import YAML

import episweep
from episweep.spec.schema import Spec
from episweep.study import load_study

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
REST = {"model": "sirs", "initial": {"count": {}}, "time": {"stop": 1}}


def blocks(page):
    return re.findall(
        r"^```(yaml|python|sh)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: page.stem)
def test_examples_run(page, client, command, monkeypatch):
    run, names = episweep.run, {}
    monkeypatch.setattr(episweep, "run", lambda *given: run(*given, client=client), raising=False)
    for language, text in blocks(page):
        if language == "python":
            exec(text, names)
            plt.close("all")
        elif language == "yaml" and "scheduler" not in (data := YAML(typ="safe").load(text)):
            assert load_study(data).grids if "model" in data else Spec.model_validate(REST | data)
            if named := re.match(r"# (\S+\.yaml)\n", text):
                Path(named[1]).write_text(text)
        for line in re.findall(r"^episweep (.*)", text, re.MULTILINE) if language == "sh" else ():
            words = shlex.split(line, comments=True)
            target = words[-1] if ">" in words else None
            if "--cluster" in words and "--job-script" not in words:
                continue
            if words[0] == "run" and "--cluster" not in words:
                words += ["--scheduler", client.scheduler.address]
            code, out, err = command(*words[: -2 if target else None])
            assert code == 0, err
            if target:
                Path(target).write_text(out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
