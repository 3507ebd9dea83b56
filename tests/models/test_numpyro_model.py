"""The NumPyro density and its mode. JAX stays in its default precision, as users leave it."""

from dataclasses import replace

import jax
import literal
import numpy as np
import numpyro
import pytest
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO, autoguide, init_to_value
from support import EVERYTHING, complex_cohort, curves, fit_paper, fit_small, seed, small_cohort

import sttv_prob as sttv
from sttv_prob.models import NumPyroModel
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.fit import unpack


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "regtv", "rho": 0},
        {"method": "adaptive", "spans": None},
        {"constant": True},
        {"constant": "x", "standardize": False, "tau": 2} | EVERYTHING,
        {"n": 3000, "ties": "efron", "spans": 5, "engine": "exact"},
        {"strata": "family", "entry": "entry"},
    ],
    ids=[
        "paper",
        "flat prior",
        "adaptive",
        "cox",
        "every feature",
        "several tiles",
        "matched sets",
    ],
)
def test_log_density_differs_from_the_objective_by_a_constant(options):
    data = complex_cohort(options.pop("n", 200)).assign(x=lambda d: 30 * d["x"])
    if len(data) > 200:
        data["time"] = small_cohort(len(data))["time"].round(3)
    fit = fit_small(data, **options)
    record, likelihood = unpack(fit, None)
    objective, model, gaps = likelihood.objective(record.model), NumPyroModel(fit), []
    # Larger noise would take a roughness penalty to 1e8, where doubles lie 1e-8 apart.
    spread = 0.05 if fit.method == "adaptive" else 0.7
    for free in np.random.default_rng(0).normal(0, spread, (4, record.model.parameter.max() + 1)):
        gamma = record.model.gamma(free) / record.schema.scale[:, None]
        gaps.append(model.log_density(gamma) - objective.at(free).value)
    assert np.ptp(gaps) < 1e-8


def test_the_prior_has_the_full_covariance_of_the_penalty():
    data = small_cohort(100)
    fit = fit_small(data)
    design = np.array([literal.basis(time, 2, fit.tau) for time in data["time"]])
    with jax.enable_x64(True):
        trace = numpyro.handlers.trace(numpyro.handlers.seed(NumPyroModel(fit), 0)).get_trace()
        covariance = np.asarray(trace["spline"]["fn"].base_dist.covariance_matrix)
    np.testing.assert_allclose(covariance[1], np.linalg.inv(2 * fit.rho * design.T @ design), 1e-8)
    assert "x: theta(t) has mean 0 and SD" in str(NumPyroModel(fit))


def test_a_singular_penalty_is_handled_openly():
    fit = fit_small(small_cohort().assign(time=lambda d: d["time"] + 9 * (d["time"] > 1)), spans=12)
    with pytest.warns(sttv.SupportWarning, match="penalty is singular"):
        model = NumPyroModel(fit)
    assert "singular" in str(model)
    assert np.isfinite(model.log_density(fit.gamma))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"cluster": "family"}, "ignores `cluster`"), ({"weights": "weight"}, "as counts")],
)
def test_it_says_what_it_ignores(options, message):
    with pytest.warns(sttv.SamplingWarning, match=message):
        NumPyroModel(fit_small(complex_cohort(), **options))


@pytest.mark.random
def test_it_runs_under_the_users_own_kernel_and_svi():
    fit = fit_small(small_cohort(150), method="regtv", spans=1, degree=1, constant="z")
    model, se = NumPyroModel(fit), np.sqrt(fit.covariance.diagonal()).reshape(2, 2)
    mcmc = MCMC(NUTS(model), num_warmup=200, num_samples=1000, progress_bar=False)
    mcmc.run(jax.random.key(seed()))  # in float32
    # Skewness accounts for up to 0.2, and 300 effective draws leave an error of 0.06.
    assert np.abs((np.mean(mcmc.get_samples()["gamma"], axis=0) - fit.gamma) / se).max() < 0.5
    with jax.enable_x64(True):
        guide = autoguide.AutoDelta(
            model, init_loc_fn=init_to_value(values=model.sites(0 * fit.gamma))
        )
        svi = SVI(model, guide, numpyro.optim.Adam(0.03), Trace_ELBO())
        found = guide.median(svi.run(jax.random.key(0), 1000, progress_bar=False).params)
    np.testing.assert_allclose(found["spline"], model.sites(fit.gamma)["spline"], atol=0.01)


