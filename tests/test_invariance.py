"""Changes to the data that must change nothing, or only the unit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import EVERYTHING, METHODS, assert_same_fit, complex_cohort, curves, fit_small

pytestmark = pytest.mark.parametrize("method", METHODS)
seeds = st.integers(0, 2**16)
few = settings(max_examples=5, phases=[Phase.generate])  # shrinking would refit for minutes


@few
@given(
    seed=seeds, time_unit=st.floats(-4, 4), unit=st.floats(-6, 6), shift=st.sampled_from([0, 2000])
)
def test_units(method, seed, time_unit, unit, shift):
    data, clock, factor = complex_cohort(200, seed), 10**time_unit, 10**unit
    changed = data.assign(time=data["time"] * clock, x=(data["x"] + shift) * factor)
    one, other = (fit_small(table, method=method) for table in (data, changed))
    for column in ("estimate", "se", "lower", "upper"):
        assert_allclose(curves(other, column) * [[factor], [1]], curves(one, column), 1e-4, 1e-4)
    assert_allclose(other.zero_regions()["end"] / clock, one.zero_regions()["end"], 1e-4)
    assert_allclose(other.predict_survival(changed[:3]), one.predict_survival(data[:3]), atol=1e-5)
    assert other.objective == pytest.approx(one.objective, abs=1e-6)


@settings(few, max_examples=4)
@given(
    seed=seeds,
    origin=st.floats(-3, 6),
    knots=st.sampled_from([None, "uniform", "quantile", "balanced"]),
    spans=st.sampled_from([2, (1, 2)]),
)
def test_origin_of_time(method, seed, origin, knots, spans):
    data, shift = complex_cohort(200, seed), 10**origin
    late = data.assign(entry=data["entry"] + shift, time=data["time"] + shift)
    spans = 2 if method == "adaptive" else spans
    options = EVERYTHING | {"method": method, "knots": knots, "spans": spans, "folds": 3}
    one, other = (fit_small(table, **options) for table in (data, late))
    assert_same_fit(one, other, 1e-4)
    assert other.objective == pytest.approx(one.objective, abs=1e-5)
    assert_allclose(other.knots - shift, one.knots, atol=1e-7)
    assert_allclose(other.tests(), one.tests(), 1e-4, 1e-7)
    assert_allclose(other.summary()["average"], one.summary()["average"], 1e-4, 1e-5)
    for ranges in (lambda fit: fit.zero_regions(), lambda fit: fit.unsupported()):
        early, shifted = (ranges(f)[["start", "end"]].to_numpy(dtype=float) for f in (one, other))
        assert_allclose(shifted - shift, early, atol=1e-3)
    times = np.array([0.05, 0.5, 1.0, one.tau])
    expected = one.predict_survival(data[:3], times)
    assert_allclose(other.predict_survival(late[:3], times + shift), expected, atol=1e-5)
    assert other.log_partial_likelihood(late[100:]) == pytest.approx(
        one.log_partial_likelihood(data[100:]), abs=1e-3
    )
    assert not other.effects([0, shift / 2])["supported"].any()
    assert (other.predict_survival(late[:3], shift / 2) == 1).all(axis=None)


@few
@given(seed=seeds, robust=st.booleans())
def test_splitting_rows(method, seed, robust):
    data, rng = complex_cohort(200, seed).reset_index(names="id"), np.random.default_rng(seed)
    cut = data["entry"] + rng.uniform(0.1, 0.9, 200) * (data["time"] - data["entry"])
    # Some cuts fall on the grid of the event times, the hardest place.
    on_grid = np.ceil(cut * 20) / 20
    cut = cut.mask((on_grid < data["time"] - 1e-9) & (rng.random(200) < 0.5), on_grid)
    split = pd.concat([data.assign(time=cut, event=0), data.assign(entry=cut)])
    options = EVERYTHING | {"method": method, "weights": "weight" if robust else "count"}
    whole, parts = (
        fit_small(data, **options),
        fit_small(split, id="id", **options),
    )
    assert_same_fit(whole, parts)
    assert (parts.n, parts.objective) == pytest.approx((whole.n, whole.objective))


@few
@given(seed=seeds, knots=st.sampled_from([None, "quantile"]))
def test_whole_weights_are_repeated_rows(method, seed, knots):
    data = complex_cohort(150, seed)
    options = {"method": method, "entry": "entry", "strata": "site", "knots": knots}
    weighted = fit_small(data, weights="count", **options)
    repeated = fit_small(data.loc[data.index.repeat(data["count"])], **options)
    assert_same_fit(weighted, repeated)
    assert (weighted.n, weighted.objective) == pytest.approx((repeated.n, repeated.objective))
    assert_allclose(weighted.tests(), repeated.tests(), 1e-4, 1e-9)


@few
@given(seed=seeds)
def test_order_of_rows_and_terms(method, seed):
    data, options = complex_cohort(200, seed), EVERYTHING | {"method": method, "cluster": "family"}
    fit = fit_small(data, **options)
    assert_same_fit(fit, fit_small(data.sample(frac=1, random_state=seed), **options))
    swapped = fit_small(data, formula="z + x", **options)
    assert_allclose(curves(swapped, "upper")[::-1], curves(fit, "upper"), 1e-5, 1e-5)
