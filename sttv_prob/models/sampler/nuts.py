"""NumPyro's NUTS for the coefficients at a given tuning, as a surrogate transition (Liu 2001).

NUTS is reversible, so the ratio of the model's likelihood to the surrogate's is the whole
correction. The model is then evaluated once a draw, and without a gradient.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from numpyro.distributions import biject_to
from numpyro.infer.hmc import hmc

from sttv_prob.risk.traced import curves_of


class Coordinates(NamedTuple):
    """Unbounded coordinates, which near the posterior's centre are the free parameters."""

    parameter: Any  # (terms, size): see `Model.parameter`
    priors: dict[int, tuple[Any, Any, Any]]  # by constant term: distribution, scale and stretch

    def gamma(self, position: Any) -> tuple[Any, Any]:
        """gamma (terms, size), and the log density of the constant terms' coordinates."""
        gamma, log_density = position[self.parameter], 0.0
        for term, (distribution, scale, stretch) in self.priors.items():
            bounded, unbounded = biject_to(distribution.support), stretch * gamma[term, 0]
            value = bounded(unbounded)
            log_density += distribution.log_prob(value)
            log_density += bounded.log_abs_det_jacobian(unbounded, value)
            gamma = gamma.at[term].set(scale * value)
        return gamma, log_density


def _ramp(value: Any, width: Any) -> Any:
    """max(value, 0), with its corner rounded within ``width``."""
    return (value + jnp.abs(value)) / 2 + jnp.maximum(width - jnp.abs(value), 0.0) ** 2 / (
        4 * width
    )


class Surrogate(NamedTuple):
    """A coarse likelihood through a threshold with round corners: sharp ones force small steps."""

    traced: Any
    rounding: Any  # (terms,); None without a threshold

    def __call__(self, gamma: Any, alpha: Any) -> Any:
        beta = curves_of(gamma, self.traced.design)
        if self.rounding is not None:
            alpha, width = alpha[:, None], self.rounding[:, None]
            beta = _ramp(beta - alpha, width) - _ramp(-beta - alpha, width)
        return self.traced(beta)


def trajectory(
    potential: Callable[[Any], Any], spread: Any, step_size: Any, depth: int, key: Any
) -> tuple[Any, Any]:
    """NumPyro's states before and after one transition from zero, in whitened coordinates.

    A path should last until its widest coordinates turn. So their ``spread`` takes the place of the
    inverse mass, which under this kinetic energy only the check for a U-turn reads.
    """
    initialise, transition = hmc(potential, kinetic_fn=lambda _, momentum: momentum @ momentum / 2)
    for_momentum, key = jax.random.split(key)
    before = initialise(
        0 * spread, 0, step_size, spread, adapt_step_size=False, adapt_mass_matrix=False,
        max_tree_depth=depth, rng_key=key,
    )  # fmt: skip
    return before, transition(before._replace(r=jax.random.normal(for_momentum, spread.shape)))
