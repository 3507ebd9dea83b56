"""Data as analysts bring them: the same result as the clean table, or a proper fit."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from support import METHODS, PAPER, SMALL, assert_same_fit, curves, fit_small, small_cohort

import sttv_prob as sttv


def clean():
    # Values that float32 holds exactly.
    return small_cohort().astype("float32").astype(float).assign(arm=np.resize(list("abc"), 300))


@cache
def clean_fit(formula="x + z"):
    return fit_small(clean(), formula=formula)


def assert_finite(fit):
    assert np.isfinite(fit.effects().select_dtypes("number")).all(axis=None)
    assert np.isfinite(fit.summary().select_dtypes("number")).all(axis=None)
    assert np.isfinite(fit.tests()).all(axis=None)


DISGUISES = {
    **{
        f"event as {kind}": lambda d, kind=kind: d.astype({"event": kind})
        for kind in (bool, int, "uint8", float, "boolean", "Int64", object, "bool[pyarrow]")
    },
    **{
        f"numbers as {kind}": lambda d, kind=kind: d.astype({"x": kind, "time": kind})
        for kind in ("Float64", "float32", object, "double[pyarrow]")
    },
    "polars": lambda d: pl.DataFrame(d.to_dict("list")),
    "dict of arrays": lambda d: {name: d[name].to_numpy() for name in d},
    "dict of lists": lambda d: d.to_dict("list"),
    "dict of series in other orders": lambda d: {name: d[name].sort_values() for name in d},
    "shuffled": lambda d: d.sample(frac=1, random_state=0),
    "repeated index": lambda d: d.set_axis([7] * len(d)),
    "text index": lambda d: d.set_axis([f"P{k}" for k in d.index]),
    "unused column with gaps": lambda d: d.assign(notes=np.nan, other=None),
}


@pytest.mark.parametrize("disguise", DISGUISES)
def test_same_result_as_the_clean_table(disguise):
    assert_same_fit(fit_small(DISGUISES[disguise](clean())), clean_fit())


@pytest.mark.parametrize(
    "name", ["blood pressure", "alk.phos", "âge", "lambda", "a-b (mg/dl)", "$x$"]
)
@pytest.mark.parametrize("wrapper", ["{}", "center({})", "I({} * 1)"])
def test_awkward_column_names(name, wrapper):
    data = clean().rename(columns={"x": name, "time": "follow up"})
    fit = fit_small(data, time="follow up", formula=wrapper.format(f"`{name}`") + " + z")
    assert_same_fit(fit, clean_fit())
    assert_allclose(fit.predict_survival(data[:2]), clean_fit().predict_survival(clean()[:2]), 1e-5)


@pytest.mark.parametrize(
    "column",
    [
        lambda d: pd.Categorical(d["arm"], ["unused", "a", "b", "c", "spare"]),
        lambda d: d["arm"].astype("string[pyarrow]"),
        lambda d: d["arm"].astype(object),
    ],
)
def test_categoricals(column):
    fit = fit_small(clean().assign(arm=column), formula="x + arm")
    assert fit.terms == ("x", "arm[T.b]", "arm[T.c]")
    assert_same_fit(fit, clean_fit("x + arm"))


def test_transforms_and_interactions_equal_columns_made_by_hand():
    data = clean()
    made = data.assign(a=np.exp(data["z"] / 2), b=data["arm"] == "b", c=data["arm"] == "c")
    made = made.assign(xz=made["x"] * made["z"])
    assert_same_fit(
        fit_small(data, formula="exp(z / 2) + C(arm) + x:z"),
        fit_small(made, formula="a + b + c + xz"),
    )


def test_times_equal_up_to_rounding_are_tied():
    data = clean().assign(time=lambda d: np.ceil(d["time"] * 10) / 10)
    noisy = data.assign(time=data["time"].mask(data.index % 2 == 0, data["time"] - 0.1 + 0.3 - 0.2))
    assert (noisy["time"] != data["time"]).any()
    assert_same_fit(fit_small(noisy, ties="efron"), fit_small(data, ties="efron"))


@pytest.mark.parametrize(
    "formula", ["x + arm", "bs(x, df=3) + C(arm, contr.sum)", "scale(x) * arm"]
)
@pytest.mark.parametrize("route", ["direct", "pickle", "load"])
def test_prediction_on_some_levels_and_on_one_row(formula, route, tmp_path):
    data, fit = clean(), fit_small(clean(), formula=formula, spans=1)
    whole = fit.predict_survival(data, [0.5, 2])
    if route == "pickle":
        fit = pickle.loads(pickle.dumps(fit))
    if route == "load":
        fit.save(tmp_path / "fit")
        fit = sttv.load(tmp_path / "fit")
    for part in (data[data["arm"] == "c"], data.iloc[[4]]):
        pd.testing.assert_frame_equal(fit.predict_survival(part, [0.5, 2]), whole.loc[part.index])


AWKWARD = {
    "no censoring": lambda d: d.assign(event=1),
    "event at zero": lambda d: d.assign(
        time=d["time"].mask(d.index < 3, 0), event=d["event"].mask(d.index < 3, 1)
    ),
    "whole months": lambda d: d.assign(time=np.ceil(d["time"] * 12).astype(int)),
    "overflowing covariate": lambda d: d.assign(x=np.exp(4 * d["x"])),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", AWKWARD)
def test_fits_properly(case, method):
    fit = fit_small(AWKWARD[case](clean()), method=method, ties="efron")
    assert fit.converged
    assert_finite(fit)
    assert fit.summary()["average"]["z"] < 0


@pytest.mark.parametrize("method", METHODS)
def test_an_outlier_that_governs_the_scale_is_named(method):
    data = clean().assign(x=lambda d: d["x"].mask(d["time"] == d["time"].min(), 1e4))
    with pytest.warns(sttv.SttvWarning) as caught:
        fit = sttv.fit(data, **SMALL | {"method": method})
    assert any("'x'" in str(w.message) and "outliers" in str(w.message) for w in caught)
    assert_finite(fit)


def test_timedeltas_are_read_as_days():
    days = clean().assign(time=lambda d: np.ceil(d["time"] * 365))
    fit = fit_small(days.assign(time=pd.to_timedelta(days["time"], unit="D")))
    assert_same_fit(fit, fit_small(days))
    assert "read as days" in str(fit)


def test_a_stratum_without_events_adds_nothing():
    data, options = clean(), {"method": "regtv", "rho": 0}
    idle = pd.concat([data.assign(site="a"), data[:40].assign(site="b", event=0)])
    fit = fit_small(idle, strata="site", **options)
    assert_same_fit(fit, fit_small(data, **options))
    assert (fit.predict_survival(idle.tail(1)) == 1).all(axis=None)


def test_zero_weights_are_absent_rows():
    data = clean().assign(w=np.arange(300) % 4 > 0)
    assert_same_fit(fit_small(data, weights="w"), fit_small(data[data["w"]]))


def test_missing_values_are_dropped_on_request_and_counted():
    data = clean()
    fit = fit_small(data.assign(x=data["x"].mask(data.index < 7)), missing="drop")
    assert_same_fit(fit, fit_small(data[7:]))
    assert fit.n_dropped == 7
    assert "7 rows dropped" in str(fit)


def no_exposed_late(data):
    return data.assign(x=((data.index % 2 == 0) & (data["time"] < 1.5)).astype(int))


@pytest.mark.parametrize("method", ["sttv", "regtv"])
@pytest.mark.parametrize(
    ("change", "spans", "time"),
    [
        (
            lambda d: d.assign(
                time=d["time"].mask(d.index == 0, 8), event=d["event"].mask(d.index == 0, 1)
            ),
            3,
            7,
        ),
        (lambda d: d.assign(time=d["time"] + 6 * (d["time"] > 1)), 9, 4),
        (no_exposed_late, 3, 2.5),
    ],
    ids=["thin tail", "empty span", "no exposed late"],
)
def test_unsupported_times_are_named(change, spans, time, method):
    pattern = r"no support for .*'x'.* from [\d.]+ to [\d.]+.*`tau`.*quantile.*adaptive"
    with pytest.warns(sttv.SupportWarning, match=pattern):
        fit = sttv.fit(change(clean()), **SMALL | {"spans": spans, "method": method})
    assert_finite(fit)
    assert not fit.effects(time).set_index("term")["supported"]["x"]
    assert fit.effects(0.4)["supported"].all()


def test_a_gap_at_the_start_is_not_blamed_on_tau():
    data = sttv.simulate.cohort(2000, {"x": 0.3}, seed=1)
    data["time"] += 1  # so the first of four spans has no events
    with pytest.warns(sttv.SupportWarning, match=r"'x' from 0 to .*Report later times") as caught:
        sttv.fit(data, time="time", event="event", formula="x", method="regtv", spans=4)
    assert not any("`tau`" in str(one.message) for one in caught)


@pytest.mark.parametrize("method", METHODS)
def test_separation_is_named(method):
    data = clean().assign(cured=lambda d: (d["event"] == 0) & (d.index % 2 == 0))
    with pytest.warns(sttv.SttvWarning) as caught:
        fit = sttv.fit(data, **SMALL | {"formula": "z + cured", "method": method})
    named = [str(w.message) for w in caught if w.category is sttv.SeparationWarning]
    assert len(named) == 1
    assert "'cured'" in named[0]
    assert np.isfinite(curves(fit)).all()


def test_the_callers_frame_is_unchanged():
    data = clean().assign(x=lambda d: d["x"].mask(d.index < 3), w=2.0)
    before = data.copy(deep=True)
    fit_small(data, formula="x + arm", weights="w", missing="drop", tau=2).predict_survival(
        data[5:]
    )
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize("method", ["sttv", "adaptive"])
def test_separation_that_leaves_no_information_gives_finite_tests(method):
    # Three small risk sets and three terms: the information is rounding error, of either sign.
    for seed in range(12):
        data = {
            "time": [0.03, 3.2, 0.01, 3.0, 5.5],
            "event": [1, 0, 1, 1, 0],
            "site": [0, 0, 1, 1, 1],
            "x": np.array([1.9, -1.3, 1.5, -1.0, -1.5]) + np.random.default_rng(seed).random(5) / 5,
            "group": list("yzxzx"),
        }
        options = {"formula": "x + group", "strata": "site", "constant": "x", "spans": 3}
        with pytest.warns(sttv.SttvWarning) as caught:
            tests = sttv.fit(data, time="time", event="event", method=method, **options).tests()
        assert np.isfinite(tests).all(axis=None)
        assert any(warning.category is sttv.SeparationWarning for warning in caught)


def test_fewer_distinct_times_than_coefficients():
    for seed in range(25):
        data = sttv.simulate.cohort(20, seed=seed)
        data["time"] = np.ceil(data["time"] * 2)
        with pytest.warns(sttv.SttvWarning):
            assert_finite(sttv.fit(data, **PAPER, spans=9, ties="efron"))
