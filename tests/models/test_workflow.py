"""What is worked out from given draws: LOO's terms, replicates, the timing, and the saved file."""

import json
import zipfile

import arviz
import numpy as np
import pandas as pd
import pytest
from chains import normal_limit, posterior_of
from support import EVERYTHING, complex_cohort, fit_small, seed, small_cohort

import sttv_prob as sttv
from sttv_prob.models import inference_data
from sttv_prob.results.fit import analysis_of
from sttv_prob.risk.traced import shares


def split_in_two(data):
    data = data.assign(person=[f"p{row}" for row in data.index], entry=0.0)
    half = (data["time"] * 10).round() / 20 + 0.01
    parts = [data.assign(time=half, event=0), data.assign(entry=half, z=-data["z"])]
    return pd.concat(parts, ignore_index=True).query("entry < time")


@pytest.mark.filterwarnings("ignore:The robust variance")
@pytest.mark.parametrize(
    ("options", "unit"),
    [
        ({}, None),
        (EVERYTHING, None),
        ({"ties": "efron", "cluster": "family", "weights": "weight"}, "family"),
        ({"entry": "entry", "id": "person"}, "person"),
        ({"formula": "since(onset) + z", "ties": "efron"}, None),
    ],
    ids=["tied", "every feature", "clusters", "start-stop", "since"],
)
def test_a_pointwise_term_is_the_likelihood_less_that_without_the_unit(options, unit, monkeypatch):
    data = complex_cohort(45).assign(onset=lambda d: (d["weight"] / 3).where(d["x"] > -0.5))
    data = split_in_two(data) if unit == "person" else data
    fit = fit_small(data, spans=1, degree=1, constant="z", **options)
    gamma = np.tile(analysis_of(fit).record.theta.gamma, (2, 10, 1, 1))
    found = posterior_of(fit, gamma).idata.log_likelihood["partial_likelihood"]
    units = data.index if unit is None else data[unit]
    whole = fit.log_partial_likelihood(data)
    labels = found[found.dims[-1]].to_numpy()[::3]
    expected = [whole - fit.log_partial_likelihood(data[units != label]) for label in labels]
    np.testing.assert_allclose(found[1, 4, ::3], expected, atol=1e-6)
    assert found.shape[-1] == units.nunique()
    monkeypatch.setattr(shares, "_MOST_IN_DOUBLE", 0)
    single = posterior_of(fit, gamma).idata.log_likelihood["partial_likelihood"]
    np.testing.assert_allclose(single, found, atol=1e-4)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")  # from so few draws
def test_the_pointwise_terms_wait_to_be_read_and_a_large_study_to_be_asked(monkeypatch):
    def counted(self):
        calls.append(self)
        return real(self)

    calls, real = [], shares.RiskShares.leaving_out
    monkeypatch.setattr(shares.RiskShares, "leaving_out", counted)
    data = small_cohort(80)
    fits = {
        "both": fit_small(data, constant=True),
        "z": fit_small(data, formula="z", constant=True),
    }
    runs = {name: normal_limit(fit, 400).idata for name, fit in fits.items()}
    arviz.summary(runs["z"], var_names=["constant"])
    assert not calls
    assert arviz.compare(runs).index.tolist() == ["both", "z"]
    assert len(calls) == 2
    monkeypatch.setattr(inference_data, "MOST_POINTWISE", 1000)
    posterior = normal_limit(fits["z"], 400)
    assert not hasattr(posterior.idata, "log_likelihood")
    assert posterior.to_arviz(draws=50).log_likelihood["partial_likelihood"].shape == (2, 50, 80)


def test_arviz_lists_each_effect_once():
    posterior = normal_limit(fit_small(small_cohort(), method="regtv", constant="z"), 400)
    summary = arviz.summary(posterior.to_arviz([0.5, 1]), round_to="none")
    assert summary.notna().all(axis=None)
    means = posterior.effects([0.5, 1])["mean"][:3]
    np.testing.assert_allclose(summary["mean"].astype(float), means)
    assert set(posterior.idata.posterior.data_vars) == {"gamma", "beta", "constant"}
    assert posterior.idata.posterior["beta"].dims[-1] == "time"


