"""From the user's table to a `Study`, validated once."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sttv_prob.arrays import Bools, Floats, Ints
from sttv_prob.data import columns, labels, onsets, subjects, table
from sttv_prob.data.description import Description
from sttv_prob.data.digest import check_digest, digest, other_data
from sttv_prob.data.formula import Encoding, clocks_by_column
from sttv_prob.data.offences import refuse
from sttv_prob.data.rank import refuse_too_few_rows, standardise
from sttv_prob.data.schema import Roles, Schema
from sttv_prob.data.study import Study
from sttv_prob.errors import InputError

STACKING_COLUMNS = frozenset({".imp", "_mi_m"})  # by which mice and Stata number imputations
_ROUNDING = 1e-11


# The columns of a formula, each with the onsets of the terms that need it: `clocks_by_column`.
Clocks = dict[str, set[str | None]]


class Rows(NamedTuple):
    """The complete rows of positive weight."""

    frame: pd.DataFrame
    weight: Floats
    kept: Bools  # for each row of the table
    dropped: int  # the incomplete
    missing: dict[str, int]  # by column


class Outcomes(NamedTuple):
    """A study, and what else reading its outcomes found."""

    study: Study
    tau: float
    strata: tuple[tuple[str, ...], ...]
    mass: Floats  # each row's part in an average over subjects
    entry: Floats  # these three as given: not cut off at tau, or at the subject's exit
    time: Floats
    onset: Floats


def clocks_of(encoding: Encoding) -> Clocks:
    if encoding.onset_columns:
        return clocks_by_column(encoding.formula, encoding.columns)
    return {name: {None} for name in encoding.levels}


def _excused(frame: pd.DataFrame, clocks: Clocks, needed: Sequence[str]) -> dict[str, Bools]:
    """Where a value may be missing: an onset anywhere, and its modifiers where it never comes."""
    excused = {}
    for name, own in clocks.items():
        if None not in own and name not in needed:
            never = [onsets.is_never(frame[onset]) for onset in own]
            excused[name] = np.all([np.ones(len(frame), dtype=bool), *never], axis=0)
    return excused


def refuse_empty(used: int, complete: int, missing: dict[str, int], roles: Roles) -> None:
    """Refuse a table of which no row can be used."""
    if not complete:
        raise InputError(f"No rows are left: each has a missing value. By column: {missing}.")
    if not used:
        raise InputError(f"Column {roles.weights!r} gives every row the weight zero.")


def usable_rows(
    data: Any, roles: Roles, clocks: Clocks, tidy: bool = True, empty: bool = False
) -> Rows:
    """Those of a table, or of a partition, which may be left ``empty``."""
    given = table.select(data, dict.fromkeys([*roles.columns(), *clocks]), tidy)
    remedy = 'Fill them in, or pass missing="drop".' if roles.missing == "raise" else None
    kept, missing = table.complete(given, remedy, _excused(given, clocks, roles.columns()))
    dropped, weight = int(np.sum(~kept)), np.ones(kept.sum())
    if roles.weights is not None and kept.any():
        weight = columns.non_negative(given[roles.weights][kept])
        kept[np.flatnonzero(kept)[weight == 0]] = False
    if not empty:
        refuse_empty(int(kept.sum()), len(weight), missing, roles)
    return Rows(given if kept.all() else given[kept], weight[weight > 0], kept, dropped, missing)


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


def follow_up(
    frame: pd.DataFrame, roles: Roles, onset_columns: Sequence[str]
) -> tuple[Floats, Floats, Floats]:
    """The entries, times and onsets."""
    times = np.full((2 + len(onset_columns), len(frame)), -np.inf)
    times[1], in_days = (
        columns.non_negative(frame[roles.time]),
        columns.is_duration(frame[roles.time]),
    )
    if roles.entry is not None:
        if columns.is_duration(frame[roles.entry]) != in_days:
            raise InputError(
                f"Only one of {roles.entry!r} and {roles.time!r} holds timedeltas. Give both one "
                "unit."
            )
        times[0] = columns.non_negative(frame[roles.entry])
    for at, name in enumerate(onset_columns, start=2):
        times[at] = onsets.read(frame[name], roles.time, in_days, strict=True)
    near = (times >= 0) & (times <= 2 * times[:2].max())
    times[near] = _tie_up(times[near], max(times[0].min(), 0.0))
    entry, time = times[:2]
    if roles.entry is not None:
        remedy = "A row is at risk on (entry, time]: correct or remove those rows."
        refuse(frame[roles.entry], entry >= time, f"entry at or after {roles.time!r}", remedy)
    return entry, time, times[2:]


def _identifiers(column: pd.Series) -> Ints:
    labels.refuse_rounded(column)
    return pd.factorize(labels.distinct(column)[0] if column.dtype == object else column)[0]


def strata_of(frame: pd.DataFrame, roles: Roles) -> tuple[Ints, tuple[tuple[str, ...], ...]]:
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


def outcomes(rows: Rows, roles: Roles, encoding: Encoding, tau: float | None) -> Outcomes:
    """The study, still without its covariates."""
    frame, weight = rows.frame, rows.weight
    entry, time, onset = follow_up(frame, roles, encoding.onset_columns)
    event = columns.events(frame[roles.event])
    origin = max(float(entry.min()), 0.0)
    if tau is None:
        if not event.any():
            raise _no_events(roles)
        tau = float(time[event].max())
    # In single precision, the last event of the training table may round to a time past tau.
    last_place = np.spacing(np.float32(tau) if frame[roles.time].dtype == np.float32 else 4 * tau)
    event = event & (time <= tau + _ROUNDING * abs(tau - origin) + float(last_place) / 2)
    if tau == 0:
        raise InputError(f"Every event in {roles.time!r} is at time zero: there is no time range.")
    stratum, strata = strata_of(frame, roles)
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
        for name, own in zip(encoding.onset_columns, onset, strict=True):
            onsets.refuse_forgotten(frame[name], own, subject, time)
    else:
        subject = np.arange(len(time))
    is_exit, share = subjects.exits_and_shares(subject, entry, time)
    repeats = roles.weights is None or (not roles.robust and bool(np.all(weight == weight.round())))
    leaves = subjects.exit_times(subject, time) if len(onset) else time
    study = Study(
        np.empty((0, len(time))), np.minimum(entry, tau), np.minimum(time, tau), event, weight,
        stratum, subject, subject if cluster is None else cluster, is_exit, origin, repeats,
        np.where(onset < leaves, onset, np.inf), encoding.clock,
    )  # fmt: skip
    if not rows.kept.all():
        study = replace(study, position=np.flatnonzero(rows.kept), given=len(rows.kept))
    return Outcomes(study, tau, strata, weight * share / (weight @ share), entry, time, onset)


def late_onsets(found: Outcomes) -> list[int]:
    """How many subjects have each onset at or after their exit."""
    return [len(np.unique(found.study.subject[late])) for late in found.onset != found.study.onset]


def _check_onsets(
    found: Outcomes, roles: Roles, names: Sequence[str], in_days: bool, same_day: dict[str, int]
) -> list[str]:
    """What to warn of."""
    study, warnings = found.study, []
    for name, given, kept in zip(names, found.onset, study.onset, strict=True):
        warnings += onsets.check_clock(name, roles.time, given, found.entry, found.time)
        onsets.refuse_unexposed(name, roles.time, kept, study)
        warnings += onsets.same_day_warning(name, given, study, in_days, same_day.get(name))
    return warnings


def _censoring_warning(event: str, label: str) -> list[str]:
    if not (columns.suggests_censoring(event) or columns.suggests_censoring(label)):
        return []
    return [
        f"Column {event!r} was read as 1 for an event, but it is named as if 1 meant no event. "
        f"If so, the results are wrong: set data['had_event'] = 1 - data[{event!r}], and pass that "
        "as the event. If not, rename the column."
    ]


def formula_clocks(formula: str, roles: Roles, data: Any) -> Clocks:
    """The formula's columns, of which none may be the outcome."""
    clocks = clocks_by_column(formula, table.column_names(data))
    for name in (roles.time, roles.event):
        if name in clocks:
            raise InputError(
                f"The formula uses the outcome column {name!r}, which would leak the outcome into "
                "the covariates. Every effect beta(t) already varies with time, so write `x` and "
                "not `x * log(time)`."
            )
    return clocks


