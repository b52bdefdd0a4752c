import numpy as np
import pytest
from matplotlib.figure import Figure

from episweep import InputError, analysis, plot
from episweep.plot import style
from tests.support.studies import SPECS


def curves(ax):
    """The lines that hold data, less those that are only in the legend."""
    return [line for line in ax.lines if len(line.get_xdata())]


def legend(ax):
    return ax.get_legend_handles_labels()[1]


def test_trajectories_show_the_point_that_their_title_names(study, ax):
    results = study("migration")
    plot.trajectories(results, at={"d": 1, "L": 10}, ax=ax)
    assert ax.get_title() == "k1 = 1, k2 = 1, k3 = 0.3, d = 1, L = 10"
    point = results.sel(k3=0.3, d=1, L=10, N=100)
    expected = [point[k]["fraction"].squeeze().values.T for k in ("kmc", "ssa", "ode")]
    np.testing.assert_array_equal([line.get_ydata() for line in curves(ax)], np.vstack(expected))
    assert [line.get_color() for line in curves(ax)[:3]] == [*plot.state_colours(results).values()]
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.min() == point["kmc"]["fraction_percentile"].sel(percentile=5, state="S").min()


def test_a_family_has_one_line_for_an_engine_without_its_parameter(study, ax):
    plot.trajectories(study("migration").sel(L=10), by="d", at={"d": [0, 100]}, ax=ax)
    assert legend(ax) == ["d = 0", "d = 100", "kmc", "ssa", "ode", "50 % of runs"]
    assert len(curves(ax)) == 4
    ssa = study("migration")["ssa"]["fraction"].sel(N=100, k3=0.3, state="I").squeeze()
    np.testing.assert_array_equal(curves(ax)[2].get_ydata(), ssa)


def test_aligned_trajectories_peak_as_high_as_the_ode(study, ax):
    plot.trajectories(study("outbreaks"), states=["I"], align=0.01, ax=ax)
    peaks = [np.nanmax(line.get_ydata()) for line in curves(ax)]
    assert peaks == pytest.approx([0.4035] * 2, abs=0.003)


def test_one_run_is_that_of_its_seed(study, ax):
    plot.run(study("markov"), states=["R"], at={"case": 1, "seed": 7}, ax=ax)
    counts = study("markov")["ssa"]["counts"].sel(case=1, seed=7, state="R").squeeze()
    np.testing.assert_allclose(curves(ax)[0].get_ydata(), counts / 90)
    assert ax.get_title().endswith("k1 = 20, k3 = 5, N = 90, seed = 7")


@pytest.mark.parametrize("draw", [plot.trajectories, plot.run])
def test_restarts_are_declared(study, ax, draw):
    draw(study("contact"), ax=ax)
    assert "restarts at extinction" in ax.get_title() + "".join(legend(ax))


def test_portraits_put_the_fixed_point_in_its_place(study):
    r, i = np.array([1, 0.1]) * (1 - 1 / 4.04) / 1.1
    places = {plot.portrait: [r, i], plot.simplex: [r + i / 2, i * np.sqrt(0.75)]}
    for draw, place in places.items():
        options = {"x": "R", "y": "I"} if draw is plot.portrait else {}
        at, ax = {"k1": 1.01, "k3": 0.1}, Figure().add_subplot()
        lines = {x.get_label(): x for x in draw(study("equations"), at=at, ax=ax, **options).lines}
        np.testing.assert_allclose(lines["stable focus"].get_xydata(), [place])
        for state in "SIR":
            gaps = np.hypot(*(lines[f"d{state}/dt = 0"].get_xydata() - place).T)
            assert np.nanmin(gaps) < 0.004


def test_a_portrait_of_several_rates_has_no_nullclines(study, ax):
    plot.portrait(study("markov"), engines=["ode"], ax=ax)
    assert legend(ax) == ["k1 = 5, k3 = 20", "k1 = 20, k3 = 5", "stable node", "saddle"]


def test_a_portrait_shows_every_start_and_no_legend_for_them(run, ax):
    spec = SPECS["equations"] | {"engines": ["ode"], "parameters": {"k1": 1, "k2": 1, "k3": 0.1}}
    starts = [k / 20 for k in range(1, 16)]
    results = run(
        spec | {"cases": [{"x0": x} for x in starts], "initial": {"fraction": {"I": "x0"}}}
    )
    plot.portrait(results, ax=ax)
    assert [line.get_ydata()[0] for line in ax.lines if line.get_marker() == "."] == pytest.approx(
        starts
    )
    assert legend(ax) == ["stable focus", "saddle", *(f"d{state}/dt = 0" for state in "SIR")]


def test_a_curve_from_zero_over_decades(study, ax):
    plot.curve(study("migration"), "peak_fraction", x="d", engines=["kmc", "ode"], ax=ax)
    point = study("migration").sel(k3=0.3, L=20)
    kmc, ode = curves(ax)
    np.testing.assert_allclose(
        kmc.get_ydata().astype(float), point["kmc"]["peak_fraction"].mean("seed").squeeze()
    )
    assert ode.get_ydata()[0] == point["ode"]["peak_fraction"].values.item()
    assert ax.get_xscale() == "symlog"