def test_the_density_does_not_depend_on_the_origin():
    data = complex_cohort(200)
    late = data.assign(entry=data["entry"] + 50, time=data["time"] + 50)
    fits = [fit_small(table, entry="entry") for table in (data, late)]
    first, second = (NumPyroModel(fit, engine="fast") for fit in fits)
    for gamma in (fits[0].gamma, fits[0].gamma + np.linspace(-0.3, 0.3, 5)):
        assert second.log_density(gamma) == pytest.approx(first.log_density(gamma), abs=1e-4)
    assert str(second) == str(first)


def test_an_average_is_not_the_mode():
    fit = fit_small(small_cohort(), method="adaptive")
    mode = sttv.find_map(fit)
    assert mode.converged
    assert mode.gain > 0
    record, likelihood = unpack(fit, None)
    objective = likelihood.objective(record.model)
    point = objective.at(record.model.free(mode.gamma * record.schema.scale[:, None]))
    assert point.value - record.objective == pytest.approx(mode.gain, abs=1e-4)
    assert np.abs(objective.derivatives(point)[0]).max() < 0.05


@pytest.mark.parametrize("method", ["sttv", "regtv"])
def test_the_map_returns_to_the_estimate(method):
    fit = fit_paper(500, method=method, spans=3)
    mode = sttv.find_map(fit)
    assert mode.converged
    assert mode.iterations > 0
    assert np.abs((curves(mode) - curves(fit)) / curves(fit, "se")).max() < 0.01


def test_the_map_can_disagree():
    fit = fit_small(small_cohort(), method="regtv")
    record, likelihood = unpack(fit, None)
    wrong = replace(record.theta, gamma=record.theta.gamma + 0.5)
    mode = sttv.find_map(sttv.Fit(Analysis(replace(record, theta=wrong), likelihood.study)))
    assert mode.gain > 10
    np.testing.assert_allclose(mode.gamma, fit.gamma, atol=1e-4)
    np.testing.assert_allclose(sttv.find_map(fit, start=0 * fit.gamma).gamma, fit.gamma, atol=1e-4)


@pytest.mark.parametrize("options", [{}, {"constant": True}, {"method": "regtv", "rho": 0}])
def test_predictive_draws_from_every_prior(options):
    fit = fit_small(small_cohort(100), **{"constant": "z"} | options)
    gamma = Predictive(NumPyroModel(fit), num_samples=50)(jax.random.key(0))["gamma"]
    assert gamma.shape == (50, *fit.gamma.shape)
    assert np.all(np.std(gamma, axis=0) > 0)
    assert not np.ptp(np.asarray(gamma)[:, 1], axis=1).any()
    assert "draws from a flat prior are normal" in str(NumPyroModel(fit))


def test_an_offset_is_a_term_whose_coefficient_is_known():
    data = complex_cohort(120)
    data.loc[[3, 50], "x"], data.loc[7, "count"] = np.nan, 0
    data = data.sample(frac=1, random_state=0)
    options = EVERYTHING | {"missing": "drop", "tau": 2}
    both, one = fit_small(data, constant="z", **options), fit_small(data, formula="x", **options)
    model, offset = NumPyroModel(one), both.gamma[1, 0] * data["z"].to_numpy()
    with jax.enable_x64(True):
        value = jax.jit(
            lambda gamma, offset, alpha: model.log_likelihood(gamma, offset, alpha=alpha)
        )
        found = value(both.gamma[:1], offset, np.array([both.alpha["x"]]))
        assert float(found) == pytest.approx(both.log_partial_likelihood(data), abs=1e-8)
        at_zero = jax.jit(jax.grad(model.log_likelihood, 1))(one.gamma, 0 * offset)
    # The score for a row's offset is its weighted martingale residual, and nothing if left out.
    expected = (one.residuals() * data["count"]).reindex(data.index).fillna(0)
    np.testing.assert_allclose(at_zero, expected, atol=1e-8)
    with pytest.raises(sttv.InputError, match="each of the 120 rows"):
        model.log_likelihood(one.gamma, offset[:-3])
    with pytest.raises(sttv.InputError, match="`gamma` must have the shape"):
        model.log_likelihood(both.gamma)
