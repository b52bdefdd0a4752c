import numpy as np

from episweep import analysis


def test_nullclines_of_sirs(study):
    k1, k3 = 1.01, 0.1
    curves = analysis.nullclines(study("equations").sel(k1=k1, k3=k3))
    s, i, r = curves.sel(nullcline="S").dropna("vertex").values.T
    np.testing.assert_allclose(4 * k1 * i * s, k3 * r, atol=2e-5)
    assert min(i.max(), r.max() + 0.3, s.max()) > 0.999
    s, i, r = curves.sel(nullcline="R").dropna("vertex").values.T
    np.testing.assert_allclose(i, k3 * r, atol=1e-9)
    s, i, r = curves.sel(nullcline="I").dropna("vertex").values.T
    assert (s[i == 0].min(), s[i == 0].max()) == (0, 1)
    np.testing.assert_allclose(s[i > 0], 1 / (4 * k1), atol=2e-5)


def test_linear_noise_of_sis_under_a_schedule(run):
    """The count's variance is N / R0, at the rates that are in force at the end."""
    results = run(
        {
            "model": "sis",
            "engines": ["ode"],
            "parameters": {"k1": [0.1, 1, 4], "k2": 7},
            "initial": {"fraction": {"I": 0.1}},
            "time": {"stop": 2},
            "schedule": [{"at": 1, "set": {"k2": 1}}],
        }
    )
    expected = np.multiply.outer([0, 1 / 4, 1 / 16], [[1, -1], [-1, 1]])
    np.testing.assert_allclose(analysis.linear_noise(results).squeeze(), expected, atol=1e-12)


def test_linear_noise_of_a_chain_is_poisson(run):
    model = {"states": ["A", "B"], "reactions": {"0 -> A": 30, "A -> B": 2, "B -> 0": 5}}
    start = {"initial": {"count": {"A": 1}}, "population": {"N": 100}, "time": {"stop": 1}}
    results = run({"model": model, "engines": ["ode"], **start})
    covariance = 100 * analysis.linear_noise(results).squeeze()
    np.testing.assert_allclose(covariance, np.diag([15, 6]), atol=1e-9)


def test_linear_noise_is_near_the_exact_spread_of_ninety_people(study):
    covariance = analysis.linear_noise(study("markov").sel(case=1)).squeeze().values
    exact = [3.76898, 5.46956, 3.95187]
    np.testing.assert_allclose(np.sqrt(90 * np.diag(covariance)), exact, rtol=0.07)
