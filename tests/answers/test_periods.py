"""`periods` equals coxph on split rows, and says where it has no answer."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import REFERENCE, fit_small, quiet_fit, small_cohort
from test_against_r import CLOSE, OPTIONS, trial_with

import sttv_prob as sttv

ANSWERS = json.loads((REFERENCE / "periods.json").read_text())
COLUMNS = [
    "term",
    "start",
    "end",
    "hazard_ratio",
    "lower",
    "upper",
    "se",
    "p_value",
    "events",
    "person_time",
]


def trial_fit(features=(), lags=False, **more):
    data = trial_with(features)
    data["first"] = (data["id"] % 7 - 2).where(data["id"] % 2 == 0)
    data["second"] = (data["id"] % 5).where(data["id"] % 3 == 0)
    options = {name: value for feature in features for name, value in OPTIONS[feature].items()}
    formula = ("since(first) + since(second)" if lags else "switches") + " + karno + age"
    return quiet_fit(
        data, time="time", event="status", formula=formula, constant="age", method="regtv",
        spans=1, degree=1, **options | more,
    )  # fmt: skip


@pytest.mark.parametrize(
    "answer", ANSWERS, ids=lambda a: "+".join(a["features"] + ["lags"] * a["lags"])
)
@pytest.mark.filterwarnings("ignore:.*very time of the onset")
def test_it_equals_coxph_on_split_rows(answer):
    table = trial_fit(answer["features"], answer["lags"]).periods([3, 8])
    assert list(table) == COLUMNS
    assert_allclose(np.log(table["hazard_ratio"]), answer["estimate"], **CLOSE)
    for column in ("se", "events", "person_time"):
        assert_allclose(table[column], answer[column], **CLOSE)


def test_the_fast_engine_finds_the_same_steps():
    data = small_cohort(3000)
    exact, fast = (fit_small(data, engine=name).periods([0.2, 1]) for name in ("exact", "fast"))
    pd.testing.assert_frame_equal(fast, exact, rtol=1e-5, atol=1e-6)


def test_intervals_and_efficacy_follow_from_the_estimate():
    fit = trial_fit()
    table, efficacy = fit.periods([3, 8], 0.9), fit.periods([3, 8], 0.9, efficacy=True)
    assert_allclose(np.log(table["upper"] / table["hazard_ratio"]), 1.644854 * table["se"], 1e-6)
    assert_allclose(efficacy[["efficacy", "upper"]], 1 - table[["hazard_ratio", "lower"]])
    assert table[["start", "end"]].to_numpy()[[0, 2, -1]].tolist() == [[0, 3], [8, 29], [0, 29]]
    assert_allclose(np.log(fit.periods([])["hazard_ratio"]), fit.summary()["cox_estimate"], 1e-6)


def test_a_period_without_information_is_named_and_spares_the_others():
    data = small_cohort(400).assign(arm=np.arange(400) % 2)
    data.loc[(data["arm"] == 1) & (data["time"] > 2), "event"] = 0
    events = np.sort(data.query("event == 1")["time"])
    empty = events[100] + np.array([1, 2]) / 3 * (events[101] - events[100])
    with pytest.warns(
        sttv.SupportWarning, match="no hazard ratio by period for 'arm' over .*, 2 to"
    ):
        table = fit_small(data, formula="arm").periods([*empty, 2])
    assert table["hazard_ratio"].isna().tolist() == [False, True, False, True]
    assert table["events"][1] == 0
    shorter = fit_small(data, formula="arm", tau=2).periods(empty[:1])
    assert_allclose(table[["hazard_ratio", "se"]].dropna(), shorter[["hazard_ratio", "se"]], 1e-6)


def test_default_cuts_are_round_and_a_saved_fit_keeps_them(tmp_path):
    data = sttv.datasets.load_veteran()
    fit = quiet_fit(data, time="time", event="status", formula="karno", spans=2)
    table = fit.periods()
    assert len(table) > 1 and (table["start"] % 5 == 0).all() and (table["events"] >= 10).all()
    assert (table["events"].sum(), table["person_time"].sum()) == (128, data["time"].sum())
    fit.save(tmp_path / "fit")
    loaded = sttv.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(loaded.periods(level=0.8), fit.periods(level=0.8))
    pd.testing.assert_frame_equal(loaded.periods([30], data=data), fit.periods([30]))
    with pytest.raises(sttv.InputError, match="data="):
        loaded.periods([30])


@pytest.mark.parametrize("cuts", [[0, 3], [8, 3], [3, 3], [3, 29], [np.nan], "early", [[1, 2]]])
def test_bad_cuts_are_refused(cuts):
    with pytest.raises(sttv.InputError, match="`cuts`"):
        trial_fit().periods(cuts)


def test_the_forest_plot_draws_the_table():
    fit = trial_fit()
    table, panels = fit.periods([3, 8]), fit.plot_periods([3, 8]).axes
    assert_allclose(
        np.hstack([axes.lines[0].get_xdata() for axes in panels]), table["hazard_ratio"]
    )
    assert [label.get_text() for label in panels[0].get_yticklabels()] == [
        "0 to 3",
        "3 to 8",
        "8 to 29",
    ]
    assert panels[0].get_title("left") == "switches: 1 against 0"
