"""Agreement with R's survival. The calls behind each answer are in reference/*.R."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2
from support import REFERENCE, curves, quiet_fit, r_answers, r_trial

import sttv_prob as sttv

CLOSE = {"rtol": 1e-5, "atol": 1e-6}
OPTIONS = {
    "efron": {"ties": "efron"},
    "strata": {"strata": "cell"},
    "entry": {"entry": "start"},
    "switch": {"entry": "start", "id": "id"},
    "count": {"weights": "count"},
    "weight": {"weights": "weight"},
    "cluster": {"cluster": "centre"},
    "constant": {"constant": "age"},
}


def trial_with(features):
    data = r_trial()
    data["start"] = data["entry"] if "entry" in features else 0
    if "switch" not in features:
        return data
    before = data[data["start"] < 4].assign(
        status=lambda d: d["status"] * (d["time"] <= 4), time=lambda d: d["time"].clip(upper=4)
    )
    after = data[data["time"] > 4].assign(
        start=lambda d: d["start"].clip(lower=4), karno=lambda d: d["karno"] - 2 * d["switches"]
    )
    return pd.concat([before, after])


def label(answer):
    return "+".join(["varying" if answer["varying"] else "cox", *answer["features"]])


@pytest.mark.filterwarnings("ignore:So many events tie")  # as they do under whole weights
@pytest.mark.parametrize("answer", r_answers()["designs"], ids=label)
def test_study_designs(answer):
    features, times = answer["features"], answer["times"]
    options = {name: value for feature in features for name, value in OPTIONS[feature].items()}
    if not answer["varying"]:
        options["constant"] = ["karno", "age"]
    data = trial_with(features)
    fit = quiet_fit(
        data, time="time", event="status", formula="karno + age", method="regtv", rho=0, spans=2,
        **options,
    )  # fmt: skip
    for column in ("estimate", "se"):
        assert_allclose(curves(fit, column, times), list(answer[column].values()), **CLOSE)
    assert fit.objective == pytest.approx(answer["loglik"], abs=1e-6)
    assert fit.log_partial_likelihood(data) == pytest.approx(answer["loglik"], abs=1e-6)

    baseline = fit.baseline_cumulative_hazard(times).query("stratum in ('large', 'all')")
    assert_allclose(baseline["cumulative_hazard"], answer["baseline"], **CLOSE)
    patient = {"karno": [6.0], "age": [5.5], "cell": ["large"]}
    assert_allclose(fit.predict_survival(patient, times).iloc[0], answer["survival"], **CLOSE)
    martingale = fit.residuals("martingale").groupby(level=0).sum()
    assert_allclose(martingale, answer["martingale"], **CLOSE)
    assert_allclose(np.sort(fit.residuals("schoenfeld").T), answer["schoenfeld"], **CLOSE)


@pytest.mark.parametrize("knots", ["uniform", "quantile", "given"])
def test_time_transform_on_pbc(knots):
    answer = r_answers()["tt"]["uniform" if knots == "uniform" else "quantile"]
    fit = quiet_fit(
        sttv.datasets.load_pbc(), time="years", event="death", formula="age + log(bili)",
        method="regtv", rho=0, spans=3, knots=answer["knots"] if knots == "given" else knots,
    )  # fmt: skip
    assert_allclose(fit.knots, answer["knots"])
    for column in ("estimate", "se"):
        assert_allclose(curves(fit, column, np.linspace(0, fit.tau, 12)), answer[column], **CLOSE)


COHORTS = {
    "pbc": ("years", "death", "age + edema + log(bili) + log(albumin) + log(protime)"),
    "veteran": ("time", "status", "karno + age + trt + celltype"),
    "gbsg": ("rfstime", "status", "hormon + age + grade + log(nodes) + log(pgr + 1)"),
}


@pytest.mark.parametrize("cohort", COHORTS)
def test_adaptive_curves_follow_the_smoothed_schoenfeld_residuals(cohort):
    answer, (time, event, formula) = r_answers()["zph"][cohort], COHORTS[cohort]
    data = getattr(sttv.datasets, f"load_{cohort}")()
    fit = quiet_fit(
        data, time=time, event=event, formula=formula, method="adaptive", missing="drop"
    )
    distance = np.abs(curves(fit, times=answer["times"]) - answer["estimate"]) / answer["se"]
    # Scheffé's bound for cox.zph's four spline coefficients: its band for a whole curve.
    assert distance.max() < np.sqrt(chi2.ppf(0.95, 4))
    per_sd = np.abs(curves(fit)) * fit._record.schema.scale[:, None]
    assert per_sd.max() < 2


DESIGNS = json.loads((REFERENCE / "designs.json").read_text())
COX = {"time": "time", "event": "status", "constant": True}
SPLINE = {"time": "time", "event": "status", "method": "regtv", "rho": 0, "spans": 2}


def assert_agrees(fit, answer):
    for column in ("estimate", "se"):
        found = curves(fit, column, answer.get("times", fit.tau))
        assert_allclose(found.ravel(), answer[column], **CLOSE)


@pytest.mark.parametrize(
    ("case", "options", "variance"),
    [
        ("treatment", {}, "robust.*'id' have several events"),
        ("adjusted", {"formula": "treat + age", "ties": "breslow"}, "robust"),
        ("naive", {"robust": False}, "robust=False, though subjects"),
        ("weighted", {"weights": "w"}, "robust"),
        ("varying", SPLINE | {"constant": None, "ties": "breslow"}, "robust"),
    ],
)
def test_recurrent_events(case, options, variance):
    data = pd.read_csv(REFERENCE / "cgd.csv")
    design = {"formula": "treat", "entry": "start", "id": "id", "ties": "efron"}
    fit = quiet_fit(data, **COX | design | options)
    assert_agrees(fit, DESIGNS["recurrent"][case])
    assert re.search(variance, " ".join(str(fit).split()))


@pytest.mark.parametrize("case", DESIGNS["sampled"])
def test_sampling_weights_that_are_whole_numbers(case):
    model = {"formula": "karno + age", "ties": case} | COX
    model = SPLINE | {"formula": "karno"} if case == "varying" else model
    fit = quiet_fit(r_trial(), weights="count", robust=True, **model)
    assert_agrees(fit, DESIGNS["sampled"][case])
    assert fit.n == 137
    assert "sampling weights" in " ".join(str(fit).split())


@pytest.mark.parametrize("case", DESIGNS["age"])
def test_age_as_the_clock(case):
    data = sttv.datasets.load_pbc()
    data = data.assign(
        start=np.floor(data["age"]),
        time=np.floor(data["age"] + data["years"]) + 1,
        status=data["death"],
    )
    model = COX | {"formula": "log(bili) + edema"}
    model = SPLINE | {"formula": "log(bili)"} if case == "varying" else model
    fit = quiet_fit(data, entry="start", **model)
    assert_agrees(fit, DESIGNS["age"][case])
    assert (fit.n, fit.origin) == (418, 26)


@pytest.mark.parametrize("formula", DESIGNS["formulas"])
def test_formulas_as_r_reads_them(formula):
    answer, fit = DESIGNS["formulas"][formula], quiet_fit(r_trial(), formula=formula, **COX)
    assert_agrees(fit, answer)
    patients = {"karno": [6, 3, 9], "age": [5.5, 2, 9.5], "switches": [0, 1, 1]}
    survival = fit.predict_survival(patients | {"cell": ["large"] * 3}, 10)
    assert_allclose(survival[10], answer["survival"], **CLOSE)
