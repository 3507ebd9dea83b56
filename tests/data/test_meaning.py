"""What a table's names, labels and dtypes say, and whether it is the table that was fitted."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference.format_2 import write as format_2

import sttv_prob as sttv
from sttv_prob.data.columns import suggests_censoring
from sttv_prob.data.description import Description, unit_in
from sttv_prob.results.fit import analysis_of

DATA = sttv.datasets.load_veteran()


def cox(data=DATA, formula="karno", **options):
    roles = {"time": "time", "event": "status", "constant": True}
    return sttv.fit(data, formula=formula, **roles | options)


def schema_of(fit):
    return analysis_of(fit).record.schema


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("time (days)", "days"), ("Follow-up [mo]", "months"), ("OS_MONTHS", "months"),
        ("fuYears", "years"), ("Days to death within 5 years", "days"), ("time", None),
        ("time to death, censored at five years", None), ("year", None), ("days_or_weeks", None),
    ],
)  # fmt: skip
def test_the_unit_that_a_name_states(text, unit):
    assert unit_in(text) == unit


def test_labels_and_the_unit_are_saved_and_the_caller_overrides_the_table(tmp_path):
    known = Description({"karno": "Score", "age": "Age", "time": "Survival (weeks)"})
    data = known.attach(pd.DataFrame(DATA.to_dict("list")))
    data.attrs["value_labels"] = {"trt": {1.0: "standard", 2.0: "test"}}
    cox(data, "karno + age + trt", labels={"age": "Years"}).save(tmp_path / "fit")
    schema = schema_of(sttv.load(tmp_path / "fit"))
    assert schema.labels == known.labels | {"age": "Years"}
    assert schema.value_labels == {"trt": {"1": "standard", "2": "test"}}
    assert schema.time_unit == "weeks"
    assert schema_of(cox(data, time_unit="Day")).time_unit == "days"


def test_a_rescaled_column_loses_its_unit():
    assert schema_of(cox(DATA[:60])).time_unit == "days"
    for factor in (24, 1 / 365.25):
        assert schema_of(cox(DATA.assign(time=DATA["time"] * factor))).time_unit is None


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"labels": {"karn": "Score"}}, "Did you mean 'karno'"),
        ({"labels": ["Score"]}, "a text for each column"),
        ({"time_unit": 7}, "a word"),
        ({"time_unit": "years"}, "read as days"),
    ],
)
def test_bad_labels_are_refused(option, message):
    with pytest.raises(sttv.InputError, match=message):
        cox(DATA.assign(time=pd.to_timedelta(DATA["time"], unit="D")), **option)


def test_a_censoring_flag_as_the_event_warns_with_a_remedy_that_works():
    assert all(map(suggests_censoring, ["cens", "is_censored", "OSCNSR", "Censor", "stillAlive"]))
    assert not any(map(suggests_censoring, ["uncensored", "not_censored", "census", "dead_alive"]))
    data = DATA.assign(CNSR=1 - DATA["status"])
    with pytest.warns(sttv.SttvWarning, match=r"data\['had_event'\] = 1 - data\['CNSR'\]"):
        assert "CNSR" in cox(data, event="CNSR").warnings[0]


def test_stacked_imputations_fitted_as_one_cohort_warn():
    with pytest.warns(sttv.SttvWarning, match="fit_imputed"):
        cox(pd.concat([DATA.assign(**{".imp": number}) for number in (1, 2)]))


def test_the_advised_recoding_keeps_a_missing_event_missing():
    data = DATA.assign(status=DATA["status"].map({0: "alive", 1: "dead"}).mask(DATA.index < 3))
    with pytest.raises(sttv.InputError) as caught:
        cox(data, missing="drop")
    exec(str(caught.value).rpartition(": ")[2], {"data": data, "VALUE": "dead"})
    assert_allclose(cox(data, missing="drop").gamma, cox(DATA[3:]).gamma)


@pytest.mark.parametrize("doses", [(0.1, 0.3), (1 / 3, 2 / 3)])
@pytest.mark.parametrize("kinds", [(np.float32, float), (float, np.float32)])
def test_levels_in_single_precision(doses, kinds):
    exact = DATA.assign(dose=np.take(doses, DATA["trt"] - 1), site=np.resize(doses, len(DATA)))
    trained, new = (exact.astype({"dose": kind, "site": kind}) for kind in kinds)
    fits = [cox(data, "C(dose)", strata="site") for data in (trained, exact)]
    assert_allclose(fits[0].predict_survival(new, 50), fits[1].predict_survival(exact, 50))
    assert doses[0] != 0.1 or fits[0].terms == ("C(dose)[T.0.3]",)


def test_a_loaded_fit_knows_its_training_data(tmp_path):
    data = DATA.assign(time=DATA["time"] / 7, age=np.sqrt(DATA["age"]))
    fit = cox(data, "age + celltype", strata="trt")
    fit.save(tmp_path / "fit")
    loaded, expected = sttv.load(tmp_path / "fit"), fit.residuals()
    for same in (
        data[::-1].assign(unused=0),
        data.astype({"celltype": str, "trt": str, "status": bool}),
        data.astype({"age": "float32", "time": "float32", "trt": "category"}),
        pd.read_csv(io.StringIO(data.to_csv(float_format="%.15g"))).convert_dtypes(),
    ):
        assert_allclose(loaded.residuals(data=same).sort_index(), expected, atol=1e-5)
    for other, difference in (
        (data.assign(age=data["age"] + 2), "other values of 'age'"),
        (data.assign(time=data["time"] / 2), "other values of 'time'"),
        (data.assign(trt=3 - data["trt"]), "other values of 'trt'"),
        (data.assign(age=data["age"].to_numpy()[::-1]), "other combinations"),
    ):
        for asked in (fit, loaded):
            with pytest.raises(sttv.InputError, match=difference):
                asked.residuals(data=other)


def test_a_file_without_a_digest_is_checked_as_far_as_it_allows():
    case = next(iter(format_2.CASES))
    fit, data = sttv.load(format_2.FOLDER / f"{case}.sttv"), format_2.CASES[case][0]()
    schema = schema_of(fit)
    time, number = schema.roles.time, next(n for n, v in schema.encoding.levels.items() if not v)
    assert len(fit.residuals(data=data[::-1])) > 0
    for changed in ({time: data[time] * 0.999}, {number: data[number] + 2}):
        with pytest.raises(sttv.InputError, match="not the table that was fitted: it has other"):
            fit.residuals(data=data.assign(**changed))


@pytest.mark.parametrize(
    "formula",
    ["*".join, ":".join, lambda x: f"({'+'.join(x)})^9", lambda x: f"a + ({'*'.join(x)}) - a"],
)
def test_a_formula_past_the_limit_is_refused_before_it_expands(formula):
    names = [f"x{at}" for at in range(40)]  # 2**40 products would never end
    data = DATA.assign(a=1, **dict.fromkeys(names, DATA["celltype"]))
    with pytest.raises(sttv.InputError, match="too large"):
        cox(data, formula(names))