def _stacking_warning(data: Any, roles: Roles) -> list[str]:
    """Imputed data sets, as mice and Stata stack them, would count each subject many times."""
    if roles.cluster is not None or roles.weights is not None:  # as one who means to stack would
        return []
    for name in STACKING_COLUMNS.intersection(table.column_names(data)) - {*roles.columns()}:
        if (count := table.select(data, [name])[name].nunique()) > 1:
            return [
                f"Column {name!r} numbers {count} imputed data sets, which were fitted as one "
                "cohort, so every interval is too narrow. Pool them: pass the same options to "
                f'fit_imputed, with imputation="{name}".'
            ]
    return []


def outline(
    rows: Rows, roles: Roles, formula: str, tau: float | None, data: Any, column_labels: Any,
    time_unit: Any, same_day: dict[str, int],
) -> tuple[Schema, Outcomes, pd.DataFrame]:  # fmt: skip
    """All that needs no covariates. The schema's centres are still zero, and its scales one."""
    frame, encoding = rows.frame, Encoding.learn(formula, rows.frame)
    found = outcomes(rows, roles, encoding, tau)
    study, in_days = found.study, columns.is_duration(frame[roles.time])
    if not study.event.any():
        raise _no_events(roles, found.tau)
    described = Description.of(data, frame).with_labels(column_labels, data)
    time_unit = described.time_unit(time_unit, roles.time, in_days)
    late = dict(zip(encoding.onset_columns, late_onsets(found), strict=True))
    warnings = _check_onsets(found, roles, encoding.onset_columns, in_days, same_day)
    warnings += _censoring_warning(roles.event, described.labels.get(roles.event, ""))
    centre, scale = np.zeros(len(encoding.terms)), np.ones(len(encoding.terms))
    schema = Schema(
        roles, encoding, centre, scale, found.strata, found.tau, in_days, rows.dropped,
        study.origin, rows.missing, late, tuple(warnings), described.labels, described.value_labels,
        time_unit, None if study.counts_subjects else int(study.event.sum()),
    )  # fmt: skip
    return schema, found, frame


