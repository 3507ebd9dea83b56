"""How often `az.compare` prefers a varying effect to a constant one, when it fades and when not."""

import warnings

import arviz
import numpy as np

import sttv_prob as sttv
from studies import runner

_DESIGNS = {"fades": lambda t: 0.6 * np.maximum(1 - t / 2, 0), "constant": 0.3}
_MODEL = {"time": "time", "event": "event", "formula": "x", "progress": False}


def replicate(design: str, number: int) -> runner.Arrays:
    """The varying model's gain in expected log predictive density, and its standard error."""
    seed = runner.seed_of("loo", design, number)
    data = sttv.simulate.cohort(2000, {"x": _DESIGNS[design]}, baseline=0.15, seed=seed)
    fits = {
        "varying": sttv.fit(data, **_MODEL, method="adaptive"),
        "constant": sttv.fit(data, **_MODEL, constant=True),
    }
    effort = {"draws": 150, "warmup": 60, "chains": 2, "seed": number, "progress": False}
    runs = {name: sttv.sample(fit, **effort).to_arviz() for name, fit in fits.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of Pareto's k, which few draws make noisy
        loos = {name: arviz.loo(run, pointwise=True) for name, run in runs.items()}
        preferred = arviz.compare(loos).index[0]
    # ArviZ 1 rounds its table, and names the pointwise values otherwise than 0.23 does.
    varying, constant = (
        one.loo_i if hasattr(one, "loo_i") else one.elpd_i for one in loos.values()
    )
    gains = np.asarray(varying - constant)
    return {
        "preferred": preferred == "varying",
        "gain": gains.sum(),
        "se": gains.std() * len(gains) ** 0.5,
    }


def main() -> None:
    """Run the replicates that are missing, and write the table."""
    options = runner.arguments(__doc__, replicates=40).parse_args()
    keys = [(design, number) for design in _DESIGNS for number in range(options.replicates)]
    cells = runner.run(replicate, keys, options.cache / "loo", options.jobs)
    rows = [
        {
            "effect": design,
            "replicates": len(found["gain"]),
            "varying_preferred": found["preferred"].mean(),
            "by_two_standard_errors": np.mean(found["gain"] > 2 * found["se"]),
            "median_gain": np.median(found["gain"]),
        }
        for (design,), found in cells.items()
    ]
    runner.write_table(rows, options.results, "loo")


if __name__ == "__main__":
    main()
