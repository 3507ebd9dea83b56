"""What `marginal` is asked to set, and in whom: `by`, `levels` and `among`."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sttv_prob.answers.follow_up import MOST_VALUES
from sttv_prob.arrays import Bools
from sttv_prob.data import onsets, table
from sttv_prob.data.partitions import is_partitioned
from sttv_prob.errors import InputError, unknown_name
from sttv_prob.parallel import one_at_a_time
from sttv_prob.parts import as_parts
from sttv_prob.results.questions.causes import Cause, columns_of, onsets_of

NEVER = "never"
_MOST_SCENARIOS = 200
_Values = Callable[[str, bool], list[Any]]  # `subjects.column_values`


def read_by(causes: Sequence[Cause], by: Any) -> list[str]:
    """The columns to set."""
    used, names = columns_of(causes), list(by) if isinstance(by, list | tuple) else [by]
    for name in names:
        if not isinstance(name, str) or name not in used:
            raise unknown_name("column of the model called", name, used)
    if not names or len(set(names)) < len(names):
        raise InputError(f"`by` must name one column, or several distinct ones, not {by!r}.")
    return names


def _default_levels(causes: Sequence[Cause], name: str, values: _Values) -> list[Any]:
    schemas = [cause.record.schema for cause in causes]
    if name in onsets_of(causes):
        return [NEVER, schemas[0].origin or 0]
    for schema in schemas:
        if known := schema.encoding.levels.get(name):
            return list(known)
    is_stratum = any(name in schema.roles.strata for schema in schemas)
    found = values(name, is_stratum)
    if len(found) > MOST_VALUES and not is_stratum:
        raise InputError(
            f"Column {name!r} has more than {MOST_VALUES} values. Say which to compare, as in "
            f"levels={[found[len(found) // 4], found[3 * len(found) // 4]]}."
        )
    return found


def _listed(levels: Any) -> list[Any]:
    listed = isinstance(levels, list | tuple | range) or np.ndim(levels) > 0
    if not listed or not len(levels):
        raise InputError(f"`levels` must be a list of distinct values, not {levels!r}.")
    return levels.tolist() if hasattr(levels, "tolist") else list(levels)


def read_levels(
    causes: Sequence[Cause], by: list[str], levels: Any, values: _Values
) -> list[tuple[Any, ...]]:
    """Each scenario's values for the columns of ``by``, the reference first."""
    if levels is None or isinstance(levels, Mapping):
        given = levels or {}
        for name in (name for name in given if name not in by):
            raise unknown_name("column in `by` called", name, by)
        each = [_listed(given[n]) if n in given else _default_levels(causes, n, values) for n in by]
        if len(each) > 1 and (count := np.prod([len(own) for own in each])) > _MOST_SCENARIOS:
            raise InputError(f"`by` has {count:,} combinations. Choose among them with `levels`.")
        chosen = list(product(*each))
    else:
        chosen = [tuple(v) if isinstance(v, list | tuple) else (v,) for v in _listed(levels)]
    if any(len(own) != len(by) for own in chosen):
        raise InputError(
            f"Each of `levels` must have one value for each of {by}, but they are {levels!r}."
        )
    timed = [name in onsets_of(causes) for name in by]
    chosen = [
        tuple(
            NEVER if is_onset and onsets.is_never(pd.Series([value]))[0] else value
            for value, is_onset in zip(own, timed, strict=True)
        )
        for own in chosen
    ]
    if len(set(chosen)) < len(chosen):
        raise InputError(f"`levels` must be a list of distinct values, not {levels!r}.")
    return chosen


class Query(NamedTuple):
    """A pandas query, with the caller's variables that it names after @."""

    text: str
    variables: dict[str, Any]

    @classmethod
    def of(cls, text: str) -> "Query":
        """As it was asked from outside this package."""
        caller = inspect.currentframe()
        while caller and caller.f_globals.get("__name__", "").startswith("sttv_prob."):
            caller = caller.f_back
        known = caller.f_globals | dict(caller.f_locals) if caller else {}
        return cls(text, {n: known[n] for n in re.findall(r"@(\w+)", text) if n in known})

    def on(self, frame: pd.DataFrame, remedy: str = "") -> Any:
        """Its value. ``remedy`` is for a name that the frame lacks."""
        try:
            with one_at_a_time():
                return frame.eval(self.text, local_dict=self.variables, engine="python")
        except Exception as error:
            remedy *= isinstance(error, NameError)
            raise InputError(f"`among` cannot be read as a query: {error}.{remedy}") from None


Among = Query | Bools | None


def _as_mask(among: Any) -> Bools:
    mask = pd.Series(among if isinstance(among, pd.Series) else np.ravel(among))
    if pd.api.types.infer_dtype(mask) != "boolean" and not mask.isin([0, 1]).all():
        raise InputError(
            '`among` must be a query such as "treated == 1", or True or False for each row.'
        )
    return mask.astype("boolean").fillna(False).to_numpy(dtype=bool)


def read_among(among: Any, cause: Cause, data: Any) -> Among:
    """A query on the columns that the fit kept, or else a mask of the rows that it used."""
    if among is None or (isinstance(among, str) and (data is None or is_partitioned(data))):
        return None if among is None else Query.of(among)
    need = "A mask for `among`, unlike a query on the fit's own columns,"
    study, frame = (as_parts(one).only(need) for one in cause.rows("`marginal`"))
    if isinstance(among, str):
        if not isinstance(data, pd.DataFrame):
            data = table.select(data, table.column_names(data), tidy=False)
        among = Query.of(among).on(data)
    if isinstance(among, pd.Series) and among.index.is_unique:
        if frame.index.isin(among.index).all():
            return _as_mask(among.reindex(frame.index))
        if not isinstance(among.index, pd.RangeIndex):
            raise InputError("`among` has other row labels than the table that was fitted.")
    mask = _as_mask(among)
    mask = mask[study.position] if len(mask) == study.given else mask
    if len(mask) != len(frame):
        rows = study.given or len(frame)
        raise InputError(f"`among` has {len(mask):,} values, but the table has {rows:,} rows.")
    return mask


def chosen_rows(among: Among, frame: pd.DataFrame) -> Bools:
    """Of one part."""
    if not isinstance(among, Query):
        return np.ones(len(frame), dtype=bool) if among is None else among
    remedy = (
        f" A fit keeps only the columns that it used, {list(frame)}. For any other, pass the "
        "training table as `data=`, or give `among` as a mask."
    )
    return np.broadcast_to(_as_mask(among.on(frame, remedy)), len(frame))
