"""Effective draws per second of `sample`, beside a plain, dense NumPyro model."""

import argparse
from time import perf_counter, process_time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.infer import MCMC, NUTS

import sttv_prob as sttv
from benchmarks.accuracy import RESULTS
from sttv_prob.curves.basis import uniform_basis
from sttv_prob.curves.threshold import SmoothThreshold
from sttv_prob.models.mixing import mixing
from studies import runner


def plain_draws(data: pd.DataFrame, fit: sttv.Fit, draws: int) -> np.ndarray:
    """gamma (1, draws, terms, size) from the same model written directly, at NumPyro's defaults."""
    time, event = data["time"].to_numpy(), data["event"].to_numpy() == 1
    z, alpha = data[list(fit.terms)].to_numpy(), fit.alpha.to_numpy()[:, None]
    design = uniform_basis(fit.tau, fit.spans, 3)(time)

    def model(at_risk: Any) -> None:
        prior = dist.MultivariateNormal(precision_matrix=2 * fit.rho * design.T @ design)
        gamma = numpyro.sample("gamma", prior.expand([len(alpha)]).to_event(1))
        beta = SmoothThreshold(gamma @ design[event].T, alpha, 0.001, jnp).value
        totals = jax.nn.logsumexp(jnp.where(at_risk, beta.T @ z.T, -jnp.inf), axis=1)
        numpyro.factor("partial_likelihood", jnp.sum(z[event].T * beta) - totals.sum())

    mcmc = MCMC(NUTS(model), num_warmup=draws, num_samples=draws, progress_bar=False)
    mcmc.run(jax.random.key(0), time >= time[event, None])
    return np.asarray(mcmc.get_samples(group_by_chain=True)["gamma"], dtype=float)


def main() -> None:
    """Time both from start to end, compilation and warm-up included, and write the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plain-draws", type=int, default=1000, help="and as many for warm-up")
    options, rows = parser.parse_args(), []
    for sampler, n in (("sttv_prob", 2000), ("sttv_prob", 20_000), ("plain NumPyro", 2000)):
        data = sttv.simulate.cohort(n, seed=runner.seed_of("benchmark", n, 3))
        fit = sttv.fit(data, time="time", event="event", formula="z1 + z2 + z3", spans=5)
        start, error = np.array([perf_counter(), process_time()]), 0.0
        if sampler == "sttv_prob":
            posterior = sttv.sample(fit, progress=False)
            gamma, error = (
                posterior.idata.posterior["gamma"].to_numpy(),
                posterior.likelihood_check.error,
            )
        else:
            gamma = plain_draws(data, fit, options.plain_draws)
        wall, cpu = [perf_counter(), process_time()] - start
        ess = mixing(gamma)[1]
        rows.append(
            {
                "sampler": sampler,
                "n": n,
                "draws": gamma.shape[0] * gamma.shape[1],
                "seconds": wall,
                "cpu_seconds": cpu,
            }
            | {"least_ess": ess.min(), "median_ess": np.median(ess), "likelihood_error": error}
            | {
                "least_ess_per_second": ess.min() / wall,
                "median_ess_per_second": np.median(ess) / wall,
            }
        )
        print(rows[-1], flush=True)
    runner.write_table(rows, RESULTS, "sampling")


if __name__ == "__main__":
    main()