def read_training(
    data: Any,
    roles: Roles,
    formula: str,
    tau: float | None,
    check_size: Callable[[Encoding, Study], None],
    column_labels: Any = None,
    time_unit: Any = None,
) -> tuple[Schema, Study, pd.DataFrame]:
    """Validate a table, and return its schema, its study and the rows and columns used."""
    rows = usable_rows(data, roles, formula_clocks(formula, roles, data))
    schema, found, frame = outline(rows, roles, formula, tau, data, column_labels, time_unit, {})
    encoding, study = schema.encoding, found.study
    check_size(encoding, study)
    covariates = encoding.encode(frame)
    refuse_too_few_rows(len(frame), encoding.terms)
    exposed = [onsets.exposed_share(onset, found.entry, found.time) for onset in study.onset]
    centre, scale = standardise(covariates, found.mass, encoding.terms, encoding.clock, exposed)
    warnings = (*schema.warnings, *_stacking_warning(data, roles))
    schema = replace(schema, centre=centre, scale=scale, warnings=warnings)
    return schema, replace(study, covariates=covariates), frame


def _read_by(schema: Schema, data: Any) -> tuple[Outcomes, pd.DataFrame]:
    encoding = schema.encoding
    rows = usable_rows(data, schema.roles, clocks_of(encoding), encoding.rules > 1)
    covariates = schema.standardise(encoding.encode(rows.frame))
    found = outcomes(rows, schema.roles, encoding, schema.tau)
    return found._replace(study=replace(found.study, covariates=covariates)), rows.frame


