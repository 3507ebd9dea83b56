"""Sampling, ArviZ, and the comparison with the sandwich."""

import pickle
from functools import cache

import arviz
import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from chains import ERRORS, cox_fit, mean_and_error, short_run
from scipy.signal import lfilter
from support import EVERYTHING, complex_cohort, curves, fit_paper, fit_small, seed

import sttv_prob as sttv
from sttv_prob.models.mixing import mixing

pytestmark = pytest.mark.xdist_group("posterior")  # they share draws and compiled code


@cache
def run_under(number):
    fit = fit_paper(500, spans=3)
    return fit, sttv.sample(fit, warmup=200, seed=number, progress=False)


def paper_run():
    return run_under(seed())


@pytest.mark.random
def test_default_sampling_is_healthy_and_leaves_jax_alone():
    posterior = paper_run()[1]  # it draws until it is healthy, up to eight times as long
    table = posterior.diagnostics()
    assert table["r_hat"].max() <= 1.01
    assert table["ess_bulk"].min() >= 400
    assert not table["divergences"].any()
    assert posterior.likelihood_check.name == "fast"
    assert 0 < posterior.likelihood_check.error < 0.1
    assert not jax.config.jax_enable_x64
    assert posterior.idata.posterior["gamma"].dtype == np.float64
    assert "mean 0 and SD" in str(posterior)


@pytest.mark.random
def test_a_run_in_trouble_says_what_to_do():
    fit = fit_paper(500, spans=3)
    with pytest.warns(sttv.SamplingWarning, match=r"R-hat.*thin tail.*`tau`.*`draws`"):
        posterior = sttv.sample(fit, draws=20, warmup=150, chains=1, max_tree_depth=1, seed=seed())
    assert "Warning" in str(posterior)
    assert not posterior.diagnostics().isna().any(axis=None)


@pytest.mark.random
def test_without_a_threshold_the_posterior_is_the_normal_limit():
    fit = fit_paper(2000, method="regtv", spans=3, tau=2.5)
    posterior = short_run(fit, warmup=150, draws=1200)
    se = curves(fit, "se")
    # Skewness moves the mean from the mode by up to 0.1. The draws are worth over 2,000 for a mean
    # and 1,000 for a square, so both Monte Carlo errors are under 0.022.
    assert np.abs((curves(posterior, "mean") - curves(fit)) / se).max() < 0.1 + ERRORS * 0.022
    assert np.abs(curves(posterior, "sd") / se - 1).max() < ERRORS * 0.022
    assert not curves(posterior, "p_zero").any()
    assert posterior.zero_regions().empty


@pytest.mark.random
def test_draws_go_through_the_exact_threshold():
    fit, posterior = paper_run()
    theta = posterior.idata.posterior["gamma"].isel(basis=-1).sel(term="z1").to_numpy()
    row = posterior.effects(fit.tau, level=0.8).iloc[0]
    assert row["p_zero"] == np.mean(np.abs(theta) <= fit.alpha["z1"]) > 0
    assert row["p_zero"] + row["p_positive"] + row["p_negative"] == pytest.approx(1)
    assert row["upper"] == pytest.approx(
        np.quantile(sttv.soft_threshold(theta, fit.alpha["z1"]), 0.9)
    )


@pytest.mark.filterwarnings("ignore:::arviz", "ignore:::matplotlib", "ignore:.*:DeprecationWarning")
def test_arviz_works_on_the_draws(tmp_path):
    idata = paper_run()[1].idata
    assert idata.posterior["gamma"].dims == ("chain", "draw", "term", "basis")
    assert idata.posterior.sizes["chain"] == 4
    assert {"energy", "diverging", "lp", "tree_depth"} <= set(idata.sample_stats.data_vars)
    assert len(arviz.summary(idata, var_names=["gamma"])) == 18
    for plot in (arviz.plot_trace, arviz.plot_rank, arviz.plot_ess):
        assert (
            plot(idata, var_names=["gamma"], coords={"term": ["z1"], "basis": [0, 1]}) is not None
        )
    assert arviz.plot_energy(idata) is not None
    idata.to_netcdf(str(tmp_path / "draws.nc"))
    again = arviz.from_netcdf(str(tmp_path / "draws.nc"))
    np.testing.assert_array_equal(again.posterior["gamma"], idata.posterior["gamma"])


