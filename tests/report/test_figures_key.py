import pytest

import episweep
from episweep.report.choice import choose, recurs
from episweep.study import load_study
from tests.support.studies import SPECS


def loaded(figures, name="migration"):
    return load_study(SPECS[name] | {"figures": figures}).spec


def test_names_in_any_case_settle_and_read_back():
    spec = loaded(["Simplex", {"Kind": "PORTRAIT", "X": "r", "at": {"K3": 0.1, "l": 10}}])
    settled = [{"kind": "simplex"}, {"kind": "portrait", "at": {"k3": [0.1], "L": [10]}, "x": "R"}]
    assert spec.resolved()["figures"] == settled
    assert load_study(spec.resolved()).spec == spec


@pytest.mark.parametrize(
    ("figure", "message"),
    [
        ("portriat", "Did you mean portrait"),
        ({"kind": "run", "colour": "red"}, "colour: is not a key here"),
        ({"kind": "run", "x": "d"}, "run has no option x"),
        ({"portrait": {"x": "S"}}, "kind: is missing"),
        ("curve", "curve needs statistic and x"),
        ({"kind": "curve", "x": "d", "statistic": "peak"}, "is none of peak_fraction"),
        ({"kind": "curve", "x": "mu", "statistic": "r0"}, "x: 'mu' is none of"),
        ({"kind": "curve", "x": "d", "by": "d", "statistic": "r0"}, "d stands in two"),
        ({"kind": "portrait", "x": "k1"}, "'k1' is none of S, I, R"),
        ({"kind": "run", "at": {"d": 5}}, "no d = 5"),
        ({"kind": "run", "at": {"seed": 4}}, "no seed = 4"),
        ({"kind": "run", "between": [5, 1]}, "earlier time first"),
        ({"kind": "run", "engines": "ode"}, "needs engine kmc or ssa"),
        ({"kind": "run", "engines": "pair"}, "'pair' is none of"),
        ({"kind": "stability", "x": "d"}, "ode does not depend on d"),
        ({"kind": "histogram", "states": ["S", "I"]}, r"add \[S, I\] to quasi_stationary"),
        ("film", "needs pictures"),
    ],
)
def test_a_bad_figure_is_refused_before_any_work(figure, message, tmp_path):
    with pytest.raises(episweep.InputError, match=f"figures.0.*{message}"):
        episweep.run(SPECS["migration"] | {"figures": [figure]}, tmp_path / "sweep.zarr")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("migration", "trajectories trajectories run portrait curve"),
        ("markov", "trajectories trajectories run portrait survival histogram histogram"),
        ("equations", "trajectories trajectories portrait curve stability"),
        ("pulse", "snapshots front trajectories"),
        ("contact", "run curve survival"),
    ],
)
def test_the_default_figures_suit_the_store(study, name, kinds):
    chosen = choose(study(name), recurs(load_study(SPECS[name])))
    assert [figure.kind for figure in chosen] == kinds.split()
