"""Data and shortcuts that several test modules share."""

import json
import os
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import sttv_prob as sttv

ROOT = Path(__file__).resolve().parent.parent
# Dask's scheduler takes port 8787 unless it is told another, even without a dashboard.
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
}
REFERENCE = ROOT / "tests" / "reference"
METHODS = ("sttv", "regtv", "adaptive")
PAPER = {"time": "time", "event": "event", "formula": "z1 + z2 + z3", "progress": False}
SMALL = {"time": "time", "event": "event", "formula": "x + z", "spans": 2, "progress": False}


def seed(number=0):
    """The seed of a test marked `random`. STTV_TEST_SEED gives every such test other ones."""
    return number + 100_000 * int(os.environ.get("STTV_TEST_SEED", "0"))


def quiet_fit(data, **options):
    """A fit whose thin tail is beside the point. Any other warning is still an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sttv.SupportWarning)
        return sttv.fit(data, **options)


def fit_small(data, **options):
    return quiet_fit(data, **SMALL | options)


def fit_paper(n, seed=1, **options):
    return quiet_fit(sttv.simulate.cohort(n, seed=seed), **PAPER | options)


def small_cohort(n=300, seed=0):
    """x fades to zero and z is constant."""
    curves = {"x": lambda t: 1.5 * np.maximum(1 - t / 1.5, 0), "z": -0.5}
    return sttv.simulate.cohort(n, curves, seed=seed)


def complex_cohort(n=300, seed=0):
    """A cohort with a column for every feature of a study design."""
    data, rng = small_cohort(n, seed), np.random.default_rng(seed)
    data["time"] = np.ceil(data["time"] * 20) / 20
    return data.assign(
        entry=data["time"] * rng.random(n) * (rng.random(n) < 0.4),
        site=rng.choice(["north", "south"], n),
        count=rng.integers(1, 4, n),
        weight=rng.uniform(0.5, 2, n),
        family=rng.integers(0, n // 3, n),
    )


EVERYTHING = {"ties": "efron", "entry": "entry", "strata": "site", "weights": "count"}


def curves(result, column="estimate", times=None):
    """A column of `effects`, as (terms, times)."""
    table = result.effects(times)
    return table[column].to_numpy().reshape(table["term"].nunique(), -1)


def assert_same_fit(one, other, tolerance=1e-5):
    for column in ("estimate", "se", "lower", "upper"):
        np.testing.assert_allclose(curves(one, column), curves(other, column), tolerance, tolerance)


@cache
def r_answers():
    return json.loads((REFERENCE / "survival.json").read_text())


def r_trial():
    return pd.read_csv(REFERENCE / "trial.csv")
