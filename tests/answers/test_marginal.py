"""Ratios, p-values, quantiles, subgroups and several columns. reference/questions.R has R's."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr
from support import REFERENCE, quiet_fit, seed

import sttv_prob as sttv
from sttv_prob.answers.sources import Draws
from sttv_prob.results.fit import analysis_of
from sttv_prob.results.questions.base import Questions

R, TIMES = json.loads((REFERENCE / "questions.json").read_text())["ate"], [1, 2.5, 5, 8]
DATA = pd.read_csv(REFERENCE / "causes.csv").assign(event=lambda d: d["cause"] == 1)
MODEL = {"time": "time", "event": "event", "formula": "arm * x", "constant": True}


@cache
def cox(cause=1, **options):
    return sttv.fit(DATA.assign(event=DATA["cause"] == cause), **MODEL | options)


@pytest.mark.parametrize(
    ("name", "among"), [("everyone", None), ("subgroup", "x > 0"), ("treated", "arm == 'new'")]
)
def test_ratios_and_subgroups_are_ates(name, among):
    marginal = cox(robust=True).marginal("arm", TIMES, among=among)
    found = {"ratioRisk": marginal.ratios[:4], "diffRisk": marginal.differences[:4]}
    for key, table in found.items():
        assert_allclose(table["estimate"].abs(), np.abs(R[name][key]["estimate"]), rtol=1e-6)
        assert_allclose(table["se"], R[name][key]["se"], rtol=0.005)


def test_ratios_of_incidences_are_ates():
    risks = sttv.competing_risks({cause: cox(cause, robust=True) for cause in (1, 2)})
    table = risks.marginal("arm", TIMES).ratios.query("cause == 1 and measure == 'risk'")
    assert_allclose(table["estimate"], R["competing"]["ratioRisk"]["estimate"], rtol=0.005)
    assert_allclose(table["se"], R["competing"]["ratioRisk"]["se"], rtol=0.05)


@pytest.mark.parametrize("curves", ["smooth", "fitted"])
def test_a_p_value_is_the_level_at_which_the_interval_touches_no_effect(curves):
    marginal = cox(formula="site + x").marginal("site", 1, curves=curves)
    assert list(marginal.ratios) == list(marginal.differences)
    assert marginal.ratios["measure"].tolist() == ["risk", "restricted_mean"]
    means = marginal.table.query("measure == 'restricted_mean'")["estimate"].to_numpy()
    assert marginal.ratios["estimate"][1] == pytest.approx(means[1] / means[0])
    for name, none in (("differences", 0), ("ratios", 1)):
        level = 1 - getattr(marginal, name)["p_value"][0]
        row = getattr(cox(formula="site + x").marginal("site", 1, level, curves=curves), name).iloc[
            0
        ]
        assert min(abs(row["lower"] - none), abs(row["upper"] - none)) < 0.3 * row["se"]


def test_there_is_no_ratio_before_the_first_event():
    row = cox().marginal("arm", 1e-9).ratios.iloc[0]
    assert row[["lower", "upper", "supported", "p_value"]].tolist() == [0, np.inf, False, 1]


def test_among_takes_queries_and_masks_of_the_table_that_was_given():
    data = DATA.assign(x=DATA["x"].mask(DATA.index % 9 == 0)).set_axis(DATA.index[::-1] + 7)
    fit, south, name = sttv.fit(data, missing="drop", **MODEL), data["site"] == "south", "south"
    expected = fit.predict_survival(data[south].dropna().assign(arm="new"), 5).mean().item()
    asked = [{"among": mask} for mask in (south, south.to_numpy(), south.sort_index(), list(south))]
    for options in [*asked, {"among": "site == @name", "data": data}]:
        table = fit.marginal("arm", 5, **options).table
        assert table["estimate"][0] == pytest.approx(expected), name
    refused = {
        "site == 'south'": "`data=`",
        "x > 99": "nobody",
        "x": "True or False",
        "x >": "query",
    }
    for among, message in [*refused.items(), ([True], "1 values")]:
        with pytest.raises(sttv.InputError, match=message):
            fit.marginal("arm", 5, among=among)


def test_several_columns_are_set_together():
    fit = cox(strata="site")
    marginal = fit.marginal(["arm", "site"], 5)
    table = marginal.table.query("measure == 'survival'")
    pairs = [(arm, site) for arm in ("new", "old") for site in ("north", "south")]
    assert table["level"].tolist() == pairs
    each = [fit.predict_survival(DATA.assign(arm=a, site=s), 5).mean().item() for a, s in pairs]
    assert_allclose(table["estimate"], each)
    assert set(marginal.differences["reference"]) == {pairs[0]}
    assert marginal.quantiles()["level"].tolist() == pairs + pairs[1:]
    assert marginal.plot().axes[0].get_legend().get_texts()[1].get_text() == "new, south"
    for levels in ({"x": [0, 1], "arm": ["old"]}, [("old", 0), ("old", 1)]):
        assert set(fit.marginal(["arm", "x"], 5, levels=levels).table["level"]) == {
            ("old", 0),
            ("old", 1),
        }
    with pytest.raises(sttv.InputError, match="one value for each"):
        fit.marginal(["arm", "x"], 5, levels=["old", "new"])


@pytest.mark.parametrize("given", [None, 1.0])
def test_a_quantile_is_where_the_curve_crosses(given):
    table = cox().marginal("arm", 1, given=given).quantiles([0.25, 0.5])
    for row in table.query("measure == 'quantile'").itertuples():
        times = [row.estimate - 5e-5, row.estimate]
        before, at = (
            cox().marginal("arm", times, levels=[row.level], given=given).table["estimate"][:2]
        )
        assert before > 1 - row.probability >= at
        assert row.lower < row.estimate < row.upper and row.supported and not row.note
    assert table["estimate"][2] == table["estimate"][1] - table["estimate"][0]


def test_a_quantile_that_is_not_reached_says_so():
    risks = sttv.competing_risks({"first": cox(1), "second": cox(2)})
    table = risks.marginal("arm", 1).quantiles(0.5).set_index("cause")
    assert (
        table.loc["second", "estimate"].isna().all() and not table.loc["second", "supported"].any()
    )
    assert table.loc["second", "note"].str.startswith("not reached by 1").all()
    assert table.loc["any", "estimate"].notna().all()
    with pytest.raises(sttv.InputError, match="for the median"):
        cox().marginal("arm", 1).quantiles(50)


@pytest.mark.random
def test_exponential_medians_have_their_known_error():
    rng, arm, n = np.random.default_rng(seed()), np.arange(20_000) % 2, 10_000
    data = pd.DataFrame({"arm": arm, "x": rng.normal(size=2 * n), "event": 1})
    data["time"] = rng.exponential(1 + arm)
    fit = quiet_fit(data, **MODEL | {"formula": "x", "strata": "arm"})
    table = fit.marginal("arm", 1).quantiles()
    # A sample median has the error 1 / (2 f(median) √n), which here is the mean over √n.
    truth, se = np.log(2) * np.array([1, 2, 1]), np.sqrt(np.array([1, 4, 5]) / n)
    assert np.all(np.abs(table["estimate"] - truth) < 4 * se)
    assert_allclose(table["se"], se, rtol=0.3)
    assert table["p_value"][2] < 2 * ndtr(-10)


class Drawn(Questions):
    """A posterior whose draws come from a fit's own normal limit, through a threshold."""

    def __init__(self, fit, alpha=0.0):
        self._analysis, self._alpha = analysis_of(fit), np.full(len(fit.terms), alpha)

    @property
    def _draws(self):
        return Draws.around(self._analysis.record.theta, self._alpha, seed())


