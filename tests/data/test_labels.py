"""Labels, identifiers and column names, however they are stored."""

from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from support import fit_small, small_cohort


def table():
    rows = np.arange(120)
    return small_cohort(120).assign(arm=np.resize(list("abc"), 120), group=rows % 30, site=rows % 4)


def cox(data, **options):
    return fit_small(data, constant=True, **options)


def assert_same(one, other):
    assert_allclose(one.gamma, other.gamma, 1e-7)
    assert_allclose(one.covariance, other.covariance, 1e-7)


@pytest.mark.parametrize("kind", [object, "string[pyarrow]", "category"])
@pytest.mark.parametrize("role", [{"formula": "x + arm"}, {"strata": "arm"}, {"cluster": "arm"}])
def test_padding_is_ignored_and_blanks_are_missing(kind, role):
    data = table()
    padded = np.resize(["", " ", "\t", "\xa0", ""], 120) + data["arm"].to_numpy(dtype=object)
    padded[:3] = ["", " ", "\xa0"]
    untidy = data.assign(arm=pd.Series(padded, dtype=kind))
    if kind == "category":
        untidy["arm"] = pd.Categorical(padded, sorted(set(padded), key=str.strip))
    fit, expected = cox(untidy, missing="drop", **role), cox(data[3:], **role)
    assert_same(fit, expected)
    assert (fit.terms, fit.n_dropped) == (expected.terms, 3)
    assert_allclose(fit.predict_survival(untidy[3:9], 1), expected.predict_survival(data[3:9], 1))


def test_missing_values_are_counted_by_column():
    data = table().assign(x=lambda d: d["x"].mask(d.index < 4), unused=np.nan)
    data.loc[3:4, "arm"] = ""
    schema = cox(data, formula="x + z + arm", missing="drop")._record.schema
    assert (schema.dropped, schema.missing) == (5, {"x": 4, "arm": 2})


@pytest.mark.parametrize(
    "bands",
    [
        ["<=20", "20-50", "70+"],
        ["<20", ">=20"],
        ["0", "1", "2+"],
        ["0", "1–3", ">3"],
        ["NA", "None"],
    ],
)
def test_bands_are_labels(bands):
    fit = cox(table().assign(size=np.resize(bands, 120)), formula="size")
    assert fit.terms == tuple(f"size[T.{band}]" for band in sorted(bands)[1:])


@pytest.mark.parametrize("role", [{"formula": "x + arm"}, {"strata": "arm"}, {"cluster": "arm"}])
def test_numbers_among_text_match_alone(role):
    data = table().assign(arm=pd.Series([1, "1", 1.0, "other", "unknown"] * 24, dtype=object))
    fit = cox(data, **role)
    assert_same(fit, cox(data.assign(arm=["1", "1", "1", "other", "unknown"] * 24), **role))
    alone = {"x": data["x"][:1], "z": data["z"][:1], "arm": [1.0]}
    assert_allclose(fit.predict_survival(alone, 1), fit.predict_survival(data, 1)[:1])


STORES = {
    "nullable": lambda d, name, ids: d.assign(**{name: pd.array(ids, dtype="Int64")}),
    "arrow": lambda d, name, ids: d.assign(**{name: pd.array(ids, dtype="uint64[pyarrow]")}),
    "objects": lambda d, name, ids: d.assign(**{name: np.array(ids, dtype=object)}),
    "lists": lambda d, name, ids: d.to_dict("list") | {name: ids},
    "wide polars": lambda d, name, ids: d.to_dict("list") | {name: pl.Series(ids, dtype=pl.Int128)},
    "polars": lambda d, name, ids: pl.DataFrame(d.to_dict("list") | {name: ids}),
}
USES = {
    "strata": ("site", {"strata": "site"}),
    "cluster": ("group", {"cluster": "group"}),
    "id": ("group", {"id": "group", "strata": "row"}),
    "level": ("site", {"formula": "x + C(site)"}),
}


def with_rows():
    return table().assign(row=np.arange(120) // 30)


@cache
def with_short_identifiers(use, dropped):
    return cox(with_rows()[dropped:], **USES[use][1])


@pytest.mark.parametrize(
    ("store", "use", "dropped"),
    [(store, "strata", 1) for store in STORES]
    + [("polars", use, 1) for use in ("cluster", "id", "level")]
    + [("lists", use, 0) for use in USES],
)
def test_identifiers_too_long_for_floats(store, use, dropped):
    data, (name, options) = with_rows(), USES[use]
    ids = [None] * dropped + [2**60 + short for short in data[name].tolist()[dropped:]]
    fit = cox(STORES[store](data, name, ids), missing="drop", **options)
    expected = with_short_identifiers(use, dropped)
    assert_same(fit, expected)
    last = STORES[store](data[-2:], name, ids[-2:])
    assert_allclose(fit.predict_survival(last, 1), expected.predict_survival(data[-2:], 1))


def test_numbers_in_the_other_byte_order():
    data = table()
    swapped = {name: data[name].to_numpy(">f8") for name in data.drop(columns="arm")}
    assert_same(cox(swapped, strata="site"), cox(data, strata="site"))


def test_integer_column_names():
    data = table()[["time", "event", "x", "z", "site"]]
    numbered = pd.DataFrame(data.to_numpy())
    fit = fit_small(numbered, time=0, event=1, formula="`2` + exp(`3`)", strata=4, constant=2)
    expected = fit_small(data, formula="x + exp(z)", strata="site", constant="x")
    assert_same(fit, expected)
    assert_allclose(fit.predict_survival(numbered[:2], 1), expected.predict_survival(data[:2], 1))
    with pytest.raises(ValueError, match="For the column, write `1`"):
        cox(numbered.rename(columns={1: "event", 2: 1}), time=0, formula="1 + `3`")


def test_a_fit_does_not_share_the_callers_arrays():
    data = {name: column.to_numpy().copy() for name, column in small_cohort(120).items()}
    fit, expected = cox(data), cox(small_cohort(120))
    for column in data.values():
        column[:] = 0
    assert_allclose(fit.residuals(), expected.residuals())
    pd.testing.assert_frame_equal(fit._analysis.training()[1], expected._analysis.training()[1])


def test_without_id_each_row_is_a_subject():
    # Every row that starts at 1 or 2 has a twin that is censored just then.
    data = pd.DataFrame({"start": np.arange(120) // 40, "x": np.arange(120) % 2})
    data = data.assign(time=data["start"] + 1, event=np.arange(120) % 5 == 0)
    fit = cox(data, formula="x", entry="start")
    assert fit.n == 120
    assert "each row is an independent subject" in " ".join(str(fit).split())
    assert cox(data.assign(id=data.index % 40), formula="x", entry="start", id="id").n == 40


def test_held_out_rows_without_events_have_likelihood_one():
    data = table()
    fit = fit_small(data, tau=1)
    assert fit.log_partial_likelihood(data[data["event"] == 0]) == 0
    assert fit.log_partial_likelihood(data[data["time"] > 1]) == 0
    with pytest.raises(ValueError, match="not the table that was fitted"):
        fit.residuals(data=data[data["event"] == 0])
