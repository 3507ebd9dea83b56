"""`timing`: its tests hold their level, and its words claim no more than its numbers."""

import re

import numpy as np
import pandas as pd
import pytest
from reference.format_1.write import CASES
from support import REFERENCE, complex_cohort, fit_small, quiet_fit, seed, small_cohort

import sttv_prob as sttv
from sttv_prob.answers.windows import onwards
from sttv_prob.frequentist.adaptive.binned import Quadratic
from sttv_prob.phrases import moment_towards

NUMBERS = ["begins_by", "lasts_until", "end", "p_ends", "negligible_from"]


@pytest.mark.random
def test_a_true_hypothesis_is_rejected_at_most_at_its_level():
    """An early effect that is linked to the later bins must not leak into their test."""
    rng, weight, runs = np.random.default_rng(seed()), np.linspace(12, 2, 10), 1000
    information = np.diag(weight) - 0.9 * np.outer(weight, weight) / weight.sum()
    beta = np.where(np.arange(10) < 4, 2.0, 0.0)
    scores = rng.multivariate_normal(information @ beta, information, runs)
    p_values = np.array([onwards(Quadratic(information, s), weight, 0.0).p_value for s in scores])
    assert np.mean(p_values[:, 0] < 0.05) > 0.9
    # At a level of 0.2 the standard error is 0.013, and the bound is a little conservative.
    assert 0.1 < np.mean(p_values[:, 4] < 0.2) < 0.245


def test_the_level_from_a_bin_on_is_least_squares():
    weight, seen = np.array([4.0, 1.0, 3.0]), np.array([1.0, -2.0, 0.5])
    found = onwards(Quadratic(np.diag(weight), weight * seen), weight, 0.0)
    np.testing.assert_allclose(found.level, [3.5 / 8, -0.5 / 4, 0.5], 1e-6)
    np.testing.assert_allclose(found.level_se, np.array([8, 4, 3]) ** -0.5, 1e-6)


def test_one_event_of_a_rare_exposure_shows_nothing():
    """With 0.2 exposed events expected, one gives z = 1.8 and two z = 4; two has a chance of 2%."""
    share, events = 0.005, np.array([40.0])
    skewness = (1 - 2 * share) / np.sqrt(share * (1 - share))
    score = np.array([(2 - 40 * share) / np.sqrt(share * (1 - share))])
    likelihood = Quadratic(np.diag(events), score)
    assert onwards(likelihood, events, 0.0).p_value[0] < 1e-4
    assert onwards(likelihood, events, skewness).p_value[0] == pytest.approx(0.0175, rel=0.3)


@pytest.fixture(scope="module")
def large():
    effects = {
        "fades": lambda t: 1.5 * np.maximum(1 - t / 1.2, 0),
        "delayed": lambda t: -np.clip(2 * (t - 1), 0, 1),
        "absent": 0.0,
        "fixed": 0.3,
    }
    data = sttv.simulate.cohort(8000, effects, seed=seed()).rename(columns={"time": "years"})
    options = {"method": "adaptive", "constant": "fixed", "tau": 2.0, "progress": False}
    return quiet_fit(data, time="years", event="event", formula=" + ".join(effects), **options)


@pytest.mark.random
def test_what_is_shown_is_true_and_not_far_from_the_truth(large):
    table = large.timing(level=0.9999, margin=2)  # each claim is false once in 10,000 at most
    fades, delayed, absent, fixed = table.itertuples()
    assert fades.begins_by < 0.15
    assert 0.6 < fades.lasts_until < 1.2
    # 1.5 (1 - t / 1.2) = log 2 at 0.645. The allowance for an abrupt drop adds about 0.2.
    assert 0.645 < fades.negligible_from < 1.3
    assert fades.p_ends > delayed.p_ends
    assert 1 < delayed.begins_by < 1.5 < 1.7 < delayed.lasts_until
    assert np.isnan(
        [delayed.end, delayed.negligible_from, absent.begins_by, absent.lasts_until]
    ).all()
    assert absent.negligible_from == fixed.negligible_from == 0
    assert table.loc["fixed", NUMBERS[:4]].isna().all()

    said = float(re.search(r"at least until ([\d.]+) years", fades.description)[1])
    assert fades.lasts_until - 0.01 < said <= fades.lasts_until
    assert "no sign of an end" in delayed.description
    assert absent.description.startswith("No effect is shown (p = ")
    assert "between 0.5 and 2" in absent.description
    assert "by assumption" in fixed.description


@pytest.mark.random
def test_an_effect_is_not_negligible_before_it_drops():
    """The smooth curve is already within the margin at the step, in most such data sets."""
    data = sttv.simulate.cohort(20_000, {"x": lambda t: 0.7 * (t <= 1)}, seed=seed())
    fit = quiet_fit(data, time="time", event="event", formula="x", method="adaptive", tau=2.0)
    assert 1 < fit.timing(margin=1.8).loc["x", "negligible_from"] < 1.5


