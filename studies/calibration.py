"""Simulation-based calibration of the posterior with sampled tuning (Talts et al. 2018).

Curves come from the prior. Event times are fixed, and who fails at each is drawn as the partial
likelihood says. So that is the data's whole likelihood, and the truth's rank must be uniform.
"""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.interpolate import BSpline

import sttv_prob as sttv
from studies import runner

_SUBJECTS, _EVENTS, _SPANS = 80, 60, 4
_TIMES, _TERMS = np.array([3.0, 30.0, 57.0]), ("x", "z")
_DRAWS, _KEPT = 390, 39
_KNOTS = np.pad(np.linspace(0, _EVENTS, _SPANS + 1), 3, mode="edge")


def _from_the_prior(rng: np.random.Generator, times: np.ndarray) -> tuple[np.ndarray, float]:
    """beta(t) and the size, written out from docs/adaptive.md."""
    a, b, c = rng.standard_normal(3)
    place = np.convolve(_KNOTS[1:-1], np.ones(3) / 3, "valid") / _EVENTS
    distance = np.abs(place[:, None] - place) / (0.4 * np.exp(a))
    gamma = np.exp(b) * rng.multivariate_normal(0 * place, (1 + distance) * np.exp(-distance))
    theta = BSpline(_KNOTS, gamma, 3)(times)
    return sttv.soft_threshold(theta, np.exp(b) * max(1 + b + c, 0)), np.exp(b)


def replicate(name: str, number: int) -> runner.Arrays:
    """The ranks (terms, times and then the size) of one data set's truth among its draws."""
    rng, days = np.random.default_rng(runner.seed_of(name, number)), np.arange(1.0, _EVENTS + 1)
    covariates = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], _SUBJECTS)
    covariates = stats.zscore(covariates, ddof=0)
    curves, sizes = zip(*(_from_the_prior(rng, days) for _ in _TERMS), strict=True)
    time = np.full(_SUBJECTS, np.inf)
    for day, beta in zip(days, np.transpose(curves), strict=True):
        race = covariates @ beta + rng.gumbel(size=_SUBJECTS)
        time[np.argmax(np.where(np.isinf(time), race, -np.inf))] = day
    data = pd.DataFrame(covariates, columns=_TERMS)
    data = data.assign(time=np.minimum(time, _EVENTS), event=np.isfinite(time))
    fit = sttv.fit(
        data, time="time", event="event", formula="x + z", method="adaptive",
        knots=_KNOTS[4:-4].tolist(), progress=False,
    )  # fmt: skip
    posterior = sttv.sample(
        fit, draws=_DRAWS, warmup=100, chains=1, seed=number, engine="exact", progress=False
    )
    beta = posterior.to_arviz(_TIMES).posterior["beta"][0]
    drawn = np.dstack([beta, posterior.idata.posterior["size"][0]])[:: _DRAWS // _KEPT]
    truth = np.column_stack([np.array(curves)[:, _TIMES.astype(int) - 1], sizes])
    # Exact zeros tie, and a tie is broken at random.
    return {"rank": (drawn < truth).sum(axis=0) + rng.integers((drawn == truth).sum(axis=0) + 1)}


def main() -> None:
    """Run the replicates that are missing, and write the table."""
    options = runner.arguments(__doc__, replicates=200).parse_args()
    keys = [("calibration", number) for number in range(options.replicates)]
    (found,) = runner.run(replicate, keys, options.cache / "calibration", options.jobs).values()
    rows = []
    for at, quantity in enumerate([*(f"beta({time:g})" for time in _TIMES), "size"]):
        for term, ranks in zip(_TERMS, found["rank"][:, :, at].T, strict=True):
            rows.append(
                {
                    "quantity": quantity,
                    "term": term,
                    "replicates": len(ranks),
                    "mean_rank": ranks.mean() / _KEPT,
                    "in_central_90": np.mean((ranks >= 2) & (ranks <= _KEPT - 2)),
                    "p_uniform": stats.chisquare(np.bincount(ranks // 4, minlength=10)).pvalue,
                }
            )
    runner.write_table(rows, options.results, "calibration")


if __name__ == "__main__":
    main()
