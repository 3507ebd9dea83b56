"""The data choose the time scale, and the paper's spline says where it cannot follow them."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from support import fit_paper, quiet_fit, seed

import sttv_prob as sttv
from sttv_prob.curves.basis import uniform_basis
from sttv_prob.curves.penalty import smoothness_precision
from sttv_prob.curves.timescale import TimeScale
from sttv_prob.frequentist.inference.evidence import LENGTHS, SIZES, Spectrum
from sttv_prob.results.fit import analysis_of

MODEL = {"time": "time", "event": "event", "formula": "x", "weights": "count", "progress": False}


def operation(t):
    return 2.3 * np.maximum(1 - t / 60, 0) ** 2


def counts(curve, n, rng, exposed=0.3):
    """Ten years of a cohort with one indicator, as weighted rows on a fine grid of days."""
    edges, parts = TimeScale(0, 3650, 2).grid(401), []
    times = (edges[1:] + edges[:-1]) / 2
    for x, size in enumerate([n - round(n * exposed), round(n * exposed)]):
        left = np.exp(-np.cumsum(1e-4 * np.exp(x * curve(times)) * np.diff(edges)))
        count = rng.multinomial(size, -np.diff(left, prepend=1, append=0))
        rows = {"time": np.append(times, 3650), "event": np.arange(401) < 400, "count": count}
        parts.append(pd.DataFrame(rows).assign(x=x))
    return pd.concat(parts)


@cache
def after_an_operation():
    return counts(operation, 400_000, np.random.default_rng(seed()))


def scale_of(fit):
    return analysis_of(fit).record.time_scale()


def test_a_scale_and_its_inverse():
    scale = TimeScale(10, 109, 1)
    assert_allclose(scale.grid(3), [10, 19, 109])
    assert_allclose(scale.position([10, 19, 109]), [0, 0.5, 1])
    assert TimeScale(10, 20).grid(3).tolist() == [10, 15, 20]


def test_evidence_and_bayes_factors_match_the_gaussian_integral():
    rng, basis = np.random.default_rng(0), uniform_basis(1.0, 2, 3)
    design = rng.standard_normal((30, 6))
    information, linear = design.T @ design, 2 * rng.standard_normal((2, 6))

    def integral(length, size, width):
        prior = np.eye(6)
        prior[:5, :5] = smoothness_precision(2, 3, length) / size**2
        prior, b = prior[:width, :width], linear[:, :width]
        whole = information[:width, :width] + prior
        volume = np.linalg.slogdet(prior)[1] - np.linalg.slogdet(whole)[1]
        return np.sum(b.T * np.linalg.solve(whole, b.T)) / 2 + volume

    without, added = ([[integral(a, b, k) for b in SIZES] for a in LENGTHS] for k in (5, 6))
    spectrum = Spectrum(basis, information[:5, :5], linear[:, :5])
    assert_allclose(spectrum.log_evidence, without, atol=1e-7)
    factor = spectrum.log_factors(information[:5, 5:], information[5, 5:], linear[:, 5:])
    assert_allclose(factor, logsumexp(added) - logsumexp(without), atol=1e-7)


@pytest.mark.random
def test_an_effect_of_two_months_in_ten_years_is_seen():
    fit, times = quiet_fit(after_an_operation(), method="adaptive", **MODEL), np.array([3, 20, 180])
    assert scale_of(fit).logarithmic
    assert fit.spans == 24  # 12 (124,000 / 4,000) ** (1 / 5)
    # The standard errors are under 0.08. On linear time, the error on day 3 is near 1.
    assert_allclose(fit.effects(times)["estimate"], operation(times), atol=0.3)
    row = fit.timing(level=0.9999).iloc[0]
    assert 20 < row["lasts_until"] < 60
    assert "direction" not in row["description"]


@pytest.mark.random
@pytest.mark.parametrize("method", ["sttv", "regtv"])
def test_the_papers_spline_says_where_it_cannot_follow(method):
    data, options = after_an_operation(), MODEL | {"method": method}
    with pytest.warns(sttv.SupportWarning, match='cannot follow the data.*method="adaptive"'):
        fit = sttv.fit(data, spans=9, **options)
    assert fit.effects([1, 30, 180, 3000])["supported"].tolist() == [False, False, False, True]
    smooth = fit.contrast({"x": 1}, {"x": 0}, [3])
    assert np.log(smooth["hazard_ratio"].item()) == pytest.approx(operation(3), abs=0.3)
    closer = quiet_fit(data, knots=[15, 35, 60, 120, 500], **options)
    assert "cannot follow" not in str(closer.warnings) or method == "sttv"  # its alpha adds a kink


def test_it_can_follow_the_papers_own_design():
    fit = fit_paper(2000, spans=5)
    assert not scale_of(fit).logarithmic
    assert "cannot follow" not in str(fit.warnings)


def test_one_early_event_in_a_rare_group_changes_no_scale():
    """Its score has z near 10, though such an event has a chance of one in a hundred."""
    data = counts(np.zeros_like, 20_000, np.random.default_rng(1), exposed=0.002)
    early = pd.DataFrame({"time": [2.0], "event": True, "count": 1, "x": 1})
    fit = quiet_fit(pd.concat([data, early]), method="regtv", spans=1, **MODEL)
    assert not scale_of(fit).logarithmic
    assert "cannot follow" not in str(fit.warnings)


def test_the_users_knots_shape_the_fit_alone():
    data = counts(operation, 20_000, np.random.default_rng(0))
    fits = [quiet_fit(data, method="adaptive", knots=k, **MODEL) for k in (None, [900, 2000])]
    assert fits[1].knots.tolist() == [900, 2000]
    for ask in (lambda fit: fit.timing(margin=2), lambda fit: fit.contrast({"x": 1}, {"x": 0})):
        pd.testing.assert_frame_equal(*map(ask, fits))


@pytest.mark.parametrize("whole_days", [True, False])
def test_a_lag_gets_its_own_scale(whole_days):
    rng, n = np.random.default_rng(seed()), 4000
    onset, time = rng.uniform(0, 700, n), rng.exponential(3000, n)
    soon = rng.exponential(15, n)  # a second risk, in the three days after the onset alone
    time = np.minimum(time, np.where(soon < 3, onset + soon, np.inf))
    data = pd.DataFrame({"time": time.clip(max=730), "event": time < 730, "onset": onset})
    if whole_days:
        data = data.assign(time=np.ceil(data["time"]), onset=np.floor(onset) - 0.5)
    data["x"] = rng.integers(2, size=n)
    fit = quiet_fit(
        data, time="time", event="event", formula="since(onset) + x", method="regtv", spans=2
    )
    record = analysis_of(fit).record
    assert [record.time_scale(term).logarithmic for term in (0, 1)] == [True, False]
