"""The posterior that averages over the adaptive method's tuning."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from chains import ERRORS, mean_and_error, short_run
from scipy import stats
from support import REFERENCE, curves, fit_small, seed, small_cohort

import sttv_prob as sttv
from sttv_prob.curves.tuning import correlation, tuning_from
from sttv_prob.models import NumPyroModel
from sttv_prob.models.prior import GaussianPrior, TuningPrior, choose_prior
from sttv_prob.models.sampler import chains
from sttv_prob.results.fit import analysis_of, unpack

pytestmark = pytest.mark.xdist_group("tuning")  # they share compiled code
ADAPTIVE = {"formula": "x", "method": "adaptive", "spans": 4}


@cache
def ending_run(number):
    effect = {"x": lambda t: 2 * np.maximum(1 - (t / 1.5) ** 2, 0)}
    fit = fit_small(sttv.simulate.cohort(1000, effect, seed=0), tau=3, **ADAPTIVE)
    return fit, short_run(fit, warmup=200, draws=300, seed=number)


@cache
def weak_trial():
    """A fit, and its posterior by weighting draws from the prior with the literal likelihood."""
    data = sttv.simulate.cohort(160, {"x": 0.2}, seed=3).assign(x=lambda d: 1.0 * (d["x"] > 0))
    fit, rng = fit_small(data, **ADAPTIVE), np.random.default_rng(0)
    record = unpack(fit, None)[0]
    normals = rng.standard_normal((60_000, 3))
    length, size, alpha = tuning_from(normals)
    noise = np.linalg.cholesky(correlation(4, 3, length)) @ rng.standard_normal((len(size), 7, 1))
    gamma, alpha = size[:, None] * noise[..., 0], alpha[:, None]
    log_weight = 0
    for time, x in data.query("event == 1")[["time", "x"]].to_numpy():
        beta = sttv.soft_threshold(gamma @ record.model.basis(np.array([time])).T, alpha)[:, 0]
        beta, at_risk = beta / record.schema.scale[0], data["x"][data["time"] >= time]
        with np.errstate(divide="ignore"):
            arms = np.log([(at_risk == 0).sum(), at_risk.sum()])
        log_weight += beta * x - np.logaddexp(arms[0], arms[1] + beta)
    weight = np.exp(log_weight - log_weight.max())
    weight /= weight.sum()
    values = summaries(gamma, alpha, np.log(length), np.log(size))
    mean = weight @ values
    return fit, mean, np.sqrt(weight**2 @ (values - mean) ** 2)


def summaries(gamma, alpha, log_length, log_size):
    """Bounded or light-tailed, so that their means are nearly normal."""
    beta = sttv.soft_threshold(gamma[..., [0, 3, 6]], alpha)
    tuning = np.stack([log_length, log_size], axis=-1)
    return np.concatenate([np.tanh(beta), beta == 0, alpha == 0, alpha > 3, tuning], axis=-1)


@pytest.mark.random
def test_the_draws_follow_the_model_even_under_wrong_surrogates(monkeypatch):
    def misled(target, traced, coarse, quadratic, depth):
        """Both are pushed by about one standard error."""
        coarse = coarse._replace(score=coarse.score + 0.08 * coarse.information[0])
        quadratic = quadratic._replace(linear=quadratic.linear - 0.08 * quadratic.own.sum(axis=2))
        return honest(target, traced, coarse, quadratic, depth)

    honest = chains.build_kernel
    monkeypatch.setattr(chains, "build_kernel", misled)
    monkeypatch.setattr(chains, "_LEAST_ACCEPTED", 0)
    fit, expected, expected_error = weak_trial()
    posterior = short_run(fit, warmup=200, draws=1200, engine="exact")
    scale, draws = unpack(fit, None)[0].schema.scale[0], posterior.idata.posterior.sel(term="x")
    gamma, alpha, size = (scale * draws[name].to_numpy() for name in ("gamma", "alpha", "size"))
    found, error = mean_and_error(
        summaries(gamma, alpha[..., None], np.log(draws["length"].to_numpy()), np.log(size))
    )
    assert np.abs((found - expected) / np.hypot(error, expected_error)).max() < ERRORS


@pytest.mark.random
def test_the_end_of_an_effect_is_located():
    posterior = ending_run(seed())[1]
    (region,) = posterior.zero_regions().itertuples()
    assert region.term == "x"
    assert region.p_overlap > 0.8
    assert 1 < region.start_lower < 1.5 < region.start_upper < 3
    assert region.start == pytest.approx(1.5, abs=0.3)
    assert region.description.startswith("the effect ends at")
    timing = posterior.timing().loc["x"]
    assert timing["p_ends"] == pytest.approx(region.probability)
    assert timing["end_lower"] < 1.5 < timing["end_upper"]


@pytest.mark.random
def test_the_recorded_density_is_the_models():
    fit = weak_trial()[0]
    posterior = short_run(fit, engine="exact")
    last = posterior.idata.posterior.isel(chain=0, draw=-1)
    expected = NumPyroModel(fit, tuning="sampled").log_density(
        last["gamma"], posterior._sample.normals[0, -1]
    )
    assert posterior.idata.sample_stats["lp"][0, -1] == pytest.approx(expected, abs=1e-6)


@pytest.mark.random
def test_each_draw_has_its_own_threshold_and_the_fit_agrees():
    fit, posterior = ending_run(seed())
    assert posterior.tuning == "sampled"
    assert "alpha sampled" in str(posterior)
    draws = posterior.idata.posterior.sel(term="x")
    first = sttv.soft_threshold(draws["gamma"].isel(basis=0), draws["alpha"])
    assert posterior.effects(0)["mean"].item() == pytest.approx(first.mean())
    ratio = posterior.contrast({"x": 1}, {"x": 0}, 0)["hazard_ratio"].item()
    assert np.log(ratio) == pytest.approx(np.median(first), rel=1e-4)
    comparison = sttv.compare(fit, posterior)
    ours = 1 - curves(fit, "p_positive") - curves(fit, "p_negative")
    np.testing.assert_allclose(comparison.table["p_zero"], ours[0], atol=1e-12)
    distance = np.abs(curves(posterior, "p_zero") - ours).mean()
    assert comparison.summary()["p_zero_distance"].item() == pytest.approx(distance)
    assert distance < 0.1
    assert "map" not in str(comparison)


def test_the_density_is_the_stated_prior_times_the_likelihood():
    data = small_cohort(80)
    fit = fit_small(data, **ADAPTIVE | {"formula": "x + z", "constant": "z"}, standardize=False)
    record, likelihood = unpack(fit, None)
    model, rng = NumPyroModel(fit, tuning="sampled"), np.random.default_rng(0)
    for normals in ([0.3, -0.5, 0.2], [-1.0, 0.4, -2.0]):
        length, size, alpha = tuning_from(np.array(normals))
        prior = stats.multivariate_normal(cov=size**2 * correlation(4, 3, length))
        gamma = np.array([prior.rvs(random_state=rng), np.full(7, -0.4)])
        thresholded = replace(record.model, alpha=np.array([alpha, 0.0]))
        smoothed = likelihood.objective(replace(thresholded, precision=0 * thresholded.precision))
        expected = (
            smoothed.at(record.model.free(gamma)).value
            + prior.logpdf(gamma[0])
            + stats.norm.logpdf(normals).sum()
        )
        found = model.log_density(gamma / record.schema.scale[:, None], [normals])
        assert found == pytest.approx(expected, abs=1e-6)
    assert set(model.sites(fit.gamma)) == {"spline", "constant", "tuning"}


def test_a_given_alpha_is_kept():
    fit = fit_small(small_cohort(1000), alpha=0.2, **ADAPTIVE)
    posterior = short_run(fit, warmup=20)
    np.testing.assert_allclose(posterior.idata.posterior["alpha"], 0.2)
    assert "alpha = 0.2" in str(posterior)


def test_the_default_is_the_prior_that_the_fit_rests_on():
    old = sttv.load(REFERENCE / "format_1" / "adaptive.sttv")
    assert isinstance(choose_prior(analysis_of(old).record, None, None).curves, GaussianPrior)
    record = unpack(weak_trial()[0], None)[0]
    assert isinstance(choose_prior(record, None, None).curves, TuningPrior)
    np.testing.assert_array_equal(
        choose_prior(record, "fixed", None).curves.precision, record.model.precision
    )
    with pytest.raises(sttv.InputError, match='method="adaptive"'):
        sttv.sample(fit_small(small_cohort(150)), tuning="sampled")
