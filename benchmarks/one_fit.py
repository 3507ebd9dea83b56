"""One fit in Python, in a process of its own. Prints its CPU seconds."""

import sys
import warnings
from time import process_time

import numpy as np
import pandas as pd

import sttv_prob as sttv
from sttv_prob.curves.basis import uniform_basis

OURS = {
    "regtv": {"method": "regtv", "spans": 5},
    "sttv": {"method": "sttv", "spans": 5},
    "adaptive": {"method": "adaptive"},
    "sttv, exact engine": {"method": "sttv", "spans": 5, "engine": "exact"},
    "sttv, whole recipe": {"method": "sttv"},
}


def lifelines_seconds(data: pd.DataFrame) -> float:
    """The same model as "regtv", on rows split at each event. The split is not timed."""
    from lifelines import CoxTimeVaryingFitter

    stops = np.unique(data["time"][data["event"] == 1])
    subject, step = np.nonzero(data["time"].to_numpy()[:, None] >= stops)
    covariates = data.drop(columns=["time", "event"]).to_numpy()[subject]
    design = covariates[:, :, None] * uniform_basis(3.0, 5, 3)(stops)[step, None]
    rows = pd.DataFrame(design.reshape(len(step), -1)).rename(columns=str)
    rows["start"], rows["stop"] = np.append(0, stops)[step], stops[step]
    rows["event"] = (data["event"].to_numpy() * data["time"].to_numpy())[subject] == stops[step]
    start = process_time()
    CoxTimeVaryingFitter().fit(rows, event_col="event")
    return process_time() - start


def our_seconds(name: str, data: pd.DataFrame) -> float:
    """The whole call, from the frame to the result with its standard errors."""
    formula = " + ".join(data.columns[2:])
    start = process_time()
    fit = sttv.fit(data, time="time", event="event", formula=formula, progress=False, **OURS[name])
    if not fit.converged:
        raise RuntimeError(f"{name} did not converge")
    return process_time() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    name, cohort = sys.argv[1], pd.read_csv(sys.argv[2])
    print(lifelines_seconds(cohort) if name == "lifelines" else our_seconds(name, cohort))
