"""A Dask frame gives the answers of the same rows in memory, however it is partitioned."""

import logging
import os
import signal
from itertools import pairwise

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from support import LOOPBACK, ROOT, quiet_fit

import sttv_prob as sttv
from sttv_prob.parts import Partitions

pytestmark = pytest.mark.filterwarnings("ignore:.*very time of the onset")
OUTCOME, TIMES = {"time": "time", "event": "event"}, [10, 30, 60]
EVERYTHING = {"entry": "entry", "strata": "site", "weights": "weight", "cluster": "family"}
DESIGNS = {
    "plain": {"formula": "age + sex + ward", "constant": "ward", "spans": [1, 2], "folds": 3},
    "counts": {"formula": "ns(age, df=2) + sex", "method": "regtv", "weights": "count", "spans": 1},
    "fast": {"formula": "age + sex", "engine": "fast", "spans": 2},
    "everything": {"formula": "age + sex", "method": "adaptive", "ties": "efron"} | EVERYTHING,
    "since": {"formula": "since(dose) + age", "constant": "age", "spans": [1, 2], "folds": 3},
    "since, everything": EVERYTHING
    | {"formula": "since(dose) * sex", "method": "regtv", "spans": 1, "ties": "efron"},
}


def cohort(step=None):
    data = pd.read_csv(ROOT / "tests" / "reference" / "since.csv")
    data["ward"] = np.array(["a", "b", "c"])[data["count"] - 1]
    if step:
        data[["dose", "time"]] = step * np.ceil(data[["dose", "time"]] / step)
        data["entry"] = np.floor(data["entry"])
    return data


def partitioned(data, by=("ward", "time")):
    """Sorted, of unequal size, one empty, and most without some level."""
    rows = data.sort_values(list(by))
    parts = [rows[a:b] for a, b in pairwise([0, 3, 3, 140, 420, None])]
    return rows, dd.from_delayed([dask.delayed(part) for part in parts], rows[:0])


def assert_close(found, expected, column="estimate"):
    assert np.all(np.abs(found[column] - expected[column]) <= 0.01 * expected["se"] + 1e-12)
    assert_allclose(found["se"], expected["se"], rtol=0.01)


@pytest.fixture(autouse=True)
def one_task_at_a_time():
    with dask.config.set({"scheduler": "synchronous", "distributed.comm.timeouts.connect": "5s"}):
        yield


@pytest.mark.parametrize("design", DESIGNS)
def test_it_agrees_with_the_fit_in_memory(design):
    options = OUTCOME | DESIGNS[design]
    rows, frame = partitioned(cohort(4 if "everything" in design else None))
    ours, theirs = quiet_fit(frame, **options), quiet_fit(rows, **options)
    assert (ours.terms, ours.spans, ours.n, ours.tau) == (
        theirs.terms,
        theirs.spans,
        theirs.n,
        theirs.tau,
    )
    assert ours.warnings == theirs.warnings
    assert_close(ours.effects(TIMES), theirs.effects(TIMES))
    assert_allclose(ours.tests(), theirs.tests(), rtol=0.01)
    columns = ["hazard_ratio", "se", "events", "person_time"]
    assert_allclose(ours.periods([30])[columns], theirs.periods([30])[columns], rtol=1e-4)
    assert_allclose(ours.timing()["lasts_until"], theirs.timing()["lasts_until"], rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "by", "asked"),
    [
        ({"formula": "age + ward", "constant": True}, "ward", {"among": "ward == 'c' and age > 0"}),
        (DESIGNS["everything"] | {"constant": True}, ["sex", "site"], {"given": 8}),
        (DESIGNS["since, everything"], "dose", {"among": "time > 80"}),
    ],
)
def test_risks_agree_with_those_in_memory(options, by, asked, tmp_path):
    rows, frame = partitioned(cohort(2))
    ours, theirs = (quiet_fit(table, **OUTCOME | options) for table in (frame, rows))
    found, expected = (fit.marginal(by, TIMES, **asked) for fit in (ours, theirs))
    for name in ("table", "differences", "ratios"):
        assert_close(getattr(found, name), getattr(expected, name))
    assert found.table["supported"].equals(expected.table["supported"])
    if by != "dose":
        pd.testing.assert_frame_equal(found.quantiles(0.3), expected.quantiles(0.3))
    if by == "ward":
        drawn = [[line.get_ydata() for line in m.plot().axes[0].lines] for m in (found, expected)]
        assert_allclose(*map(np.concatenate, drawn))
        ours.report(tmp_path / "page.html")
        ours.save(tmp_path / "fit")
        loaded = sttv.load(tmp_path / "fit")
        pd.testing.assert_frame_equal(loaded.survival(rows[:3], 99), theirs.survival(rows[:3], 99))
        for data in (frame, rows):
            assert_close(loaded.marginal(by, TIMES, data=data, **asked).table, expected.table)


