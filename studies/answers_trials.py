"""Restricted means and median times in real two-arm trials, against Kaplan and Meier's.

It reads a table with the columns trial, time, event and arm, such as the trials that Robert Redd,
Geoffrey Fell and Rifaquat Rahman rebuilt from published curves for the R package kmdata (MIT).
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import sttv_prob as sttv
from studies import runner

SHARES = (0.5, 0.75, 1.0)  # of the time for which both arms are followed, up to the last event


def kaplan_meier(rows: pd.DataFrame, end: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The event times up to ``end``, the survival after each, and each one's Greenwood term."""
    times, failed = np.unique(
        rows["time"][rows["event"] & (rows["time"] <= end)], return_counts=True
    )
    at_risk = len(rows) - np.searchsorted(np.sort(rows["time"]), times)
    greenwood = failed / (at_risk * np.maximum(at_risk - failed, 1))
    return times, np.cumprod(1 - failed / at_risk), greenwood


def kaplan_meier_area(rows: pd.DataFrame, end: float) -> tuple[float, float]:
    """The restricted mean, and its variance."""
    times, alive, greenwood = kaplan_meier(rows, end)
    areas = alive * np.diff(times, append=end)
    return times.min(initial=end) + areas.sum(), np.cumsum(areas[::-1])[::-1] ** 2 @ greenwood


def kaplan_meier_median(rows: pd.DataFrame) -> tuple[float, float]:
    """The median, and the standard error that its Brookmeyer–Crowley limits imply; or NaN."""
    times, alive, greenwood = kaplan_meier(rows, np.inf)
    reach = 1.96 * alive * np.sqrt(np.cumsum(greenwood))
    lower, median, upper = (
        times[below.argmax()] if below.any() else np.nan
        for below in (alive + side * reach <= 0.5 + 1e-12 for side in (-1, 0, 1))
    )
    return median, (median - lower if np.isnan(upper) else (upper - lower) / 2) / 1.96


def compare(trial: pd.DataFrame) -> list[dict[str, object]]:
    """The gap in Kaplan–Meier standard errors, and the ratio of standard errors."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sttv.SttvWarning)  # every trial counts
        fit = sttv.fit(
            trial, time="time", event="event", formula="C(arm)", method="adaptive", progress=False
        )
        ends = np.array(SHARES) * min(fit.tau, trial.groupby("arm")["time"].max().min())
        found = {
            curves: fit.marginal("arm", ends, curves=curves) for curves in ("smooth", "fitted")
        }
        medians = found["smooth"].quantiles().query("measure == 'quantile'")
    rows = []
    for row in medians.itertuples():
        median, se = kaplan_meier_median(trial[trial["arm"] == row.level])
        se = se or np.nan  # one tied step may span the whole interval
        rows.append(
            {
                "quantity": "median of an arm",
                "curves": "smooth",
                "gap": (row.estimate - median) / se,
            }
            | {"ratio": row.se / se, "alone": np.isnan(median) != np.isnan(row.estimate)}
        )
    for curves, marginal in found.items():
        means = marginal.differences.query("measure == 'restricted_mean'")
        for share, row in zip(SHARES, means.itertuples(), strict=True):
            (one, a), (other, b) = (
                kaplan_meier_area(trial[trial["arm"] == arm], row.time)
                for arm in (row.level, row.reference)
            )
            se = (a + b) ** 0.5
            gap = (row.estimate - (one - other)) / se
            quantity = f"restricted mean difference, at {share:.0%} of follow-up"
            rows.append({"quantity": quantity, "curves": curves, "gap": gap, "ratio": row.se / se})
    return rows


def main() -> None:
    """Compare in every trial, and write the summary."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", type=Path)
    parser.add_argument("--results", type=Path, default=runner.RESULTS)
    options = parser.parse_args()
    trials = pd.read_csv(options.trials).astype({"event": bool})
    found = pd.DataFrame([row for _, trial in trials.groupby("trial") for row in compare(trial)])
    rows = [
        {"quantity": quantity, "curves": curves, "compared": part["gap"].count()}
        | {"rms_gap": np.mean(part["gap"] ** 2) ** 0.5, "largest_gap": part["gap"].abs().max()}
        | {"median_se_ratio": part["ratio"].median()}
        for (quantity, curves), part in found.groupby(["quantity", "curves"], sort=False)
    ]
    print("medians reached by only one of the two:", found["alone"].sum())
    runner.write_table(rows, options.results, "answers_trials")


if __name__ == "__main__":
    main()
