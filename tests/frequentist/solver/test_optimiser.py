"""Convergence, stalls in the dead zone, and further starts."""

import numpy as np
import pytest
from support import PAPER, curves, fit_paper, quiet_fit

import sttv_prob as sttv
from sttv_prob.frequentist.paper import recipe
from sttv_prob.frequentist.solver import ascent, newton


def stall_prone():
    return sttv.simulate.cohort(2000, seed=3), PAPER | {
        "spans": 3,
        "alpha": {"z2": 1.0},
        "tau": 2.9,
    }


def test_a_start_inside_the_dead_zone_is_escaped():
    data, options = stall_prone()
    fit = sttv.fit(data, **options | {"alpha": {"z2": 3.0}})
    assert fit.summary()["cox_estimate"].abs()["z2"] < 1
    late = fit.effects(2.5).set_index("term").loc["z2"]
    assert late["lower"] < 2 * np.log(2.51) < late["upper"]
    assert late["lower"] > 0


@pytest.mark.filterwarnings("ignore::sttv_prob.SupportWarning")
def test_a_stall_that_is_not_escaped_is_reported(monkeypatch):
    data, options = stall_prone()
    monkeypatch.setattr(recipe, "escape_stalls", lambda objective, optimum, tolerance: optimum)
    monkeypatch.setattr(newton, "_ETA_SCHEDULE", (0.001,))
    with pytest.warns(sttv.ConvergenceWarning, match="stalled at zero for 'z2'"):
        fit = sttv.fit(data, **options | {"alpha": {"z2": 3.0}})
    assert not curves(fit)[1].any()


@pytest.mark.parametrize("method", ["sttv", "regtv", "adaptive"])
def test_an_unfinished_fit_says_so(method, monkeypatch):
    monkeypatch.setattr(newton, "_MOST_PASSES", 1)
    with pytest.warns(sttv.ConvergenceWarning, match="did not converge"):
        fit = fit_paper(300, spans=3, method=method)
    monkeypatch.undo()
    assert not fit.converged
    assert "NOT CONVERGED" in str(fit)


@pytest.mark.parametrize("engine", ["exact", "fast"])
@pytest.mark.filterwarnings("ignore:The fit stalled at zero")  # as any misfit shows, at this size
def test_an_objective_too_large_to_show_the_tolerance_takes_no_more_steps(engine, monkeypatch):
    def steps(repeats):
        taken = []
        monkeypatch.setattr(ascent, "tick", lambda: taken.append(1))
        data = sttv.simulate.cohort(400, seed=2).assign(repeats=repeats)
        assert quiet_fit(data, **PAPER, spans=3, weights="repeats", engine=engine).converged
        return len(taken)

    # With absolute tolerances, the larger takes over 80,000 steps on the fast engine.
    assert steps(10**9) < 2 * steps(10**3)


def test_starts_report_how_far_the_optima_differ():
    plain, fit = fit_paper(400, spans=5), fit_paper(400, spans=5, starts=4)
    table = fit.starts
    assert table["start"].tolist() == [
        "default",
        "unthresholded",
        "random 1",
        "random 2",
        "random 3",
    ]
    assert table["objective"].iloc[0] == plain.objective
    assert fit.objective == pytest.approx(table["objective"].max(), abs=1e-7)
    assert table.loc[table["chosen"], "max_difference"].item() == 0
    assert table["max_difference"].max() > 0.01


def test_a_concave_objective_has_one_optimum_from_any_start():
    fit = fit_paper(300, spans=2, method="regtv", starts=[np.ones((3, 5)), -np.ones((3, 5))])
    assert len(fit.starts) == 3
    assert fit.starts["max_difference"].max() < 1e-4