@pytest.mark.random
def test_a_posteriors_ratios_and_quantiles_agree_with_the_delta_method():
    fit = cox(formula="site + arm")
    asked = {"by": "arm", "times": 5, "among": "site == 'north'", "given": 0.5}
    drawn, linear = Drawn(fit).marginal(**asked, draws=200), fit.marginal(**asked)
    for one, other in (
        (drawn.ratios, linear.ratios),
        (drawn.quantiles(0.3), linear.quantiles(0.3)),
    ):
        assert ((one["estimate"] - other["estimate"]).abs() < 0.6 * other["se"]).all()
        assert_allclose(one["se"], other["se"], rtol=0.4)
    assert drawn.ratios["p_value"][0] < 0.05
    assert sttv.pool([drawn, drawn]).ratios["estimate"].equals(drawn.ratios["estimate"])
    assert drawn.quantiles(0.99)["note"].str.startswith("not reached").all()


def test_a_posterior_with_a_mass_at_no_effect_keeps_it():
    marginal = Drawn(cox(formula="site + arm"), alpha=5.0).marginal("arm", 5, draws=20)
    assert marginal.quantiles().loc[2, ["estimate", "lower", "upper", "p_value"]].tolist() == [
        0,
        0,
        0,
        1,
    ]
    table = Drawn(cox(formula="site + arm"), 0.15).contrast({"arm": "old"}, {"arm": "new"}, 1)
    with pytest.raises(sttv.InputError, match="thresholded"):
        sttv.pool([table, table])
