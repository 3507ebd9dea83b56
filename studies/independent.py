"""Whether covariates of small variance would explain the paper's errors for independent ones."""

import numpy as np

import sttv_prob as sttv
from studies import runner
from studies.paper import GRID, SIZES, TRUTH

LAWS = ("normal", "uniform")


def replicate(law: str, n: int, number: int) -> runner.Arrays:
    """STTV at the K that cross-validation favours, with covariates N(0, 1) or U(0, 1)."""
    rng = np.random.default_rng(runner.seed_of("independent", law, n, number))
    covariates = rng.standard_normal((n, 3)) if law == "normal" else rng.random((n, 3))
    data = sttv.simulate.cohort(n, covariates=covariates, seed=rng)
    fit = sttv.fit(data, time="time", event="event", formula="z1 + z2 + z3", spans=3, tau=3)
    return runner.curves(fit.effects(GRID), "estimate") | {"censored": 1 - data["event"].mean()}


def main() -> None:
    """Run the replicates that are missing, and write the table."""
    options = runner.arguments(__doc__, replicates=100).parse_args()
    keys = [(law, n, k) for law in LAWS for n in SIZES for k in range(options.replicates)]
    cells, rows = runner.run(replicate, keys, options.cache / "independent", options.jobs), []
    for law in LAWS:
        errors = {
            f"n={n}": 100 * sttv.metrics.aise(cells[law, n]["estimate"], TRUTH).mean()
            for n in SIZES
        }
        censored = cells[law, SIZES[-1]]["censored"].mean()
        rows.append({"covariates": law} | errors | {"censored": censored})
    runner.write_table(rows, options.results, "independent")


if __name__ == "__main__":
    main()
