"""`Fit.timing`: the table, and each row in one sentence."""

from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.answers import timing as answers
from sttv_prob.errors import (
    ConvergenceWarning,
    InputError,
    check_level,
    check_size,
    pandas_turn,
    warn,
)
from sttv_prob.phrases import moment_towards
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.record import Record
from sttv_prob.results.tables import term_index

COLUMNS = ["begins_by", "lasts_until", "end", "p_ends", "negligible_from"]
PROBABLE = 0.9
_UNITS = ("hours", "days", "weeks", "months", "years")


def _at(time: float, record: Record, side: int = 0) -> str:
    """As "3.1 years" if the column's name is a unit, and else "time 3.1"; rounded to a side."""
    schema = record.schema
    name = "days" if schema.in_days else str(schema.roles.time).lower()
    text = moment_towards(time, schema.tau - schema.origin, side)
    return f"{text} {name}" if name in _UNITS else f"{'age' if name == 'age' else 'time'} {text}"


def _shown(row: Any, record: Record) -> str:
    begun, lasts = _at(row.begins_by, record, 1), _at(row.lasts_until, record, -1)
    if row.begins_by < row.lasts_until:
        return f"An effect is shown to have begun by {begun} and to last at least until {lasts}"
    times = [f"before {begun}"] * bool(row.begins_by < record.schema.tau)
    times += [f"after {lasts}"] * bool(row.lasts_until > record.schema.origin)
    return "An effect is shown at some time" + " " * bool(times) + " and at some time ".join(times)


def _chance(value: float) -> str:
    return "over 0.99" if value > 0.99 else f"{value:.2f}"


def _about_the_end(row: Any, record: Record) -> str:
    if not np.isnan(row.end):
        end = f"near {_at(row.end, record)} (probability of an end {_chance(row.p_ends)})"
        if row.p_ends > PROBABLE:
            return f"it is estimated to end {end}"
        return f"the data cannot say whether it ends, but if so the estimate is {end}"
    if row.p_ends < 1 - PROBABLE:
        return "the data give no sign of an end"
    return "the data cannot say whether it ends"


def _sentence(row: Any, term: int, margin: float | None, record: Record) -> str:
    if record.evidence is None or not record.model.varying[term]:
        clauses = ["The effect is constant by assumption, so its timing is not estimated"]
    elif np.isnan(row.lasts_until):
        clauses = ["No effect is shown at any one time, which does not prove that there is none"]
    else:
        average = record.evidence.average
        reverses = min(average.positive[term].max(), average.negative[term].max()) > PROBABLE
        clauses = [_shown(row, record), *["it is estimated to change direction"] * bool(reverses)]
        clauses.append(_about_the_end(row, record))
    if margin is not None and not np.isnan(row.negligible_from):
        since = "throughout"
        if row.negligible_from > record.schema.origin:
            since = f"from {_at(row.negligible_from, record, 1)} on"
        clauses.append(
            f"{since}, the hazard ratio per unit is shown to lie between {1 / margin:.3g} and "
            f"{margin:.4g}"
        )
    return "; ".join(clauses) + "."


def check_margin(margin: object) -> float:
    ratio = check_size("margin", margin)
    if ratio <= 1:
        raise InputError(f"`margin` must be a hazard ratio above 1, such as 1.1, not {margin!r}.")
    return ratio


def timing(
    analysis: Analysis, level: float, margin: float | None, data: Any = None
) -> pd.DataFrame:
    """`Fit.timing`, without its warnings."""
    level, margin = check_level(level), None if margin is None else check_margin(margin)
    record = analysis.record
    varying = record.model.varying
    numbers = np.full((len(varying), len(COLUMNS)), np.nan)
    if varying.any():
        evidence = analysis.evidence(data)
        begins, lasts = answers.shown_range(evidence, level)
        chance, end = answers.estimated_ends(evidence)
        # An end needs an effect, and cannot precede what is shown.
        found = np.column_stack([begins, lasts, np.maximum(end, lasts), chance])
        numbers[varying, :-1] = found[varying]
    if margin is not None:
        bound = np.log(margin) * record.schema.scale
        numbers[:, -1] = (
            answers.negligible_from(analysis.evidence(), level, bound)
            if varying.any()
            else answers.negligible_throughout(record.theta, level, bound)
        )
    with pandas_turn():
        table = pd.DataFrame(numbers, term_index(record), COLUMNS)
        rows = enumerate(table.itertuples())
        sentences = [_sentence(row, term, margin, analysis.record) for term, row in rows]
        return table.assign(description=sentences)


def checked_timing(
    analysis: Analysis, level: float, margin: float | None, data: Any
) -> pd.DataFrame:
    """`Fit.timing`."""
    table = timing(analysis, level, margin, data)
    if (evidence := analysis.record.evidence) is not None:
        if not evidence.converged:
            warn(
                "The unthresholded fit behind the timing did not converge, so the timing is not "
                "reliable. Check the terms for separation, or try a smaller `tau`.",
                ConvergenceWarning,
            )
        for message in evidence.average.roughness(analysis.record.schema.encoding.terms):
            warn(message, ConvergenceWarning)
    return table
