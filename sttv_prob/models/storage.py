"""A posterior's file: a saved fit whose manifest has one more entry. See docs/bayesian.md."""

import dataclasses
import os
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.errors import InputError
from sttv_prob.models.draws import Sample
from sttv_prob.models.prior import NORMALS
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.record import Record
from sttv_prob.results.storage.archive import write_record
from sttv_prob.risk.traced import LikelihoodCheck


def _plain(column: Any) -> dict[str, Any]:
    """Numbers as they are, times as integers with their type, and else codes with their levels."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufmM":
        values = column.to_numpy()
        timed = values.dtype.kind in "mM"
        return {"values": values.view(np.int64) if timed else values, "dtype": values.dtype.str}
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    codes, levels = pd.factorize(column, sort=categorical)
    plain = [
        v if isinstance(v, str | int | float | pd.Interval) else str(v) for v in levels.tolist()
    ]
    return {"values": codes, "levels": plain, "categorical": categorical}


def _column(plain: dict[str, Any]) -> Any:
    if "levels" not in plain:
        return plain["values"].view(plain["dtype"])
    if plain["categorical"]:
        return pd.Categorical.from_codes(plain["values"], plain["levels"])
    return pd.Series([*plain["levels"], None], dtype=object).to_numpy()[plain["values"]]


def _frame(rows: dict[str, Any]) -> pd.DataFrame:
    columns = {name: _column(plain) for name, plain in rows["columns"].items()}
    return pd.DataFrame(columns, _column(rows["index"])).infer_objects()


def write_posterior(
    analysis: Analysis, sample: Sample, subjects: bool, path: str | os.PathLike[str]
) -> None:
    """Write the draws after the fit, with the columns that it used if ``subjects``."""
    entry = sample._asdict() | {"check": dataclasses.asdict(sample.check), "rows": None}
    if subjects and analysis.rows is not None:
        frame = analysis.rows[1]
        columns = {name: _plain(column) for name, column in frame.items()}
        entry["rows"] = rows = {"index": _plain(frame.index), "columns": columns}
        try:
            analysis.training_rows(_frame(rows))
        except InputError as error:
            raise InputError(
                f"The table cannot be saved as plain arrays ({error}). Pass subjects=False, and "
                "give the loaded posterior `data=`."
            ) from None
    write_record(analysis.complete_record(), path, entry)


def read_posterior(record: Record, entry: dict[str, Any]) -> tuple[Sample, pd.DataFrame | None]:
    """The draws and any table in a file's entry. Raises built-in errors if that is damaged."""
    fields = {name: entry[name] for name in Sample._fields}
    fields["check"] = LikelihoodCheck(**entry["check"])
    sample = Sample(**fields)
    runs, (terms, size) = sample.gamma.shape[:2], record.model.parameter.shape
    expected = [(sample.gamma, (terms, size)), (sample.alpha, (terms,))]
    expected += [(values, ()) for values in sample.statistics.values()]
    expected += [] if sample.normals is None else [(sample.normals, (terms, NORMALS))]
    if any(values.shape != runs + shape for values, shape in expected):
        raise ValueError("its draws do not have the shape of its fit")
    return sample, None if entry["rows"] is None else _frame(entry["rows"])
