"""Reading since(): the terms, the onsets, their scale, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sttv_prob import InputError
from sttv_prob.data.reading import (
    Roles,
    read_onsets,
    read_outcomes,
    read_profiles,
    read_terms,
    read_training,
)

INF = np.inf


def cohort(n=200):
    """Whole days. Onsets fall between days, some before entry and some after exit."""
    rng = np.random.default_rng(0)
    time = rng.integers(20, 200, n).astype(float)
    dose = np.where(rng.random(n) < 0.6, rng.integers(-10, 180, n) + 0.5, np.nan)
    return pd.DataFrame({
        "time": time, "event": rng.random(n) < 0.6, "dose": dose, "who": np.arange(n),
        "boost": dose + 30, "sex": rng.choice(["f", "m"], n), "age": rng.normal(60, 9, n),
        "entry": rng.integers(0, 15, n), "weight": rng.uniform(0.5, 2, n),
    })  # fmt: skip


def read(data, formula="since(dose)", **roles):
    unused = {"entry": None, "strata": (), "weights": None, "cluster": None, "id": None}
    roles = Roles("time", "event", **unused | {"missing": "raise"} | roles)
    return read_training(data, roles, formula, None, lambda *_: None)


def split(data, name):
    """Rows cut at an onset, as R's tmerge cuts them."""
    inside = (data[name] > data["entry"]) & (data[name] < data["time"])
    before = data[inside].assign(time=data[name], event=False)
    rows = pd.concat([before, data.assign(entry=data[name].where(inside, data["entry"]))])
    return rows.assign(**{f"had_{name}": rows[name] < rows["time"]}).reset_index(drop=True)


def test_terms_clocks_and_values_while_exposed():
    data = cohort()
    schema, study, frame = read(data, "since(dose) * sex + since( boost )", missing="drop")
    encoding = schema.encoding
    assert encoding.terms == ("since(dose)", "sex[T.m]", "since(boost)", "since(dose):sex[T.m]")
    assert encoding.onsets == ("dose", None, "boost", "dose")
    assert study.clock == study.subset(study.event).clock == (1, 0, 2, 1)
    assert encoding.find("since(dose) : sex") == [3]
    assert (len(frame), schema.dropped) == (200, 0)
    assert_array_equal(study.onset[0], data["dose"].where(data["dose"] < data["time"], INF))
    assert schema.late_onsets["dose"] == (data["dose"] >= data["time"]).sum()
    assert_allclose(study.covariates[0] * schema.scale[0], 1)
    assert_allclose(study.covariates[3] * schema.scale[3], data["sex"] == "m")
    again = read_outcomes(data, schema)[0]
    assert_array_equal(again.onset, study.onset)
    assert_allclose(again.covariates, study.covariates)
    assert not schema.warnings


def test_the_scale_is_that_of_split_rows():
    data, roles = cohort(), {"entry": "entry", "weights": "weight", "id": "who"}
    formula = "since(dose) * age + since(boost)"
    rows = split(split(data, "dose"), "boost")
    expected = read(rows, "had_dose * age + had_boost", **roles)[0].scale
    assert_allclose(read(data, formula, **roles)[0].scale, expected)
    schema = read(rows, formula, **roles)[0]
    assert_allclose(schema.scale, expected)
    assert_array_equal(schema.centre[[0, 2, 3]], 0)
    assert schema.late_onsets["dose"] == (data["dose"] >= data["time"]).sum()


def test_everybody_may_be_exposed_in_the_end():
    data = cohort().assign(dose=lambda d: d["time"] / 4)
    assert_allclose(read(data)[0].scale, np.sqrt(3 / 16))


def test_a_modifier_may_be_missing_for_the_unexposed():
    data = cohort()
    data["brand"] = data["sex"].where(data["dose"].notna())
    formula = "since(dose):brand + since(dose):center(dose)"
    schema, study, frame = read(data, formula, missing="drop")
    assert len(frame) == 200
    values = study.covariates * schema.scale[:, None]
    assert_allclose(values[1], data["brand"] == "m")
    assert_allclose(values[2], (data["dose"] - data["dose"].mean()).fillna(0))
    assert_allclose(read_profiles(data, schema)[0], study.covariates)
    with pytest.raises(InputError, match="'brand' has missing values"):
        read_profiles(data.assign(dose=0), schema)


