"""How far the fast engine moves the curves and their standard errors from the exact engine's."""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd

import sttv_prob as sttv
from benchmarks.measuring import RESULTS
from sttv_prob.curves.spline import standard_errors
from sttv_prob.frequentist.solver.newton import maximise
from sttv_prob.frequentist.solver.sandwich import sandwich
from sttv_prob.results.fit import unpack
from studies import runner

CASES = ("paper", "log-normal", "rare binary", "steep effects", "delayed entry", "every feature")
WIDE_CASES = ("16 terms", "16 terms, 3 varying", "16 terms, every feature")


def _cohort(case: str, n: int) -> tuple[pd.DataFrame, dict[str, Any]]:
    rng = np.random.default_rng(runner.seed_of(case, n))
    covariates, curves = rng.standard_normal((n, 3)), dict(sttv.simulate.PAPER_CURVES)
    if case == "log-normal":
        covariates = np.exp(covariates) / 2 - 0.8
    if case == "rare binary":
        covariates[:, 1] = rng.random(n) < 0.02
    if case == "steep effects":
        curves["z1"] = lambda t: 5 * np.exp(-6 * t)
        curves["z2"] = lambda t: 2 * np.tanh(8 * (t - 1))
    if case in WIDE_CASES:
        others = rng.standard_normal((n, 13))
        others[:, :3] = np.transpose([np.exp(others[:, 0]), others[:, 1] > 2, others[:, 2] > 0])
        covariates = np.hstack([covariates, others + covariates[:, :1] * (np.arange(13) > 9)])
        curves |= {f"x{number}": (0.0, 0.2, -0.2)[number % 3] for number in range(13)}
    data = sttv.simulate.cohort(n, curves, covariates=covariates, seed=rng)
    options: dict[str, Any] = {}
    if case.endswith("every feature"):
        data["time"] = np.ceil(data["time"] * 1000) / 1000
        data["site"], data["family"] = rng.integers(2, size=n), rng.integers(n // 3, size=n)
        data["weight"] = rng.uniform(0.5, 2, n)
        options = {"ties": "efron", "strata": "site", "weights": "weight", "cluster": "family"}
    if case.endswith("3 varying"):
        options["constant"] = list(curves)[3:]
    if case.endswith(("delayed entry", "every feature")):
        data["entry"] = data["time"] * rng.random(n) * (rng.random(n) < 0.6)
        options["entry"] = "entry"
    return data, options | {"formula": " + ".join(curves)}


def _effects_near(fast: sttv.Fit, exact: sttv.Fit, times: np.ndarray) -> pd.DataFrame:
    """The curves and standard errors at the fast engine's optimum nearest to the exact engine's."""
    record, likelihood = unpack(fast, None)
    model, scale = record.model, record.schema.scale[:, None]
    objective = likelihood.objective(model)
    point = maximise(objective, objective.at(model.free(exact.gamma * scale))).point
    covariance = sandwich(objective, point, robust=record.robust, with_prior=record.rho is None)
    gamma = model.gamma(point.free)
    columns = {
        "theta": model.basis.curves(gamma, times),
        "estimate": model.effects(gamma, times),
        "se": standard_errors(model.basis, covariance, times),
    }
    return pd.DataFrame({name: (values / scale).ravel() for name, values in columns.items()})


def shifts(case: str, method: str, n: int) -> tuple[dict[str, Any], Any]:
    """The largest shifts in standard errors and relative error of one; and the engine's report.

    They are over the supported times, and at the same optimum, which `same_optimum` says whether
    the two engines found unaided.
    """
    data, options = _cohort(case, n)
    options |= {"time": "time", "event": "event", "method": method}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sttv.SupportWarning)
        exact, fast = (
            sttv.fit(data, spans=5, engine=name, **options) for name in ("exact", "fast")
        )
    truth = exact.effects()

    def errors(found: pd.DataFrame) -> dict[str, float]:
        columns = {"beta_shift": "estimate", "theta_shift": "theta", "se_error": "se"}
        return {
            name: ((found[column] - truth[column]) / truth["se"])[truth["supported"]].abs().max()
            for name, column in columns.items()
        }

    found = errors(fast.effects())
    # The adaptive theta moves with each engine's own alpha, so it cannot tell optima apart.
    apart = found["beta_shift" if method == "adaptive" else "theta_shift"] >= 0.01
    if apart and method == "sttv":  # only it has neighbouring maxima
        found = errors(_effects_near(fast, exact, truth["time"].unique()))
    return found | {"same_optimum": not apart}, fast.engine


def main() -> None:
    """Measure every case and method, and write the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, default=3000)
    n, rows = parser.parse_args().n, []
    for case in CASES + WIDE_CASES:
        for method in ("regtv", "sttv", "adaptive"):
            found, report = shifts(case, method, n)
            rows.append(
                {"case": case, "method": method, "n": n} | found | {"blocks": report.blocks}
            )
    runner.write_table(rows, RESULTS, "accuracy")


if __name__ == "__main__":
    main()
