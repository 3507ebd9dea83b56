"""Each step of the average, against quadrature, brute force or the exact likelihood."""

import numpy as np
import pytest
from scipy.stats import norm
from support import EVERYTHING, complex_cohort, fit_small, seed

from sttv_prob.curves.basis import uniform_basis
from sttv_prob.curves.threshold import soft_threshold
from sttv_prob.curves.tuning import correlation, tuning_from
from sttv_prob.frequentist.adaptive.average import average
from sttv_prob.frequentist.adaptive.binned import Binned, Quadratic, bin_likelihood
from sttv_prob.frequentist.adaptive.joint import join_pools
from sttv_prob.frequentist.adaptive.pools import draw_pool
from sttv_prob.frequentist.adaptive.propagation import tilted_moments
from sttv_prob.frequentist.adaptive.summary import Pointwise, closest_spline, joint_summary
from sttv_prob.results.fit import analysis_of


@pytest.mark.parametrize("mean", [-2.0, 0.1, 0.9])
@pytest.mark.parametrize(("alpha", "weight", "linear"), [(0.5, 4, 3), (0.0, 9, -2), (1.5, 0, 0)])
def test_a_sites_moments_match_quadrature(mean, alpha, weight, linear):
    theta, step = np.linspace(-9, 9, 90_001, retstep=True)
    beta = soft_threshold(theta, alpha)
    mass = norm.pdf(theta, mean, 0.7) * np.exp(linear * beta - weight * beta**2 / 2) * step
    centre = np.average(theta, weights=mass)
    expected = np.log(mass.sum()), centre, np.average((theta - centre) ** 2, weights=mass)
    found = tilted_moments(*(np.array([x], float) for x in (mean, 0.49, alpha, weight, linear)))
    np.testing.assert_allclose(np.ravel(found), expected, atol=1e-6)


@pytest.mark.random
def test_the_average_matches_weighted_draws_from_the_prior():
    """Two terms, correlated 0.8, whose sum fades. Neither is clear alone."""
    basis, bins, draws = uniform_basis(1.0, 3, 2), 12, 200_000
    edges = np.linspace(0, 1, bins + 1)
    times = (edges[1:] + edges[:-1]) / 2
    seen = np.tile(0.45 * np.maximum(1 - 1.6 * times, 0), (2, 1))
    information = np.kron([[1, 0.8], [0.8, 1]], 4 * np.eye(bins))
    joint = Quadratic(information, information @ seen.ravel())
    binned = Binned(
        np.ones(2, bool),
        np.tile(edges, (2, 1)),
        np.tile(times, (2, 1)),
        seen,
        joint,
        np.zeros(0),
        np.zeros((0, 24)),
    )
    found = average(binned, basis, np.full(2, np.nan), seed())

    rng = np.random.default_rng(seed(1))
    length, size, alpha = tuning_from(rng.standard_normal((draws, 2, 3)))
    noise = size[..., None] * rng.standard_normal((draws, 2, basis.size))
    gamma = (np.linalg.cholesky(correlation(3, 2, length)) @ noise[..., None])[..., 0]
    weight = np.exp(
        joint(soft_threshold(gamma @ basis(times).T, alpha[..., None]).reshape(draws, -1))
    )
    weight /= weight.sum()
    beta = soft_threshold(gamma @ basis(edges).T, alpha[..., None])
    assert 1 / np.sum(weight**2) > 3000
    # Each side's Monte Carlo error is under 0.02. Without the joint step, the gap passes 0.15.
    for ours, event in (
        (found.positive, beta > 0),
        (found.negative, beta < 0),
        (found.ended[:, -1], beta.any(axis=2) & (beta[..., -1] == 0)),
    ):
        np.testing.assert_allclose(ours, np.tensordot(weight, event, 1), atol=0.09)


@pytest.mark.parametrize("design", [{}, EVERYTHING, {"cluster": "family"}, {"weights": "weight"}])
def test_level_curves_in_the_binned_likelihood_give_the_cox_model(design):
    options = {"method": "regtv", "spans": 1, "formula": "x + z"} | design
    data = complex_cohort(1500).assign(x=lambda d: np.roll(d["x"], 1))  # no effect that varies
    cox, fit = (fit_small(data, constant=names, **options) for names in (True, "z"))
    objective, optimum = analysis_of(fit).companion()
    information, linear = bin_likelihood(objective, optimum.point, fit.robust).joint
    scale, row = analysis_of(fit).record.schema.scale[0], cox.summary().iloc[0]
    assert linear.sum() / information.sum() / scale == pytest.approx(
        row["cox_estimate"], abs=0.05 * row["cox_se"]
    )
    assert information.sum() ** -0.5 / scale == pytest.approx(row["cox_se"], rel=0.03)


def test_an_effect_that_one_of_two_terms_must_have_is_not_lost():
    """The first is 1 and the second 0, or the reverse, so both medians can be zero."""
    half, ones = np.full((2, 1), 0.5), np.ones((2, 1))
    terms = Pointwise(half, half, 0 * ones, np.array([[0.49], [0.499]]), 0 * ones)
    summary = joint_summary(terms, 0.25 * np.array([[[1, -0.99], [-0.99, 1]]]))
    assert summary[0, 0] == 0
    assert summary[1, 0] == pytest.approx(1, abs=0.1)
    assert not joint_summary(terms, 0.25 * np.eye(2)[None]).any()


@pytest.mark.parametrize("given", [np.nan, 0.4])
def test_a_thresholded_spline_is_its_own_closest(given):
    basis = uniform_basis(2.0, 12, 3)
    times = basis.grid(4)
    target = soft_threshold(basis(times) @ np.cos(np.linspace(0, 4.5, basis.size)), 0.4)
    gamma, alpha = closest_spline(basis, times, target, 0.4, given)
    found = soft_threshold(basis(times) @ gamma, alpha)
    np.testing.assert_allclose(found, target, atol=0.01)
    assert np.mean((found == 0) != (target == 0)) < 0.03


@pytest.mark.random
def test_the_monte_carlo_error_is_the_spread_over_seeds():
    """Two terms, correlated 0.8, whose curves are clear of zero and so all but Gaussian."""
    basis, edges = uniform_basis(1.0, 3, 2), np.tile(np.linspace(0, 1, 13), (2, 1))
    times = (edges[:, 1:] + edges[:, :-1]) / 2
    information, seen = np.kron([[1, 0.8], [0.8, 1]], 30 * np.eye(12)), 2 - times
    joint = Quadratic(information, information @ seen.ravel())
    binned = Binned(np.ones(2, bool), edges, times, seen, joint, np.zeros(0), np.zeros((0, 24)))
    design, means, sds, errors = basis(times[0]), [], [], []
    for number in range(20):
        rng = np.random.default_rng(seed(number))
        terms = zip(binned.marginals, times, seen, strict=True)
        pools = [draw_pool(own, basis, at, pilot, np.nan, rng) for own, at, pilot in terms]
        found = join_pools(binned, [pool.curves(design) for pool in pools], rng)
        means.append(found.mean)
        sds.append(np.einsum("bjj->j", found.covariance) ** 0.5)
        errors.append(found.error)
    spread = np.var(means, axis=0, ddof=1).sum(axis=1) ** 0.5 / np.mean(sds, axis=0)
    # Over 20 seeds and several independent directions, the spread is known to about a tenth.
    np.testing.assert_array_less(np.abs(np.log(np.mean(errors, axis=0) / spread)), np.log(2))
