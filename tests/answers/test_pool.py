"""Rubin's rules and the pooled fit. reference/questions.R wrote the imputations and mice's pool."""

import json
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import REFERENCE, quiet_fit, small_cohort

import sttv_prob as sttv
from sttv_prob.answers.rubin import pool_tests
from sttv_prob.errors import collected_warnings

MICE = json.loads((REFERENCE / "questions.json").read_text())["mice"]
STACKED = pd.read_csv(REFERENCE / "imputed.csv").assign(old=lambda d: 1 * (d["age"] > 50))
MODEL = {"time": "time", "event": "death", "ties": "efron", "progress": False}
COX = MODEL | {"formula": "age + log(copper) + log(chol)", "constant": True}
PERSON, TIMES = {"old": [1], "copper": [80]}, [500, 2000]
COPPER = {"copper": np.e}, {"copper": 1}


@cache
def fits(**options):
    return [quiet_fit(rows, **COX | options) for _, rows in STACKED[418:].groupby(".imp")]


@cache
def varying():
    with collected_warnings():
        options = {"formula": "old + log(copper)", "constant": "old", "tau": 3500}
        return sttv.fit_imputed(STACKED, imputation=".imp", **MODEL | options)


def test_cox_estimates_are_mices():
    table = sttv.pool([fit.summary() for fit in fits()])
    assert list(table) == [*fits()[0].summary(), "se", "fmi"]
    assert_allclose(table[["cox_estimate", "cox_se"]].T, [MICE["estimate"], MICE["se"]], atol=1e-7)
    logs = np.log(table[["hazard_ratio", "lower", "upper"]]).T
    assert_allclose(logs, [MICE[name] for name in ("estimate", "lower", "upper")], atol=1e-7)
    periods = sttv.pool([fit.periods() for fit in fits()])
    for name in ("se", "p_value", "fmi"):
        assert_allclose([table[name], periods[name]], [MICE[name]] * 2, rtol=1e-5)
    contrast = sttv.pool([fit.contrast(*COPPER, 100, 0.95) for fit in fits()])
    columns = ["hazard_ratio", "lower", "upper", "se", "fmi"]
    assert_allclose(
        contrast[columns].iloc[0], table.loc["log(copper)", columns].astype(float), 1e-7
    )


def questions(fit):
    marginal = fit.marginal("old", [0, *TIMES], level=0.9)
    return [
        fit.survival(PERSON, [0, *TIMES], 0.9), marginal.table, marginal.differences,
        marginal.ratios, fit.periods(level=0.8), fit.periods(efficacy=True),
        fit.effects(TIMES, 0.9, hazard_ratio=True, curves="smooth"),
    ]  # fmt: skip


def test_copies_of_a_table_pool_to_it_on_its_own_scale_and_level():
    first = fits(formula="old + log(copper)")[0]
    other = quiet_fit(
        STACKED[418:836].eval("death = (1 - death) * old"), **COX | {"formula": "age"}
    )
    incidence = sttv.competing_risks({"a": first, "b": other}).incidence(
        PERSON | {"age": [60]}, TIMES
    )
    for table in [*questions(first), incidence, first.tests()]:
        pooled = sttv.pool([table, table], df=np.inf)
        pd.testing.assert_frame_equal(pooled.drop(columns="fmi"), table, rtol=1e-5)
        assert (pooled["fmi"] < 1e-6).all()


def test_survival_is_pooled_as_its_log_cumulative_hazard():
    tables = [fit.survival(PERSON, 2000) for fit in fits(formula="old + log(copper)")]
    alive, se = (np.array([t[name].item() for t in tables]) for name in ("estimate", "se"))
    logs, errors = np.log(-np.log(alive)), se / (-alive * np.log(alive))
    between = 1.25 * logs.var(ddof=1)
    total = np.mean(errors**2) + between
    reach = stats.t.ppf(0.975, 3 * (total / between) ** 2) * total**0.5
    found = sttv.pool(tables, df=np.inf).loc[0, ["lower", "estimate", "upper"]].astype(float)
    assert_allclose(found, np.exp(-np.exp(logs.mean() + np.array([reach, 0, -reach]))))


