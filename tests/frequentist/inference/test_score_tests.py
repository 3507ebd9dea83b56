"""Tests of constant terms, and of whole variables."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference.format_1.write import CASES, FOLDER
from support import REFERENCE, quiet_fit, seed

import sttv_prob as sttv
from sttv_prob.frequentist.inference import score_tests

VETERAN = {"time": "time", "event": "status", "method": "regtv", "spans": 1, "progress": False}


def veteran(formula="karno + celltype + trt", **options):
    data = sttv.datasets.load_veteran().reset_index()
    return quiet_fit(data, formula=formula, **VETERAN | options)


def test_constant_terms_have_the_score_tests_of_the_cox_model():
    fit = veteran(constant=True, ties="efron")
    expected = pd.Series(json.loads((REFERENCE / "score_tests.json").read_text()))
    table = fit.tests(by="variable")
    assert_allclose(table["chi2_no_effect"], expected[table.index], 1e-3)
    assert table["df_no_effect"].tolist() == [1, 3, 1]
    assert table["df_constant"].tolist() == [4, 12, 4]
    assert (fit.tests()["df_no_effect"] == 1).all()
    pd.testing.assert_series_equal(fit.tests().loc["trt"], table.loc["trt"])


@pytest.mark.parametrize("options", [{}, {"cluster": "index"}, {"constant": "karno"}])
def test_a_variable_is_tested_alike_whatever_its_reference_level(options):
    one, other = (
        veteran(f"karno + C(celltype, contr.treatment('{level}'))", **options).tests("variable")
        for level in ("adeno", "squamous")
    )
    assert one["df_no_effect"].iloc[1] == 15
    assert_allclose(one.iloc[1], other.iloc[1], 2e-3)


@pytest.mark.random
def test_a_robust_joint_test_does_not_count_copies_as_subjects():
    rng = np.random.default_rng(seed())
    data = sttv.simulate.cohort(1500, [0.5], seed=rng).assign(arm=rng.choice(list("abc"), 1500))
    options = {"time": "time", "event": "event", "formula": "z1 + arm", "constant": True}
    once = quiet_fit(data.reset_index(), **options, cluster="index").tests("variable")
    copies = pd.concat([data] * 3).reset_index()
    thrice = quiet_fit(copies, **options, cluster="index").tests("variable")
    assert_allclose(thrice, once, 1e-2, 1e-2)
    assert quiet_fit(copies, **options).tests("variable").at["arm", "chi2_constant"] > (
        2 * once.at["arm", "chi2_constant"]
    )


def test_a_wide_model_gives_nearly_the_tests_of_refitted_null_models(monkeypatch):
    covariates = np.random.default_rng(0).normal(size=(900, 11))
    covariates[:, 1] = covariates[:, 1] > 1.8  # whose information changes on the way to the null
    effects = [lambda t: 1 - t / 2, 0.8, 0.1, *[0.0] * 8]
    data = sttv.simulate.cohort(900, effects, covariates=covariates, seed=0)
    model = {"time": "time", "event": "event", "formula": " + ".join(data.columns[2:])}
    model |= {"constant": list(data.columns[6:]), "method": "regtv", "spans": 1}
    quick = quiet_fit(data, **model).tests()
    monkeypatch.setattr(score_tests, "_ALWAYS_REFITTED", 11)
    refitted = quiet_fit(data, **model).tests()
    assert not quick.equals(refitted)
    assert quick["p_no_effect"].iloc[0] < 1e-15
    assert_allclose(quick.iloc[1:], refitted.iloc[1:], 0.03, 0.005)


def test_a_loaded_fit_has_both_tables(tmp_path):
    fit = veteran("bs(karno, df=3) + trt", constant="bs(karno, df=3)")
    fit.save(tmp_path / "fit")
    for by in ("term", "variable"):
        pd.testing.assert_frame_equal(sttv.load(tmp_path / "fit").tests(by), fit.tests(by))
    assert fit.tests("variable")["df_no_effect"].tolist() == [3, 5]


def test_a_file_of_format_1_is_tested_afresh_only_with_data():
    fit, data = sttv.load(FOLDER / "formula.sttv"), CASES["formula"][0]()
    before = fit.tests()
    with pytest.raises(sttv.InputError, match="data="):
        fit.tests("variable")
    assert len(fit.tests("variable", data=data)) < len(before)
    constant = ~fit.summary()["varying"]
    assert constant.any()
    assert (fit.tests(data=data)["df_no_effect"][constant] == 1).all()
    pd.testing.assert_frame_equal(fit.tests(), before)


def test_an_unknown_grouping_is_refused():
    with pytest.raises(sttv.InputError, match="Did you mean 'variable'"):
        veteran("karno").tests("variables")
