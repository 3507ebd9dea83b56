"""The objective, its derivatives, the sandwich and the recipe, against literal transcriptions."""

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from support import EVERYTHING, complex_cohort, curves, fit_paper, fit_small, small_cohort

from sttv_prob.frequentist.paper import folds
from sttv_prob.frequentist.solver.stalls import escape_stalls
from sttv_prob.parts import Whole
from sttv_prob.results.fit import unpack
from sttv_prob.risk.folds import assign_folds


def objective_of(fit):
    record, likelihood = unpack(fit, None)
    return likelihood.objective(record.model), record


def arrays(data):
    return data["time"].to_numpy(), data["event"].to_numpy(), data[["x", "z"]].to_numpy()


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("tau", [None, 2.0])
def test_objective_is_equation_5(tied, tau):
    data = small_cohort(90).assign(x=lambda d: 3 * d["x"] + 1)
    if tied:
        data["time"] = np.ceil(data["time"] * 10) / 10
    fit = fit_small(data, tau=tau, standardize=False)
    settings = (*arrays(data), fit.alpha.to_numpy(), 0.001, 1 / 90**2, fit.tau)
    assert fit.objective == pytest.approx(literal.objective(fit.gamma, *settings), abs=1e-9)
    objective, record = objective_of(fit)
    for gamma in np.random.default_rng(0).normal(0, 0.5, (3, *fit.gamma.shape)):
        value = objective.at((gamma * record.schema.scale[:, None]).ravel()).value
        assert value == pytest.approx(literal.objective(gamma, *settings), abs=1e-9)


def test_by_default_eta_and_rho_act_on_unit_sd_covariates():
    data = small_cohort(90).assign(x=lambda d: 500 * d["x"])
    fit, (time, event, z) = fit_small(data), arrays(data)
    sd = z.std(axis=0)
    expected = literal.objective(
        fit.gamma * sd[:, None],
        time,
        event,
        z / sd,
        fit.alpha.to_numpy() * sd,
        0.001,
        90**-2,
        fit.tau,
    )
    assert fit.objective == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("options", [{}, EVERYTHING, EVERYTHING | {"constant": "z"}])
def test_derivatives_match_finite_differences(options):
    objective, record = objective_of(fit_small(complex_cohort(120), eta=0.05, rho=1e-3, **options))
    free = np.random.default_rng(0).normal(0, 0.5, record.model.parameter.max() + 1)
    gradient, curvature = objective.derivatives(objective.at(free))
    for k, step in enumerate(1e-5 * np.eye(len(free))):
        above, below = objective.at(free + step), objective.at(free - step)
        assert (above.value - below.value) / 2e-5 == pytest.approx(gradient[k], abs=1e-6)
        change = objective.derivatives(above)[0] - objective.derivatives(below)[0]
        assert_allclose(-change / 2e-5, curvature[k], atol=1e-5)


def test_no_nearby_point_beats_the_estimate():
    data = small_cohort(60)
    fit = fit_small(data, spans=1, standardize=False)
    settings = (*arrays(data), fit.alpha.to_numpy(), 0.001, 60**-2, fit.tau)
    found = minimize(
        lambda g: -literal.objective(g.reshape(2, -1), *settings),
        fit.gamma.ravel(),
        options={"maxiter": 5},
    )
    assert fit.converged
    assert -found.fun < fit.objective + 1e-8


@pytest.mark.parametrize("variance", ["expected", "observed"])
def test_sandwich(variance):
    data = small_cohort(150)
    fit = fit_small(data, variance=variance, eta=0.02, rho=1e-3, standardize=False)
    filling, penalty, kink = literal.sandwich_parts(
        fit.gamma, *arrays(data), fit.alpha.to_numpy(), 0.02, 1e-3, fit.tau
    )
    bread = np.linalg.inv(filling + penalty + (variance == "observed") * kink)
    expected = bread @ filling @ bread
    assert_allclose(fit.covariance, expected, rtol=1e-4, atol=1e-6)
    b = literal.basis(0.7, 2, fit.tau)
    se = [np.sqrt(np.kron(e, b) @ expected @ np.kron(e, b)) for e in np.eye(2)]
    assert_allclose(fit.effects(0.7)["se"], se, rtol=1e-4)


