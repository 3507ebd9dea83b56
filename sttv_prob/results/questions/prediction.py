"""Hazards and survival for new covariates."""

from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.curves.basis import Basis
from sttv_prob.data.reading import read_profiles
from sttv_prob.errors import InputError
from sttv_prob.results.record import Record


def checked_given(basis: Basis, given: Any) -> float | None:
    """A time already survived, as a number."""
    if given is None:
        return None
    try:
        (value,) = basis.checked_times(
            np.timedelta64(given) if isinstance(given, timedelta) else given
        )
    except ValueError:
        value = None
    if value is None or isinstance(given, bool | str):
        raise InputError(
            f"`given` must be one time already survived, from 0 to {basis.tau:g}, not {given!r}."
        )
    return float(value)


def cumulative_hazard(
    record: Record, new_data: Any, times: ArrayLike | None, given: Any = None
) -> pd.DataFrame:
    """`Fit.predict_cumulative_hazard`."""
    times, given = record.model.basis.checked_times(times), checked_given(record.model.basis, given)
    covariates, stratum, index = read_profiles(new_data, record.schema)
    beta = record.model.effects(record.theta.gamma, record.baseline.time)
    values = record.baseline.cumulative(beta, covariates, stratum, times, given)
    return pd.DataFrame(values, index, pd.Index(times, name="time"))


def baseline_hazard(record: Record, times: ArrayLike | None, centered: bool) -> pd.DataFrame:
    """`Fit.baseline_cumulative_hazard`."""
    given = None if times is None else record.model.basis.checked_times(times)
    schema, baseline = record.schema, record.baseline
    beta = record.model.effects(record.theta.gamma, baseline.time)
    origin = np.zeros((len(beta), 1))
    covariates = origin if centered else schema.standardise(origin)
    parts = []
    for stratum, labels in enumerate(schema.strata):
        at = baseline.time[baseline.stratum == stratum] if given is None else given
        if len(at):
            values = baseline.cumulative(beta, covariates, np.array([stratum]), at)[0]
            columns = {
                "stratum": ", ".join(labels) or "all",
                "time": at,
                "cumulative_hazard": values,
            }
            parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)
