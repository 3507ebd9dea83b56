"""Questions about the time since an onset, and about paths. reference/questions.R has R's side."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import REFERENCE, quiet_fit

import sttv_prob as sttv
from sttv_prob.answers import averages
from sttv_prob.errors import collected_warnings
from sttv_prob.results.fit import analysis_of

R = json.loads((REFERENCE / "questions.json").read_text())["onsets"]
TIMES, PEOPLE = R["times"], pd.DataFrame(R["people"]).astype(float)
DATA = pd.read_csv(REFERENCE / "since.csv")
DATA[["dose", "infected", "time"]] = np.ceil(DATA[["dose", "infected", "time"]])
ESTIMATES = ["estimate", "se", "lower", "upper"]
CONSTANT = {"formula": "since(dose) + since(dose):sex + since(infected) + age", "constant": True}
SPLINE = {"formula": "since(dose) + since(infected) + age", "constant": ("since(infected)", "age")}
SPLINE |= {"method": "regtv", "knots": (15, 40), "rho": 0}


def fit_to(data, **options):
    with collected_warnings():  # of events on the day of an onset
        return quiet_fit(data, time="time", event="event", progress=False, **options)


@cache
def fitted(**options):
    return fit_to(DATA, **options)


def assert_survfits(table, name, of_errors=2e-3):
    assert_allclose(table["estimate"], R[name]["estimate"], atol=1e-6)
    assert_allclose(table["se"], R[name]["se"], rtol=of_errors)


def test_constant_effects_follow_each_onset_as_survfit_does():
    fit = fitted(**CONSTANT, ties="efron")
    assert_survfits(fit.survival(PEOPLE, TIMES), "constant")
    assert_allclose(fit.predict_survival(PEOPLE, TIMES).stack(), R["constant"]["estimate"], 1e-6)


def test_a_spline_in_the_lag_follows_each_onset_as_survfit_does():
    fit = fit_to(DATA, **SPLINE)
    assert_survfits(fit.survival(PEOPLE, TIMES, curves="fitted"), "spline", 0.03)  # fixed draws
    analysis = analysis_of(fit)  # with R's unpenalised spline as its smooth curves
    analysis.record = replace(analysis.record, unthresholded=analysis.record.theta)
    assert_survfits(fit.survival(PEOPLE, TIMES), "spline")


def split(table):
    """Rows that start afresh at each onset, with indicators in its place."""
    ends = table.reset_index(names="person").melt(["person", "time"], ["dose", "infected"])
    ends = pd.concat([ends.query("0 < value < time"), ends.assign(value=ends["time"])])
    ends = ends.drop_duplicates(["person", "value"]).sort_values(["person", "value"])
    rows = table.loc[ends["person"]].reset_index(names="person")
    rows["event"] *= ends["value"].to_numpy() == rows["time"]
    rows["time"] = ends["value"].to_numpy()
    rows["start"] = rows.groupby("person")["time"].shift(fill_value=0)
    return rows.assign(
        dosed=1 * (rows["start"] >= rows["dose"]), ill=1 * (rows["start"] >= rows["infected"])
    )


def test_start_stop_rows_are_followed_as_a_path():
    options = {"entry": "start", "id": "person", "constant": True, "ties": "efron"}
    fit = fit_to(split(DATA), formula="dosed + I(dosed * sex) + ill + age", **options)
    paths = split(PEOPLE.assign(time=95, event=0))
    table = fit.survival(paths, TIMES, id="person")
    assert_survfits(table, "constant")
    assert table["row"].tolist() == np.repeat([0, 1, 2], 4).tolist() and table["supported"].all()
    backwards = fit.predict_survival(paths[::-1], TIMES, id="person")
    assert_allclose(backwards.sort_index().stack(), table["estimate"])
    with pytest.raises(sttv.InputError, match="gap or an overlap"):
        fit.survival(paths.assign(time=paths["time"] - 1), TIMES, id="person")
    with pytest.raises(sttv.InputError, match="`given=`"):
        fit.survival(paths[1:], TIMES, id="person")
    rest = fit.survival(paths[1:2], 40, given=12, id="person")["estimate"].item()
    assert rest == pytest.approx(table["estimate"][2] / table["estimate"][1])
    with pytest.raises(sttv.InputError, match="`entry`"):
        fitted(**SPLINE).survival(paths, TIMES, id="person")


@pytest.mark.parametrize("options", [{}, {"cluster": "family", "strata": "site"}])
def test_marginal_compares_an_onset_with_never(options):
    fit = fitted(**SPLINE | options)
    marginal = fit.marginal("dose", TIMES, curves="fitted")
    table = marginal.table.query("measure == 'survival'")
    assert table["level"].tolist() == ["never"] * 4 + [0] * 4
    each = [fit.predict_survival(DATA.assign(dose=day), TIMES).mean() for day in (np.nan, 0)]
    assert_allclose(table["estimate"], np.concatenate(each))
    chosen = fit.marginal("dose", TIMES, levels=[None, 0], curves="fitted")
    pd.testing.assert_frame_equal(chosen.ratios, marginal.ratios)


@pytest.mark.parametrize("options", [{}, {"cluster": "family"}])
def test_the_average_of_one_pattern_has_the_errors_of_one_person(options):
    fit = fitted(formula="since(dose)", spans=1, **options)
    table = fit.marginal("dose", TIMES, levels=["never", 10]).table.query("measure == 'survival'")
    assert_allclose(table[ESTIMATES], fit.survival({"dose": [None, 10]}, TIMES)[ESTIMATES], 1e-5)


def test_the_error_of_an_average_over_onsets_is_the_jackknifes():
    data, options = DATA.assign(group=np.arange(500) % 10), CONSTANT | {"ties": "efron"}
    weighted = (data.assign(w=1 + 1e-5 * (data["group"] == k)) for k in range(10))
    centre = fit_to(data, cluster="group", **options).marginal("dose", 60).ratios
    moved = [fit_to(d, weights="w", **options).marginal("dose", 60).ratios for d in weighted]
    slopes = [(one["estimate"] - centre["estimate"]) / 1e-5 for one in moved]
    assert_allclose(centre["se"], np.linalg.norm(slopes, axis=0), rtol=0.01)


def test_coarse_intervals_keep_a_jump_at_the_onset(monkeypatch):
    fit, asked = fitted(**SPLINE), {"by": "dose", "times": [30, 90], "levels": ["never", 21]}
    exact = fit.marginal(**asked).differences
    monkeypatch.setattr(averages, "_WORK", 1)
    gap = fit.marginal(**asked).differences["estimate"] - exact["estimate"]
    assert 0 < (gap.abs() / exact["se"]).max() < 0.05


def test_a_contrast_is_on_the_lag():
    fit, lags = fitted(**SPLINE), np.array([5.0, 20, 50])
    own = fit.effects(lags, terms="since(dose)")
    for day in (0, 30):
        table = fit.contrast({"dose": day}, {"dose": None}, lags, curves="fitted")
        assert_allclose(np.log(table["hazard_ratio"]), own["estimate"])
        assert_allclose(table["se"], own["se"])
    both = fit.contrast(
        {"dose": 0, "infected": 10}, {"dose": None, "infected": None}, lags, curves="fitted"
    )
    later = fit.effects([1], terms="since(infected)")["estimate"].item() * (lags > 10)
    assert_allclose(np.log(both["hazard_ratio"]), own["estimate"] + later)
    band, pointwise = (fit.contrast({"dose": 0}, {"dose": np.nan}, lags, 0.95, s) for s in (1, 0))
    assert (band["upper"] > pointwise["upper"]).all()
    assert "since dose" in fit.plot_contrast({"dose": 0}, {"dose": None}).axes[0].get_xlabel()
    with pytest.raises(sttv.InputError, match="not an indicator"):
        fit.contrast({"dose": 1}, {"dose": 0})


def test_a_contrast_reads_the_modifier_of_an_onset():
    fit = fitted(**CONSTANT, ties="efron")
    beta = pd.Series(fit.gamma[:, 0], fit.terms)
    table = fit.contrast({"dose": 0, "sex": 1}, {"dose": None, "sex": 1}, 5)
    assert_allclose(np.log(table["hazard_ratio"]), beta["since(dose)"] + beta["since(dose):sex"])
    with pytest.raises(sttv.InputError, match="depends on 'dose'"):
        fit.contrast({"sex": 1}, {"sex": 0})


def test_lags_that_nobody_reached_have_no_support(tmp_path):
    fitted(**SPLINE).save(tmp_path / "fit")
    early = PEOPLE[:1].assign(dose=-60)
    assert sttv.load(tmp_path / "fit").survival(early, [20, 90])["supported"].tolist() == [1, 0]
