"""The paper's theorems by simulation: the rate, normality, and the mass at zero."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import kstest, norm

import sttv_prob as sttv
from sttv_prob.plots.panels import BLUE, GREEN, ORANGE, add_legend
from studies import runner
from studies.paper import GRID, TRUTH

SIZES = (500, 2000, 8000)
# Thresholded straight lines, which lie in the sieve: Theorem 1's first case, with a known theta.
ALPHA = 0.5
THETA = np.array([1.8 - 0.7 * GRID, 0.1 * GRID - 0.15, -0.9 + 0 * GRID])
_LINES = [lambda t, row=row: sttv.soft_threshold(np.interp(t, GRID, row), ALPHA) for row in THETA]
# Times at which to look closely, as (term, index on the grid).
PLACES = {
    "far from zero": (0, 16),
    "constant effect": (2, 33),
    "near the kink": (0, 55),
    "at the kink": (0, 61),
    "inside a zero region": (0, 80),
    "null term": (1, 33),
    "at tau": (2, 99),
}


def replicate(design: str, n: int, number: int) -> runner.Arrays:
    """One fit: of the lines at fixed K and alpha, or of the paper's curves with K growing."""
    seed, options = (
        runner.seed_of("theorems", design, n, number),
        {"time": "time", "event": "event", "tau": 3},
    )
    if design == "lines":
        data = sttv.simulate.cohort(n, _LINES, seed=seed)
        options |= {"spans": 3, "alpha": ALPHA}
    else:
        data = sttv.simulate.cohort(n, seed=seed)
        options |= {"spans": round(3 * (n / 500) ** 0.2)}
    table = sttv.fit(data, formula="z1 + z2 + z3", **options).effects(GRID)
    return runner.curves(table, "estimate", "theta", "se", "lower", "upper")


def rate_rows(cells: dict[Any, runner.Arrays]) -> list[dict[str, Any]]:
    """The AISE at each n, and the slope of its logarithm in log n."""
    rows = []
    for design, truth in (("lines", sttv.soft_threshold(THETA, ALPHA)), ("paper", TRUTH)):
        errors = [100 * sttv.metrics.aise(cells[design, n]["estimate"], truth) for n in SIZES]
        for name, average in (("mean", np.mean), ("median", np.median)):
            values = [average(error) for error in errors]
            by_size = {f"n={n}": value for n, value in zip(SIZES, values, strict=True)}
            slope = np.polyfit(np.log(SIZES), np.log(values), 1)[0]
            rows.append({"curves": design, "AISE": name} | by_size | {"slope": slope})
    return rows


def _standardised(found: runner.Arrays, term: int, at: int) -> np.ndarray:
    return (found["theta"][:, term, at] - THETA[term, at]) / found["se"][:, term, at]


def _predicted_zero(found: runner.Arrays) -> np.ndarray:
    """Theorem 3's mass at zero, from the true theta and the median standard error."""
    return 1 - sum(sttv.sign_probabilities(THETA, np.median(found["se"], axis=0), ALPHA))


def place_rows(found: runner.Arrays, n: int) -> list[dict[str, Any]]:
    """Theorems 2 to 4 at each of `PLACES`."""
    beta, rows = sttv.soft_threshold(THETA, ALPHA), []
    covered = sttv.metrics.coverage(found["lower"], found["upper"], beta, axis=0)
    for place, at in PLACES.items():
        z = _standardised(found, *at)
        rows.append(
            {
                "n": n,
                "place": place,
                "z_mean": z.mean(),
                "z_sd": z.std(ddof=1),
                "ks_p": kstest(z, "norm").pvalue,
                "zero_predicted": _predicted_zero(found)[at],
                "zero_observed": np.mean(found["estimate"] == 0, axis=0)[at],
                "coverage": covered[at],
            }
        )
    return rows


def draw(found: runner.Arrays) -> plt.Figure:
    """Normal quantile plots, and the mass at zero over time."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    places = ("far from zero", "at the kink", "inside a zero region")
    for place, colour in zip(places, (BLUE, GREEN, ORANGE), strict=True):
        z = np.sort(_standardised(found, *PLACES[place]))
        left.plot(norm.ppf((np.arange(len(z)) + 0.5) / len(z)), z, ".", color=colour, label=place)
    left.axline((0, 0), slope=1, color="black", linewidth=0.6)
    left.set(xlabel="normal quantile", ylabel="standardised theta", ylim=(-6, 6), title="Theorem 2")
    right.plot(GRID, _predicted_zero(found)[0], color="black", linestyle="--", label="predicted")
    right.plot(GRID, np.mean(found["estimate"][:, 0] == 0, axis=0), color="black", label="observed")
    right.set(xlabel="time", ylabel="share of exact zeros", title="Theorem 3")
    add_legend(figure)
    return figure


def main() -> None:
    """Run the replicates that are missing, and write the tables and the figure."""
    options = runner.arguments(__doc__, replicates=200).parse_args()
    counts = {"lines": options.replicates, "paper": options.replicates // 2}
    keys = [(design, n, k) for design, count in counts.items() for n in SIZES for k in range(count)]
    cells = runner.run(replicate, keys, options.cache / "theorems", options.jobs)
    runner.write_table(rate_rows(cells), options.results, "rate")
    rows = [row for n in (SIZES[0], SIZES[-1]) for row in place_rows(cells["lines", n], n)]
    runner.write_table(rows, options.results, "theorems")
    options.figures.mkdir(parents=True, exist_ok=True)
    draw(cells["lines", SIZES[-1]]).savefig(options.figures / "theorems.png", dpi=90)


if __name__ == "__main__":
    main()
