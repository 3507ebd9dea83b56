"""The adaptive method on sixteen designs, beside mgcv; and the tests and timing on those data."""

import argparse
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sttv_prob as sttv
from studies import runner, timing
from studies.designs import DESIGNS, HELD_OUT, Design

SIZES = (500, 2000)
_PEER_BATCH = 25
_TESTED = 25  # the first replicates also get the tests and the timing, which double their cost


def _cohort(name: str, n: int, number: int) -> pd.DataFrame:
    return DESIGNS[name].draw(n, runner.seed_of("averaging", name, n, number))


def _z_of_sum(data: pd.DataFrame, options: dict[str, Any]) -> float:
    """Cox's z for the treatment's effect among those with the marker."""
    cox = sttv.fit(data, constant=True, **options)
    contrast = np.zeros(cox.gamma.shape)
    contrast[[0, -1], 0] = 1.0
    variance = contrast.ravel() @ cox.covariance @ contrast.ravel()
    return abs(np.sum(contrast * cox.gamma)) / np.sqrt(variance)


def replicate(name: str, n: int, number: int) -> runner.Arrays:
    """The adaptive fit of one data set, with its bands, its tests and its timing."""
    design, data = DESIGNS[name], _cohort(name, n, number)
    options = {"time": "time", "event": "event", "formula": design.formula, "tau": design.tau}
    fit = sttv.fit(data, method="adaptive", progress=False, **options)
    found = runner.curves(fit.effects(design.grid), "estimate", "lower", "upper")
    band = runner.curves(fit.effects(design.grid, simultaneous=True), "lower", "upper")
    found |= {
        "band_holds": np.all((band["lower"] <= design.truth) & (design.truth <= band["upper"]), 1),
        "converged": fit.converged,
        "censored": 1 - data["event"].mean(),
        "z_of_sum": _z_of_sum(data, options) if name == "interaction" else 0.0,
    }
    if number < _TESTED:
        found["p_values"] = fit.tests()[["p_no_effect", "p_constant"]].to_numpy()
        found |= timing.measure(fit)
    return found


def peer_batch(name: str, n: int, batch: int) -> runner.Arrays:
    """mgcv's curves on a run of the same data sets. R is slow to start, hence the batches."""
    with tempfile.TemporaryDirectory() as folder:
        numbers = range(batch * _PEER_BATCH, (batch + 1) * _PEER_BATCH)
        paths = [Path(folder, f"{number}.csv") for number in numbers]
        for number, path in zip(numbers, paths, strict=True):
            _cohort(name, n, number).to_csv(path, index=False)
        command = ["Rscript", runner.ROOT / "mgcv_peer.R", str(DESIGNS[name].tau), *paths]
        subprocess.run(command, check=True, capture_output=True)
        return {"estimate": [pd.read_csv(f"{path}.out").to_numpy().T for path in paths]}


def _share(hit: np.ndarray, among: np.ndarray) -> float:
    """The mean, over the terms that have such times, of the share of those times."""
    shares = [hit[:, term, times].mean() for term, times in enumerate(among) if times.any()]
    return float(np.mean(shares)) if shares else np.nan


def accuracy_row(design: Design, found: runner.Arrays, peer: float) -> dict[str, Any]:
    """Errors × 100, zeros found, and coverage. A measure that the design lacks is left empty.

    ``peer`` is mgcv's error on the same data sets.
    """
    truth, estimate = design.truth, found["estimate"]
    zero, aise = truth == 0, 100 * sttv.metrics.aise(estimate, truth)
    covered = (found["lower"] <= truth) & (truth <= found["upper"])
    null = zero.all(axis=1)
    row = {"replicates": len(aise), "censored": found["censored"].mean(), "aise": aise.mean()}
    row["aise_mcse"] = aise.std(ddof=1) / np.sqrt(len(aise))
    row |= {"mgcv_aise": peer, "ratio": aise.mean() / peer}
    return row | {
        "zeros_found": _share(estimate == 0, zero),
        "nonzero_kept": _share(estimate != 0, ~zero),
        "null_all_zero": (estimate[:, null] == 0).all(axis=2).mean() if null.any() else np.nan,
        "coverage_nonzero": _share(covered, ~zero),
        "coverage_zero": _share(covered, zero),
        "simultaneous": found["band_holds"].mean(),
        "converged": found["converged"].mean(),
    }