def test_a_heat_map_of_a_grid_and_of_cases(study, ax):
    plot.heatmap(study("equations"), "r0", x="k1", y="k3", ax=ax)
    expected = np.tile(4 * study("equations")["ode"]["k1"].values, (3, 1))
    np.testing.assert_allclose(ax.collections[0].get_array(), expected)
    dots = plot.heatmap(study("markov"), "r0", x="k3", y="k1", ax=Figure().add_subplot())
    np.testing.assert_allclose(dots.collections[0].get_offsets(), [[20, 5], [5, 20]])
    np.testing.assert_allclose(dots.collections[0].get_array(), [1.8, 7.2])


def test_stability_diagrams_change_at_the_threshold(study, ax):
    plot.stability(study("equations"), x="k1", y="k3", ax=ax)
    kinds = ["disease-free: stable node", "endemic: stable node", "endemic: stable focus"]
    kinds.insert(1, "disease-free: non-hyperbolic")  # The grid has a column at the threshold.
    assert legend(ax) == [*kinds, "R0 = 1"]
    np.testing.assert_allclose(ax.collections[-1].get_paths()[0].vertices[:, 0], 0.25)
    branches = curves(plot.stability(study("equations"), x="k1", ax=Figure().add_subplot()))
    k1, endemic = branches[1].get_xydata()[2:].T
    np.testing.assert_allclose(endemic, (1 - 1 / (4 * k1)) / 3, atol=1e-12)


def test_histograms_and_their_normal(study, ax):
    plot.histogram(study("markov"), "I", at={"case": 1}, ax=ax)
    density, edges, _ = ax.patches[0].get_data()
    np.testing.assert_array_equal(edges, np.arange(92) - 0.5)
    assert density.sum() == pytest.approx(1)
    counts, normal = curves(ax)[1].get_xydata().T
    assert counts[normal.argmax()] == pytest.approx(22.143, abs=0.1)
    plane = plot.histogram(study("markov"), ["S", "I"], at={"case": 1}, ax=Figure().add_subplot())
    np.testing.assert_allclose(curves(plane)[-1].get_xydata(), [[12.5, 22.143]], atol=1e-3)
    i, s = np.unravel_index(plane.collections[0].get_array().argmax(), (91, 91))
    assert abs(s - 12.5) + abs(i - 22.1) < 5


def test_threshold_figures_state_what_the_analyses_find(study, ax):
    kmc = study("contact")["kmc"]
    for draw, find in [
        (plot.threshold, analysis.critical_point(kmc, "k1")),
        (plot.survival, analysis.survival_threshold(kmc, "k1").sel(L=24)),
    ]:
        panel = draw(study("contact"), x="k1", ax=Figure().add_subplot())
        stated = style.with_error(find.estimate.values.item(), find.stderr.values.item())
        assert panel.texts[0].get_text().endswith(f"k1 = {stated}")
    k3, k1 = curves(plot.threshold_line(study("equations"), x="k3", y="k1", ax=ax))[0].get_data()
    np.testing.assert_allclose(k1.astype(float), ((1 + k3) / (2 + 3 * k3)).astype(float), atol=1e-3)


def test_facets_say_once_what_they_share(study):
    figure = plot.panels(
        plot.trajectories, study("migration"), ["state", "k3"], by="d", figure=Figure()
    )
    assert figure.get_suptitle() == "k1 = 1, k2 = 1, L = 20"
    assert [ax.get_title() for ax in figure.axes] == ["k3 = 0.1", "k3 = 0.3"] * 3
    assert [ax.get_ylabel() for ax in figure.axes[::2]] == [f"fraction {k}" for k in "SIR"]
    assert figure.axes[0].get_ylim() == figure.axes[1].get_ylim() != figure.axes[2].get_ylim()
    assert (len(figure.legends), figure.axes[0].get_legend()) == (1, None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "k33"}, "no dimension 'k33'.*Did you mean k3"),
        ({"at": {"d": 5}}, "no d = 5; give one such as 0, 1, 10, 100"),
        ({"at": {"d": "many"}}, "give a number"),
        ({"states": ["Q"]}, "no state 'Q'"),
        ({"engines": ["pair"]}, "no engine 'pair'"),
        ({"by": "d", "states": ["S", "I"]}, "room for one state"),
        ({"align": 0.99}, "align at a lower one"),
        ({"between": [50, 60]}, "nothing was sampled"),
    ],
)
def test_mistakes_are_explained(study, ax, options, message):
    with pytest.raises(InputError, match=message):
        plot.trajectories(study("migration"), ax=ax, **options)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(0.412193, 0.00131, "0.4122 ± 0.0013"), (1234.5, 250, "1234 ± 250"), (0.25, np.nan, "0.25")],
)
def test_numbers_are_rounded_to_their_errors(value, error, text):
    assert style.with_error(value, error) == text


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ([(1, 0.5), (0.5, 2)], "k1 = 1 at first and 0.5 at last,"),
        ([(0.5, 2), (1, 1)], "k1 = 1 at first,"),
        ([(1, "2 * k1")], "k1 = 1 at first,"),
        ([(1e6, 2)], "k1 = 1,"),
    ],
)
def test_a_title_follows_the_schedule(run, ax, changes, told):
    spec = SPECS["equations"] | {"engines": ["ode"], "parameters": {"k1": 1, "k2": 1, "k3": 0.1}}
    schedule = [{"at": at, "set": {"k1": k1}} for at, k1 in changes]
    plot.trajectories(run(spec | {"schedule": schedule}), ax=ax)
    assert told in ax.get_title()
