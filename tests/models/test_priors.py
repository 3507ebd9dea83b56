"""Priors by term, against quadrature of the literal partial likelihood."""

from functools import cache

import arviz
import numpy as np
import numpyro.distributions as dist
import pytest
from chains import ERRORS, mean_and_error, short_run
from scipy import stats
from scipy.special import logsumexp, softmax
from support import fit_small, seed, small_cohort

import sttv_prob as sttv
from sttv_prob.models import NumPyroModel
from sttv_prob.models.predictive import prior_draws
from sttv_prob.models.prior import choose_prior
from sttv_prob.results.fit import analysis_of

pytestmark = pytest.mark.xdist_group("priors")  # they share compiled code
GRID = np.linspace(-0.3, 0.3, 1200)  # per unit of a dose that is 0 or 20


@cache
def trial(separated=False):
    data = sttv.simulate.cohort(60, {"x": 0.5}, seed=2)
    data["dose"] = 20.0 * ((data["event"] == 0) if separated else (data["x"] > 0))
    if not separated:
        return data, fit_small(data, formula="dose", constant=True)
    with pytest.warns(sttv.SeparationWarning):
        return data, fit_small(data, formula="dose", constant=True)


def log_likelihood(data):
    at_risk = data["time"].to_numpy() >= data["time"].to_numpy()[data["event"] == 1, None]
    predictor = GRID[:, None] * data["dose"].to_numpy()
    return np.sum(predictor[:, data["event"] == 1] - np.log(np.exp(predictor) @ at_risk.T), axis=1)


@pytest.mark.random
@pytest.mark.parametrize(
    ("prior", "density", "separated"),
    [
        (dist.Normal(-0.01, 0.008), stats.norm(-0.01, 0.008), False),
        (dist.Normal(-0.05, 0.001), stats.norm(-0.05, 0.001), False),
        (dist.Normal(0.0, 0.05), stats.norm(0, 0.05), True),
        (dist.Uniform(-0.02, 0.02), stats.uniform(-0.02, 0.04), False),
    ],
    ids=["sceptical", "in conflict", "under separation", "bounded"],
)
def test_the_posterior_is_the_prior_times_the_likelihood(prior, density, separated):
    data, fit = trial(separated)
    weight = softmax(log_likelihood(data) + density.logpdf(GRID))
    posterior = short_run(fit, prior={"dose": prior}, draws=1500, engine="exact")
    mean, draws = weight @ GRID, posterior.idata.posterior["constant"].to_numpy()
    found, error = mean_and_error(np.concatenate([draws, np.abs(draws - mean)], axis=-1))
    assert np.abs((found - [mean, weight @ np.abs(GRID - mean)]) / error).max() < ERRORS
    assert f"dose: constant, {type(prior).__name__}(" in str(posterior)


@pytest.mark.random
def test_loo_is_that_of_leaving_each_subject_out():
    data, fit = trial()
    prior = stats.norm(0, 0.05).logpdf(GRID)
    whole = logsumexp(prior + log_likelihood(data))
    expected = [whole - logsumexp(prior + log_likelihood(data.drop(row))) for row in data.index]
    posterior = short_run(fit, prior={"dose": dist.Normal(0.0, 0.05)}, draws=2000, engine="exact")
    found = arviz.loo(posterior.idata, pointwise=True)
    pointwise = found.loo_i if hasattr(found, "loo_i") else found.elpd_i
    assert abs(float(pointwise.sum()) - sum(expected)) < 0.3
    np.testing.assert_allclose(pointwise, expected, atol=0.1)


@pytest.mark.parametrize(
    "options", [{"constant": True}, {"constant": "dose", "method": "adaptive"}]
)
def test_separation_under_a_flat_prior_is_refused_by_name(options):
    with pytest.warns(sttv.SeparationWarning):
        fit = fit_small(trial(separated=True)[0], formula="x + dose", **options)
    with pytest.raises(sttv.InputError, match=r"no posterior: 'dose' separates.*prior=\{'dose'"):
        sttv.sample(fit)


