"""Hazards and survival for new covariates."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.data.reading import read_profiles
from sttv_prob.results.figures import backdrop, plot_times
from sttv_prob.results.record import Record


def cumulative_hazard(record: Record, new_data: Any, times: ArrayLike | None) -> pd.DataFrame:
    """`Fit.predict_cumulative_hazard`."""
    times = record.model.basis.checked_times(times)
    covariates, stratum, index = read_profiles(new_data, record.schema)
    beta = record.model.effects(record.theta.gamma, record.baseline.time)
    values = record.baseline.cumulative(beta, covariates, stratum, times)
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


def survival_figure(record: Record, new_data: Any) -> Any:
    """`Fit.plot_survival`."""
    from sttv_prob.plots.survival import plot_survival

    hazard = cumulative_hazard(record, new_data, plot_times(record))
    return plot_survival(backdrop(record), np.exp(-hazard))
