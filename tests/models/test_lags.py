"""The Bayesian side of effects on the time since an onset."""

from functools import cache

import jax
import numpy as np
import pytest
from chains import short_run
from support import complex_cohort, curves, fit_small

import sttv_prob as sttv
from sttv_prob.models import NumPyroModel
from sttv_prob.results.fit import unpack

pytestmark = pytest.mark.xdist_group("lags")


@pytest.mark.parametrize("days", [True, False])
def test_the_traced_likelihood_is_the_engines(days):
    data, rng = complex_cohort(200), np.random.default_rng(0)
    for name in ("first", "second"):
        data[name] = np.where(rng.random(200) < 0.6, rng.uniform(0, 1, 200), np.nan)
    if days:
        times = ["time", "entry", "first", "second"]
        data[times] = np.floor(data[times] * 40 + [0.5, 0, 0, 0])
    with pytest.warns() if days else np.errstate():  # of events on the day of an onset
        fit = fit_small(
            data, formula="since(first) * z + since(second) + x", constant=["z", "since(second)"],
            ties="efron", entry="entry", strata="site", weights="count",
        )  # fmt: skip
    model, (record, likelihood) = NumPyroModel(fit), unpack(fit, None)
    objective, gaps = likelihood.objective(record.model), []
    for free in rng.normal(0, 0.3, (3, record.model.parameter.max() + 1)):
        gamma = record.model.gamma(free) / record.schema.scale[:, None]
        gaps.append(model.log_density(gamma) - objective.at(free).value)
    tolerance = 1e-8 if days else 1e-3  # continuous lags are interpolated
    assert np.ptp(gaps) < tolerance
    with jax.enable_x64(True):
        found = float(jax.jit(model.log_likelihood)(fit.gamma))
    assert found == pytest.approx(fit.log_partial_likelihood(data), abs=tolerance)


@cache
def infections(n=6000):
    """Daily risk is four times as high on the day after an onset, and as usual from day 20."""
    rng, day = np.random.default_rng(0), np.arange(1, 101)
    onset, z = np.where(rng.random(n) < 0.6, rng.integers(0, 80, n), np.nan), rng.normal(size=n)
    lag = np.nan_to_num(day - onset[:, None])
    effect = np.where(lag > 0, 1.4 * np.maximum(1 - lag / 20, 0), 0)
    fails = rng.random(lag.shape) < 0.002 * np.exp(effect + 0.3 * z[:, None])
    time = np.where(fails.any(axis=1), fails.argmax(axis=1) + 1, 100)
    data = {
        "time": time,
        "event": fails.any(axis=1),
        "onset": np.where(onset < time, onset, np.nan),
    }
    return fit_small(
        data | {"z": z}, formula="since(onset) + z", constant="z", method="adaptive", spans=None
    )


@pytest.mark.random
def test_the_posterior_agrees_with_the_fit_on_lags():
    fit = infections()
    posterior = short_run(fit, draws=300)
    assert posterior.likelihood_check.name == "fast"
    assert posterior.likelihood_check.error < 0.1
    lags = [2, 8, 15]
    gap = (curves(posterior, "estimate", lags) - curves(fit, "estimate", lags)) / curves(
        posterior, "sd", lags
    )
    assert np.abs(gap).max() < 0.7
    timing = posterior.timing().loc["since(onset)"]
    assert timing["end_lower"] < 25 and timing["end_upper"] > 15
    assert "after onset" in timing["description"]
    assert posterior.idata.posterior["beta_since"].dims[-1] == "lag"
    comparison = sttv.compare(fit, posterior)
    assert comparison.summary()["p_zero_distance"].max() < 0.15
    for figure in (posterior.plot(), comparison.plot(), sttv.plot_prior(fit)):
        assert "since onset" in figure.axes[1].get_xlabel()