@cache
def adaptive():
    data = small_cohort(150).assign(x=lambda d: 50 * d["x"])
    return fit_small(data, method="adaptive", constant="z", spans=4)


@pytest.mark.random
@pytest.mark.parametrize("p_zero", [None, 0, 0.2, 0.9])
def test_a_curves_prior_means_what_it_says(p_zero):
    record = analysis_of(adaptive()).record
    prior = choose_prior(record, None, {"x": sttv.CurvePrior(size=0.004, p_zero=p_zero)})
    gamma, alpha = prior_draws(record, prior, np.random.default_rng(seed()))
    first = np.abs(gamma[:, 0, 0])  # the curve at the origin
    stated = 0.556 if p_zero is None else p_zero
    assert np.mean(first <= alpha[:, 0]) == pytest.approx(stated, abs=ERRORS * 0.008)
    # The mean of log |N(0, 1)| is -(log 2 + Euler's constant) / 2.
    size = np.log(first / record.schema.scale[0]).mean() + (np.log(2) + np.euler_gamma) / 2
    assert size == pytest.approx(np.log(0.004), abs=ERRORS * 0.024)
    assert "x: size 0.004, smoothness 0.4, " in prior.describe(record)[1]


def test_the_model_has_the_priors_in_the_users_units():
    fit, curve = adaptive(), sttv.CurvePrior(smoothness=0.4 * np.e)
    usual = NumPyroModel(fit, tuning="sampled")
    model = NumPyroModel(fit, prior={"x": curve, "z": dist.Normal(0.0, 0.25)})
    normals = [[0.3, -0.2, 0.1]]
    gap = model.log_density(fit.gamma, normals) - usual.log_density(fit.gamma, normals)
    moved = stats.norm.logpdf(0.3, 1) - stats.norm.logpdf(0.3)
    assert gap == pytest.approx(moved + stats.norm.logpdf(fit.gamma[1, 0], 0, 0.25), abs=1e-7)
    assert model.sites(fit.gamma)["constant[z]"] == pytest.approx(fit.gamma[1, 0])


def test_the_plot_shows_the_prior_and_says_where_it_is_flat():
    curve, _, flat, _ = sttv.plot_prior(adaptive()).axes
    assert len(curve.lines) > 20
    assert "flat prior" in flat.texts[0].get_text()
    axes = sttv.plot_prior(adaptive(), {"z": dist.Normal(1.0, 0.1)}, "z").axes[0]
    np.testing.assert_allclose(axes.lines[0].get_ydata(), 1, atol=0.02)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"zz": dist.Normal()}, "Did you mean 'z'"),
        (dist.Normal(), "must map terms"),
        ({"x": dist.Normal()}, "varies over time"),
        ({"z": sttv.CurvePrior()}, "is constant"),
        ({"z": stats.norm()}, "NumPyro distribution"),
        ({"z": dist.Bernoulli(0.5)}, "continuous"),
        ({"z": dist.Normal(np.zeros(2))}, "one number"),
        ({"z": dist.Normal(0.0, -1.0, validate_args=False)}, "not a proper"),
        ({"z": dist.ImproperUniform(dist.constraints.real, (), ())}, "leave the term out"),
    ],
)
def test_a_prior_that_does_not_suit_is_refused(prior, message):
    with pytest.raises(sttv.InputError, match=message):
        sttv.sample(adaptive(), prior=prior)


def test_a_curves_prior_needs_sampled_tuning_and_sound_values():
    with pytest.raises(sttv.InputError, match='method="adaptive"'):
        sttv.sample(fit_small(small_cohort(150)), prior={"x": sttv.CurvePrior(size=1)})
    for values in ({"size": 0}, {"smoothness": np.inf}, {"p_zero": 1}):
        with pytest.raises(sttv.InputError, match=next(iter(values))):
            sttv.CurvePrior(**values)