def test_a_probability_is_that_of_the_sentence_beside_it():
    data = sttv.simulate.cohort(300, {"x": 0.0}, seed=0)
    fit = fit_small(data, formula="x", spans=1, degree=1, alpha=1, tau=2)
    alpha = analysis_of(fit).record.model.alpha[0]
    # Straight lines: zero throughout; ending at 1 and at 0.5; beginning at 0.4; and never zero.
    lines = alpha * np.repeat(
        [[0, 0], [2, 0], [1.5, -0.5], [0, 5], [2, 3]], [11, 3, 1, 3, 2], axis=0
    )
    posterior = posterior_of(fit, lines.reshape(2, 10, 1, 2))
    timing, (region,) = posterior.timing(0.9).loc["x"], posterior.zero_regions().itertuples()
    assert timing.iloc[:5].tolist() == pytest.approx([0.55, 0.2, 1, 0.575, 1])
    assert "zero throughout with probability 0.55" in timing["description"]
    assert "ends with probability 0.20" in timing["description"]
    assert region.description == "the effect is zero throughout"
    assert (region.probability, region.p_overlap) == (0.55, 0.9)


@pytest.mark.random
def test_replicates_follow_a_right_model_and_not_a_wrong_one():
    data = small_cohort(600).assign(arm=lambda d: 1 * (d["x"] > 0))
    right, wrong = (
        normal_limit(fit_small(data, formula=formula, method="regtv", tau=2), 200)
        for formula in ("x + z", "z")
    )
    table = right.predictive_check(data["arm"], [0.3, 1], level=0.999, seed=seed())
    assert table["observed"].between(table["lower"], table["upper"]).all()
    own = data.query("arm == 1")
    hazards = [1 / (own["time"] >= t).sum() for t in own.query("event == 1 and time <= 1")["time"]]
    assert table["observed"].iloc[-1] == pytest.approx(np.prod(1 - np.array(hazards)))
    table = wrong.predictive_check(data["arm"].to_numpy(), 0.3, seed=seed())
    assert table["p_lower"].round(1).tolist() == [1, 0]
    assert [len(axes.lines) for axes in right.plot_predictive("x", draws=20).axes] == [21] * 3
    with pytest.raises(sttv.InputError, match=r"by=data\['arm'\]"):
        right.predictive_check("arm")


def test_a_saved_posterior_gives_the_same_answers(tmp_path):
    data = complex_cohort(120).set_index(pd.Index([f"p{k}" for k in range(120)]))
    data["arm"] = pd.Categorical(np.where(data["z"] > 0, "new", "old"), ["old", "new"])
    data[["time", "entry"]] = (data[["time", "entry"]] * 100).round().astype(
        "timedelta64[s]"
    ) * 86400
    data = data[data["entry"] < data["time"]]
    fit = fit_small(data, formula="x + arm", constant="arm", **EVERYTHING)
    posterior = normal_limit(fit, 40)
    posterior.save(tmp_path / "whole")
    posterior.save(tmp_path / "bare", subjects=False)
    whole, bare = (sttv.load(tmp_path / name) for name in ("whole", "bare"))
    assert isinstance(whole, sttv.Posterior)
    assert str(whole) == str(bare) == str(posterior)
    pd.testing.assert_frame_equal(bare.timing(), posterior.timing())
    for loaded, given in ((whole, None), (bare, data)):
        for ask in (
            lambda p, d: p.marginal("arm", [50], data=d).table,
            lambda p, d: p.predictive_check("arm", data=d),
            lambda p, d: p.to_arviz(data=d).log_likelihood["partial_likelihood"][0].to_pandas(),
        ):
            pd.testing.assert_frame_equal(ask(loaded, given), ask(posterior, None))
    with pytest.raises(sttv.InputError, match="`data=`"):
        bare.survival(data[:1])


def test_a_damaged_posterior_is_refused(tmp_path):
    normal_limit(fit_small(small_cohort(80)), 20).save(tmp_path / "good")
    with zipfile.ZipFile(tmp_path / "good") as good, zipfile.ZipFile(tmp_path / "bad", "w") as bad:
        manifest = json.loads(good.read("fit.json"))
        gamma, alpha = manifest["posterior"]["items"][:2]
        gamma[1], alpha[1] = alpha[1], gamma[1]
        for name in good.namelist():
            bad.writestr(name, json.dumps(manifest) if name == "fit.json" else good.read(name))
    with pytest.raises(sttv.InputError, match="damaged"):
        sttv.load(tmp_path / "bad")
