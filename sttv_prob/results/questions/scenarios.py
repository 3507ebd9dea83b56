"""What `marginal` is asked to set, and in whom: `by`, `levels` and `among`."""

import inspect
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.answers.follow_up import MOST_VALUES
from sttv_prob.arrays import Bools
from sttv_prob.data import onsets, table
from sttv_prob.data.study import Study
from sttv_prob.errors import InputError, unknown_name
from sttv_prob.results.questions.causes import Cause, columns_of, onsets_of

NEVER = "never"
_MOST_SCENARIOS = 200


def read_by(causes: Sequence[Cause], by: Any) -> list[str]:
    """The columns to set."""
    used, names = columns_of(causes), list(by) if isinstance(by, list | tuple) else [by]
    for name in names:
        if not isinstance(name, str) or name not in used:
            raise unknown_name("column of the model called", name, used)
    if not names or len(set(names)) < len(names):
        raise InputError(f"`by` must name one column, or several distinct ones, not {by!r}.")
    return names


def _default_levels(causes: Sequence[Cause], column: pd.Series) -> list[Any]:
    schemas = [cause.record.schema for cause in causes]
    if column.name in onsets_of(causes):
        return [NEVER, schemas[0].origin or 0]
    for schema in schemas:
        if known := schema.encoding.levels.get(str(column.name)):
            return list(known)
    found = pd.factorize(column, sort=True)[1].tolist()
    if len(found) > MOST_VALUES and not any(column.name in s.roles.strata for s in schemas):
        raise InputError(
            f"Column {column.name!r} has {len(found):,} values. Say which to compare, as in "
            f"levels={[found[len(found) // 4], found[3 * len(found) // 4]]}."
        )
    return found


def _listed(levels: Any) -> list[Any]:
    listed = isinstance(levels, list | tuple | range) or np.ndim(levels) > 0
    if not listed or not len(levels):
        raise InputError(f"`levels` must be a list of distinct values, not {levels!r}.")
    return levels.tolist() if hasattr(levels, "tolist") else list(levels)


def read_levels(causes: Sequence[Cause], by: pd.DataFrame, levels: Any) -> list[tuple[Any, ...]]:
    """Each scenario's values for the columns of ``by``, the reference first."""
    if levels is None or isinstance(levels, Mapping):
        given = levels or {}
        for name in (name for name in given if name not in by):
            raise unknown_name("column in `by` called", name, by)
        each = [_listed(given[n]) if n in given else _default_levels(causes, by[n]) for n in by]
        if len(each) > 1 and (count := np.prod([len(own) for own in each])) > _MOST_SCENARIOS:
            raise InputError(f"`by` has {count:,} combinations. Choose among them with `levels`.")
        chosen = list(product(*each))
    else:
        chosen = [tuple(v) if isinstance(v, list | tuple) else (v,) for v in _listed(levels)]
    if any(len(values) != by.shape[1] for values in chosen):
        raise InputError(
            f"Each of `levels` must have one value for each of {list(by)}, but they are {levels!r}."
        )
    timed = [name in onsets_of(causes) for name in by]
    chosen = [
        tuple(
            NEVER if is_onset and onsets.is_never(pd.Series([value]))[0] else value
            for value, is_onset in zip(values, timed, strict=True)
        )
        for values in chosen
    ]
    if len(set(chosen)) < len(chosen):
        raise InputError(f"`levels` must be a list of distinct values, not {levels!r}.")
    return chosen


def _query(frame: pd.DataFrame, query: str, whole: bool) -> Any:
    """A name after @ is the caller's, as in pandas."""
    caller = inspect.currentframe()
    while caller and caller.f_back and caller.f_globals.get("__name__", "").startswith("sttv_prob"):
        caller = caller.f_back
    names = caller.f_globals | dict(caller.f_locals) if caller else {}
    try:
        return frame.eval(query, local_dict=names, engine="python")
    except Exception as error:
        remedy = (
            f" A fit keeps only the columns that it used, {list(frame)}. For any other, pass the "
            "training table as `data=`, or give `among` as a mask."
        ) * (isinstance(error, NameError) and not whole)
        raise InputError(f"`among` cannot be read as a query: {error}.{remedy}") from None


def read_among(among: Any, study: Study, frame: pd.DataFrame, data: Any) -> Bools:
    """Which rows of the study a query or a mask chooses. Any ``data`` has been read as these."""
    if isinstance(among, str):
        if data is not None and not isinstance(data, pd.DataFrame):
            data = table.select(data, table.column_names(data), tidy=False)
        among = _query(frame if data is None else data, among, data is not None)
    if isinstance(among, pd.Series) and not among.index.equals(frame.index):
        if among.index.is_unique and frame.index.isin(among.index).all():
            among = among.reindex(frame.index)
        elif among.index.is_unique and not isinstance(among.index, pd.RangeIndex):
            raise InputError("`among` has other row labels than the table that was fitted.")
    mask = pd.Series(among if isinstance(among, pd.Series) else np.ravel(among))
    if pd.api.types.infer_dtype(mask) != "boolean" and not mask.isin([0, 1]).all():
        raise InputError(
            '`among` must be a query such as "treated == 1", or True or False for each row.'
        )
    chosen = mask.astype("boolean").fillna(False).to_numpy(dtype=bool)
    if len(chosen) == study.given:
        chosen = chosen[study.position]
    if len(chosen) != len(frame):
        raise InputError(
            f"`among` has {len(chosen):,} values, but the table has {study.given or len(frame):,} "
            "rows."
        )
    return chosen