def test_diagnostics_agree_with_arviz():
    rng = np.random.default_rng(0)
    draws = lfilter([1], [1, -0.8], rng.standard_t(3, (4, 1000)))
    draws[0] += 0.3
    expected = (
        arviz.rhat(draws),
        arviz.ess(draws),
        arviz.ess(draws, method="tail", prob=(0.05, 0.95)),
    )
    r_hat, *sizes = mixing(draws[..., None])[:, 0]
    assert r_hat == pytest.approx(float(expected[0]), abs=1e-9)
    np.testing.assert_allclose(sizes, np.array(expected[1:], dtype=float), rtol=0.03)
    assert mixing(np.ones((2, 10, 1)))[:, 0].tolist() == [np.inf, 0, 0]


def test_plots_take_axes_and_a_time_axis():
    fit, posterior = paper_run()
    for result in (posterior, sttv.compare(fit, posterior)):
        figure, axes = plt.subplots()
        assert result.plot("z1", ax=axes, time_range=(0.1, 2), log_time=True) is figure
        assert (axes.get_xscale(), axes.get_xlim()) == ("log", (0.1, 2))


@pytest.mark.random
def test_comparison():
    fit, posterior = paper_run()
    comparison = sttv.compare(fit, posterior)
    table, summary = comparison.table, comparison.summary()
    assert 0.85 < table["width_ratio"].median() < 1.15
    assert not table.isna().any(axis=None)
    assert summary["map_difference"].max() < 0.01
    ours, theirs = fit.effects(), posterior.effects()
    np.testing.assert_allclose(
        table["p_zero"], 1 - ours["p_positive"] - ours["p_negative"], atol=1e-12
    )
    ends = ours["lower"][0], ours["upper"][0], theirs["lower"][0], theirs["upper"][0]
    low, inner_low, inner_high, high = sorted(ends)
    assert table["overlap"][0] == pytest.approx((inner_high - inner_low) / (high - low))
    first = table[~table["agree"]].iloc[0]
    assert summary["disagreement"][first["term"]].startswith(f"{first['time']:.3g} to")
    assert len(comparison.plot().axes) == len(posterior.plot(hazard_ratio=True).axes) == 6
    with pytest.raises(ValueError, match="another fit"):
        sttv.compare(fit_paper(500, spans=2), posterior)


@pytest.mark.random
def test_survival_bands_include_the_baseline():
    # At the covariate's mean, nearly all the variance is the baseline's: Nelson and Aalen's.
    data, fit = sttv.simulate.cohort(400, {"x": 0.0}, seed=0), cox_fit()
    posterior, middle = short_run(fit, draws=500), pd.DataFrame({"x": [data["x"].mean()]}, ["mean"])
    row = posterior.predict_survival(middle, 1.5, seed=seed()).iloc[0]
    at_risk = np.array(
        [(data["time"] >= t).sum() for t in data.query("event == 1 and time <= 1.5")["time"]]
    )
    # Over 1,000 draws, the median has an error of 0.3% and the width one of 3%.
    assert -np.log(row["estimate"]) == pytest.approx(np.sum(1 / at_risk), rel=0.02)
    assert np.log(row["upper"] / row["lower"]) == pytest.approx(
        3.92 * np.sum(at_risk**-2.0) ** 0.5, rel=ERRORS * 0.03
    )
    assert posterior.plot_survival(middle).axes[0].lines[0].get_label() == "mean"


@pytest.mark.random
def test_every_study_design_from_a_loaded_fit(tmp_path):
    data = complex_cohort(400)
    fit_small(data, constant="z", tau=2.5, **EVERYTHING).save(tmp_path / "fit")
    fit = sttv.load(tmp_path / "fit")
    with pytest.raises(ValueError, match="`data=`"):
        sttv.sample(fit)
    fast, exact = (short_run(fit, data=data, draws=400, engine=name) for name in ("fast", "exact"))
    assert (fast.likelihood_check.name, exact.likelihood_check.name) == ("fast", "exact")
    (one, error), (other, other_error) = (
        mean_and_error(run.idata.posterior["gamma"].to_numpy()) for run in (fast, exact)
    )
    assert np.abs((one - other) / np.hypot(error, other_error)).max() < ERRORS
    survival = pickle.loads(pickle.dumps(fast)).predict_survival(
        data[:3], [1.0], draws=200, seed=seed()
    )
    np.testing.assert_allclose(
        survival["estimate"], fit.predict_survival(data[:3], 1.0)[1.0], atol=0.03
    )


@pytest.mark.parametrize(
    "options",
    [{"draws": 0}, {"chains": 1.5}, {"target_accept": 1}, {"engine": "quick"}, {"tuning": "free"}],
)
def test_bad_options_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        sttv.sample(cox_fit(), **options)
