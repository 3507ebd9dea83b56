"""Whether fits describe competing causes in one cohort, and up to what time."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from sttv_prob.arrays import Floats
from sttv_prob.errors import InputError
from sttv_prob.parts import as_parts
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.questions.causes import Cause
from sttv_prob.results.record import Record

_REMEDY = (
    "Fit every cause to the same rows, with the same time, entry, weights and "
    "cluster. Drop rows with missing values beforehand."
)


def _close(one: Floats, other: Floats) -> bool:
    return one.shape == other.shape and bool(np.allclose(one, other, rtol=1e-9, atol=0))


def _recorded_difference(one: Record, other: Record) -> str | None:
    """What can be told without the rows."""
    a, b = one.cohort, other.cohort
    if a.rows != b.rows:
        return f"they have {a.rows:,} and {b.rows:,} rows"
    if a.clusters != b.clusters:
        return "their clusters differ"
    end = min(one.schema.tau, other.schema.tau) * (1 - 1e-9)
    if not _close(a.risk_times[a.risk_times < end], b.risk_times[b.risk_times < end]):
        return "their times of follow-up differ"
    at_risk = [cohort.at_risk[cohort.risk_times < end] for cohort in (a, b)]
    if not np.allclose(at_risk[0], at_risk[1], rtol=0, atol=1e-9 * a.at_risk.max()):
        return "their weights or numbers at risk differ"
    return None


def _row_difference(one: Cause, other: Cause) -> str | None:
    (a, left), (b, right) = one.rows("Joining"), other.rows("Joining")
    end = min(one.record.schema.tau, other.record.schema.tau)
    for x, y in ((a.time, b.time), (a.entry, b.entry), (a.weight, b.weight)):
        limit = np.inf if x is a.weight else end
        if not _close(np.minimum(x, limit), np.minimum(y, limit)):
            return "their rows differ in time, entry or weight"
    if not np.array_equal(a.cluster, b.cluster):
        return "their clusters differ"
    for name in one.record.schema.encoding.levels.keys() & other.record.schema.encoding.levels:
        x, y = (frame[name].to_numpy(dtype=object) for frame in (left, right))
        if not np.array_equal(x, y):
            return f"their column {name!r} differs"
    return None


def _check_pair(names: str, one: Cause, other: Cause) -> None:
    with_rows = one.analysis.rows is not None and other.analysis.rows is not None
    difference = _recorded_difference(one.record, other.record)
    if difference := difference or (_row_difference(one, other) if with_rows else None):
        raise InputError(f"{names} were fitted to different cohorts: {difference}. {_REMEDY}")
    if one.record.robust != other.record.robust:
        raise InputError(f"Only one of {names} has a robust variance. Give both the same `robust`.")
    if (one.draws is None) != (other.draws is None):
        raise InputError(f"Only one of {names} is a posterior. Join fits, or join posteriors.")
    if with_rows:
        a, b = one.rows("Joining")[0], other.rows("Joining")[0]
        shared = len(np.intersect1d(a.subject[a.event], a.subject[b.event])) > 0
    else:
        x, y = (cause.record.cohort for cause in (one, other))
        shared = _overlap(one.record, other.record) or (
            _close(x.event_times, y.event_times) and _close(x.event_weights, y.event_weights)
        )
    if shared:
        raise InputError(
            f"{names} do not compete: some subjects have both events. Each subject must leave by "
            "one cause, and count as censored for the others."
        )


def _overlap(one: Record, other: Record) -> bool:
    """Whether more have events at some time than leave then. Entries would hide who leaves."""
    cohort = one.cohort
    if one.schema.roles.entry is not None:
        return False
    times = np.append(cohort.event_times, other.cohort.event_times)
    weights = np.append(cohort.event_weights, other.cohort.event_weights)
    place = np.searchsorted(cohort.risk_times, times * (1 - 1e-12))
    failing = np.bincount(place, weights, len(cohort.at_risk))[: len(cohort.at_risk)]
    return bool(np.any(failing + np.diff(cohort.at_risk, append=0.0) > 1e-9 * cohort.at_risk[0]))


def _in_order_of(cause: Cause, first: Cause) -> Cause:
    """With its rows in the order of another's, if they are the same rows by their labels."""
    if cause.analysis.rows is None or first.analysis.rows is None:
        return cause
    (study, frame), labels = cause.analysis.rows, first.analysis.rows[1].index
    if frame.index.equals(labels) or len(frame) != len(labels) or frame.index.has_duplicates:
        return cause
    order = frame.index.get_indexer(labels)
    if order.min() < 0 or _row_difference(cause, first) is None:
        return cause
    study = study.subset(order)
    study = replace(
        study, subject=pd.factorize(study.subject)[0], cluster=pd.factorize(study.cluster)[0]
    )
    return cause._replace(analysis=Analysis(cause.record, study, frame.iloc[order]))


def join_causes(causes: Mapping[Hashable, Cause]) -> list[Cause]:
    """The causes, checked against each other."""
    for rows in filter(None, (cause.analysis.rows for cause in causes.values())):
        as_parts(rows[0]).only("`competing_risks`")
    first = next(iter(causes.values()))
    causes = {name: _in_order_of(cause, first) for name, cause in causes.items()}
    for (one, a), (other, b) in combinations(causes.items(), 2):
        _check_pair(f"{one!r} and {other!r}", a, b)
    for name, cause in causes.items():
        if cause.follow_up and cause.follow_up.recurrent:
            raise InputError(
                f"Subjects have the event {name!r} more than once, and an incidence is of first "
                "events. Keep each subject's rows up to their first event of any cause."
            )
    return [cause._replace(name=name) for name, cause in causes.items()]