def test_start_stop_rows_of_a_subject_meet():
    data = cohort(4)
    later = data[data["time"] > 20].assign(entry=20.0)
    early = data.assign(entry=0.0, event=data["event"] * (data["time"] <= 20))
    data = pd.concat([early.assign(time=early["time"].clip(upper=20)), later], ignore_index=True)
    rows, frame = partitioned(data, ["entry"])
    options = OUTCOME | {"formula": "since(dose) + age", "entry": "entry", "id": "id", "spans": 1}
    ours, theirs = quiet_fit(frame, **options), quiet_fit(rows, **options)
    assert ours.n == theirs.n == 500
    assert_close(ours.effects(TIMES), theirs.effects(TIMES))


def test_many_event_times_are_tied_with_their_neighbours(monkeypatch):
    monkeypatch.setattr(Partitions, "most_distinct", 1500)
    rows = sttv.simulate.cohort(3000, seed=0)
    options = OUTCOME | {"formula": "z1", "method": "regtv", "spans": 1}
    ours, theirs = quiet_fit(dd.from_pandas(rows, 3), **options), quiet_fit(rows, **options)
    assert len(ours.baseline_cumulative_hazard()) <= 1500 < theirs.n_events
    ours, theirs = ours.effects([0.5, 2]), theirs.effects([0.5, 2])
    assert np.all(np.abs(ours["estimate"] - theirs["estimate"]) < 0.05 * theirs["se"])


def test_dropped_rows_are_counted_though_a_partition_has_no_other():
    data = cohort()
    rows, frame = partitioned(data.assign(age=data["age"].mask(data["id"] <= 10)), ["id"])
    options = OUTCOME | {"formula": "age", "missing": "drop", "constant": True}
    ours, theirs = quiet_fit(frame, **options), quiet_fit(rows, **options)
    assert ours.n_dropped == theirs.n_dropped == 10
    assert_allclose(ours.gamma, theirs.gamma)


@pytest.mark.parametrize(
    ("column", "value", "formula"),
    [
        ("time", -1.0, "age"),
        ("age", np.nan, "age"),
        ("age", np.inf, "age"),
        ("weight", -1.0, "log(weight)"),
    ],
)
def test_a_bad_value_gets_the_same_message_with_its_file(column, value, formula, tmp_path):
    rows = cohort()
    rows.loc[321, column] = value
    for number in range(5):
        rows[100 * number :][:100].to_parquet(tmp_path / f"part{number}.parquet")
    with pytest.raises(sttv.InputError) as in_memory:
        sttv.fit(rows, **OUTCOME, formula=formula)
    with pytest.raises(sttv.InputError) as on_dask:
        sttv.fit(dd.read_parquet(tmp_path), **OUTCOME, formula=formula)
    assert str(on_dask.value).endswith(f"part3.parquet': {in_memory.value}")


def test_what_needs_the_rows_says_so_by_name():
    fit = quiet_fit(partitioned(cohort())[1], **OUTCOME, formula="age", constant=True)
    with pytest.raises(sttv.InputError, match="`residuals` needs all the rows"):
        fit.residuals()
    with pytest.raises(sttv.InputError, match="`competing_risks` needs all the rows"):
        sttv.competing_risks({"one": fit, "other": fit})
    with pytest.raises(sttv.InputError, match="mask for `among`"):
        fit.marginal("age", 10, levels=[0, 1], among=np.ones(500, dtype=bool))
    with pytest.raises(sttv.InputError, match="NumPyro model needs all the rows"):
        sttv.sample(fit)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_worker_that_dies_leaves_the_answer_as_it_was(monkeypatch):
    options, (rows, frame) = OUTCOME | DESIGNS["since, everything"], partitioned(cohort(4))
    settings = LOOPBACK | {"silence_logs": logging.CRITICAL}
    cluster, usual, killed = (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings),
        Partitions.sum,
        [],
    )
    with cluster, Client(cluster) as client:

        def sum_and_kill(parts, *arguments, **keywords):
            if parts.traffic.passes == 20:
                killed.append(min(client.run(os.getpid).values()))
                os.kill(killed[0], signal.SIGKILL)
            return usual(parts, *arguments, **keywords)

        monkeypatch.setattr(Partitions, "sum", sum_and_kill)
        found = quiet_fit(frame, **options).effects(TIMES)
    assert len(killed) == 1
    assert_close(found, quiet_fit(rows, **options).effects(TIMES))
