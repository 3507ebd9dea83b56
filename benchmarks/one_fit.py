"""One fit in Python, in a process of its own. Prints its CPU seconds."""

import sys
import tempfile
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
    "constant": {"constant": True},
    "one varying": {"method": "sttv", "spans": 5},
    "tests": {"method": "regtv", "spans": 5},
    "save": {"method": "regtv", "spans": 5},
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
    """The whole call, from the frame to the result; or else what follows such a call."""
    terms = list(data.columns[2:])
    options = OURS[name] | ({"constant": terms[1:]} if name == "one varying" else {})
    model = {"time": "time", "event": "event", "formula": " + ".join(terms)}
    start = process_time()
    fit = sttv.fit(data, **model, progress=False, **options)
    if not fit.converged:
        raise RuntimeError(f"{name} did not converge")
    if name in ("tests", "save"):
        with tempfile.TemporaryDirectory() as folder:
            start = process_time()
            fit.tests() if name == "tests" else fit.save(f"{folder}/fit.sttv")
    return process_time() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    name, cohort = sys.argv[1], pd.read_pickle(sys.argv[2])
    print(lifelines_seconds(cohort) if name == "lifelines" else our_seconds(name, cohort))
