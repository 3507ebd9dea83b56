"""Input that cannot be used is refused with its column, its cause and a remedy."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from support import fit_small, small_cohort


def table():
    return small_cohort(120).assign(arm=np.resize(list("abc"), 120), one=1.0, start=0.0)


def put(column, value):
    return lambda d: d.assign(**{column: d[column].astype(object).mask(d.index == 5, value)})


def as_text(value):
    return lambda d: d.assign(x=d["x"].round(2).astype(str).mask(d.index == 5, value))


def same(data):
    return data


CASES = {
    "events 1/2": (lambda d: d.assign(event=d["event"] + 1), {}, r"'event'.*\[1, 2\].*eq.VALUE"),
    "events 0/1/2": (put("event", 2), {}, r"'event'.*\[0, 1, 2\].*Recode"),
    "events as text": (
        lambda d: d.assign(event=d["event"].map({0: "alive", 1: "dead"})),
        {},
        "'alive', 'dead'.*eq.VALUE",
    ),
    "missing covariate": (put("x", None), {}, "'x' has missing.*row 5.*missing=\"drop\""),
    "missing time": (put("time", np.nan), {}, "'time' has missing.*row 5"),
    "missing event": (put("event", pd.NA), {}, "'event' has missing.*row 5"),
    "missing stratum": (put("arm", None), {"strata": "arm"}, "'arm' has missing"),
    "all missing": (lambda d: d.assign(x=np.nan), {"missing": "drop"}, "No rows are left"),
    "infinite covariate": (put("x", np.inf), {}, "'x' has infinite.*row 5"),
    "infinite time": (put("time", np.inf), {"missing": "drop"}, "'time' has infinite"),
    "log of a negative": (same, {"formula": "log(x)"}, r"'log\(x\)' is missing or infinite"),
    "negative time": (put("time", -1), {}, "'time' has negative.*row 5: -1"),
    "negative weight": (put("one", -2), {"weights": "one"}, "'one' has negative.*row 5"),
    "all weights zero": (same, {"weights": "start"}, "weight zero"),
    "entry at time": (
        lambda d: d.assign(start=d["time"] * (d.index == 5)),
        {"entry": "start"},
        "'start' has entry at or after 'time'.*row 5",
    ),
    "dates": (
        lambda d: d.assign(time=pd.date_range("2020", periods=120)),
        {},
        "'time' holds dates.*Subtract",
    ),
    "dates as text": (lambda d: d.assign(time="2020-01-31"), {}, "'time' holds dates as text"),
    "no events": (lambda d: d.assign(event=0), {}, "'event' has no events"),
    "no events before tau": (same, {"tau": 1e-12}, "no events up to tau"),
    "no rows": (lambda d: d[:0], {}, "no rows"),
    "decimal comma": (as_text("1,5"), {}, "'x' holds text.*row 5: '1,5'"),
    "detection limit": (as_text("<0.1"), {}, "'x' holds text.*'<0.1'"),
    "dot for missing": (as_text("."), {}, r"'x' holds text.*'\.'"),
    "constant column": (same, {"formula": "x + one"}, "'one'.*constant"),
    "constant category": (lambda d: d.assign(arm="a"), {"formula": "x + arm"}, "'arm' is constant"),
    "duplicated column": (
        lambda d: d.assign(y=d["x"]),
        {"formula": "x + z + y"},
        "'x', 'y': collinear",
    ),
    "collinear": (
        lambda d: d.assign(y=d["x"] - 2 * d["z"]),
        {"formula": "x + z + y"},
        "'x', 'z', 'y': collinear",
    ),
    "all dummies": (
        lambda d: d.join(pd.get_dummies(d["arm"])),
        {"formula": "x + a + b + c"},
        "'a', 'b', 'c': collinear",
    ),
    "term fixed by strata": (
        same,
        {"formula": "x + arm", "strata": "arm"},
        "arm.*within every risk set",
    ),
    "time in formula": (same, {"formula": "x * log(time)"}, r"'time'.*beta\(t\)"),
    "event in formula": (same, {"formula": "x + event"}, "outcome column 'event'"),
    "left-hand side": (same, {"formula": "time ~ x"}, "no left-hand side"),
    "broken formula": (same, {"formula": "x + (z"}, "Cannot read the formula"),
    "misspelt column": (same, {"time": "tiem"}, "Did you mean 'time'"),
    "misspelt term": (same, {"formula": "x + Arm"}, "Did you mean 'arm'"),
    "misspelt keyword": (same, {"stratum": "arm"}, "Did you mean 'strata'"),
    "misspelt method": (same, {"method": "adaptiv"}, "Did you mean 'adaptive'"),
    "misspelt ties": (same, {"ties": "Efron"}, "Did you mean 'efron'"),
    "misspelt alpha": (same, {"alpha": {"xx": 1}}, "Did you mean 'x'"),
    "negative alpha": (same, {"alpha": -1}, "`alpha`"),
    "alpha without threshold": (same, {"method": "regtv", "alpha": 1}, "no threshold"),
    "zero spans": (same, {"spans": 0}, "`spans`"),
    "knots past tau": (same, {"spans": None, "knots": [9.0]}, "strictly between 0 and tau"),
    "misshapen start": (same, {"starts": np.zeros((2, 9))}, "shaped like `gamma`"),
    "overlapping rows": (same, {"id": "arm"}, "overlap in time"),
    "one cluster": (same, {"cluster": "one"}, "several clusters"),
    "blank label": (put("arm", " "), {"formula": "arm"}, "'arm' has missing.*blank.*row 5"),
    "blank stratum": (put("arm", ""), {"strata": "arm"}, "'arm' has missing.*blank.*row 5"),
    "bytes": (put("arm", b"\xe1"), {"formula": "arm"}, "'arm' has bytes.*row 5.*decode"),
    "bytes as strata": (put("arm", b"a"), {"strata": "arm"}, "'arm' has bytes"),
    "lists in cells": (lambda d: d.assign(x=[[1.0]] * 120), {}, "'x' must hold one number"),
    "few numbers as text": (
        lambda d: d.assign(x=np.resize(["1", "."], 120)),
        {},
        r"'x' holds text.*C\(x\)",
    ),
    "identifiers that floats have rounded": (
        lambda d: d.assign(family=(2**60 + d.index).astype(float)),
        {"cluster": "family"},
        "'family' has identifiers too long for floats.*Int64",
    ),
    "fewer rows than terms": (
        lambda d: d[:3].assign(event=1),
        {"formula": "x * z"},
        "only 3 rows for 3 terms",
    ),
    "vast covariate": (lambda d: d.assign(x=d["x"] * 1e200), {}, "'x'.*too extreme"),
    "two columns of one name": (
        lambda d: d.rename(columns={"one": "x"}),
        {},
        "'x' must be the only",
    ),
    "time as the event": (same, {"event": "time"}, "both name the column 'time'"),
    "series with other labels": (
        lambda d: dict(d.items()) | {"x": d["x"].set_axis(d.index + 1)},
        {},
        "'time' and 'x' have different indexes",
    ),
    "arrays beside series in two orders": (
        lambda d: dict(d.items()) | {"x": d["x"][::-1], "z": d["z"].to_numpy()},
        {},
        "different indexes",
    ),
    "matrix as a column": (lambda d: dict(d.items()) | {"x": np.ones((120, 2))}, {}, "one-dim"),
    "robust as text": (same, {"robust": "yes"}, "`robust` must be True, False or None"),
    "not a table": (lambda d: d.to_numpy(), {}, "pandas or Polars"),
    "ragged dict": (lambda d: d.to_dict("list") | {"x": [1.0]}, {}, "one length"),
}


@pytest.mark.parametrize("case", CASES)
def test_refused(case):
    change, options, message = CASES[case]
    with pytest.raises(ValueError, match=message):
        fit_small(change(table()), **options)


@pytest.mark.parametrize("formula", ["x + arm", "x + C(code)"])
def test_unseen_level(formula):
    data = table().assign(code=np.arange(120) % 3)
    with pytest.raises(ValueError, match="unseen in training"):
        fit_small(data, formula=formula).predict_survival(data[:1].assign(arm="d", code=9))


def test_unseen_stratum():
    with pytest.raises(ValueError, match="'arm' has a stratum unseen"):
        fit_small(table(), strata="arm").predict_survival(table().assign(arm="d"))


@pytest.mark.parametrize("time", [-0.1, 99, np.nan])
def test_times_outside_the_range(time):
    fit = fit_small(table())
    with pytest.raises(ValueError, match=r"\[0, tau\]"):
        fit.effects([1, time])
    with pytest.raises(ValueError, match="from 0 to the end of follow-up"):
        fit.predict_survival(table(), time)


@pytest.mark.parametrize("options", [{"spans": 10**6}, {"formula": "x + patient"}])
def test_a_model_too_large_is_refused_before_memory_is_taken(options):
    data = small_cohort(6000).assign(patient=[f"P{k}" for k in range(6000)])
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"too large.*limit of 4,000"):
            fit_small(data, **options)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
