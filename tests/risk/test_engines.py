"""The fast engine against the exact one, and work that is spread over processes."""

import tracemalloc

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import LOOPBACK, PAPER, complex_cohort, curves, fit_small, quiet_fit

import sttv_prob as sttv
from benchmarks.accuracy import CASES, WIDE_CASES, shifts
from sttv_prob.frequentist.adaptive.pools import DRAWS
from sttv_prob.parts import Whole
from sttv_prob.results.fit import unpack
from sttv_prob.risk.folds import assign_folds
from sttv_prob.risk.rows.engine import Engine


@pytest.mark.parametrize("method", ["sttv", "regtv", "adaptive"])
@pytest.mark.parametrize("case", CASES)
def test_fast_matches_exact(case, method):
    found, report = shifts(case, method, 9000 if case == "every feature" else 2500)
    # The least difference can change which draws an average keeps, so its Monte Carlo error counts.
    allowed = DRAWS**-0.5 if method == "adaptive" else 0.01
    assert found["beta_shift"] < allowed
    assert found["theta_shift"] < allowed
    assert found["se_error"] < 0.01
    assert report.name == "fast"
    assert report.blocks > 0


@pytest.mark.parametrize("case", WIDE_CASES)
def test_fast_matches_exact_with_the_information_in_cells(case, monkeypatch):
    monkeypatch.setattr("sttv_prob.risk.rows.engine.is_narrow", lambda *_: False)
    for method in ("regtv", "sttv") if "varying" in case else ("regtv",):
        found = shifts(case, method, 2000)[0]
        assert found["same_optimum"]
        assert found["beta_shift"] < 0.01
        assert found["se_error"] < 0.01


def test_the_engine_refines_itself_and_bounds_its_error():
    found, report = shifts("steep effects", "regtv", 4000)
    assert report.splits > 0
    assert report.exact_share < 0.5
    assert found["beta_shift"] < report.error <= 0.005


def test_auto_picks_by_cost():
    small, large = (
        quiet_fit(sttv.simulate.cohort(n, seed=0), **PAPER, method="regtv", spans=3)
        for n in (500, 8000)
    )
    assert (small.engine.name, large.engine.name) == ("exact", "fast")
    assert "checked error" in str(large)


def test_repeated_rows_give_the_plain_sums():
    data = complex_cohort(600).assign(x=lambda d: d["x"] > 0, z=lambda d: d["z"].round())
    study = unpack(fit_small(data, entry="entry", strata="site", weights="weight"), None)[1].study
    likelihood = Engine(study, "breslow", "exact")
    beta = np.random.default_rng(0).normal(size=(2, likelihood.sets.slots))
    assert likelihood._patterns is not None
    edges = np.array([0, 9, likelihood.sets.slots])
    found = likelihood.expand(beta), likelihood.information_in(beta, edges)
    likelihood._patterns = None
    expected = likelihood.expand(beta), likelihood.information_in(beta, edges)
    assert_allclose(found[0].score, expected[0].score, atol=1e-9)
    assert_allclose(found[0].information.packed, expected[0].information.packed, atol=1e-9)
    assert_allclose(found[1].packed, expected[1].packed, atol=1e-9)


@pytest.mark.parametrize("engine", ["exact", "fast"])
def test_memory_does_not_grow_as_events_times_subjects(engine):
    data = sttv.simulate.cohort(8000, seed=0).assign(pair=np.arange(8000) // 2)
    tracemalloc.start()
    try:
        quiet_fit(data, **PAPER, method="regtv", spans=3, engine=engine, cluster="pair")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 8000 * data["event"].sum() / 15


def test_folds_keep_clusters_whole():
    data = complex_cohort()
    study = unpack(fit_small(data, cluster="family"), None)[1].study
    fold = pd.Series(assign_folds(Whole(study), study.cluster.max() + 1, 5, 0).plain[1])
    assert fold.nunique() == 5
    assert (fold.groupby(data["family"]).nunique() == 1).all()


def tuned(**options):
    return fit_small(complex_cohort(), spans=[1, 3], folds=4, starts=2, **options)


def assert_identical(one, other):
    pd.testing.assert_frame_equal(one.cv, other.cv, check_exact=True)
    pd.testing.assert_frame_equal(one.starts, other.starts, check_exact=True)
    np.testing.assert_array_equal(curves(one), curves(other))


def test_the_result_does_not_depend_on_n_jobs():
    assert_identical(tuned(), tuned(n_jobs=2))


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_the_same_code_runs_on_a_dask_cluster():
    from distributed import Client, LocalCluster, get_task_stream

    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK)
    with cluster, Client(cluster), get_task_stream() as tasks, joblib.parallel_config("dask"):
        remote = tuned(n_jobs=-1)
    assert tasks.data
    assert_identical(tuned(), remote)


@pytest.mark.parametrize("progress", [True, False])
def test_progress_bar(progress, capsys):
    tuned(progress=progress)
    assert ("Cross-validating" in capsys.readouterr().err) == progress
