"""A new tuning and curve for each term in turn, by conditional importance sampling.

NUTS crawls between a curve that is zero under a wide threshold and one that is small without any.
So each term keeps a pool of tunings, one of which is its own. Each of the others offers a curve
from its Gaussian mixture, and one is picked by its importance weight (Andrieu, Doucet and
Holenstein 2010). The offers share part of the current curve's noise, as in a Crank–Nicolson move.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

# The prior, a loose Gaussian and a close one. The first two bound the weights in the tails.
COMPONENT_SHARES = np.array([0.2, 0.2, 0.6])
# Of the noise's SD. Keeping it helps where the Gaussians fit badly, as for collinear terms.
_KEPT = np.array([0.0, 0.0, 0.7, 0.95])


class Pool(NamedTuple):
    """The leading axes of each array are the varying term and the member."""

    normals: Any  # (..., 3)
    alpha: Any
    log_weight: Any  # of the tuning's prior over its proposal
    mean: Any  # (..., components, size)
    root: Any  # (..., components, size, size)
    whitener: Any  # its inverse
    log_height: Any  # (..., components): of each component's density, with its share


class Quadratic(NamedTuple):
    """The log likelihood to second order in the binned curves, and then the constant terms."""

    design: Any  # (varying terms, size, bins)
    constant: Any  # the places of these terms
    linear: Any  # (varying terms, bins)
    information: Any  # (varying terms, bins, varying terms × bins + constant terms)
    own: Any  # (varying terms, bins, bins): each term's block of it


class Noise(NamedTuple):
    """The random numbers of one sweep."""

    normal: Any  # (varying terms, members, size)
    component: Any  # (varying terms, members)
    kept: Any  # (varying terms,)
    gumbel: Any  # (varying terms, members + components + 1)

    @classmethod
    def draw(cls, pool: Pool, rng: np.random.Generator) -> "Noise":
        """Enough for this pool."""
        terms, members, components, size = pool.mean.shape
        return cls(
            rng.standard_normal((terms, members, size)),
            np.searchsorted(np.cumsum(COMPONENT_SHARES)[:-1], rng.random((terms, members))),
            _KEPT[rng.integers(len(_KEPT), size=terms)],
            rng.gumbel(size=(terms, members + components + 1)),
        )


def _times(matrices: Any, vectors: Any) -> Any:
    return jnp.sum(matrices * vectors[..., None, :], axis=-1)


def _offers(pool: Pool, own: Any, spline: Any, noise: Noise) -> tuple[Any, Any]:
    """For one term: each member's coefficients, and the log of their prior over their proposal."""
    members = jnp.arange(len(pool.alpha))
    white = _times(pool.whitener[own], spline - pool.mean[own])
    odds = pool.log_height[own] - jnp.sum(white**2, axis=-1) / 2
    white = white[jnp.argmax(odds + noise.gumbel[len(members) : -1])]
    # By way of a common parent, the current noise and the others' are exchangeable.
    kept, fresh = jnp.sqrt(noise.kept), jnp.sqrt(1 - noise.kept) * noise.normal
    white = kept * (kept * white + fresh[own]) + fresh
    chosen = members, noise.component
    offers = (pool.mean[chosen] + _times(pool.root[chosen], white)).at[own].set(spline)
    white = _times(pool.whitener, offers[:, None] - pool.mean)
    log_density = pool.log_height - jnp.sum(white**2, axis=-1) / 2
    return offers, pool.log_weight + log_density[:, 0] - jax.nn.logsumexp(log_density, axis=-1)


def sweep(
    pool: Pool,
    quadratic: Quadratic,
    likelihood: Callable[[Any, Any], Any],
    gamma: Any,
    varying: Any,
    member: Any,
    value: Any,
    noise: Noise,
) -> tuple[Any, Any, Any]:
    """The varying terms' coefficients, their members, and the likelihood's value, after a sweep.

    The quadratic picks, and ``likelihood(coefficients, alpha)`` accepts or rejects.
    """
    terms = jnp.arange(len(varying))
    offers, log_weight = jax.vmap(_offers)(pool, member, gamma[varying], noise)
    theta, alpha = offers @ quadratic.design, pool.alpha[..., None]
    beta = theta - jnp.clip(theta, -alpha, alpha)
    change = beta - beta[terms, member, None]
    curvature = jnp.sum(change @ quadratic.own * change, axis=-1) / 2

    def update(term: Any, state: tuple[Any, Any]) -> tuple[Any, Any]:
        member, value = state
        effects = jnp.append(beta[terms, member], gamma[quadratic.constant, 0])
        slope = quadratic.linear[term] - quadratic.information[term] @ effects
        rise, gumbel = change[term] @ slope - curvature[term], noise.gumbel[term]
        pick = jnp.argmax(log_weight[term] + rise + gumbel[: len(rise)])
        moved = member.at[term].set(pick)
        found = likelihood(offers[terms, moved], pool.alpha[terms, moved])
        accept = found - value - rise[pick] > -jnp.exp(-gumbel[-1])
        return jnp.where(accept, moved, member), jnp.where(accept, found, value)

    member, value = jax.lax.fori_loop(0, len(terms), update, (member, value))
    return offers[terms, member], member, value
