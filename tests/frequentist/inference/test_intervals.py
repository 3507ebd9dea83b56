"""Theorem 3 and the sparse interval."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.stats import norm
from support import curves, fit_paper, seed

import sttv_prob as sttv
from sttv_prob.curves.basis import uniform_basis
from sttv_prob.curves.spline import tube_multiple
from sttv_prob.frequentist.inference.intervals import guarded_interval


def printed_interval(theta, se, alpha, xi):
    """The paper's four cases as printed: the case, and the two ends."""
    beta = np.sign(theta) * max(abs(theta) - alpha, 0)
    plus, minus = 1 - norm.cdf((alpha - theta) / se), norm.cdf((-alpha - theta) / se)
    if plus + minus <= xi:
        return 1, 0, 0
    if plus < xi / 2 and minus < 1 - xi / 2:
        return 2, beta - se * norm.ppf(1 - xi + norm.cdf(-alpha / se + theta / se)), 0
    if minus < xi / 2 and plus < 1 - xi / 2:
        return 3, 0, beta - se * norm.ppf(xi - 1 + norm.cdf(alpha / se + theta / se))
    return 4, beta - se * norm.ppf(1 - xi / 2), beta + se * norm.ppf(1 - xi / 2)


@pytest.mark.parametrize(
    ("theta", "se", "case"),
    [(0.1, 0.2, 1), (-1.1, 0.3, 2), (0.9, 0.3, 3), (2.5, 0.3, 4), (0.2, 2, 4)],
)
@pytest.mark.parametrize("level", [0.8, 0.95, 0.99])
def test_each_case(theta, se, case, level):
    found, *ends = printed_interval(theta, se, 1.0, 1 - level)
    assert found == case
    assert sttv.sparse_interval(theta, se, 1.0, level) == pytest.approx(ends)


@settings(max_examples=200)
@given(st.floats(-4, 4), st.floats(0.05, 3), st.floats(0.05, 2), st.floats(0.55, 0.999))
@example(0.0, 0.51, 1.0, 0.95)
def test_any_interval_is_as_printed_and_holds_the_estimate(theta, se, alpha, level):
    lower, upper = sttv.sparse_interval(theta, se, alpha, level)
    assert (lower, upper) == pytest.approx(
        printed_interval(theta, se, alpha, 1 - level)[1:], abs=1e-8
    )
    assert lower <= sttv.soft_threshold(theta, alpha) <= upper


@pytest.mark.random
def test_limiting_distribution_is_that_of_a_thresholded_normal():
    draws = sttv.soft_threshold(np.random.default_rng(seed()).normal(0.3, 0.8, 800_000), 0.5)
    x = np.array([-1, -1e-9, 0, 0.4, 2])  # 0.003 is over five standard errors
    assert sttv.limiting_cdf(x, 0.3, 0.8, 0.5) == pytest.approx(
        (draws <= x[:, None]).mean(axis=1), abs=0.003
    )
    shares = (draws > 0).mean(), (draws < 0).mean()
    assert sttv.sign_probabilities(0.3, 0.8, 0.5) == pytest.approx(shares, abs=0.003)


def test_without_a_threshold_the_interval_is_the_ordinary_one():
    fit = fit_paper(300, method="regtv", spans=2)
    table = fit.effects(level=0.9)
    np.testing.assert_allclose(table["upper"], table["estimate"] + norm.ppf(0.95) * table["se"])
    np.testing.assert_allclose(table["lower"], table["estimate"] - norm.ppf(0.95) * table["se"])
    assert fit.zero_regions().empty


@pytest.mark.random
@pytest.mark.parametrize("truth", [0.0, 0.1, 1.0, 3.0])
def test_guarded_interval_covers_an_effect_that_was_set_to_zero(truth):
    smooth = np.random.default_rng(seed()).normal(truth, 1, 100_000)
    one = np.ones_like(smooth)
    lower, upper = guarded_interval(0 * one, one, 10 * one, smooth, one, 0.95)
    assert np.mean((lower <= truth) & (truth <= upper)) > 0.947  # the standard error is 0.0007


@pytest.mark.random
def test_tube_multiple_holds_a_gaussian_curve():
    basis, rng = uniform_basis(1.0, 5, 3), np.random.default_rng(seed())
    root = np.random.default_rng(0).normal(size=(8, 8))
    path = basis(np.linspace(0, 1, 200)) @ root
    largest = np.abs(
        path / np.linalg.norm(path, axis=1, keepdims=True) @ rng.normal(size=(8, 50_000))
    ).max(axis=0)
    assert 0.945 < np.mean(largest < tube_multiple(basis, root @ root.T, 0.95)) < 0.965


@pytest.mark.parametrize("method", ["sttv", "regtv", "adaptive"])
def test_simultaneous_band_holds_the_pointwise_one(method):
    fit = fit_paper(400, method=method, spans=4)
    band = fit.effects(simultaneous=True)
    assert np.all(band["lower"] <= curves(fit, "lower").ravel())
    assert np.all(band["upper"] >= curves(fit, "upper").ravel())
    assert (band["upper"] - band["lower"]).mean() > 1.2 * (
        curves(fit, "upper") - curves(fit, "lower")
    ).mean()


@pytest.mark.random
@pytest.mark.parametrize("method", ["sttv", "regtv"])
def test_simultaneous_band_holds_kinks_that_few_spans_miss(method):
    times, held = np.linspace(0, 3, 100), []
    truth = sttv.simulate.true_effects(times).to_numpy().T.ravel()
    for number in range(6):
        fit = fit_paper(5000, seed(number), method=method, spans=3, tau=3)
        band = fit.effects(times, simultaneous=True)
        held += list(
            ((band["lower"] <= truth) & (truth <= band["upper"])).groupby(band["term"]).all()
        )
    # Each of 18 holds with chance 0.95. On the fit's own three spans, about half would.
    assert np.sum(held) >= 13


@pytest.mark.parametrize("arguments", [(0, -1, 1), (np.nan, 1, 1), (0, 1, -1), (0, 1, 1, 95)])
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(ValueError, match="must"):
        sttv.sparse_interval(*arguments)
