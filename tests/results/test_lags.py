"""Tables, sentences and figures put a term in since() on its own clock."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import quiet_fit

import sttv_prob as sttv

TERM = "since(infected)"


@cache
def people():
    """On a clock from 1000 to 1200, the hazard is 8 times as high at first after an infection."""
    rng, n = np.random.default_rng(0), 2500
    onset = np.where(rng.random(n) < 0.5, 1080.5 + rng.integers(0, 100, n), np.nan)
    x, lag = rng.normal(size=n), np.arange(1001, 1201) - onset[:, None]
    effect = np.where(lag > 0, 2.1 * np.maximum(1 - lag / 40, 0), 0) + 0.4 * x[:, None]
    cases = rng.random(lag.shape) < 0.0015 * np.exp(effect)
    days = np.where(cases.any(axis=1), 1001 + cases.argmax(axis=1), 1200)
    return pd.DataFrame(
        {"start": 1000, "days": days, "event": cases.any(axis=1), "infected": onset, "x": x}
    )


@cache
def fit(method="adaptive"):
    return quiet_fit(
        people(), time="days", event="event", entry="start", formula=f"{TERM} + x", method=method,
        spans=None if method == "adaptive" else 3, progress=False,
    )  # fmt: skip


def lags():
    return (people()["days"] - people()["infected"]).where(lambda lag: lag > 0)


@pytest.mark.parametrize("method", ["sttv", "adaptive"])
def test_each_term_has_its_own_times(method):
    longest = lags().max()
    ends = fit(method).effects().groupby("term")["time"].agg(["min", "max"])
    assert ends.loc[[TERM, "x"]].to_numpy().tolist() == [[0, longest], [1000, 1200]]
    rows = fit(method).effects([10, 150, 1100]).set_index(["term", "time"])
    assert rows["supported"].tolist() == [True, False, False, False, False, True]
    assert rows.loc[TERM, "at_risk"].tolist() == [(lags() >= 10).sum(), 0, 0]
    zeros = fit(method).zero_regions().query("term == @TERM")
    assert (zeros["end"] <= longest).all()
    share = (zeros["end"] - zeros["start"]).sum() / longest
    assert fit(method).summary().loc[TERM, "zero_share"] == pytest.approx(share)


def test_each_clock_takes_its_own_cuts():
    table = fit().periods([10, 30, 1100])
    assert table["start"].tolist() == [0, 10, 30, 1000, 1100]
    exposed = table[table["term"] == TERM]
    assert_allclose(exposed["person_time"].sum(), lags().sum())
    assert exposed["events"].iloc[0] == (people()["event"] & (lags() <= 10)).sum()
    pd.testing.assert_frame_equal(fit().periods({TERM: [10, 30], "x": 1100}), table)
    with pytest.raises(sttv.InputError, match="`cuts`"):
        fit().periods([10, 500])


def test_the_print_the_plot_and_the_report_speak_of_lags(tmp_path):
    said, printed = fit().timing().loc[TERM, "description"], str(fit())
    assert "the hazard is higher after infected" in said and "days after infected" in said
    late = (people()["infected"] >= people()["days"]).sum()
    assert f"{late} onsets at or after exit" in printed and "by days since infected" in printed
    first, second = fit().plot(probability=False).axes
    assert first.get_xlabel().startswith("days since infected")
    assert (first.get_xlim()[0], second.get_xlim()) == (0, (1000, 1200))
    assert fit().plot(TERM, time_range=(0, 30)).axes[0].get_xlim() == (0, 30)
    fit().save(tmp_path / "fit")
    loaded = sttv.load(tmp_path / "fit")
    assert str(loaded) == printed
    loaded.report(tmp_path / "report.html")
    assert said.replace("<", "&lt;").replace("'", "&#x27;") in (tmp_path / "report.html").read_text(
        "utf-8"
    )
