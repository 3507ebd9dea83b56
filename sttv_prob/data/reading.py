"""From the user's table to a `Study`, validated once."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.arrays import Floats, Ints
from sttv_prob.data import columns, labels, subjects, table
from sttv_prob.data.formula import Encoding, formula_columns
from sttv_prob.data.offences import refuse
from sttv_prob.data.rank import refuse_too_few_rows, standardise
from sttv_prob.data.schema import Roles, Schema
from sttv_prob.data.study import Study
from sttv_prob.errors import InputError, pandas_turn

_ROUNDING = 1e-11


def _usable_rows(
    data: Any, roles: Roles, used: list[str], tidy: bool = True
) -> tuple[pd.DataFrame, Floats, int, dict[str, int]]:
    """Complete rows of positive weight, their weights, and the incomplete: in all and by column."""
    given = table.select(data, dict.fromkeys(roles.columns() + used), tidy)
    remedy = 'Fill them in, or pass missing="drop".' if roles.missing == "raise" else None
    frame, missing = table.complete(given, remedy)
    dropped = len(given) - len(frame)
    if roles.weights is None:
        return frame, np.ones(len(frame)), dropped, missing
    weight = columns.non_negative(frame[roles.weights])
    if not weight.any():
        raise InputError(f"Column {roles.weights!r} gives every row the weight zero.")
    return frame if weight.all() else frame[weight > 0], weight[weight > 0], dropped, missing


def _tie_up(times: Floats, origin: float = 0.0) -> Floats:
    """Give times that differ only by rounding error one value, the largest of them."""
    order = np.argsort(times)
    ordered = times[order]
    gap = np.diff(ordered)
    since = ordered - origin
    apart = gap > _ROUNDING * (since[1:] + 0.01 * since[len(since) // 2]) + 2 * np.spacing(
        ordered[1:]
    )
    if np.all(apart | (gap == 0)):
        return times
    tied = np.empty_like(times)
    tied[order] = ordered[np.append(apart, True)][np.append(0, np.cumsum(apart))]
    return tied


def _follow_up(frame: pd.DataFrame, roles: Roles) -> tuple[Floats, Floats]:
    time = columns.non_negative(frame[roles.time])
    if roles.entry is None:
        return np.full(len(time), -np.inf), _tie_up(time)
    if columns.is_duration(frame[roles.entry]) != columns.is_duration(frame[roles.time]):
        raise InputError(
            f"Only one of {roles.entry!r} and {roles.time!r} holds timedeltas. Give both one unit."
        )
    entry = columns.non_negative(frame[roles.entry])
    entry, time = np.split(_tie_up(np.append(entry, time), entry.min()), 2)
    remedy = "A row is at risk on (entry, time]: correct or remove those rows."
    refuse(frame[roles.entry], entry >= time, f"entry at or after {roles.time!r}", remedy)
    return entry, time


def _identifiers(column: pd.Series) -> Ints:
    labels.refuse_rounded(column)
    return pd.factorize(labels.distinct(column)[0] if column.dtype == object else column)[0]


def _strata(frame: pd.DataFrame, roles: Roles) -> tuple[Ints, tuple[tuple[str, ...], ...]]:
    """Each row's stratum, and the labels of the strata."""
    stratum = np.zeros(len(frame), dtype=np.intp)
    names: list[tuple[str, ...]] = [()]
    for name in roles.strata:
        labels.refuse_rounded(frame[name])
        code, found = labels.distinct(frame[name])
        keys, stratum = np.unique(stratum * len(found) + code, return_inverse=True)
        pairs = (divmod(key, len(found)) for key in keys.tolist())
        names = [(*names[earlier], labels.text_of(found[own])) for earlier, own in pairs]
    return stratum, tuple(names)


def _no_events(roles: Roles, tau: float | None = None) -> InputError:
    limit = "" if tau is None else f" up to tau = {tau:g}"
    return InputError(f"Column {roles.event!r} has no events{limit}. An event is coded 1 or True.")


