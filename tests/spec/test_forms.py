"""Ordinary files, however they were typed and saved, mean the same as the clean one."""

import codecs
import json

import jsonschema
import numpy as np
import pytest
from ruamel.yaml import YAML

from episweep import InputError
from episweep.experiments import shipped
from episweep.study import load_study
from episweep.study.loading import json_schema

CLEAN = """\
model: sirs
engines: [kmc, ode]
parameters:
  k1: [0.5, 1]
  k2: 1
  k3: {linspace: [0.1, 0.3, 3]}
lattice: {L: 100}
initial: {fraction: {I: 0.0001}}
time: {stop: 5, step: 0.1}
seeds: 1000
"""
DATA = YAML(typ="safe").load(CLEAN)
RUSSIAN = (
    "\u041c\u043e\u0434\u0435\u043b\u044c \u043d\u0430 \u0440\u0435\u0448\u0451\u0442\u043a\u0435"
)
CHINESE = "\u683c\u70b9\u6a21\u578b\uff1a\u611f\u67d3\uff0c\u6062\u590d"
FRENCH = "\u00c9pid\u00e9mie \u00e0 grande \u00e9chelle"


def loaded(tmp_path, content, overrides=()):
    path = tmp_path / f"{RUSSIAN} {CHINESE[:2]}.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_study(path, overrides)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        f"---\n{CLEAN}...\n",
        CLEAN.replace(" ", "\u00a0"),
        CLEAN.replace("  ", "\u3000").replace(": ", "\uff1a").replace(", ", "\uff0c"),
        CLEAN.translate({ord(c): ord(c) + 0xFEE0 for c in "[]{}0123456789."}),
        CLEAN.replace("k2: 1", "k2:\t1\t# per day").replace("sirs", "\u201csirs\u201d"),
        CLEAN.upper(),
        CLEAN.lower(),
        CLEAN.replace("0.0001", "1e-4").replace("0.5", ".5").replace("1000", "1e3"),
        CLEAN.replace("L: 100", "L: 100.0").replace("k2: 1", "k2: '1'"),
        CLEAN.replace("[0.5, 1]", "[1,0.5]").replace("1000", "1_000") + "schedule:\nentropy: 0\n",
        CLEAN.replace("k2: 1", "k2: *one").replace("[0.5, 1]", "[0.5, &one 1]"),
        CLEAN.replace("I: 0.0001", "I: 1/10000, R: 0"),
        json.dumps(DATA, separators=(",", ":")),
        json.dumps(DATA, indent="\t"),
    ],
    ids=range(16),
)
def test_ways_of_typing(tmp_path, content):
    assert loaded(tmp_path, content).spec == load_study(DATA).spec


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        *((name, RUSSIAN + CHINESE) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le")),
        ("utf-16-be", RUSSIAN),
        ("cp1251", RUSSIAN),
        ("cp1251", RUSSIAN[:6].lower()),
        ("cp1252", FRENCH),
        ("gbk", CHINESE),
    ],
)
def test_encodings(tmp_path, encoding, words):
    text = f"# {words}\ndescription: {words}\n{CLEAN}".replace("k2: 1", f"k2: 1  # {words}")
    study = loaded(tmp_path, text.replace("\n", "\r\n").encode(encoding))
    assert study.spec == load_study({**DATA, "description": words}).spec
    assert bool(study.notes) == (not encoding.startswith("utf"))


def test_a_legacy_comment_after_a_byte_order_mark_needs_no_note(tmp_path):
    study = loaded(tmp_path, codecs.BOM_UTF8 + f"# {RUSSIAN}\n{CLEAN}".encode("cp1251"))
    assert (study.spec, study.notes) == (load_study(DATA).spec, [])


@pytest.mark.parametrize(
    "k3", [np.linspace(0.1, 0.3, 3), np.arange(1, 4, dtype="f4") / 10, list(np.arange(1, 4) * 0.1)]
)
def test_numpy_values_and_ranges(k3):
    parameters = {"k1": (0.5, np.int8(1)), "k2": np.array(1.0), "k3": k3}
    spec = {**DATA, "parameters": parameters, "lattice": {"L": np.int64(100)}, "seeds": range(1000)}
    assert load_study(spec).spec == load_study(DATA).spec


def test_set_changes_adds_and_removes(tmp_path):
    changes = ["Parameters.K1=[2, 3]", "lattice.boundary=free", "seeds=null", "description=a: b"]
    expected = {
        **DATA,
        "parameters": DATA["parameters"] | {"k1": [2, 3]},
        "lattice": {"L": 100, "boundary": "free"},
        "seeds": 1,
        "description": "a: b",
    }
    assert loaded(tmp_path, CLEAN, changes).spec == load_study(expected).spec


@pytest.mark.parametrize("name", shipped())
def test_examples_read_back_as_themselves_and_fit_the_schema(name):
    spec = load_study(name).spec
    assert load_study(json.loads(json.dumps(spec.resolved()))).spec == spec
    jsonschema.validate(YAML(typ="safe").load(shipped()[name]), json_schema())


@pytest.mark.parametrize("wrong", [{"sedes": 1}, {"engines": ["kcm"]}, {"lattice": {"L": "big"}}])
def test_the_schema_rejects_mistakes(wrong):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(DATA | wrong, json_schema())


def test_an_earlier_end_from_set_takes_snapshots_and_burn_in_along(tmp_path):
    text = CLEAN + "snapshots: {times: [1, 3, 5]}\nquasi_stationary: {burn_in: 4}\n"
    study = loaded(tmp_path, text, ["time.stop=2"])
    assert study.spec.snapshots.times == (1, 2)
    assert study.spec.quasi_stationary.burn_in is None
    assert len(study.notes) == 2
    assert loaded(tmp_path, text, ["time.stop=6"]).spec.snapshots.times == (1, 3, 5)
    for content, overrides in [
        (text, ["time.stop=2", "snapshots.times=[1, 3]"]),
        (text.replace("stop: 5", "stop: 2"), ["seeds=1"]),
    ]:
        with pytest.raises(InputError, match=r"snapshots\.times: [35] is after the end"):
            loaded(tmp_path, content, overrides)
