"""The size limit follows the memory that a fit really takes."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from support import quiet_fit

import sttv_prob as sttv
from sttv_prob import limits
from sttv_prob.risk.rows import sets


def cohort(rows, terms):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, terms))).add_prefix("z")
    model = {"time": "time", "event": "event", "formula": " + ".join(data), "progress": False}
    return data.assign(time=rng.exponential(size=rows), event=rng.random(rows) < 0.7), model


def peak_of(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("terms", "varying"), [(3, 3), (25, 1), (40, 0)])
def test_the_estimate_is_within_a_quarter_of_the_peak(terms, varying, monkeypatch):
    data, model = cohort(30_000, terms)
    model |= {"constant": list(data)[varying:terms], "method": "regtv", "spans": 3}
    monkeypatch.setattr(sets, "_KEPT_NUMBERS", 0)  # as in a study that comes near the limit
    peak = peak_of(lambda: quiet_fit(data, **model))
    shape = limits.Shape(terms, varying, 6 if varying else 1, len(data), data["event"].sum())
    assert limits.peak_bytes(shape) == pytest.approx(peak, rel=0.25)


def test_a_model_over_the_limit_is_refused_before_its_design_is_built(monkeypatch):
    data, model = cohort(20_000, 2)
    data["level"] = np.arange(len(data)) % 60
    monkeypatch.setattr(limits, "MOST_BYTES", 5e7)

    def refused():
        with pytest.raises(sttv.InputError, match=r"60 terms on 20,000 rows would need about"):
            sttv.fit(data, **model | {"formula": "z0 + C(level)"}, spans=3)

    assert peak_of(refused) < 8 * 20_000 * 60 / 2


def test_the_sizes_of_real_registries_are_allowed():
    assert limits.peak_bytes(limits.Shape(30, 1, 8, 10**6, 10**6, thresholded=True)) < 2.5e9
    assert limits.peak_bytes(limits.Shape(100, 0, 1, 10**5, 10**5)) < 1e9
