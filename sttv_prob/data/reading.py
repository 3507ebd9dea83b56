"""From the user's table to a `Study`, validated once."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.arrays import Floats, Ints
from sttv_prob.data import columns, subjects
from sttv_prob.data.formula import Encoding, formula_columns
from sttv_prob.data.rank import refuse_collinear, refuse_constant
from sttv_prob.data.study import Study
from sttv_prob.errors import InputError, check_choice

_ROUNDING = 1e-11


@dataclass(frozen=True)
class Roles:
    """Which column is what."""

    time: str
    event: str
    entry: str | None
    strata: tuple[str, ...]
    weights: str | None
    cluster: str | None
    id: str | None
    missing: str
    robust: bool | None = None  # True makes any weights sampling weights

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ("raise", "drop"))
        if not isinstance(self.robust, bool | np.bool_ | None):
            raise InputError(f"`robust` must be True, False or None, not {self.robust!r}.")
        single = {
            role: name for role, name in vars(self).items() if role not in ("strata", "robust")
        }
        for role, name in [*single.items(), *(("strata", name) for name in self.strata)]:
            if not isinstance(name, str) and (name is not None or role in ("time", "event")):
                raise InputError(
                    f"`{role}` must be the name of a column, not {type(name).__name__}."
                )

    def columns(self) -> list[str]:
        """The columns named."""
        names = (
            self.time,
            self.event,
            self.entry,
            *self.strata,
            self.weights,
            self.cluster,
            self.id,
        )
        return [name for name in names if name is not None]


@dataclass(frozen=True, eq=False)
class Schema:
    """What reading the training table settled, and new tables are read by."""

    roles: Roles
    encoding: Encoding
    centre: Floats  # (terms,)
    scale: Floats  # (terms,): the SD of each covariate over subjects
    strata: tuple[tuple[str, ...], ...]  # the labels of each stratum, as text
    tau: float
    in_days: bool  # the times were timedeltas
    dropped: int  # rows with missing values
    origin: float = 0.0  # the first entry
    missing: dict[str, int] = field(default_factory=dict)  # by column that had any; not in format 1

    def standardise(self, covariates: Floats) -> Floats:
        """Covariates (terms, rows) on the scale of the fit."""
        return (covariates - self.centre[:, None]) / self.scale[:, None]


def _complete(frame: pd.DataFrame, missing: str, remedy: str) -> tuple[pd.DataFrame, dict]:
    absent = frame.isna()
    for name in frame:
        column = frame[name]
        if column.dtype.kind == "f":  # Arrow keeps NaN apart from null
            absent[name] = np.isnan(column.to_numpy(dtype=float, na_value=np.nan))
        if missing == "raise":
            columns.refuse(column, absent[name].to_numpy(), "missing values", remedy)
    incomplete = absent.to_numpy().any(axis=1)
    if incomplete.all():
        raise InputError(
            f"No rows are left: each has a missing value. By column: {absent.sum().to_dict()}."
        )
    counts = {name: int(count) for name, count in absent.sum().items() if count}
    return frame[~incomplete] if incomplete.any() else frame, counts


def _usable_rows(
    data: Any, roles: Roles, used: list[str]
) -> tuple[pd.DataFrame, Floats, int, dict]:
    """Complete rows of positive weight, their weights, and the count of incomplete rows."""
    given = columns.select(data, dict.fromkeys(roles.columns() + used))
    frame, counts = _complete(given, roles.missing, 'Fill them in, or pass missing="drop".')
    dropped = len(given) - len(frame)
    if roles.weights is None:
        return frame, np.ones(len(frame)), dropped, counts
    weight = columns.non_negative(frame[roles.weights])
    if not weight.any():
        raise InputError(f"Column {roles.weights!r} gives every row the weight zero.")
    return frame[weight > 0], weight[weight > 0], dropped, counts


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
    columns.refuse(frame[roles.entry], entry >= time, f"entry at or after {roles.time!r}", remedy)
    return entry, time


def _label(value: Any) -> str:
    """One text for a stratum's value, whether it is stored as 1, 1.0 or True."""
    whole = isinstance(value, int | float | np.number | np.bool_) and value == int(value)
    return str(int(value)) if whole else str(value)


def _strata(frame: pd.DataFrame, roles: Roles) -> tuple[Ints, tuple[tuple[str, ...], ...]]:
    """Each row's stratum, and the labels of the strata."""
    if not roles.strata:
        return np.zeros(len(frame), dtype=np.intp), ((),)
    codes, labels = [], []
    for name in roles.strata:
        code, values = pd.factorize(frame[name], sort=True)
        if any(isinstance(value, float) and np.isinf(value) for value in values):
            columns.refuse(frame[name], np.isinf(values)[code], "infinite values", "Correct them.")
        codes.append(code)
        labels.append([_label(value) for value in values])
    found, stratum = np.unique(np.array(codes), axis=1, return_inverse=True)
    names = tuple(tuple(text[at] for text, at in zip(labels, key, strict=True)) for key in found.T)
    return stratum.ravel(), names


