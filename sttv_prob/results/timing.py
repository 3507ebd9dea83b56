"""`Fit.timing`: the table, and each row in words."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.answers import timing as answers
from sttv_prob.errors import (
    ConvergenceWarning,
    InputError,
    check_level,
    check_size,
    warn,
)
from sttv_prob.results import tables
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.clocks import clock_of
from sttv_prob.results.sentences import Asked, describe

COLUMNS = ["begins_by", "lasts_until", "end", "p_ends", "negligible_from"]
_WANING = ["falls_below", "falls_below_lower", "falls_below_upper", "reaches"]


def check_margin(margin: object) -> float:
    """Return a hazard ratio above 1; refuse anything else."""
    ratio = check_size("margin", margin)
    if ratio <= 1:
        raise InputError(f"`margin` must be a hazard ratio above 1, such as 1.1, not {margin!r}.")
    return ratio


def ask(level: Any, margin: Any = None, efficacy: Any = False) -> Asked:
    """The user's options, checked."""
    if isinstance(efficacy, bool | np.bool_):
        efficacy = bool(efficacy)
    elif not (isinstance(efficacy, Real) and 0 < float(efficacy) < 1):
        raise InputError(
            f"`efficacy` must be True, False or a share between 0 and 1, such as 0.5 for 50%, not "
            f"{efficacy!r}."
        )
    return Asked(check_level(level), None if margin is None else check_margin(margin), efficacy)


def _waning(analysis: Analysis, term: int, asked: Asked) -> tuple[float, float, float, bool]:
    """When the efficacy and each of its bounds first fall below the bar, after its surest peak."""
    record = analysis.record
    if not record.model.varying[term]:
        return np.nan, np.nan, np.nan, False
    times, name = clock_of(record, term).scale.grid(1001), record.schema.encoding.terms[term]
    rows = tables.effects(analysis, times, asked.level, False, [name], False, True, "smooth")
    rows = rows[rows["supported"]]
    if not (rows["estimate"] >= asked.efficacy).any():
        return np.nan, np.nan, np.nan, False
    rows = rows.loc[rows["lower"].where(rows["estimate"] >= asked.efficacy).idxmax() :]

    def crossing(column: str) -> float:
        first = int(np.argmax(rows[column] < asked.efficacy))
        pair = rows.iloc[[first, first - 1]]
        return float(np.interp(asked.efficacy, pair[column], pair["time"])) if first else np.nan

    return crossing("estimate"), crossing("lower"), crossing("upper"), True


def timing_numbers(analysis: Analysis, asked: Asked, data: Any = None) -> pd.DataFrame:
    """`Fit.timing` without its words."""
    level, margin = asked.level, asked.margin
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
    table = pd.DataFrame(numbers, tables.term_index(record), COLUMNS)
    if isinstance(asked.efficacy, bool):
        return table
    waning = [_waning(analysis, term, asked) for term in range(len(table))]
    return table.join(pd.DataFrame(waning, table.index, _WANING))


def timing(analysis: Analysis, asked: Asked, data: Any = None) -> pd.DataFrame:
    """`Fit.timing`, without its warnings."""
    table = timing_numbers(analysis, asked, data)
    words = [describe(analysis, term, row, asked) for term, row in enumerate(table.itertuples())]
    return table.drop(columns="reaches", errors="ignore").assign(description=words)


def checked_timing(analysis: Analysis, asked: Asked, data: Any) -> pd.DataFrame:
    """`Fit.timing`."""
    table = timing(analysis, asked, data)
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