def test_a_higher_level_shows_less(large):
    loose, strict = (large.timing(level, 2).iloc[0] for level in (0.6, 0.9999))
    assert strict["lasts_until"] <= loose["lasts_until"]
    assert strict["negligible_from"] > loose["negligible_from"]
    assert large.timing()["negligible_from"].isna().all()


def test_it_is_the_same_for_every_method_and_after_loading(tmp_path):
    data, design = complex_cohort(), {"entry": "entry", "strata": "site", "cluster": "family"}
    adaptive = fit_small(data, method="adaptive", spans=None, **design)
    others = [
        fit_small(data, **design),
        fit_small(data, method="adaptive", spans=5, seed=7, alpha=0.3, **design),
    ]
    others[0].save(tmp_path / "saved.fit")
    for fit in (*others, sttv.load(tmp_path / "saved.fit")):
        pd.testing.assert_frame_equal(fit.timing(0.9, 2), adaptive.timing(0.9, 2), atol=1e-6)
    assert adaptive.timing()["description"].iloc[0][:40] in str(adaptive)
    assert adaptive.timing()["description"].iloc[0][:40] in str(others[0])


def test_the_margin_is_per_unit_of_the_covariate():
    data = small_cohort(1000)
    one, other = (fit_small(d, formula="x") for d in (data, data.assign(x=data["x"] / 2)))
    found = one.timing(margin=2).loc["x", "negligible_from"]
    assert found == other.timing(margin=4).loc["x", "negligible_from"] > 0


def test_an_ordinary_cox_model_has_no_timing_but_can_be_negligible():
    fit = fit_small(small_cohort(), constant=True)
    bound = np.exp(np.abs(fit.summary()["cox_estimate"]) + 1.644854 * fit.summary()["cox_se"])["z"]
    assert fit.timing(margin=bound * 1.001).loc["z", "negligible_from"] == 0
    assert fit.timing(margin=bound * 0.999).loc["z", NUMBERS].isna().all()


@pytest.mark.parametrize(
    "options",
    [{"margin": 1}, {"margin": 0.9}, {"margin": "1.1"}, {"margin": np.nan}, {"level": 95}],
)
def test_bad_options_are_refused(options):
    with pytest.raises(sttv.InputError, match=next(iter(options))):
        fit_small(small_cohort(), constant=True).timing(**options)


def test_a_file_of_format_1_needs_its_data():
    data, options = CASES["adaptive"][0](), CASES["adaptive"][1]
    saved = sttv.load(REFERENCE / "format_1" / "adaptive.sttv")
    with pytest.raises(sttv.InputError, match="data="):
        saved.timing()
    # The file's smooth curves are on linear time, so the bounds lie on other knots.
    fresh, old = quiet_fit(data, **options, progress=False).timing(), saved.timing(data=data)
    np.testing.assert_allclose(old["p_ends"], fresh["p_ends"], atol=0.1)
    np.testing.assert_allclose(old[NUMBERS[:2]], fresh[NUMBERS[:2]], atol=saved.tau / 12)


def test_a_reversal_is_named_as_an_estimate_and_an_interaction_points_to_contrasts():
    data = sttv.simulate.cohort(1500, {"x": lambda t: 0.8 - 0.8 * t, "z": 0.0}, seed=1)
    fit = fit_small(data, formula="x * z", constant=["z", "x:z"], method="adaptive", spans=None)
    assert "it is estimated to change direction" in fit.timing().loc["x", "description"]
    assert "contrast()" in str(fit)
    assert "contrast()" not in str(fit_small(data))


@pytest.mark.parametrize(
    ("time", "extent", "down", "up"),
    [
        (2.0, 3, "2", "2"),
        (1.996, 3, "1.99", "2"),
        (1975.6, 4e3, "1,975", "1,976"),
        (2003.27, 5, "2003.27", "2003.27"),
        (94.07, 20, "94.0", "94.1"),
    ],
)
def test_a_bound_is_rounded_to_its_safe_side(time, extent, down, up):
    assert (moment_towards(time, extent, -1), moment_towards(time, extent, 1)) == (down, up)


def test_an_effect_is_shown_exactly_when_its_test_rejects():
    data = sttv.datasets.load_veteran()
    fit = quiet_fit(data, time="time", event="status", formula="karno + age + trt", spans=1)
    p_values = fit.tests()["p_no_effect"]
    for p in p_values[["age", "trt"]]:
        for size in (0.99 * p, 1.01 * p):
            shown = fit.timing(1 - size)[["begins_by", "lasts_until"]].notna()
            assert shown.eq(p_values < size, axis=0).all(axis=None)