def erasure_rows(found: dict[runner.Key, runner.Arrays]) -> list[dict[str, Any]]:
    """How often the interaction's sum is zero throughout, by how plain it is to Cox."""
    rows = []
    for n in SIZES:
        estimate, z = (found["interaction", n][name] for name in ("estimate", "z_of_sum"))
        erased = ~(estimate[:, 0] + estimate[:, -1]).any(axis=1)
        for level, least in ((0.05, 1.96), (0.01, 2.576)):
            counts = {"data_sets": np.sum(z > least), "erased": np.sum(erased[z > least])}
            rows.append({"n": n, "cox_p_below": level} | counts)
    return rows


def rejection_rows(design: Design, found: runner.Arrays) -> list[dict[str, Any]]:
    """How often each test rejects at 5%, and whether its null hypothesis is true."""
    nulls = {"no effect": ~design.truth.any(axis=1), "constant": np.ptp(design.truth, axis=1) == 0}
    rejected = (found["p_values"] < 0.05).mean(axis=0)
    return [
        {
            "term": f"z{term + 1}",
            "test": test,
            "null_true": true,
            "rejected": rejected[term, column],
        }
        for column, (test, holds) in enumerate(nulls.items())
        for term, true in enumerate(holds)
    ]


def _peer_errors(cells: list[runner.Key], options: argparse.Namespace) -> dict[runner.Key, float]:
    """mgcv's, which the seeds fix: so those in the stored table serve, unless asked for anew."""
    if not options.mgcv:
        stored = pd.read_csv(runner.RESULTS / "adaptive.csv", index_col=["design", "n"])
        return stored["mgcv_aise"].where(stored["replicates"] == options.replicates).to_dict()
    batches = range(-(-options.replicates // _PEER_BATCH))
    keys, errors = [(*cell, batch) for cell in cells for batch in batches], {}
    for cell, found in runner.run(peer_batch, keys, options.cache / "mgcv", options.jobs).items():
        curves = np.concatenate(found["estimate"])[: options.replicates]
        errors[cell] = 100 * sttv.metrics.aise(curves, DESIGNS[cell[0]].truth).mean()
    return errors


def main() -> None:
    """Run the replicates that are missing, and write the tables."""
    parser = runner.arguments(__doc__, replicates=50)
    parser.add_argument("--mgcv", action="store_true", help="run mgcv again; it needs R")
    parser.add_argument("--designs", nargs="+", default=list(DESIGNS))
    options = parser.parse_args()
    cells = [(name, n) for name in options.designs for n in SIZES]
    keys = [(*cell, number) for cell in cells for number in range(options.replicates)]
    found = runner.run(replicate, keys, options.cache / "adaptive", options.jobs)
    peers = _peer_errors(cells, options)
    accuracy, rejections, timings = [], [], []
    for name, n in cells:
        labels, design = {"design": name, "n": n}, DESIGNS[name]
        row = accuracy_row(design, found[name, n], peers.get((name, n), np.nan))
        accuracy.append(labels | {"held_out": name in HELD_OUT} | row)
        rejections += [labels | row for row in rejection_rows(design, found[name, n])]
        timings += [labels | row for row in timing.rows(design.curves, design.tau, found[name, n])]
    if "interaction" in options.designs:
        runner.write_table(erasure_rows(found), options.results, "erasure")
    runner.write_table(timings, options.results, "timing")
    runner.write_table(timing.calibration(found), options.results, "timing_calibration")
    runner.write_table(accuracy, options.results, "adaptive")
    runner.write_table(rejections, options.results, "tests")


if __name__ == "__main__":
    main()