def _study(
    frame: pd.DataFrame, roles: Roles, covariates: Floats, weight: Floats, tau: float | None
) -> tuple[Study, Floats, float, tuple[tuple[str, ...], ...]]:
    """The study in the user's units, each row's share of its subject, tau and the strata."""
    entry, time = _follow_up(frame, roles)
    event = columns.events(frame[roles.event])
    origin = max(float(entry.min()), 0.0)
    if tau is None:
        if not event.any():
            raise _no_events(roles)
        tau = float(time[event].max())
    event = event & (time <= tau + _ROUNDING * abs(tau - origin) + 2 * np.spacing(tau))
    if tau == 0:
        raise InputError(f"Every event in {roles.time!r} is at time zero: there is no time range.")
    stratum, strata = _strata(frame, roles)
    cluster = None if roles.cluster is None else _identifiers(frame[roles.cluster])
    if roles.id is not None:
        subject = _identifiers(frame[roles.id])
        problem = "rows of one subject that overlap in time"
        remedy = "Give start-stop rows an `entry`, or use `cluster` for related subjects."
        overlaps = subjects.overlapping(subject, stratum, entry, time)
        refuse(frame[roles.id], overlaps, problem, remedy)
        if cluster is not None:
            home = cluster[np.unique(subject, return_index=True)[1]][subject]
            remedy = "Put each subject in one cluster."
            refuse(frame[roles.id], cluster != home, "a subject in two clusters", remedy)
    else:
        subject = np.arange(len(time))
    is_exit, share = subjects.exits_and_shares(subject, entry, time)
    repeats = roles.weights is None or (not roles.robust and bool(np.all(weight == weight.round())))
    study = Study(
        covariates, np.minimum(entry, tau), np.minimum(time, tau), event, weight, stratum,
        subject, subject if cluster is None else cluster, is_exit, origin, repeats,
    )  # fmt: skip
    return study, share, tau, strata


@pandas_turn()
def read_training(
    data: Any,
    roles: Roles,
    formula: str,
    tau: float | None,
    check_size: Callable[[Encoding, Study], None],
) -> tuple[Schema, Study, pd.DataFrame]:
    """Validate a table, and return its schema, its study and the rows and columns used."""
    used = list(formula_columns(formula, table.column_names(data)))
    for name in (roles.time, roles.event):
        if name in used:
            raise InputError(
                f"The formula uses the outcome column {name!r}, which would leak the outcome into "
                "the covariates. Every effect beta(t) already varies with time, so write `x` and "
                "not `x * log(time)`."
            )
    frame, weight, dropped, missing = _usable_rows(data, roles, used)
    encoding = Encoding.learn(formula, frame)
    study, share, tau, strata = _study(frame, roles, np.empty((0, len(frame))), weight, tau)
    if not study.event.any():
        raise _no_events(roles, tau)
    check_size(encoding, study)
    covariates = encoding.encode(frame)
    study = replace(study, covariates=covariates)
    refuse_too_few_rows(len(frame), encoding.terms)
    centre, scale = standardise(covariates, weight * share / (weight @ share), encoding.terms)
    in_days = columns.is_duration(frame[roles.time])
    schema = Schema(
        roles, encoding, centre, scale, strata, tau, in_days, dropped, study.origin, missing
    )
    return schema, study, frame


@pandas_turn()
def read_outcomes(
    data: Any, schema: Schema, needs_events: bool = True
) -> tuple[Study, pd.DataFrame]:
    """Another table with outcomes, on the scale and time range of a fit."""
    encoding = schema.encoding
    frame, weight, *_ = _usable_rows(data, schema.roles, list(encoding.levels), encoding.rules > 1)
    covariates = schema.standardise(encoding.encode(frame))
    study = _study(frame, schema.roles, covariates, weight, schema.tau)[0]
    if needs_events and not study.event.any():
        raise _no_events(schema.roles, schema.tau)
    return study, frame


def _rows_to_predict(data: Any, schema: Schema, names: Sequence[str]) -> pd.DataFrame:
    given = table.select(data, dict.fromkeys(names), schema.encoding.rules > 1)
    return table.complete(given, "A prediction needs every covariate: fill or remove them.")[0]


@pandas_turn()
def read_profiles(data: Any, schema: Schema) -> tuple[Floats, Ints, pd.Index]:
    """Covariates (terms, rows), strata and row labels of a table to predict for."""
    frame = _rows_to_predict(data, schema, [*schema.encoding.levels, *schema.roles.strata])
    stratum, found = _strata(frame, schema.roles)
    known = {label: at for at, label in enumerate(schema.strata)}
    stratum = np.array([known.get(label, -1) for label in found])[stratum]
    if schema.roles.strata:
        remedy = f"The strata by {schema.roles.strata} are {list(schema.strata[:10])}."
        problem = "a stratum unseen in training"
        refuse(frame[schema.roles.strata[-1]], stratum < 0, problem, remedy)
    return schema.standardise(schema.encoding.encode(frame)), stratum, frame.index


@pandas_turn()
def read_terms(data: Any, schema: Schema, chosen: Sequence[int]) -> Floats:
    """Some covariates (chosen, rows), from a table that needs only the columns that they read."""
    chosen, reads = list(chosen), schema.encoding.reads
    frame = _rows_to_predict(data, schema, [name for at in chosen for name in reads[at]])
    covariates = schema.encoding.encode(frame, chosen)
    return (covariates - schema.centre[chosen, None]) / schema.scale[chosen, None]
