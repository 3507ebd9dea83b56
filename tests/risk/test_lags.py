"""The engine for lags: its derivatives, its rounding, and its agreement with split rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import ROOT, quiet_fit

from benchmarks import exposed
from sttv_prob.frequentist.solver.cox import fit_cox
from sttv_prob.results.fit import unpack
from sttv_prob.risk.lags import grids

pytestmark = pytest.mark.filterwarnings("ignore:.*very time of the onset")
OUTCOME = {"time": "time", "event": "event"}


def in_days(step=1):
    data = pd.read_csv(ROOT / "tests" / "reference" / "since.csv")
    data[["dose", "infected", "time"]] = step * np.ceil(data[["dose", "infected", "time"]] / step)
    return data


def split_at(data, cut):
    """Each row as two, of which the second begins at ``cut``."""
    later = data[data["time"] > cut].assign(entry=cut)
    early = data.assign(entry=0.0, event=data["event"] * (data["time"] <= cut))
    return pd.concat([early.assign(time=early["time"].clip(upper=cut)), later], ignore_index=True)


def test_the_gradient_through_the_threshold_is_that_of_the_value():
    model = {"formula": "since(dose) * sex + age", "constant": "age", "ties": "efron"}
    fit = quiet_fit(in_days(4), **OUTCOME, **model, spans=2, eta=0.05, alpha={"since(dose)": 0.2})
    record, likelihood = unpack(fit, None)
    objective = likelihood.objective(record.model)
    free = record.model.free(record.theta.gamma)
    assert np.abs(objective.derivatives(objective.at(free))[0]).max() < 1e-4
    rng = np.random.default_rng(0)
    free, direction = free + 0.2 * rng.normal(size=len(free)), 1e-5 * rng.normal(size=len(free))
    rise = objective.at(free + direction).value - objective.at(free - direction).value
    assert objective.derivatives(objective.at(free))[0] @ direction == pytest.approx(rise / 2, 1e-5)


@pytest.mark.parametrize("options", [{}, {"cluster": "family", "ties": "efron"}], ids=str)
def test_a_constant_effect_of_an_onset_is_a_time_varying_covariate(options):
    data = in_days(4)
    onset = data["dose"].fillna(np.inf).clip(0, data["time"])
    before = data.assign(entry=0.0, time=onset, event=data["event"] * (onset == data["time"]), on=0)
    rows = pd.concat([before, data.assign(entry=onset, on=1)]).query("entry < time")
    common = OUTCOME | options | {"method": "regtv", "spans": 2, "rho": 0}
    ours = quiet_fit(
        data, formula="since(dose) + age + sex", constant=["since(dose)", "sex"], **common
    )
    split = quiet_fit(
        rows, formula="on + age + sex", constant=["on", "sex"], entry="entry", id="id", **common
    )
    assert_allclose(ours.gamma, split.gamma, atol=1e-6)
    assert_allclose(ours.covariance, split.covariance, atol=1e-6)
    assert_allclose(
        *(np.sort(fit.residuals("schoenfeld"), axis=0) for fit in (ours, split)), atol=1e-6
    )
    for column in ("chi2_no_effect", "chi2_constant"):  # on the lag, a change means something else
        assert_allclose(ours.tests()[column][1:], split.tests()[column][1:], rtol=0.01)


@pytest.mark.parametrize("method", ["sttv", "adaptive"])
def test_splitting_rows_changes_nothing(method):
    data, model = (
        in_days(4),
        OUTCOME | {"formula": "since(dose) + age", "method": method, "spans": 3},
    )
    whole, split = (
        quiet_fit(data, **model),
        quiet_fit(split_at(data, 30.0), **model, entry="entry", id="id"),
    )
    assert_allclose(
        whole.effects([8, 40])["estimate"], split.effects([8, 40])["estimate"], atol=1e-4
    )


def test_rounding_keeps_the_events_and_the_person_time_of_each_step_of_lag():
    data = exposed.cohort(3000, 1, 1, whole_days=False, seed=0)
    study = unpack(quiet_fit(data, **exposed.model(data) | {"constant": True}), None)[1].study
    rounded = grids.rounded(study, study.time.max(), 5.0, 0.0)
    before, after = ((one.time - one.onset[0]) for one in (study, rounded))
    assert np.array_equal(before > 0, after > 0)
    assert_allclose(after[before > 0], 5 * np.ceil(before[before > 0] / 5) - 2.5)
    assert np.all((rounded.time >= study.time - 1e-9) & (rounded.time < study.time + 5))


def test_a_rounded_fit_says_so_and_is_close_to_the_exact_one():
    data = exposed.cohort(4000, 1, 1, whole_days=False, seed=1)
    model = exposed.model(data) | {"method": "regtv", "spans": 1, "degree": 1}
    exact, fast = (quiet_fit(data, **model, engine=name) for name in ("exact", "fast"))
    assert "rounded to steps of" in str(fast.engine)
    exact, fast = exact.effects([5, 100]), fast.effects([5, 100])
    assert np.all(np.abs(fast["estimate"] - exact["estimate"]) < 0.02 * exact["se"])


def test_periods_are_exact_though_the_curves_are_rounded():
    data = pd.read_csv(ROOT / "tests" / "reference" / "since.csv")
    model = OUTCOME | {"formula": "since(dose) * sex + since(infected)", "constant": "sex"}
    model |= {"method": "regtv", "spans": 1, "degree": 1, "cluster": "family", "entry": "entry"}
    exact, fast = (quiet_fit(data, **model, engine=name) for name in ("exact", "fast"))
    assert fast.engine.step > 0
    pd.testing.assert_frame_equal(fast.periods([15, 40]), exact.periods([15, 40]), rtol=1e-6)


@pytest.mark.parametrize("onset", [np.nan, 2.0])
def test_the_likelihood_of_a_few_new_rows(onset):
    fit = quiet_fit(in_days(4), **OUTCOME, formula="since(dose)", method="regtv", spans=1)
    rows = pd.DataFrame({"time": [8.0, 12.0], "event": [1, 0], "dose": [np.nan, onset]})
    beta = 0.0 if np.isnan(onset) else fit.effects(6)["estimate"].item()
    assert fit.log_partial_likelihood(rows) == pytest.approx(-np.log1p(np.exp(beta)), abs=1e-9)


def test_bins_at_the_cox_fit_resolve_the_lag():
    data, edges = in_days(), np.array([[0, 7.5, 30.5, 1e4]] * 2)
    fit = quiet_fit(data, **OUTCOME, formula="since(dose) + age", method="regtv", spans=2)
    record, likelihood = unpack(fit, None)
    cox = fit_cox(likelihood)
    level = cox.objective.with_model(replace(cox.objective.model, varying=record.model.varying))
    spline = likelihood.objective(record.model)  # which has a cell for every lag
    found, expected = (one.binned(cox.point_of(one), edges) for one in (level, spline))
    assert expected[1].diagonal().min() > 1
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, atol=1e-8)
