"""What `sample` is measured against: NumPyro's NUTS alone, on the same whitened model."""

from contextlib import AbstractContextManager
from time import process_time
from typing import Any
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.linalg import solve_triangular
from numpyro.infer.hmc import hmc

import sttv_prob as sttv
from sttv_prob.curves.tuning import correlation, tuning_from
from sttv_prob.models.density import log_joint
from sttv_prob.models.mixing import mixing
from sttv_prob.models.runtime import own_settings, to_jax
from sttv_prob.models.sampler import chains
from sttv_prob.models.target import Target
from sttv_prob.results.fit import analysis_of


def without_surrogate() -> AbstractContextManager[Any]:
    """Let the NUTS within `sample` run on the model's own likelihood."""
    build = chains.build_kernel

    def plain(*arguments: Any) -> Any:
        kernel = build(*arguments)
        return kernel._replace(surrogate=kernel.likelihood)

    return patch.object(chains, "build_kernel", plain)


@own_settings()
def stock_nuts(fit: sttv.Fit, tuning: str, draws: int) -> tuple[float, float, float, pd.Series]:
    """Two chains with NumPyro's own adaptation, for a fit whose terms all vary."""
    target = Target(analysis_of(fit), None, None, tuning)
    traced = target.accurate(target.pilot(np.random.default_rng(0)))[1]
    model, basis = to_jax((target.prior_arrays, target.smoothed(traced))), target.record.model.basis
    centre, (terms, size) = target.point.free, fit.gamma.shape

    def placed(z: Any) -> tuple[Any, Any, Any]:
        """gamma, the tuning's normals, and the log Jacobian."""
        white, normals = z[: len(centre)], z[len(centre) :].reshape(terms, 3 * target.sampled)
        if not target.sampled:
            return (centre + target.root @ white).reshape(terms, size), normals, 0.0
        length, sd, _ = tuning_from(normals, xp=jnp)
        prior = jnp.linalg.inv(correlation(basis.spans, basis.degree, length, jnp))
        precision = target.information + jax.scipy.linalg.block_diag(
            *(prior / sd[:, None, None] ** 2)
        )
        factor = jnp.linalg.cholesky(precision)
        white += solve_triangular(factor, target.information @ centre, lower=True)
        gamma = solve_triangular(factor, white, lower=True, trans="T").reshape(terms, size)
        return gamma, normals, -jnp.log(factor.diagonal()).sum()

    def potential(z: Any) -> Any:
        gamma, normals, log_jacobian = placed(z)
        return -log_joint(gamma, normals, *model) - log_jacobian

    def chain(key: Any) -> Any:
        def step(state: Any, _: None) -> Any:
            state = transition(state)
            return state, (jnp.hstack(placed(state.z)[:2]), state.num_steps)

        initialise, transition = hmc(potential)
        start = jnp.zeros(len(centre) + 3 * terms * target.sampled)
        state = initialise(start, draws // 2, 0.1, target_accept_prob=0.85, rng_key=key)
        return jax.lax.scan(step, state, length=draws // 2 + draws)[1]

    start = process_time()
    run = jax.jit(chain).lower(jax.random.key(0)).compile()
    compiled = process_time()
    values, steps = (
        np.array(part)[:, draws // 2 :]
        for part in zip(*(run(jax.random.key(seed)) for seed in (0, 1)), strict=True)
    )
    ess = pd.Series([mixing(values[:, :, term])[1].min() for term in range(terms)])
    return compiled - start, process_time() - compiled, steps.mean(), ess
