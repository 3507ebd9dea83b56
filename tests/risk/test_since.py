"""Effects of the time since an onset, against R's tmerge and coxph, and against split rows."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import quiet_fit

REFERENCE = Path(__file__).parents[1] / "reference"
ANSWERS = json.loads((REFERENCE / "since.json").read_text("utf-8"))
KNOTS, TIMES = [15, 40], [5, 20, 50]


def cohort(days=False):
    data = pd.read_csv(REFERENCE / "since.csv")
    if days:
        data[["dose", "infected", "time"]] = np.ceil(data[["dose", "infected", "time"]])
        data["entry"] = np.floor(data["entry"])
    return data


def model_of(design):
    """The data, the options, and the varying terms in the order of R's columns."""
    design = dict(design)
    terms = ["since(dose)", *["since(infected)"] * design.get("two", False)]
    terms += ["sex", "since(dose):sex"] * design.get("mixed", False)
    options = {"time": "time", "event": "event", "formula": " + ".join([*terms, "age"])}
    options |= {"constant": "age", "ties": design.get("ties", "breslow")}
    options |= {"weights": design.get("weights")}
    for role, column in (("entry", "entry"), ("strata", "site"), ("cluster", "family")):
        options[role] = column if design.get(role) else None
    return cohort(design.get("days", False)), options, terms


@pytest.mark.filterwarnings("ignore:.*very time of the onset")
@pytest.mark.parametrize("name", ANSWERS)
def test_a_spline_in_the_lag_equals_coxph_on_split_rows(name):
    data, options, terms = model_of(ANSWERS[name]["design"])
    fit, expected = (
        quiet_fit(data, **options, method="regtv", knots=KNOTS, rho=0),
        ANSWERS[name]["spline"],
    )
    table = fit.effects(TIMES, terms=[*terms, "age"])[:-2]
    assert_allclose(table["estimate"], expected["estimate"], atol=1e-5)
    assert_allclose(table["se"], expected["se"], atol=1e-5)
    assert fit.log_partial_likelihood(data) == pytest.approx(expected["loglik"], abs=1e-3)
    assert_allclose(fit.residuals()[:20], expected["martingale"], atol=1e-4)


@pytest.mark.filterwarnings("ignore:.*very time of the onset")
@pytest.mark.parametrize("name", ANSWERS)
def test_periods_of_the_lag_equal_coxph_after_tmerge(name):
    data, options, terms = model_of(ANSWERS[name]["design"])
    fit = quiet_fit(data, **options, method="regtv", spans=1, degree=1)
    table, expected = (
        fit.periods(KNOTS).set_index("term").loc[[*terms, "age"]],
        ANSWERS[name]["steps"],
    )
    assert_allclose(np.log(table["hazard_ratio"]), expected["estimate"], atol=1e-5)
    assert_allclose(table["se"], expected["se"], atol=1e-5)
