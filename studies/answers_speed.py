"""The CPU time of a first `marginal` on 100,000 subjects, beside that of the fit."""

import argparse
import resource
import warnings
from pathlib import Path
from time import process_time

import numpy as np

import sttv_prob as sttv
from studies import runner

SUBJECTS, TIMES = 100_000, [0.5, 1.0, 2.0, 2.9]
CURVES = {"arm": lambda t: -0.8 * np.maximum(1 - t / 2, 0), "x": lambda t: 0.8 - 0.3 * t, "z": 0.2}
MODELS = {
    "constant": {"constant": True},
    "adaptive": {"method": "adaptive"},
    "sttv, 3 spans": {"spans": 3},
    "regtv, 3 spans": {"method": "regtv", "spans": 3},
    "adaptive, clusters of 5": {"method": "adaptive", "cluster": "family"},
}


def main() -> None:
    """Time each model once. The peak is that of the process so far, on Linux."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=runner.RESULTS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", sttv.SttvWarning)
    rng, rows = np.random.default_rng(0), []
    covariates = np.column_stack([rng.integers(0, 2, SUBJECTS), rng.normal(size=(SUBJECTS, 2))])
    data = sttv.simulate.cohort(SUBJECTS, CURVES, covariates=covariates, seed=rng)
    data["family"] = np.arange(SUBJECTS) // 5
    for name, model in MODELS.items():
        start = process_time()
        fit = sttv.fit(
            data, time="time", event="event", formula="arm + x + z", progress=False, **model
        )
        fitted = process_time()
        fit.marginal("arm", TIMES)
        seconds = {"fit_seconds": fitted - start, "marginal_seconds": process_time() - fitted}
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        rows.append({"model": name} | seconds | {"peak_mb": peak})
    runner.write_table(rows, options.results, "answers_speed")


if __name__ == "__main__":
    main()