def test_rows_to_predict_for():
    data = cohort()
    schema = read(data, "since(dose) * sex")[0]
    new = pd.DataFrame({"dose": [3, None, "never", -2, INF], "sex": "m"})
    assert_array_equal(read_onsets(new, schema), [[3, INF, INF, -2, INF]])
    assert_allclose(read_terms(new[["sex"]], schema, [0, 2]).T * schema.scale[[0, 2]], 1)
    assert_allclose(read_terms(new[["sex"]], schema, [0]), np.full((1, 5), 1 / schema.scale[0]))
    assert read_onsets(new, read(data, "sex")[0]).shape == (0, 5)


def test_timedeltas_are_days():
    data = cohort()
    spans = data.assign(**{c: pd.to_timedelta(data[c], unit="D") for c in ("time", "dose")})
    assert_array_equal(read(spans)[1].onset, read(data)[1].onset)


@pytest.mark.parametrize("unit", [1, 365.25])
def test_events_at_the_onset_warn_with_a_remedy_that_works(unit):
    data = cohort().assign(time=lambda d: d["time"] / unit, dose=lambda d: (d["dose"] - 0.5) / unit)
    rows = data.index[data["event"]][:7]
    data.loc[rows, "dose"] = data["time"] * (1 - 2e-16)  # one time, but for rounding
    same = data["event"] & np.isclose(data["dose"], data["time"])
    schema, study, _ = read(data)
    (warning,) = schema.warnings
    assert warning.startswith(f"{same.sum()} events fall")
    assert np.isinf(study.onset[0, rows]).all()
    days = (data["time"] - data["dose"]) * unit
    exec(warning.rpartition(": ")[2].rstrip("."), {"data": data})
    schema, study, _ = read(data)
    assert not schema.warnings
    assert_array_equal(np.isfinite(study.onset[0]), days > -0.5)


@pytest.mark.parametrize(
    ("formula", "dose", "message"),
    [
        ("since(dose) * since(boost)", None, "only one clock"),
        ("log(since(dose))", None, "inside another function"),
        ("since(dose + 14)", None, "one column"),
        ("since(does)", None, "Did you mean 'dose'"),
        ("since(time)", None, "outcome column"),
        ("since(dose) + dose", None, "missing values"),
        ("since(dose) + sex", lambda d: np.where(d["sex"] == "m", 0, np.nan), "collinear"),
        ("since(dose)", lambda d: np.nan, "Nobody is exposed"),
        ("since(dose)", lambda d: d["time"], "Nobody is exposed"),
        ("since(dose)", lambda d: d["dose"].mask(d["event"]), "No event follows"),
        ("since(dose)", lambda d: -d["age"], "everybody is exposed from entry"),
        ("since(dose)", lambda d: d["dose"].notna(), "only yes and no"),
        ("since(dose)", lambda d: d["dose"].notna() * 1, "only yes and no"),
        ("since(dose)", lambda d: d["dose"] + 44000, "another clock"),
        ("since(dose)", lambda d: (d["dose"] + 0.5) / 365.25, "are in years"),
        ("since(dose)", lambda d: pd.to_datetime(d["dose"], unit="D"), "holds dates"),
        ("since(dose)", lambda d: pd.to_timedelta(d["dose"], unit="D"), "one unit"),
        ("since(dose)", lambda d: d["dose"].fillna(-INF), "infinite"),
        ("since(dose)", lambda d: d["sex"], "holds text"),
    ],
)
def test_refused(formula, dose, message):
    with pytest.raises(InputError, match=message):
        read(cohort().assign(**{"dose": dose} if dose else {}), formula)


@pytest.mark.parametrize(
    ("dose", "message"),
    [
        (lambda d: d["dose"].abs() * 7, "on one clock"),
        (lambda d: d["dose"] / 100, "on one clock"),
        (lambda d: d["dose"].where(d["dose"].between(0, d["time"]), -99), "If -99 means never"),
    ],
)
def test_doubtful_onsets_warn(dose, message):
    assert message in read(cohort().assign(dose=dose))[0].warnings[0]


def test_start_stop_rows_must_not_forget_an_onset():
    rows, roles = split(cohort(), "dose"), {"entry": "entry", "id": "who"}
    later = rows.assign(dose=rows["dose"].where(rows["had_dose"]))
    assert_allclose(read(later, **roles)[0].scale, read(rows, **roles)[0].scale)
    with pytest.raises(InputError, match="another row of the subject"):
        read(rows.assign(dose=rows["dose"].mask(rows["who"].duplicated())), **roles)
