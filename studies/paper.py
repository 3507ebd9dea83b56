"""The paper's simulation study, with its recipe, cross-validation included."""

from typing import Any

import numpy as np

import sttv_prob as sttv
from sttv_prob import metrics
from studies import runner

GRID = np.linspace(0, 3, 100)
TRUTH = sttv.simulate.true_effects(GRID).to_numpy().T
COVARIANCES, SIZES = ("independent", "ar1", "compound"), (500, 2000, 5000)
METHODS = ("sttv", "regtv")


def replicate(
    covariance: str, n: int, method: str, number: int, spans: int | None = None
) -> runner.Arrays:
    """One method on one data set. The methods share their data sets."""
    seed = runner.seed_of("paper", covariance, n, number)
    data = sttv.simulate.cohort(n, covariance=covariance, seed=seed)
    fit = sttv.fit(
        data,
        time="time",
        event="event",
        formula="z1 + z2 + z3",
        method=method,
        spans=spans,
        tau=3,
        progress=False,
    )
    facts = {"spans": fit.spans, "converged": fit.converged, "censored": 1 - data["event"].mean()}
    return runner.curves(fit.effects(GRID), "estimate", "lower", "upper") | facts


def _spread(name: str, values: np.ndarray) -> dict[str, float]:
    sd = values.std(ddof=1)
    return {name: values.mean(), f"{name}_sd": sd, f"{name}_mcse": sd / np.sqrt(len(values))}


def accuracy_row(found: runner.Arrays) -> dict[str, Any]:
    """A row of the paper's Table 1: errors × 100."""
    ise, aise = (100 * measure(found["estimate"], TRUTH) for measure in (metrics.ise, metrics.aise))
    row = {"replicates": len(ise)}
    for term in range(3):
        row |= _spread(f"ise{term + 1}", ise[:, term])
    row |= _spread("aise", aise) | {"aise_median": np.median(aise)}
    body = metrics.aise(found["estimate"][..., GRID <= 2.5], TRUTH[:, GRID <= 2.5])
    row["aise_to_2.5"] = 100 * body.mean()
    facts = {name: found[name].mean() for name in ("converged", "censored")}
    return row | facts | {"spans_median": np.median(found["spans"])}


def detection_rows(found: runner.Arrays) -> list[dict[str, Any]]:
    """Three rows of the paper's Table 2, with the coverage."""
    estimate, interval = found["estimate"], (found["lower"], found["upper"])
    shares = {
        "etpr": metrics.etpr(estimate, TRUTH),
        "etnr": metrics.etnr(estimate, TRUTH),
        "itpr": metrics.itpr(*interval, TRUTH),
        "itnr": metrics.itnr(*interval, TRUTH),
        "coverage": metrics.coverage(*interval, TRUTH),
    }
    rows = []
    for term in range(3):
        row = {"term": f"z{term + 1}", "replicates": len(estimate)}
        for name, values in shares.items():
            row |= _spread(name, values[:, term]) | {f"{name}_median": np.median(values[:, term])}
        rows.append(row)
    return rows


def main() -> None:
    """Run the replicates that are missing, and write the tables."""
    parser = runner.arguments(__doc__, replicates=200)
    parser.add_argument("--others", type=int, default=50, help="replicates other than for AR(1)")
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    parser.add_argument("--methods", nargs="+", default=METHODS)
    options = parser.parse_args()
    keys = [
        (covariance, n, method, number)
        for covariance in COVARIANCES
        for n in options.sizes
        for method in options.methods
        for number in range(options.replicates if covariance == "ar1" else options.others)
    ]
    cells = runner.run(replicate, keys, options.cache / "paper", options.jobs)
    accuracy, detection = [], []
    for cell, found in cells.items():
        labels = dict(zip(("covariance", "n", "method"), cell, strict=True))
        accuracy.append(labels | accuracy_row(found))
        detection += [labels | row for row in detection_rows(found)]
    runner.write_table(accuracy, options.results, "paper_table1")
    runner.write_table(detection, options.results, "paper_table2")


if __name__ == "__main__":
    main()
