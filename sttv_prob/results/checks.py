"""How well a fit describes data: residuals, and the likelihood of held-out rows."""

from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.data.reading import read_outcomes
from sttv_prob.errors import check_choice
from sttv_prob.results.analysis import Analysis


def log_partial_likelihood(analysis: Analysis, new_data: Any) -> float:
    """`Fit.log_partial_likelihood`."""
    study = read_outcomes(new_data, analysis.record.schema, needs_events=False)[0]
    if not study.event.any():
        return 0.0
    record = analysis.record
    return float(analysis.likelihood_of(study).values(record.model, record.theta.gamma).sum())


def residuals(analysis: Analysis, kind: str, data: Any) -> pd.Series | pd.DataFrame:
    """`Fit.residuals`."""
    check_choice("kind", kind, ("martingale", "schoenfeld"))
    (study, frame), record = analysis.training_rows(data), analysis.record
    likelihood, schema = analysis.likelihood_of(study), record.schema
    if kind == "martingale":
        return pd.Series(
            likelihood.martingale(record.model, record.theta.gamma), frame.index, name=kind
        )
    rows, values = likelihood.schoenfeld(record.model, record.theta.gamma)
    time = study.time[rows]
    labels = pd.MultiIndex.from_arrays(
        [frame.index.to_flat_index()[rows], time], names=["row", "time"]
    )
    table = pd.DataFrame(values.T * schema.scale, labels, list(schema.encoding.terms))
    return table.iloc[np.lexsort((rows, time))]
