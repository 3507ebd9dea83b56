"""Sampling, ArviZ, and the comparison with the sandwich."""

import pickle
import warnings
from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
from support import EVERYTHING, complex_cohort, curves, fit_paper, fit_small, small_cohort

import sttv_prob as sttv
from sttv_prob.models import accuracy, nuts
from sttv_prob.models.inference_data import arviz


@cache
def paper_run():
    fit = fit_paper(500, spans=3)
    return fit, sttv.sample(fit)


def short_run(fit, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Do not trust", sttv.SamplingWarning)
        return sttv.sample(fit, **{"draws": 150, "warmup": 150, "chains": 2} | options)


def test_default_sampling_is_healthy_and_leaves_jax_alone():
    posterior = paper_run()[1]
    table = posterior.diagnostics()
    assert table["r_hat"].max() <= 1.01
    assert table["ess_bulk"].min() >= 400
    assert not table["divergences"].any()
    assert posterior.likelihood_check.name == "fast"
    assert 0 < posterior.likelihood_check.error < 0.1
    assert not jax.config.jax_enable_x64
    assert posterior.idata.posterior["gamma"].dtype == np.float64
    assert "mean 0 and SD" in str(posterior)


def test_without_a_threshold_the_posterior_is_the_normal_limit():
    fit = fit_paper(2000, method="regtv", spans=3, tau=2.5)
    posterior = sttv.sample(fit)
    se = curves(fit, "se")
    # Monte Carlo error is about 0.02. Skewness moves the mean from the mode by up to 0.1.
    assert np.abs((curves(posterior, "mean") - curves(fit)) / se).max() < 0.15
    assert np.abs(curves(posterior, "sd") / se - 1).max() < 0.06
    assert not curves(posterior, "p_zero").any()
    assert posterior.zero_regions().empty


def test_draws_go_through_the_exact_threshold():
    fit, posterior = paper_run()
    theta = posterior.idata.posterior["gamma"].isel(basis=-1).sel(term="z1").to_numpy()
    row = posterior.effects(fit.tau, level=0.8).iloc[0]
    assert row["p_zero"] == np.mean(np.abs(theta) <= fit.alpha["z1"]) > 0
    assert row["p_zero"] + row["p_positive"] + row["p_negative"] == pytest.approx(1)
    assert row["upper"] == pytest.approx(np.quantile(theta, 0.9) - fit.alpha["z1"])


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


def test_the_end_of_an_effect_is_located():
    fit = fit_small(small_cohort(1500), method="adaptive", spans=None)
    (region,) = short_run(fit, draws=400).zero_regions().itertuples()
    assert region.term == "x"
    assert region.probability > 0.8
    assert 1 < region.start_lower < 1.5 < region.start_upper < 2.5
    assert region.description.startswith("the effect ends at")


def test_survival_bands_include_the_baseline():
    # At the covariate's mean, nearly all the variance is the baseline's: Nelson and Aalen's.
    data = sttv.simulate.cohort(400, {"x": 0.0}, seed=0)
    fit = fit_small(data, formula="x", constant=True)
    posterior, middle = short_run(fit, draws=500), pd.DataFrame({"x": [data["x"].mean()]}, ["mean"])
    row = posterior.predict_survival(middle, 1.5).iloc[0]
    at_risk = np.array(
        [(data["time"] >= t).sum() for t in data.query("event == 1 and time <= 1.5")["time"]]
    )
    assert -np.log(row["estimate"]) == pytest.approx(np.sum(1 / at_risk), rel=0.02)
    assert np.log(row["upper"] / row["lower"]) == pytest.approx(
        3.92 * np.sum(at_risk**-2.0) ** 0.5, rel=0.1
    )
    assert posterior.plot_survival(middle).axes[0].lines[0].get_label() == "mean"


def test_every_study_design_from_a_loaded_fit(tmp_path):
    data = complex_cohort(400)
    fit_small(data, constant="z", tau=2.5, **EVERYTHING).save(tmp_path / "fit")
    fit = sttv.load(tmp_path / "fit")
    with pytest.raises(ValueError, match="`data=`"):
        sttv.sample(fit)
    fast, exact = (short_run(fit, data=data, draws=600, engine=name) for name in ("fast", "exact"))
    assert (fast.likelihood_check.name, exact.likelihood_check.name) == ("fast", "exact")
    difference = (curves(fast, "mean") - curves(exact, "mean")) / curves(exact, "sd")
    assert np.abs(difference).max() < 0.3
    survival = pickle.loads(pickle.dumps(fast)).predict_survival(data[:3], [1.0], draws=100)
    np.testing.assert_allclose(
        survival["estimate"], fit.predict_survival(data[:3], 1.0)[1.0], atol=0.03
    )


def test_a_run_in_trouble_says_what_to_do():
    fit = fit_paper(500, spans=3)
    with pytest.warns(sttv.SamplingWarning, match=r"R-hat.*thin tail.*`tau`.*`draws`"):
        posterior = sttv.sample(fit, draws=20, warmup=150, chains=1, max_tree_depth=1)
    assert "Warning" in str(posterior)
    assert not posterior.diagnostics().isna().any(axis=None)


def test_an_inaccurate_likelihood_is_refined_up_to_the_exact_one(monkeypatch):
    monkeypatch.setattr(accuracy, "TOLERANCE", 1e-6)
    assert short_run(fit_small(small_cohort(150), spans=1)).likelihood_check.name == "exact"


def test_the_seed_decides_the_draws_and_compiles_once(capsys):
    fit = fit_small(small_cohort(150), spans=1)
    first = short_run(fit, seed=1, progress=True)
    assert "Sampling" in capsys.readouterr().err
    compiled = nuts._start._cache_size()
    same, other = (short_run(fit, seed=seed).idata.posterior["gamma"] for seed in (1, 2))
    assert np.array_equal(first.idata.posterior["gamma"], same)
    assert not np.array_equal(same, other)
    assert nuts._start._cache_size() == compiled


@pytest.mark.parametrize(
    "options", [{"draws": 0}, {"chains": 1.5}, {"target_accept": 1}, {"engine": "quick"}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        sttv.sample(fit_small(small_cohort(150), spans=1), **options)
