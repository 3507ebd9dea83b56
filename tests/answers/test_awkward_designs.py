"""Risks under small strata, heavy ties, a landmark, and levels that are absent for a while."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import quiet_fit, seed

import sttv_prob as sttv


def cohort(rng, rate, end=2.0, **columns):
    lifetime = rng.exponential(1 / rate)
    return pd.DataFrame(columns).assign(time=np.minimum(lifetime, end), event=1 * (lifetime < end))


def cox(data, formula, **options):
    defaults = {"time": "time", "event": "event", "constant": True, "progress": False}
    return quiet_fit(data, formula=formula, **defaults | options)


def alive(marginal):
    return marginal.table.query("measure == 'survival'")


def whole_years(n=3000, **columns):
    rng, arm = np.random.default_rng(seed()), np.arange(n) % 2
    data = cohort(rng, 0.5 * np.exp(-0.4 * arm), end=5, arm=arm, cause=rng.integers(2, size=n))
    return data.assign(time=np.ceil(data["time"]), **columns)


@pytest.mark.random
@pytest.mark.parametrize("size", [2, 6])
def test_small_strata_are_refused_and_the_remedy_gives_the_share(size):
    rng, arm = np.random.default_rng(seed()), np.arange(1800) % 2
    data = cohort(rng, 0.8 * np.exp(-0.5 * arm), arm=arm, matched=np.arange(1800) // size)
    with pytest.raises(sttv.InputError, match=f"about {size} subjects.*`cluster`='matched'"):
        cox(data, "arm", strata="matched").marginal("arm", 1)
    table = alive(cox(data, "arm", cluster="matched").marginal("arm", 1))
    assert_allclose(table["estimate"], (data["time"] > 1).groupby(arm).mean(), atol=0.035)


def test_strata_of_a_middling_size_are_warned_of_and_large_ones_are_not():
    arm = np.arange(3000) % 2
    data = cohort(np.random.default_rng(0), np.ones(3000), arm=arm, site=np.arange(3000) // 30)
    with pytest.warns(sttv.SttvWarning, match="about 30 subjects"):
        cox(data, "arm", strata="site").marginal("arm", 1)
    assert alive(
        cox(data.assign(site=data["site"] // 10), "arm", strata="site").marginal("arm", 1)
    )["supported"].all()


def test_a_landmark_divides_by_the_survival_to_it():
    rng = np.random.default_rng(0)
    arm, frail = rng.integers(2, size=(2, 600))
    data = cohort(rng, 0.1 * np.exp(3 * frail - 0.5 * arm), end=3, arm=arm, frail=frail)
    fit = cox(data, "arm + frail", robust=True)

    def conditional(model):
        found = model.marginal("arm", [1, 2]).table["estimate"].to_numpy().reshape(2, 2, 2)
        (at_1, at_2), (area_1, area_2) = found.transpose(1, 2, 0)
        return np.column_stack([at_2 / at_1, (area_2 - area_1) / at_1]).ravel()

    table = fit.marginal("arm", [0.5, 2], given=1).table
    assert_allclose(table.query("time == 2")["estimate"], conditional(fit))
    assert table.query("time < 1")["estimate"].tolist() == [1, 0, 1, 0]
    # The robust variance is the sum over clusters of the squared slope in the cluster's weight.
    data["group"] = np.arange(600) % 12
    weighted = (data.assign(w=1 + 1e-5 * (data["group"] == k)) for k in range(12))
    slopes = [
        (conditional(cox(d, "arm + frail", weights="w")) - conditional(fit)) / 1e-5
        for d in weighted
    ]
    clustered = cox(data, "arm + frail", cluster="group").marginal("arm", 2, given=1)
    assert_allclose(clustered.table["se"], np.linalg.norm(slopes, axis=0), rtol=0.01)


@pytest.mark.random
def test_heavy_ties_are_warned_of_and_the_remedy_gives_the_share():
    data = whole_years()
    fit, person = cox(data, "arm"), {"arm": [0]}
    for ask in (fit.survival, fit.predict_survival, lambda _, t: fit.marginal("arm", t)):
        with pytest.warns(sttv.SttvWarning, match='ties="efron"'):
            ask(person, 3)
    table = alive(cox(data, "arm", ties="efron").marginal("arm", 3))
    assert_allclose(table["estimate"], (data["time"] > 3).groupby(data["arm"]).mean(), atol=0.03)
    counted = data.groupby(["arm", "time", "event"]).size().reset_index(name="n")
    with pytest.warns(sttv.SttvWarning, match="a row for each subject"):
        cox(counted, "arm", ties="efron", weights="n").survival(person, 3)


def tied_causes(data, **options):
    events = {k: data.assign(event=data["event"] * (data["cause"] == k)) for k in (0, 1)}
    return sttv.competing_risks(
        {k: cox(d, "arm", ties="efron", **options) for k, d in events.items()}
    )


def test_causes_that_tie_give_the_shares_that_were_seen():
    # Two copies of one arm, so that the effects are exactly zero and the shares are the estimates.
    half = whole_years(1500)
    data = pd.concat([half.assign(arm=0), half.assign(arm=1)], ignore_index=True)
    risks, person = tied_causes(data), {"arm": [0]}
    assert_allclose(risks.survival(person, 2)["estimate"], (data["time"] > 2).mean(), atol=1e-3)
    seen = ((data["time"] <= 2) & (data["event"] == 1)).groupby(data["cause"]).sum() / len(data)
    assert_allclose(risks.incidence(person, 2)["estimate"], seen, atol=1e-3)


def test_the_error_of_causes_that_tie_is_the_jackknifes():
    data = whole_years(800, group=np.arange(800) // 2 % 8)

    def estimates(table, **options):
        return tied_causes(table, **options).marginal("arm", 3).table

    weighted = (data.assign(w=1 + 1e-5 * (data["group"] == k)) for k in range(8))
    centre = estimates(data, cluster="group")
    slopes = [(estimates(d, weights="w")["estimate"] - centre["estimate"]) / 1e-5 for d in weighted]
    assert_allclose(centre["se"], np.linalg.norm(slopes, axis=0), rtol=0.02)


def test_the_risk_is_flat_from_the_last_event_to_the_end_of_follow_up(tmp_path):
    arm = np.arange(200) % 2
    fit = cox(cohort(np.random.default_rng(0), np.full(200, 0.1), end=5, arm=arm), "arm")
    fit.save(tmp_path / "fit")
    times, person = [fit.tau, 5], {"arm": [1]}
    table = sttv.load(tmp_path / "fit").survival(person, times)
    assert fit.tau < 5 and table["supported"].all()
    assert_allclose(fit.predict_survival(person, times).iloc[0], table["estimate"][0])
    assert_allclose(table["se"][1], table["se"][0])
    last, end = fit.marginal("arm", times, levels=[1]).table["estimate"][2:]
    assert end - last == pytest.approx(table["estimate"][0] * (5 - fit.tau))
    with pytest.raises(sttv.InputError, match="end of follow-up, which is 5,"):
        fit.survival(person, 5.1)


@pytest.mark.parametrize("options", [{}, {"constant": None, "method": "regtv", "spans": 1}])
@pytest.mark.parametrize("order", ["abc", "bca"])
def test_a_level_of_which_nobody_is_left_has_no_support(options, order):
    rng = np.random.default_rng(0)
    arm = rng.choice(["a", "b", "c"], 900)
    data = cohort(rng, np.full(900, 0.3), end=np.where(arm == "a", 1, 4), arm=arm)
    fit = cox(data.astype({"arm": pd.CategoricalDtype(list(order))}), "arm", **options)
    assert fit.survival({"arm": ["a", "b"]}, [0.5, 3])["supported"].tolist() == [1, 0, 1, 1]
    assert alive(fit.marginal("arm", 3, levels=list("abc")))["supported"].tolist() == [0, 1, 1]
    for other, expected in (("a", [1, 0]), ("c", [1, 1])):
        assert (
            fit.contrast({"arm": "b"}, {"arm": other}, [0.5, 3])["supported"].tolist() == expected
        )


def test_a_level_that_has_not_entered_has_no_support():
    late = np.arange(600) % 2
    data = cohort(
        np.random.default_rng(0), np.full(600, 0.5), 4 - 2 * late, late=late, start=2 * late
    )
    fit = cox(data.assign(time=data["time"] + data["start"]), "late", entry="start")
    assert fit.survival({"late": [0, 1]}, [1, 3])["supported"].tolist() == [1, 1, 0, 0]
    assert fit.survival({"late": [1]}, 3, given=2)["supported"].item()
    assert fit.contrast({"late": 1}, {"late": 0}, [1, 3])["supported"].tolist() == [0, 1]


def test_support_does_not_depend_on_a_variables_zero():
    rng = np.random.default_rng(0)
    x, year = rng.integers(2, size=500), rng.integers(2005, 2016, 500)
    data, flags = cohort(rng, np.exp(0.15 * x * (year - 2010)), 6, x=x, year=year), []
    for formula in ("x * year", "x * I(year - 2015)"):
        fit = cox(data, formula, constant=None, method="regtv", spans=1)
        times = np.linspace(0, fit.tau, 12)
        ratio = fit.contrast({"x": 1, "year": 2015}, {"x": 0, "year": 2015}, times)
        flags.append(
            [*ratio["supported"], *fit.survival({"x": [1], "year": [2015]}, times)["supported"]]
        )
    assert flags[0] == flags[1]
    assert flags[0][1] and not flags[0][11]
