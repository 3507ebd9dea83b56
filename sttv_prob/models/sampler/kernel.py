"""One draw, as a pure function that is compiled once for each shape of model."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jax.tree_util import register_static
from numpyro.distributions import biject_to
from numpyro.infer.hmc_util import dual_averaging

from sttv_prob.arrays import Floats
from sttv_prob.models.density import FixedTuning, PriorArrays, SmoothedLikelihood
from sttv_prob.models.prior import NORMALS, UNSEEN_SD
from sttv_prob.models.runtime import to_jax
from sttv_prob.models.sampler.importance import Noise, Pool, Quadratic, sweep
from sttv_prob.models.sampler.nuts import Coordinates, Surrogate, trajectory
from sttv_prob.models.target import Target

# Longer paths would only wander in dead zones, which a sweep crosses at once.
_DEPTH_WITH_SAMPLED_TUNING = 3
# The width of the surrogate's corners with one varying term, in SEs of a constant effect.
_ROUNDING = 3.0
# Every window of warm-up begins with a good step size, so the adaptation is gentler than usual.
start_adaptation, _adapt = dual_averaging(gamma=0.15)

STATISTICS = {
    "lp": float, "energy": float, "diverging": bool, "acceptance_rate": float, "n_steps": int,
    "step_size": float, "accepted": bool,
}  # fmt: skip


@register_static
@dataclass(frozen=True)
class Depth:
    """The most doublings of a path, which is known when the kernel is compiled."""

    most: int


class Kernel(NamedTuple):
    """All that stays the same from draw to draw."""

    prior: PriorArrays
    likelihood: SmoothedLikelihood
    surrogate: Surrogate
    coordinates: Coordinates
    whitening: (
        Any  # the covariance's root; with sampled tuning, the precision less the curves' prior
    )
    spread: Any  # (free,): see `trajectory`
    quadratic: Quadratic | None
    depth: Depth


class State(NamedTuple):
    """A chain between draws."""

    position: Any  # (free,): see `Coordinates`
    member: Any  # (varying terms,): each one's tuning in the pool
    value: Any  # of the log likelihood
    adaptation: Any  # of the step size


def coordinates_of(target: Target) -> tuple[Coordinates, Floats]:
    """The coordinates, and the posterior's centre in them."""
    parameter, centre, priors = target.record.model.parameter, target.point.free.copy(), {}
    for term, (distribution, draws) in target.prior.constants.items():
        bounded, scale = biject_to(to_jax(distribution).support), target.record.schema.scale[term]
        value = to_jax(centre[parameter[term, 0]] / scale)
        if not np.isfinite(np.asarray(bounded.inv(value))):
            value = to_jax(np.median(draws))
        unbounded = bounded.inv(value)
        stretch = np.exp(-float(bounded.log_abs_det_jacobian(unbounded, value))) / scale
        centre[parameter[term, 0]], priors[term] = (
            float(unbounded) / stretch,
            (distribution, scale, stretch),
        )
    return Coordinates(parameter, priors), centre


def build_kernel(
    target: Target, traced: Any, coarse: Any, quadratic: Quadratic | None, depth: int
) -> Kernel:
    """The kernel for the model's likelihood and a ``coarse`` one."""
    model, likelihood, rounding = target.record.model, target.smoothed(traced), None
    if likelihood.eta is not None:
        blocks = (np.ix_(*2 * [np.unique(own)]) for own in model.parameter)
        se = np.maximum([target.information[block].sum() for block in blocks], 1e-12) ** -0.5
        # As wide as the model will mostly accept, and no sharper than its own.
        rounding = np.maximum(_ROUNDING * se / np.sqrt(model.varying.sum()), 4 / np.pi * model.eta)
    whitening = target.root
    if target.sampled:
        whitening = target.information + np.eye(len(whitening)) / UNSEEN_SD**2
        depth = min(depth, _DEPTH_WITH_SAMPLED_TUNING)
    return Kernel(
        target.prior_arrays, likelihood, Surrogate(coarse, rounding), coordinates_of(target)[0],
        whitening, np.ones(len(whitening)), quadratic, Depth(depth),
    )  # fmt: skip


def transition(
    kernel: Kernel, state: State, pool: Pool | None, noise: Noise | None, numbers: Any
) -> tuple[State, Any]:
    """The next state; and in one array, which is quicker to pass, the `STATISTICS` and the draw.

    ``numbers`` holds a seed, an exponential variate, the step size and the acceptance rate to aim
    for. A step size of zero stands for the one that is being adapted.
    """
    (position, member, value, adaptation), prior = state, kernel.prior
    seed, exponential, step_size, target_accept = numbers
    varying, free = prior.varying, kernel.coordinates.parameter[prior.varying]

    def by_term(alpha: Any) -> Any:
        return prior.zero[:, 0].at[varying].set(alpha)

    normals = jnp.zeros((len(varying), NORMALS))
    if pool is not None and noise is not None and kernel.quadratic is not None:
        gamma = kernel.coordinates.gamma(position)[0]

        def likelihood(spline: Any, alpha: Any) -> Any:
            return kernel.likelihood(gamma.at[varying].set(spline), by_term(alpha))

        spline, member, value = sweep(
            pool, kernel.quadratic, likelihood, gamma, varying, member, value, noise
        )
        position = position.at[free].set(spline)

    if isinstance(prior.tuning, FixedTuning):
        alpha, precision = prior.tuning.alpha, prior.tuning.precision
        whiten = partial(jnp.matmul, kernel.whitening)
    else:
        assert pool is not None
        own = jnp.arange(len(varying)), member
        alpha, whitener, normals = pool.alpha[own], pool.whitener[*own, 0], pool.normals[own]
        precision = whitener.mT @ whitener
        total = kernel.whitening.at[free[:, :, None], free[:, None]].add(precision)
        factor = jnp.linalg.cholesky(total, symmetrize_input=False)
        whiten = partial(solve_triangular, factor, lower=True, trans="T")

    def gamma_and_prior(position: Any) -> tuple[Any, Any]:
        (gamma, log_density), spline = kernel.coordinates.gamma(position), position[free]
        return gamma, log_density - jnp.sum(spline[:, None] * precision * spline[..., None]) / 2

    def potential(z: Any) -> Any:
        gamma, log_prior = gamma_and_prior(position + whiten(z))
        return -kernel.surrogate(gamma, by_term(alpha)) - log_prior

    key = jax.random.key(seed.astype(int), impl="threefry2x32")
    step_size = jnp.where(step_size > 0, step_size, jnp.exp(adaptation[0]))
    before, after = trajectory(potential, kernel.spread, step_size, kernel.depth.most, key)
    proposed = position + whiten(after.z)
    (old, old_prior), (new, new_prior) = gamma_and_prior(position), gamma_and_prior(proposed)
    found = kernel.likelihood(new, by_term(alpha))
    rise = found + new_prior - value - old_prior
    accept = rise + after.potential_energy - before.potential_energy > -exponential
    gamma, value = jnp.where(accept, new, old), jnp.where(accept, found, value)
    draw = [
        value + prior.log_density(gamma, normals), after.energy, after.diverging, after.accept_prob,
        after.num_steps, step_size, accept, after.z_grad, gamma.ravel(), normals.ravel(),
    ]  # fmt: skip
    adaptation = _adapt(target_accept - after.accept_prob, adaptation)
    return State(jnp.where(accept, proposed, position), member, value, adaptation), jnp.hstack(draw)


def value_at(kernel: Kernel, position: Any, alpha: Any) -> Any:
    """The log likelihood, to start a chain with."""
    return kernel.likelihood(kernel.coordinates.gamma(position)[0], alpha)
