"""Hazards and survival for new covariates."""

from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.arrays import Floats
from sttv_prob.data.reading import read_profiles
from sttv_prob.frequentist.record import Record


def cumulative_hazard(record: Record, new_data: Any, times: Floats) -> pd.DataFrame:
    """`Fit.predict_cumulative_hazard`."""
    covariates, stratum, index = read_profiles(new_data, record.schema)
    beta = record.model.effects(record.theta.gamma, record.baseline.time)
    values = record.baseline.cumulative(beta, covariates, stratum, times)
    return pd.DataFrame(values, index, pd.Index(times, name="time"))


def baseline_hazard(record: Record, times: Floats | None, centered: bool) -> pd.DataFrame:
    """`Fit.baseline_cumulative_hazard`."""
    schema, baseline = record.schema, record.baseline
    beta = record.model.effects(record.theta.gamma, baseline.time)
    origin = np.zeros((len(beta), 1))
    covariates = origin if centered else schema.standardise(origin)
    parts = []
    for stratum, labels in enumerate(schema.strata):
        at = baseline.time[baseline.stratum == stratum] if times is None else times
        if len(at):
            values = baseline.cumulative(beta, covariates, np.array([stratum]), at)[0]
            columns = {
                "stratum": ", ".join(labels) or "all",
                "time": at,
                "cumulative_hazard": values,
            }
            parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)
