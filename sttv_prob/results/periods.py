"""`Fit.periods`: the table that journals print."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from sttv_prob.errors import ConvergenceWarning, InputError, SupportWarning, check_level, warn
from sttv_prob.phrases import ranges
from sttv_prob.results import tables
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.clocks import clock_of
from sttv_prob.results.record import Record


def _warn(record: Record, found: pd.DataFrame) -> None:
    if not found["converged"].all():
        warn(
            "The fit by period did not converge, so its hazard ratios are not reliable. Give fewer "
            "`cuts`, and check the terms for separation.",
            ConvergenceWarning,
        )
    lacking = [
        f"{record.schema.encoding.terms[term]!r} over "
        + ranges(rows[["start", "end"]].to_numpy(), clock_of(record, term).extent)
        for term, rows in found[found["estimate"].isna()].groupby("term")
    ]
    if lacking:
        warn(
            f"There is no hazard ratio by period for {'; '.join(lacking)}: a group has no events "
            "then, or nobody to be compared with. Give fewer `cuts`, to join it with a neighbour.",
            SupportWarning,
        )


def periods(
    analysis: Analysis, cuts: Any, level: float, efficacy: bool = False, data: Any = None
) -> pd.DataFrame:
    """`Fit.periods`."""
    if not isinstance(efficacy, bool | np.bool_):
        raise InputError(f"`efficacy` must be True or False, not {efficacy!r}.")
    z, found = ndtri((1 + check_level(level)) / 2), analysis.periods(cuts, data)
    record, at = analysis.record, found["term"].to_numpy()
    _warn(record, found)
    estimate, se = (found[name] / record.schema.scale[at] for name in ("estimate", "se"))
    table = pd.DataFrame(
        {
            "term": tables.term_index(record)[at],
            "start": found["start"],
            "end": found["end"],
            "hazard_ratio": tables.as_ratio(estimate),
            "lower": tables.as_ratio(estimate - z * se),
            "upper": tables.as_ratio(estimate + z * se),
            "se": se,
            "p_value": 2 * ndtr(-abs(estimate / se)),
            "events": found["events"],
            "person_time": found["person_time"],
        }
    )
    table.attrs["df"] = record.residual_df  # for `pool`
    return tables.periods_as_efficacy(table) if efficacy else table