def read_outcomes(
    data: Any, schema: Schema, needs_events: bool = True
) -> tuple[Study, pd.DataFrame]:
    """Another table with outcomes, on the scale and time range of a fit."""
    found, frame = _read_by(schema, data)
    if needs_events and not found.study.event.any():
        raise _no_events(schema.roles, schema.tau)
    return found.study, frame


def read_training_again(data: Any, schema: Schema) -> tuple[Study, pd.DataFrame]:
    """`read_outcomes` of the training table. Without a digest, only its means can be checked."""
    found, frame = _read_by(schema, data)
    study = found.study
    if schema.digest:
        check_digest(digest(frame), schema.digest)
    moved = (np.abs(study.covariates @ found.mass) > 1e-3) & np.equal(study.clock, 0)
    if moved.any():
        raise other_data(f"it has other values of {schema.encoding.terms[moved.argmax()]!r}")
    if not study.event.any():
        raise _no_events(schema.roles, schema.tau)
    return study, frame


def _rows_to_predict(
    data: Any, schema: Schema, clocks: Clocks, needed: Sequence[str]
) -> pd.DataFrame:
    if not clocks and not needed:  # since() alone reads nothing, but has a value in each row
        return table.select(data, table.column_names(data)[:1], tidy=False)
    given = table.select(data, dict.fromkeys([*clocks, *needed]), schema.encoding.rules > 1)
    remedy = "A prediction needs every covariate: fill or remove them."
    table.complete(given, remedy, _excused(given, clocks, needed))
    return given


def known_strata(frame: pd.DataFrame, schema: Schema) -> Ints:
    """Each row's stratum, among those of a fit."""
    stratum, found = strata_of(frame, schema.roles)
    known = {label: at for at, label in enumerate(schema.strata)}
    if not known.keys() >= set(found):
        single = {tuple(map(labels.in_single_precision, label)): at for label, at in known.items()}
        known = {
            k: single.get(tuple(map(labels.in_single_precision, k)), -1) for k in found
        } | known
    stratum = np.array([known[label] for label in found])[stratum]
    if schema.roles.strata:
        remedy = f"The strata by {schema.roles.strata} are {list(schema.strata[:10])}."
        problem = "a stratum unseen in training"
        refuse(frame[schema.roles.strata[-1]], stratum < 0, problem, remedy)
    return stratum


def read_profiles(data: Any, schema: Schema) -> tuple[Floats, Ints, pd.Index]:
    """Covariates (terms, rows), strata and row labels of a table to predict for."""
    frame = _rows_to_predict(data, schema, clocks_of(schema.encoding), schema.roles.strata)
    stratum = known_strata(frame, schema)
    return schema.standardise(schema.encoding.encode(frame)), stratum, frame.index


def read_onsets(data: Any, schema: Schema) -> Floats:
    """The onsets (onset columns, rows) of a table to predict for, with +inf for never."""
    names = schema.encoding.onset_columns
    frame = table.select(data, names or table.column_names(data)[:1], tidy=bool(names))
    read = [onsets.read(frame[name], schema.roles.time, schema.in_days, False) for name in names]
    return np.reshape(read, (len(names), len(frame)))


def read_terms(data: Any, schema: Schema, chosen: Sequence[int]) -> Floats:
    """Some covariates (chosen, rows), from a table that needs only the columns that they read."""
    chosen, reads = list(chosen), schema.encoding.reads
    frame = _rows_to_predict(data, schema, {}, [name for at in chosen for name in reads[at]])
    covariates = schema.encoding.encode(frame, chosen)
    return (covariates - schema.centre[chosen, None]) / schema.scale[chosen, None]