def test_constant_breslow_fit_has_its_closed_form():
    data = {"time": [1, 1, 6, 6, 8, 9], "event": [1, 0, 1, 1, 0, 1], "x": [1, 1, 1, 0, 0, 0]}
    fit = fit_small(data, formula="x", constant="x")
    r = (3 + np.sqrt(33)) / 2
    assert fit.effects(1)["estimate"].item() == pytest.approx(np.log(r), abs=1e-7)
    information = r / (r + 1) ** 2 + 6 * r / (r + 3) ** 2
    assert fit.effects(1)["se"].item() == pytest.approx(information**-0.5, abs=1e-7)


def test_default_settings_are_the_papers():
    data = small_cohort()
    fit, cox = fit_small(data), fit_small(data, constant=True)
    assert_allclose(fit.alpha, np.abs(cox.gamma[:, 0]) / 2)
    assert fit.rho == 300**-2
    assert fit.tau == data["time"][data["event"] == 1].max()
    assert fit.gamma.shape == (2, 2 + 3)


def test_cross_validation_refits_each_training_part_with_the_papers_loss(monkeypatch):
    data, options, fits = small_cohort(150), {"tau": 2.5, "standardize": False}, []
    monkeypatch.setattr(
        folds, "escape_stalls", lambda *a: fits.append(escape_stalls(*a)) or fits[-1]
    )
    fit = fit_small(data, spans=[1, 2], folds=3, **options)
    fold = assign_folds(Whole(unpack(fit, None)[1].study), len(data), 3, 0).plain[1]
    assert np.bincount(fold).tolist() == [50, 50, 50]
    losses, sd = [], arrays(data)[2].std(axis=0)
    for position, optimum in enumerate(fits):
        training, held_out = data[fold != position // 2], data[fold == position // 2]
        alpha = fit_small(training, **options).alpha.to_numpy()
        gamma = optimum.point.free.reshape(2, -1) / sd[:, None]
        reached = literal.objective(gamma, *arrays(training), alpha, 0.001, 100**-2, 2.5)
        assert optimum.point.value == pytest.approx(reached, abs=0.01)
        losses.append(-literal.objective(gamma, *arrays(held_out), alpha, 0, 0, 2.5, literal.zeta))
    assert_allclose(fit.cv["loss"], np.reshape(losses, (3, 2)).mean(axis=0), atol=0.01)
    assert fit.spans == fit.cv["spans"][fit.cv["loss"].idxmin()]


def test_a_candidate_without_support_loses_with_a_reason():
    fit = fit_small(small_cohort(100), spans=[1, 60], folds=3)
    assert fit.spans == 1
    assert fit.cv["loss"].iloc[1] == np.inf
    assert "too few event times" in fit.cv["reason"].iloc[1]


def test_zero_regions_end_where_theta_crosses_alpha():
    fit = fit_paper(800, spans=5)
    regions = fit.zero_regions()
    assert len(regions) >= 3
    for term, start, end in regions.itertuples(index=False):
        table = fit.effects([start, (start + end) / 2, end]).query("term == @term")
        assert table["estimate"].iloc[1] == 0
        inner = table[(table["time"] > 0) & (table["time"] < fit.tau)].drop(table.index[1])
        assert_allclose(inner["theta"].abs(), fit.alpha[term], rtol=1e-8)
    shares = (curves(fit, times=np.linspace(0, fit.tau, 5001)) == 0).mean(axis=1)
    assert_allclose(fit.summary()["zero_share"], shares, atol=2e-3)