def test_d2_is_the_published_formula():
    # By hand: the roots 2, 3 and 4 have variance 1, so r = 4/3, and the mean statistic is 29/3.
    statistic, p_value, _ = pool_tests(stats.chi2.sf([4, 9, 16], 2), np.array(2))
    ratio = (29 / 6 - 2 * 4 / 3) / (7 / 3)
    assert statistic == pytest.approx(2 * ratio)
    assert p_value == pytest.approx(stats.f.sf(ratio, 2, 2 ** (-3 / 3) * 2 * (1 + 3 / 4) ** 2))


def test_what_cannot_be_pooled_is_refused():
    one, other = fits()[:2]
    paper = quiet_fit(small_cohort(), time="time", event="event", formula="x", spans=1)
    refused = {
        "two or more": [[one.summary()], one.summary()],
        "differs in 'time'": [[one.contrast(*COPPER, 1), other.contrast(*COPPER, 2)]],
        "another 'level'": [[one.contrast(*COPPER, 1), other.contrast(*COPPER, 1, 0.9)]],
        "other columns": [[one.summary(), other.tests()]],
        "thresholded.*Pool `contrast`": [
            [table] * 2
            for table in (
                paper.effects(), paper.summary(), paper.zero_regions(),
                paper.contrast({"x": 1}, {"x": 0}, curves="fitted"),
            )
        ],
        "cannot be pooled": [[one.predict_survival(STACKED[418:420], 100)] * 2],
        "Cannot pool": [[one, one.summary()]],
        "other options": [[one, fits(formula="old + log(copper)")[1]]],
        "another meaning": [fits(formula="center(copper)")],
    }  # fmt: skip
    for message, cases in refused.items():
        for tables in cases:
            with pytest.raises(sttv.InputError, match=message):
                sttv.pool(tables)
    with pytest.raises(sttv.InputError, match="imputation="):
        sttv.fit_imputed(STACKED, **COX)
    with pytest.raises(sttv.InputError, match=r"data set 1: .*'copper'"):
        sttv.fit_imputed([STACKED[:418]] * 2, **COX)


def test_the_pooled_fit_of_copies_has_the_timing_of_one():
    fit = varying().fits[0]
    pooled, own = sttv.pool([fit, fit]).timing(margin=3), fit.timing(margin=3)
    columns = ["begins_by", "lasts_until", "end", "p_ends"]
    pd.testing.assert_frame_equal(pooled[columns], own[columns], rtol=1e-6)


def test_the_pooled_fit_gives_one_answer_everywhere(tmp_path):
    pooled = pickle.loads(pickle.dumps(varying()))
    assert len(pooled.fits) == 4
    contrast = pooled.contrast(*COPPER, TIMES)
    effects = pooled.effects(TIMES, terms="log(copper)", hazard_ratio=True)
    columns = ["lower", "upper", "se", "fmi"]
    assert_allclose(effects[columns], contrast[columns], 1e-6)
    # The print and the report read the pooled spline.
    drawn = sttv.Fit(pooled._analysis).effects(TIMES, terms="log(copper)", hazard_ratio=True)
    assert_allclose(drawn["estimate"], contrast["hazard_ratio"])
    for widening in drawn["se"] / contrast["se"]:  # at most that for Student's t on 3 df
        assert 1 < widening < stats.t.ppf(0.975, 3) / 1.96
    assert pooled.tests().loc["log(copper)", "p_no_effect"] < 0.05
    assert pooled.timing().loc["log(copper)", "lasts_until"] > 0
    old = pooled.summary().loc["old"]
    assert f"{old['hazard_ratio']:.2f}  {old['lower']:.2f} to {old['upper']:.2f}" in str(pooled)
    marginal = pooled.marginal("old", TIMES)
    by_hand = sttv.pool([fit.marginal("old", TIMES).ratios for fit in pooled.fits])
    pd.testing.assert_frame_equal(marginal.ratios, by_hand)
    quartiles = marginal.quantiles(0.25)
    assert (quartiles["lower"] < quartiles["estimate"]).all() and (quartiles["fmi"] > 0).all()
    pooled.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "4 imputed data sets" in page and "4 imputed data sets" in str(pooled)
    assert "fit_imputed(data, imputation=" in page and "Survival by old" in page
