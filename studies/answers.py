"""How often 95% intervals for contrasts and absolute risks hold the truth, when effects vary.

For the risks, a treatment that is given more often at high x harms at first and then helps, and
x's own effect fades. A second cause competes. In the clustered design each subject has a twin who
shares their covariates and most of their luck, which leaves the true curves as they are.
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import sttv_prob as sttv
from studies import runner
from studies.designs import DESIGNS

TIMES, TAU, RATES = np.array([0.5, 1.5, 2.5]), 3.0, (0.35, 0.15)
RISKS = [("independent", 500), ("independent", 2000), ("clustered", 500)]
CONTRASTS = [(design, n) for design in ("trial-early-harm", "trial-waning") for n in (500, 2000)]
# The smooth curves are the same for every method, so the quickest is fitted.
QUICK = {"time": "time", "tau": TAU, "method": "regtv", "spans": 1, "progress": False}
TREATED = {"arm": 1, "x": 0.5}
_EDGES = np.linspace(0, TAU, 601)
_MIDDLES, _WIDTH = (_EDGES[1:] + _EDGES[:-1]) / 2, TAU / 600
_TWINS = 0.8  # the correlation of their normal scores


def hazards(arm: np.ndarray, x: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Shape (causes, people, times)."""
    arm, x = np.reshape(arm, (-1, 1)), np.reshape(x, (-1, 1))
    first = arm * (1.2 * np.exp(-t / 0.6) - 0.7) + x * 0.8 * np.maximum(1 - t / 2, 0)
    second = arm * 0.2 * t - 0.3 * x
    return np.array([RATES[0] * np.exp(first), RATES[1] * np.exp(second)])


def _true_risks(arm: int, x: np.ndarray) -> dict[str, np.ndarray]:
    """Each (people, times), by the midpoint rule. Survival is under the first cause alone."""
    steps, at = hazards(arm, x, _MIDDLES) * _WIDTH, np.round(TIMES / _WIDTH).astype(int) - 1
    halfway = np.cumsum(steps, axis=-1) - steps / 2
    return {
        "survival": np.exp(-np.cumsum(steps[0], axis=-1))[:, at],
        "restricted_mean": np.cumsum(np.exp(-halfway[0]) * _WIDTH, axis=-1)[:, at],
        "incidence": np.cumsum(np.exp(-halfway.sum(axis=0)) * steps[0], axis=-1)[:, at],
    }


@cache
def truth() -> dict[str, np.ndarray]:
    """Each quantity at `TIMES`. Averages over x are by Gauss–Hermite quadrature."""
    x, weight = np.polynomial.hermite_e.hermegauss(40)
    untreated, treated = (_true_risks(arm, x) for arm in (0, 1))
    gain = {name: weight @ (treated[name] - untreated[name]) / weight.sum() for name in treated}
    person = _true_risks(TREATED["arm"], np.array([TREATED["x"]]))
    return {
        "survival": person["survival"][0],
        "survival difference": gain["survival"],
        "restricted mean difference": gain["restricted_mean"],
        "incidence": person["incidence"][0],
        "incidence difference": gain["incidence"],
    }


def cohort(design: str, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """One data set."""
    family = np.arange(n) // (2 if design == "clustered" else 1)
    x = rng.standard_normal(n)[family]
    arm = (rng.random(n)[family] < expit(0.5 * x)).astype(int)
    shared, own = rng.standard_normal((2, 2, n))
    luck = -np.log(ndtr(_TWINS**0.5 * shared[:, family] + (1 - _TWINS) ** 0.5 * own))
    reached = np.pad(
        np.cumsum(hazards(arm, x, _MIDDLES) * _WIDTH, axis=-1), ((0, 0), (0, 0), (1, 0))
    )
    first, second = (
        np.array(
            [np.interp(e, curve, _EDGES, right=np.inf) for e, curve in zip(*cause, strict=True)]
        )
        for cause in zip(luck, reached, strict=True)
    )
    time = np.minimum.reduce([first, second, rng.uniform(0, 10, n), np.full(n, TAU)])
    outcome = {"time": time, "first": time == first, "second": time == second}
    return pd.DataFrame(outcome | {"arm": arm, "x": x, "family": family})


def replicate(design: str, n: int, number: int) -> runner.Arrays:
    """Each quantity's estimate, lower and upper end, as (times, 3)."""
    data = cohort(design, n, np.random.default_rng(runner.seed_of("answers", design, n, number)))
    options = QUICK | {"formula": "arm + x"}
    cluster = "family" if design == "clustered" else None
    fits = {
        name: sttv.fit(data, event=name, cluster=cluster, **options) for name in ("first", "second")
    }
    fit, risks, person = fits["first"], sttv.competing_risks(fits), pd.DataFrame([TREATED])
    differences = fit.marginal("arm", TIMES).differences
    tables = {
        "survival": fit.survival(person, TIMES),
        "survival difference": differences[differences["measure"] == "survival"],
        "restricted mean difference": differences[differences["measure"] == "restricted_mean"],
        "incidence": risks.incidence(person, TIMES)[: len(TIMES)],
        "incidence difference": risks.marginal("arm", TIMES).differences[: len(TIMES)],
    }
    return {name: t[["estimate", "lower", "upper"]].to_numpy() for name, t in tables.items()}


def contrast_replicate(design: str, n: int, number: int) -> runner.Arrays:
    """The same for the log hazard ratio of a design's first term."""
    data = DESIGNS[design].draw(n, runner.seed_of("contrast", design, n, number))
    fit = sttv.fit(data, event="event", formula=DESIGNS[design].formula, **QUICK)
    table = fit.contrast({"z1": 1}, {"z1": 0}, TIMES)
    return {"contrast": np.log(table[["hazard_ratio", "lower", "upper"]].to_numpy())}


def summarise(cell: runner.Key, name: str, found: np.ndarray, true: np.ndarray) -> list[dict]:
    """A row for each time."""
    estimate, lower, upper = np.moveaxis(found, -1, 0)
    covered, count = ((lower <= true) & (true <= upper)).mean(axis=0), len(found)
    return [
        {"design": cell[0], "n": cell[1], "quantity": name, "time": time, "replicates": count}
        | {"coverage": share, "monte_carlo_error": (share * (1 - share) / count) ** 0.5}
        | {"bias_in_sds": error.mean() / error.std()}
        for time, share, error in zip(TIMES, covered, (estimate - true).T, strict=True)
    ]


def main() -> None:
    """Run the replicates that are missing, and write the table."""
    options, rows = runner.arguments(__doc__, replicates=420).parse_args(), []
    count, folder = options.replicates, options.cache / "answers"
    keys = [(*cell, k) for cell in CONTRASTS for k in range(count)]
    for cell, found in runner.run(contrast_replicate, keys, folder, options.jobs).items():
        true = sttv.simulate.true_effects(TIMES, DESIGNS[cell[0]].curves)["z1"].to_numpy()
        rows += summarise(cell, "contrast", found["contrast"], true)
    keys = [(*cell, k) for cell in RISKS for k in range(count)]
    for cell, found in runner.run(replicate, keys, folder, options.jobs).items():
        rows += [
            row
            for name, true in truth().items()
            for row in summarise(cell, name, found[name], true)
        ]
    runner.write_table(rows, options.results, "answers")


if __name__ == "__main__":
    main()
