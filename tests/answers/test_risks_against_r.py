"""Constant effects against survfit and riskRegression; reference/answers.R wrote the answers."""

import json

import numpy as np
import pandas as pd
import pytest
from support import REFERENCE

import sttv_prob as sttv

R = json.loads((REFERENCE / "answers.json").read_text())
TIMES, PEOPLE = R["times"], pd.DataFrame(R["people"])
DATA = pd.read_csv(REFERENCE / "causes.csv")
WHOLE = {"time": "month", "entry": "entry", "strata": "site", "ties": "efron"}
DESIGNS = {
    "plain": {},
    "breslow": {"time": "month"},
    "efron": {"time": "month", "ties": "efron"},
    "strata": {"strata": "site"},
    "entry": {"entry": "entry"},
    "weights": {"weights": "count"},
    "everything": WHOLE | {"weights": "count"},
    "given": {},
}


def cox(cause=1, **options):
    data = DATA.assign(event=DATA["cause"] == cause)
    defaults = {"time": "time", "event": "event", "formula": "arm * x", "constant": True}
    return sttv.fit(data, **defaults | options)


def assert_close(table, answer, in_errors, of_errors):
    """Estimates within so many standard errors, and standard errors within such a share."""
    estimate, se = np.ravel(answer["estimate"]), np.ravel(answer["se"])
    assert np.abs((table["estimate"] - estimate) / se).max() < in_errors
    np.testing.assert_allclose(table["se"], se, rtol=of_errors)


def stacked(marginal, query):
    return pd.concat([marginal.table, marginal.differences]).query(query)


@pytest.mark.parametrize("design", DESIGNS)
def test_survival_is_survfits(design):
    given, answer = 0.20005 if design == "given" else None, R["survfit"][design]
    table = cox(**DESIGNS[design]).survival(PEOPLE, TIMES, given=given)
    assert_close(table, answer, 1e-4, 1e-3)
    for end in ("lower", "upper"):
        np.testing.assert_allclose(table[end], np.ravel(answer[end]), atol=5e-5)


@pytest.mark.parametrize(
    ("design", "options"), [("cluster", {}), ("everything", WHOLE | {"weights": "weight"})]
)
def test_a_robust_variance_is_the_jackknifes(design, options):
    table = cox(cluster="family", **options).survival(PEOPLE, TIMES)
    assert_close(table, R["jackknife"][design], 1e-4, 5e-3)


def test_a_robust_average_is_the_jackknifes():
    marginal = cox(cluster="family", weights="weight", **WHOLE).marginal("arm", TIMES)
    assert_close(stacked(marginal, "measure == 'survival'"), R["jackknife"]["marginal"], 1e-4, 1e-3)


def test_restricted_means_are_survfits():
    fit = cox()
    # With no other column to average over, a level's curve is that of one person.
    grid = np.append(0, np.sort(DATA.query("cause == 1 and time < 5")["time"]))
    areas = fit.survival(PEOPLE, grid)["estimate"].to_numpy().reshape(2, -1) @ np.diff(
        grid, append=5
    )
    np.testing.assert_allclose(areas, R["restricted_mean"], rtol=1e-6)
    everyone = fit.predict_survival(DATA.assign(arm="old"), grid).mean() @ np.diff(grid, append=5)
    row = fit.marginal("arm", 5).table.query("level == 'old' and measure == 'restricted_mean'")
    assert row["estimate"].item() == pytest.approx(everyone, rel=1e-9)


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ("plain", {}),
        ("strata", {"strata": "site"}),
        ("by_strata", {"formula": "x", "strata": "arm"}),
    ],
)
def test_marginal_survival_is_ates(design, options):
    table = stacked(cox(robust=True, **options).marginal("arm", TIMES), "measure == 'survival'")
    risk = table.assign(estimate=table["reference"].isna() - table["estimate"])
    assert_close(risk, R["ate"][design], 1e-4, 5e-3)


def test_incidences_are_survfits():
    risks = sttv.competing_risks({1: cox(1), 2: cox(2)})
    found = [risks.survival(PEOPLE, TIMES)["estimate"], risks.incidence(PEOPLE, TIMES)["estimate"]]
    np.testing.assert_allclose(np.concatenate(found), np.ravel(R["multistate"]), atol=1e-6)


@pytest.mark.parametrize(
    ("design", "first", "second"),
    [("plain", {}, {}), ("strata", {"formula": "arm + x", "strata": "site"}, {"formula": "x"})],
)
def test_incidences_are_near_cscs(design, first, second):
    # CSC multiplies 1 - h where survfit multiplies exp(-h).
    risks = sttv.competing_risks(
        {1: cox(1, robust=True, **first), 2: cox(2, robust=True, **second)}
    )
    table = risks.incidence(PEOPLE, TIMES)
    for cause, answer in enumerate(R["CSC"][design], start=1):
        assert_close(table[table["cause"] == cause], answer, 0.1, 0.05)


def test_marginal_incidence_is_near_ates():
    risks = sttv.competing_risks({1: cox(1, robust=True), 2: cox(2, robust=True)})
    assert_close(stacked(risks.marginal("arm", TIMES), "cause == 1"), R["ate"]["CSC"], 0.1, 0.05)