def _study(
    frame: pd.DataFrame, roles: Roles, covariates: Floats, weight: Floats, tau: float | None
) -> tuple[Study, Floats, float, tuple[tuple[str, ...], ...]]:
    """The study in the user's units, each row's share of its subject, tau and the strata."""
    entry, time = _follow_up(frame, roles)
    event = columns.events(frame[roles.event])
    origin = max(float(entry.min()), 0.0)
    if tau is None and event.any():
        tau = float(time[event].max())
    if tau is not None:
        event = event & (time <= tau + _ROUNDING * (tau - origin) + 2 * np.spacing(tau))
    if tau is None or not event.any():
        limit = "" if tau is None else f" up to tau = {tau:g}"
        raise InputError(
            f"Column {roles.event!r} has no events{limit}. An event is coded 1 or True."
        )
    if tau == 0:
        raise InputError(f"Every event in {roles.time!r} is at time zero: there is no time range.")
    stratum, strata = _strata(frame, roles)
    cluster = None if roles.cluster is None else pd.factorize(frame[roles.cluster])[0]
    if roles.id is not None:
        subject = pd.factorize(frame[roles.id])[0]
        problem = "rows of one subject that overlap in time"
        remedy = "Give start-stop rows an `entry`, or use `cluster` for related subjects."
        overlaps = subjects.overlapping(subject, stratum, entry, time)
        columns.refuse(frame[roles.id], overlaps, problem, remedy)
        if cluster is not None:
            home = cluster[np.unique(subject, return_index=True)[1]][subject]
            remedy = "Put each subject in one cluster."
            columns.refuse(frame[roles.id], cluster != home, "a subject in two clusters", remedy)
    else:
        subject = np.arange(len(time))
    is_exit, share = subjects.exits_and_shares(subject, entry, time)
    repeats = roles.weights is None or (not roles.robust and bool(np.all(weight == weight.round())))
    study = Study(
        covariates, np.minimum(entry, tau), np.minimum(time, tau), event, weight, stratum,
        subject, subject if cluster is None else cluster, is_exit, origin, repeats,
    )  # fmt: skip
    return study, share, tau, strata


def read_training(
    data: Any,
    roles: Roles,
    formula: str,
    tau: float | None,
    check_size: Callable[[Encoding, int], None],
) -> tuple[Schema, Study, pd.DataFrame]:
    """Validate a table, and return its schema, its study and the rows and columns used."""
    used = list(formula_columns(formula, columns.column_names(data)))
    for name in (roles.time, roles.event):
        if name in used:
            raise InputError(
                f"The formula uses the outcome column {name!r}, which would leak the outcome into "
                "the covariates. Every effect beta(t) already varies with time, so write `x` and "
                "not `x * log(time)`."
            )
    frame, weight, dropped, counts = _usable_rows(data, roles, used)
    encoding, covariates = Encoding.learn(formula, frame)
    check_size(encoding, len(frame))
    study, share, tau, strata = _study(frame, roles, covariates, weight, tau)
    refuse_constant(covariates, encoding.terms)
    mass = weight * share / (weight @ share)
    centre = covariates @ mass
    covariates -= centre[:, None]
    scale = np.sqrt(covariates**2 @ mass)
    covariates /= scale[:, None]
    refuse_collinear((covariates * mass) @ covariates.T, encoding.terms)
    in_days = columns.is_duration(frame[roles.time])
    schema = Schema(
        roles, encoding, centre, scale, strata, tau, in_days, dropped, study.origin, counts
    )
    return schema, study, frame


def read_outcomes(data: Any, schema: Schema) -> tuple[Study, pd.DataFrame]:
    """Another table with outcomes, on the scale and time range of a fit."""
    frame, weight, *_ = _usable_rows(data, schema.roles, list(schema.encoding.levels))
    covariates = schema.standardise(schema.encoding.encode(frame))
    return _study(frame, schema.roles, covariates, weight, schema.tau)[0], frame


def read_profiles(data: Any, schema: Schema) -> tuple[Floats, Ints, pd.Index]:
    """Covariates (terms, rows), strata and row labels of a table to predict for."""
    given = columns.select(data, dict.fromkeys([*schema.encoding.levels, *schema.roles.strata]))
    frame, _ = _complete(given, "raise", "A prediction needs every covariate: fill or remove them.")
    stratum, labels = _strata(frame, schema.roles)
    known = {label: at for at, label in enumerate(schema.strata)}
    stratum = np.array([known.get(label, -1) for label in labels])[stratum]
    if schema.roles.strata:
        remedy = f"The strata by {schema.roles.strata} are {list(schema.strata[:10])}."
        problem = "a stratum unseen in training"
        columns.refuse(frame[schema.roles.strata[-1]], stratum < 0, problem, remedy)
    return schema.standardise(schema.encoding.encode(frame)), stratum, frame.index
