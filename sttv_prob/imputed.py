"""`fit_imputed`: from several imputed data sets to one result."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from sttv_prob import progress
from sttv_prob.data import table
from sttv_prob.data.offences import refuse
from sttv_prob.data.partitions import is_partitioned
from sttv_prob.errors import InputError, SttvWarning, collected_warnings, warn
from sttv_prob.fitting import fit
from sttv_prob.results.pooling.fits import PooledFit


def _unstack(data: Any, imputation: str) -> list[pd.DataFrame]:
    """mice and Stata put the incomplete original first, under the number 0."""
    column = table.select(data, [imputation])[imputation]
    refuse(column, column.isna(), "a missing value", "Give each row its data set's number.")
    if not isinstance(data, pd.DataFrame):
        data = table.select(data, table.column_names(data), tidy=False)
    sets = dict(iter(data.groupby(column.to_numpy())))
    key = next((key for key in sets if key in (0, "0")), None)
    if key is None or len(sets) == 1:
        return list(sets.values())
    original, others = sets[key], [rows for own, rows in sets.items() if own != key]
    if "_mi_id" in data:  # Stata's style mlong repeats only the rows that were incomplete
        kept = (original[~original["_mi_id"].isin(rows["_mi_id"])] for rows in others)
        return [
            pd.concat([rows, own]).sort_values("_mi_id")
            for rows, own in zip(kept, others, strict=True)
        ]
    is_original = (original.isna().sum() > others[0].isna().sum()).any()
    return others if is_original else list(sets.values())


def fit_imputed(data: Any, *, imputation: str | None = None, **options: Any) -> PooledFit:
    """Fit each of several imputed data sets, and pool the fits.

    Parameters
    ----------
    data
        A list of completed tables; or one table in which they are stacked, as mice's
        ``complete(imp, "long")`` and Stata's styles ``flong`` and ``mlong`` write it.
    imputation
        The column that numbers the data sets of a stacked table, such as ".imp" or "_mi_m". The
        incomplete original, number 0, is left out.
    **options
        Those of `fit`. The method is "adaptive" unless you choose another, since the pooled answers
        are the same for all, and it needs no cross-validation.

    Returns
    -------
    PooledFit
        With one `timing` and one `report`, and each table pooled by Rubin's rules.

    Examples
    --------
    >>> sets = [sttv.simulate.cohort(200, {"x": 1.0}, seed=1) for _ in range(2)]
    >>> sets[1].loc[:9, "x"] = 0.5  # as if ten values had been imputed
    >>> pooled = sttv.fit_imputed(sets, time="time", event="event", formula="x")
    >>> pooled.timing().index.tolist(), len(pooled.fits)
    (['x'], 2)
    """
    if is_partitioned(data):
        raise InputError("`fit_imputed` needs its tables in memory. Give it `frame.compute()`.")
    if imputation is not None:
        sets = _unstack(data, imputation)
    elif isinstance(data, Iterable) and not (
        isinstance(data, Mapping | str) or hasattr(data, "columns")
    ):
        sets = list(data)
    else:
        raise InputError(
            "Give a list of imputed tables, or name the column that numbers those of a stacked "
            'one, as in imputation=".imp".'
        )
    if len(sets) < 2:
        raise InputError(f"Pooling needs two or more imputed data sets, but there are {len(sets)}.")
    options, fits = {"method": "adaptive"} | options, []
    with progress.working("Fitting", options.get("progress")):
        with collected_warnings():  # they are given once, below
            for number, own in enumerate(progress.steps(sets, "Imputed data sets"), start=1):
                try:
                    fits.append(fit(own, **options))
                except InputError as error:
                    raise InputError(f"In imputed data set {number}: {error}") from None
        pooled = PooledFit(fits)
    record = pooled._analysis.record
    stacked = "" if imputation is None else f", imputation={imputation!r}"
    call = record.call.replace("fit(data", f"fit_imputed(data{stacked}", 1)
    pooled._analysis.record = replace(record, call=call)
    for note in pooled.warnings:
        warn(note, SttvWarning)
    return pooled
