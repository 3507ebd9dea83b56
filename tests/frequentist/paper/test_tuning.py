"""Cross-validation spares the candidates that cannot win, and chooses as if it had not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import quiet_fit

import sttv_prob as sttv
from sttv_prob.frequentist.paper import folds
from sttv_prob.frequentist.solver import refit
from sttv_prob.frequentist.solver.newton import maximise_gradually

GBSG = {"time": "years", "event": "status", "formula": "hormon + log(nodes) + size + grade"}


def tuned(**options):
    options = GBSG | {"spans": [2, 9, 13], "folds": 4, "progress": False} | options
    return quiet_fit(sttv.datasets.load_gbsg(), **options).cv


@pytest.mark.parametrize("method", ["sttv", "regtv"])
def test_a_hopeless_candidate_is_named_and_would_have_lost(method, monkeypatch):
    spared = tuned(method=method)
    monkeypatch.setattr(folds.Fold, "loss_bound", lambda *_: -np.inf)
    whole = tuned(method=method)
    hopeless = spared["reason"].str.contains("cannot win")
    assert hopeless.any()
    assert np.isinf(spared["loss"][hopeless]).all()
    assert (whole["loss"][hopeless] > whole["loss"].min()).all()
    assert spared["chosen"].equals(whole["chosen"])
    assert_allclose(spared["loss"].min(), whole["loss"].min())


def test_a_candidate_with_a_thin_tail_wins_if_the_data_need_it():
    curves = {"x": lambda t: 1.5 * np.sin(7 * t), "z": 0.0, "w": 0.0}
    data = sttv.simulate.cohort(900, curves, baseline=0.3, censoring=None, seed=1)
    # Three events stay in the last of nine spans, so a training part has fewer than terms.
    late = data[(data["event"] == 1) & (data["time"] > 2.6)].sort_values("time").index
    data.loc[late[:-3], "event"] = 0
    model = {"time": "time", "event": "event", "formula": "x + z + w", "method": "regtv"}
    assert quiet_fit(data, **model, spans=[1, 9], folds=3, rho=1e-4, progress=False).spans == 9


def test_one_failed_fold_spares_the_others(monkeypatch):
    calls, loss = [], folds.Fold.loss

    def failing(fold, candidate):
        calls.append(candidate.basis.spans)
        return loss(fold, candidate) if candidate.basis.spans == 2 else np.inf

    monkeypatch.setattr(folds.Fold, "loss_bound", lambda *_: -np.inf)
    monkeypatch.setattr(folds.Fold, "loss", failing)
    table = tuned(spans=[2, 13], method="regtv")
    assert calls == [2, 2, 2, 2, 13]
    assert "did not converge" in table["reason"].iloc[1]


@pytest.mark.parametrize("strong", [False, True])
def test_shared_work_leaves_the_losses_of_fits_from_the_papers_start(strong, monkeypatch):
    """Weak effects start warm; strong ones, whose maxima hang on the start, must not."""
    curves = {"x": lambda t: 0.5 - 0.3 * t, "z": 0.2}
    data = sttv.simulate.cohort(1500, *[] if strong else [curves], seed=3)
    model = {"time": "time", "event": "event", "formula": " + ".join(data.columns[2:])}
    monkeypatch.setattr(refit, "_LARGE", 0)
    shared = quiet_fit(data, **model, spans=[3, 5], folds=3).cv
    monkeypatch.setattr(folds, "_NARROW", 0)
    monkeypatch.setattr(folds, "refit", lambda *given, similar: maximise_gradually(*given))
    plain = quiet_fit(data, **model, spans=[3, 5], folds=3).cv
    # A fold stops within 0.001 of its maximum, or 0.05 SE, and its score is about 0.7 per SE.
    assert_allclose(shared["loss"], plain["loss"], atol=0.1, rtol=0)
