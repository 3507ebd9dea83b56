"""Posterior bands beside sandwich intervals with both breads, over repeated data sets."""

from typing import Any

import numpy as np

import sttv_prob as sttv
from studies import runner
from studies.paper import GRID, TRUTH

_OPTIONS = {"time": "time", "event": "event", "formula": "z1 + z2 + z3", "tau": 3}
# Where z1 stops, z2 starts and z3 stops, and the side of its zero region that each time is.
_BOUNDARIES = (("z1", "start", np.sqrt(3)), ("z2", "end", 1.0), ("z3", "start", 2.0))


def _boundary_held(posterior: Any) -> list[bool]:
    """Whether the interval from each term's longest zero region holds the true boundary."""
    regions, held = posterior.zero_regions(), []
    for term, side, truth in _BOUNDARIES:
        own = regions[regions["term"] == term]
        longest = own.loc[(own["end"] - own["start"]).idxmax()] if len(own) else None
        held.append(
            longest is not None and longest[f"{side}_lower"] <= truth <= longest[f"{side}_upper"]
        )
    return held


def replicate(method: str, n: int, number: int) -> runner.Arrays:
    """One data set's intervals of each kind, and the health of its sampler at default settings."""
    data = sttv.simulate.cohort(n, seed=runner.seed_of("posterior", n, number))
    options = _OPTIONS | {"method": method, "spans": 3 if method == "sttv" else None}
    fit = sttv.fit(data, **options)
    posterior = sttv.sample(fit, seed=number, progress=False)
    results = {"sandwich": fit, "posterior": posterior}
    if method == "sttv":
        results["sandwich, observed bread"] = sttv.fit(data, variance="observed", **options)
    table = posterior.diagnostics()
    return {
        kind: list(runner.curves(result.effects(GRID), "lower", "upper").values())
        for kind, result in results.items()
    } | {
        "healthy": table["r_hat"].max() <= 1.01
        and table["ess_bulk"].min() >= 400
        and not table["divergences"].any(),
        "warned": bool(posterior.warnings),
        "draws": posterior.idata.posterior.sizes["draw"],
        "error": posterior.likelihood_check.error,
        "boundary": _boundary_held(posterior),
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


def main() -> None:
    """Run the replicates that are missing, and write the tables."""
    options = runner.arguments(__doc__, replicates=50).parse_args()
    counts = {("sttv", 500): 1, ("sttv", 2000): 2, ("adaptive", 500): 2}
    keys = [(*cell, k) for cell, part in counts.items() for k in range(options.replicates // part)]
    intervals, health = [], []
    for (method, n), found in runner.run(
        replicate, keys, options.cache / "posterior", options.jobs
    ).items():
        labels = {"method": method, "n": n}
        intervals += [labels | row for row in interval_rows(found)]
        health.append(
            labels
            | {"replicates": len(found["draws"])}
            | {name: found[name].mean() for name in ("healthy", "warned")}
            | {"extended": np.mean(found["draws"] > 1000), "largest_error": found["error"].max()}
            | {"boundary_coverage": found["boundary"].mean()}
        )
    runner.write_table(intervals, options.results, "posterior")
    runner.write_table(health, options.results, "sampler")


if __name__ == "__main__":
    main()
