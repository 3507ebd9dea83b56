"""Posterior bands beside sandwich intervals with both breads, over repeated data sets."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sttv_prob as sttv
from studies import runner
from studies.paper import GRID, TRUTH

_OPTIONS = {"time": "time", "event": "event", "formula": "z1 + z2 + z3", "tau": 3}
# Coverage over many data sets needs fewer draws than one analysis does.
_EFFORT: dict[str, dict[str, Any]] = {
    "sttv": {},
    "adaptive": {"chains": 2, "warmup": 200, "draws": 300},
}
# Where z1 stops, z2 starts and z3 stops, and the side of its zero region that each time is.
_BOUNDARIES = (("z1", "start", np.sqrt(3)), ("z2", "end", 1.0), ("z3", "start", 2.0))


def _boundary_intervals(posterior: Any) -> list[list[float]]:
    """The interval for each boundary from its term's longest zero region; NaN if it has none."""
    regions, intervals = posterior.zero_regions(), []
    for term, side, _ in _BOUNDARIES:
        own = regions[regions["term"] == term]
        ends = [f"{side}_lower", f"{side}_upper"]
        longest = own.loc[(own["end"] - own["start"]).idxmax(), ends] if len(own) else [np.nan] * 2
        intervals.append(list(longest))
    return intervals


def replicate(method: str, n: int, number: int) -> runner.Arrays:
    """One data set's intervals of each kind."""
    data = sttv.simulate.cohort(n, seed=runner.seed_of("posterior", n, number))
    options = _OPTIONS | {"method": method, "spans": 3 if method == "sttv" else None}
    fit = sttv.fit(data, **options)
    posterior = sttv.sample(fit, seed=number, progress=False, **_EFFORT[method])
    results = {"sandwich": fit, "posterior": posterior}
    if method == "sttv":
        results["sandwich, observed bread"] = sttv.fit(data, variance="observed", **options)
    return {
        kind: list(runner.curves(result.effects(GRID), "lower", "upper").values())
        for kind, result in results.items()
    } | {"boundaries": _boundary_intervals(posterior)}


def boundary_row(found: runner.Arrays) -> dict[str, Any]:
    """How often the boundaries are held. One without an interval counts as missed."""
    lower, upper = np.moveaxis(found["boundaries"], -1, 0)
    truth = np.array([time for *_, time in _BOUNDARIES])
    held = ((lower <= truth) & (truth <= upper)).mean(axis=1)
    return {
        "replicates": len(held),
        "boundary_coverage": held.mean(),
        "coverage_mcse": held.std(ddof=1) / np.sqrt(len(held)),
        "reported": np.isfinite(lower).mean(),
        "median_width": np.nanmedian(upper - lower),
    }


def interval_rows(found: runner.Arrays) -> list[dict[str, Any]]:
    """Coverage and width for each kind of interval."""
    rows, reference = [], np.diff(found["sandwich"], axis=1)[:, 0]
    for kind in ("sandwich", "sandwich, observed bread", "posterior"):
        if kind in found:
            lower, upper = found[kind].swapaxes(0, 1)
            covered = (lower <= TRUTH) & (upper >= TRUTH)
            rows.append(
                {
                    "interval": kind,
                    "replicates": len(lower),
                    "coverage_nonzero": covered[:, TRUTH != 0].mean(),
                    "coverage_zero": covered[:, TRUTH == 0].mean(),
                    "coverage_mcse": covered.mean(axis=(1, 2)).std(ddof=1) / np.sqrt(len(lower)),
                    "median_width": np.median(upper - lower),
                    "width_ratio": np.median(
                        (upper - lower)[reference > 0] / reference[reference > 0]
                    ),
                }
            )
    return rows


def _write(rows: list[dict[str, Any]], folder: Path, name: str) -> None:
    """Write these rows, and keep the table's rows for the methods that were not run."""
    path, run = folder / f"{name}.csv", {row["method"] for row in rows}
    old = pd.read_csv(path).to_dict("records") if path.exists() else []
    runner.write_table([row for row in old if row["method"] not in run] + rows, folder, name)


def main() -> None:
    """Run the replicates that are missing, and write the tables."""
    parser = runner.arguments(__doc__, replicates=100)
    parser.add_argument("--methods", nargs="+", choices=list(_EFFORT), default=list(_EFFORT))
    options = parser.parse_args()
    counts = {("sttv", 500): 2, ("sttv", 2000): 4, ("adaptive", 500): 1, ("adaptive", 2000): 1}
    keys = [
        (method, n, number)
        for (method, n), part in counts.items()
        for number in range(options.replicates // part)
        if method in options.methods
    ]
    intervals, boundaries = [], []
    for (method, n), found in runner.run(
        replicate, keys, options.cache / "posterior", options.jobs
    ).items():
        labels = {"method": method, "n": n}
        intervals += [labels | row for row in interval_rows(found)]
        boundaries.append(labels | boundary_row(found))
    _write(intervals, options.results, "posterior")
    _write(boundaries, options.results, "sampler")


if __name__ == "__main__":
    main()
