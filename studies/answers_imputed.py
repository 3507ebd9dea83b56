"""How often pooled intervals hold the truth, with 30% of a confounder missing at random.

A treatment is given more often at high x. Its effect fades to nothing by time 1.5, and x's own by
time 3. x is more often missing in the treated and in those who had the event. It is drawn from a
Bayesian linear regression on the treatment and the outcome.
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

import sttv_prob as sttv
from studies import runner

SUBJECTS, IMPUTATIONS, END, RATE = 800, 5, 1.5, 0.5
TIMES = np.array([0.3, 1.0, 2.2])
CURVES = {"arm": lambda t: -1.2 * np.maximum(1 - t / END, 0), "x": lambda t: 0.9 - 0.3 * t}
# The smooth curves are the same for every method, so the quickest is fitted.
MODEL = {"time": "time", "event": "event", "formula": "arm + x", "tau": 3.0, "progress": False}
MODEL |= {"method": "regtv", "spans": 1}


@cache
def truth() -> dict[str, np.ndarray]:
    """Each quantity at `TIMES`. The average over x is by Gauss–Hermite quadrature."""
    (x, weight), t = np.polynomial.hermite_e.hermegauss(40), (np.arange(3000) + 0.5) / 1000
    hazards = (
        RATE * np.exp(arm * CURVES["arm"](t) + x[:, None] * CURVES["x"](t)) for arm in (0, 1)
    )
    at = np.round(1000 * TIMES).astype(int) - 1
    untreated, treated = (weight @ np.exp(-h.cumsum(axis=1)[:, at] / 1000) for h in hazards)
    found = {f"hazard ratio of {name}": np.exp(curve(TIMES)) for name, curve in CURVES.items()}
    return found | {"survival difference": (treated - untreated) / weight.sum()}


def cohort(rng: np.random.Generator) -> pd.DataFrame:
    """One data set, with its missing values."""
    x = rng.standard_normal(SUBJECTS)
    covariates = np.column_stack([rng.random(SUBJECTS) < expit(0.8 * x), x])
    data = sttv.simulate.cohort(SUBJECTS, CURVES, covariates=covariates, seed=rng)
    missing = rng.random(SUBJECTS) < expit(-1.7 + 0.8 * data["arm"] + 0.7 * data["event"])
    return data.assign(x=data["x"].mask(missing))


def impute(data: pd.DataFrame, with_time: bool, rng: np.random.Generator) -> list[pd.DataFrame]:
    """From the treatment, the event and the Nelson–Aalen hazard; and perhaps from their times."""
    time, event, arm = (data[name].to_numpy(dtype=float) for name in ("time", "event", "arm"))
    order, known = np.argsort(time), data["x"].notna().to_numpy()
    hazard, weighted = np.empty((2, len(time)))
    steps = event[order] / np.arange(len(time), 0, -1)
    hazard[order], weighted[order] = steps.cumsum(), (steps * time[order]).cumsum()
    columns = [np.ones(len(time)), arm, event, hazard]
    if with_time:
        columns += [event * time, weighted, arm * hazard, arm * weighted]
    design, sets = np.column_stack(columns), []
    inverse = np.linalg.inv(design[known].T @ design[known])
    fitted = inverse @ design[known].T @ data["x"][known]
    squares = np.sum((data["x"][known] - design[known] @ fitted) ** 2)
    for _ in range(IMPUTATIONS):
        variance = squares / rng.chisquare(known.sum() - len(fitted))
        drawn = rng.normal(
            design @ rng.multivariate_normal(fitted, variance * inverse), variance**0.5
        )
        sets.append(data.assign(x=np.where(known, data["x"], drawn)))
    return sets


def replicate(model: str, number: int) -> runner.Arrays:
    """Each quantity's estimate and limits as (times, 3), the timing, and the share missing."""
    rng = np.random.default_rng(runner.seed_of("imputed", number))
    data = cohort(rng)
    fits = [sttv.fit(one, **MODEL) for one in impute(data, model == "with time", rng)]
    found = {"missing": data["x"].isna().mean(), "lasts_until": np.nan}
    if model == "with time":
        pooled = sttv.pool(fits)
        fits, found["lasts_until"] = pooled.fits, pooled.timing().loc["arm", "lasts_until"]
        gain = pooled.marginal("arm", TIMES).differences[: len(TIMES)]
        found["survival difference"] = gain[["estimate", "lower", "upper"]].to_numpy()
    for name in CURVES:
        table = sttv.pool([fit.contrast({name: 1}, {name: 0}, TIMES) for fit in fits])
        found[f"hazard ratio of {name}"] = table[["hazard_ratio", "lower", "upper"]].to_numpy()
    return found


def main() -> None:
    """Run the replicates that are missing, and write the table."""
    options, rows = runner.arguments(__doc__, replicates=200).parse_args(), []
    keys = [(model, k) for model in ("with time", "without") for k in range(options.replicates)]
    results = runner.run(replicate, keys, options.cache / "answers_imputed", options.jobs)
    for (model,), found in results.items():
        shared = {"imputation": model, "replicates": options.replicates}
        for name in (name for name in truth() if name in found):
            _, lower, upper = np.moveaxis(found[name], -1, 0)
            covered = ((lower <= truth()[name]) & (truth()[name] <= upper)).mean(axis=0)
            text = ", ".join(f"{share:.3f}" for share in covered)
            rows.append(shared | {"quantity": name, "coverage": text})
        if model == "with time":
            late = np.mean(found["lasts_until"] > END)
            rows.append(
                shared | {"quantity": "`lasts_until` of arm", "coverage": f"{1 - late:.3f}"}
            )
            print("median lasts_until", np.nanmedian(found["lasts_until"]))
            print("share missing", found["missing"].mean())
    runner.write_table(rows, options.results, "answers_imputed")


if __name__ == "__main__":
    main()
