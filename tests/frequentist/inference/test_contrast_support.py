"""Support is judged for the contrast that the user reads, and only where somebody was followed."""

import numpy as np
import pytest
from support import METHODS, SMALL, fit_small, quiet_fit, small_cohort

import sttv_prob as sttv


def supported(fit, term, times):
    return fit.effects(times).query("term == @term")["supported"].tolist()


def test_edema_on_four_late_deaths_is_unsupported():
    formula = "age + edema + log(bili) + log(protime)"
    model = {"time": "years", "event": "death", "formula": formula, "missing": "drop"}
    fit = quiet_fit(sttv.datasets.load_pbc(), **model, spans=5)  # as cross-validation chooses
    assert supported(fit, "edema", [2, 7.5]) == [True, False]
    assert supported(fit, "log(bili)", [2, 7.5]) == [True, True]


@pytest.mark.parametrize("formula", ["rare", "I(1 - rare)", "I(rare / 100)", "C(rare)"])
def test_an_indicator_is_supported_where_its_standard_error_is_below_one(formula):
    data = small_cohort(600).assign(rare=lambda d: d.index % 30 == 0)
    fit, plain = (fit_small(data, formula=f, method="regtv", rho=0) for f in (formula, "rare"))
    table, se = fit.effects(), plain.effects()["se"]
    assert table["supported"][(se < 0.9) & (table["time"] < 2)].all()
    assert not table["supported"][se > 1.1].any()
    assert min(se) < 0.9
    assert se.between(1.1, 1 / data["rare"].std()).any()  # these would pass if judged per SD


@pytest.mark.parametrize("method", METHODS)
def test_ages_at_which_nobody_was_followed(method):
    data = small_cohort(600).assign(start=lambda d: 50 + 5 * (d.index % 2))
    data["time"] += data["start"]
    with pytest.warns(sttv.SttvWarning) as caught:
        fit = sttv.fit(data, **SMALL | {"method": method, "entry": "start"})
    assert any("nobody is followed" in str(warning.message) for warning in caught)
    assert supported(fit, "z", [10, 49.9, 50.5, 54, 55.5]) == [False, False, True, False, True]
    assert fit.effects()["time"].min() == 50
    assert (fit.zero_regions()["start"] >= 50).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_handful_of_events_is_named(method):
    data = small_cohort().assign(event=lambda d: np.isin(d.index, range(6)))
    with pytest.warns(sttv.SttvWarning) as caught:
        sttv.fit(data, **SMALL | {"method": method, "constant": True})
    assert any("only 6 events" in str(w.message) and "'x', 'z'" in str(w.message) for w in caught)
