"""`TimeVaryingCox` among scikit-learn's tools, and against scikit-survival's Cox model."""

import inspect
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.metrics import as_integrated_brier_score_scorer, brier_score
from sksurv.util import Surv
from support import fit_small, small_cohort

import sttv_prob as sttv

pytestmark = pytest.mark.filterwarnings("ignore::sttv_prob.SupportWarning")
DATA = small_cohort()
X, Y = DATA[["x", "z"]], Surv.from_arrays(DATA["event"] == 1, DATA["time"], "died", "after")
TIMES = np.array([0.2, 0.5, 1.0])


def model(**options):
    return sttv.TimeVaryingCox(**{"spans": 2, "progress": False} | options)


def test_numbered_columns_and_a_subclass():
    class Coarse(sttv.TimeVaryingCox):
        def __init__(self, pieces=1):
            super().__init__(constant=True)
            self.pieces = pieces

    data = sttv.datasets.load_veteran()
    X, y = data[["karno", "age"]].to_numpy(), data[["status", "time"]]
    expected = sttv.TimeVaryingCox(constant=True).fit(X, y).predict(X)
    numbered = pd.DataFrame(X, columns=[7, 3])
    np.testing.assert_allclose(clone(Coarse()).fit(numbered, y).predict(numbered), expected)


def test_it_has_the_keywords_and_defaults_of_fit():
    theirs = inspect.signature(sttv.fit).parameters
    names = set(theirs) - {"data", "time", "event", "formula", "unknown"}
    expected = {name: theirs[name].default for name in names} | {"formula": None}
    assert sttv.TimeVaryingCox().get_params() == expected
    assert clone(model(strata=["a"])).get_params() == model(strata=["a"]).get_params()
    with pytest.raises(NotFittedError):
        model().predict(X)


@pytest.mark.parametrize(
    ("covariates", "outcome"),
    [
        (X, Y),
        (X.to_numpy(), Y[["after", "died"]]),
        (
            X.set_axis(["time", "CD4+ count"], axis=1).set_axis(X.index[::-1]),
            DATA[["time", "event"]],
        ),
        (pl.DataFrame(X.to_dict("list")), DATA[["event", "time"]].to_numpy()),
    ],
)
def test_it_is_fit_whatever_holds_the_data(covariates, outcome):
    fitted, fit = pickle.loads(pickle.dumps(model().fit(covariates, outcome))), fit_small(DATA)
    np.testing.assert_allclose(fitted.fit_.gamma, fit.gamma)
    expected = fit.log_partial_likelihood(DATA) / fit.n_events
    assert fitted.score(covariates, outcome) == pytest.approx(expected)
    curves = [curve(TIMES) for curve in fitted.predict_survival_function(covariates)]
    np.testing.assert_allclose(curves, fit.predict_survival(DATA, TIMES))


def test_constant_effects_predict_as_scikit_survival_does():
    ours, theirs = model(constant=True).fit(X, Y), CoxPHSurvivalAnalysis().fit(X, Y)
    risk = theirs.predict(X)
    np.testing.assert_allclose(ours.predict(X), risk - risk.mean(), atol=1e-6)
    times = np.append(TIMES, Y["after"][Y["died"]][:3])  # on steps, too
    scores = [
        brier_score(
            Y, Y, [f(np.sort(times)) for f in m.predict_survival_function(X)], np.sort(times)
        )[1]
        for m in (ours, theirs)
    ]
    np.testing.assert_allclose(*scores, atol=1e-7)
    curve = ours.predict_survival_function(X[:1])[0]
    assert (curve(0), curve(Y["after"].max())) == (1, curve.y[-1])
    with pytest.raises(sttv.InputError, match="known for times"):
        curve(1e3)


def test_the_score_is_per_held_out_event_up_to_tau():
    fitted = model(constant=True, tau=1).fit(X, Y)
    held_out = Surv.from_arrays([True, False, True], [0.5, 0.7, 2.0])
    risk = fitted.predict(X[:3])
    assert fitted.score(X[:3], held_out) == pytest.approx(risk[0] - np.log(np.exp(risk).sum()))
    assert fitted.score(X[1:3], held_out[1:]) == 0


@pytest.mark.filterwarnings("ignore:`trapz` is deprecated")  # in older scikit-survival
def test_pipelines_and_searches():
    pipeline = make_pipeline(StandardScaler(), model(tau=2))
    grid = {"timevaryingcox__constant": [True, None]}
    search = GridSearchCV(pipeline, grid, cv=2, error_score="raise").fit(X, Y)
    alone = cross_val_score(model(tau=2), X, Y, cv=2, error_score="raise")
    assert search.cv_results_["mean_test_score"][1] == pytest.approx(alone.mean(), rel=1e-5)
    scored = as_integrated_brier_score_scorer(model(), times=TIMES).fit(X, Y)
    assert -0.25 < scored.score(X, Y) < 0


def test_roles_and_weights():
    wide = X.assign(site=np.resize(["a", "b"], len(X)))
    weight = np.resize([1, 2, 3], len(X))
    fitted = model(strata="site").fit(wide, Y, sample_weight=weight)
    fit = fit_small(DATA.assign(site=wide["site"], w=weight), strata="site", weights="w")
    np.testing.assert_allclose(fitted.fit_.gamma, fit.gamma)
    repeated = np.repeat(np.arange(len(X)), weight)
    expected = fitted.score(wide.iloc[repeated], Y[repeated])
    assert fitted.score(wide, Y, weight) == pytest.approx(expected)


def test_bad_input():
    with pytest.raises(sttv.InputError, match="event indicator and a time"):
        model().fit(X, DATA["time"])
    with pytest.raises(sttv.InputError, match="300 rows"):
        model().fit(X, Y[:-1])
    with pytest.raises(ValueError, match="feature names"):
        model().fit(X, Y).predict(pd.DataFrame({"z": [0.0], "x": [1.0]}))


def test_the_package_works_without_scikit_learn():
    program = (
        "import sys; sys.modules['sklearn'] = None\n"
        "import sttv_prob; assert 'TimeVaryingCox' not in sttv_prob.__all__\n"
        "from sttv_prob import TimeVaryingCox"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert 'pip install ".[scikit-learn]"' in done.stderr and "line 3" in done.stderr
