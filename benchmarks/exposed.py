"""A cohort followed for 730 days, in which each exposure reaches a third and raises the risk."""

from typing import Any

import numpy as np
import pandas as pd

DAYS, _HAZARD, _PEAK = 730, 6e-5, 2.5


def cohort(n: int, constant: int, onsets: int, whole_days: bool, seed: Any) -> pd.DataFrame:
    """Drawn by thinning. Each effect falls from `_PEAK` to nothing at 120 days."""
    rng = np.random.default_rng(seed)
    covariates = rng.normal(size=(constant, n))
    onset = np.where(rng.random((onsets, n)) < 1 / 3, rng.uniform(0, DAYS, (onsets, n)), np.nan)
    onset = np.floor(onset) if whole_days else onset
    ceiling = _PEAK * np.isfinite(onset).sum(axis=0)
    rate = _HAZARD * np.exp(0.1 * covariates.sum(axis=0) + ceiling)
    time, event, followed = np.zeros(n), np.zeros(n, dtype=int), np.arange(n)
    while len(followed):
        time[followed] += rng.exponential(1 / rate[followed])
        followed = followed[time[followed] < DAYS]
        lag = np.where((since := time[followed] - onset[:, followed]) > 0, since, np.inf)
        effect = _PEAK * np.maximum(1 - np.log1p(lag / 3) / np.log(41), 0).sum(axis=0)
        event[followed] = rng.random(len(followed)) < np.exp(effect - ceiling[followed])
        followed = followed[event[followed] == 0]
    time = np.minimum(np.ceil(time) if whole_days else time, DAYS)
    columns = {f"z{j}": values for j, values in enumerate(covariates)}
    return pd.DataFrame(
        {"time": time, "event": event} | columns | {f"onset{k}": at for k, at in enumerate(onset)}
    )


def model(columns: Any) -> dict[str, Any]:
    """The arguments of `fit`: a curve for each onset, and a constant for each other column."""
    constant = [name for name in columns if name.startswith("z")]
    lags = [f"since({name})" for name in columns if name.startswith("onset")]
    formula = " + ".join(lags + constant)
    return {"time": "time", "event": "event", "formula": formula, "constant": constant}
