"""The exact log partial likelihood in JAX, a tile of event times at a time."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from sttv_prob.risk.efron import tie_fractions
from sttv_prob.risk.likelihood import Likelihood

_TILE_PAIRS = 250_000


class Ties(NamedTuple):
    """What Efron's correction needs of each event."""

    slot: Any
    covariates: Any  # (terms, events)
    log_weight: Any
    fraction: Any  # k / d
    mean_weight: Any  # of the events in its slot


class ExactLikelihood(NamedTuple):
    """Arrays in the order of `RiskSets`. Called with beta (terms, slots), it gives equation 1."""

    tiles: Any  # (tiles, width) slots, the last repeated to fill the last tile
    covariates: Any  # (terms, rows)
    log_weight: Any
    first: Any
    last: Any
    event_sum: Any  # (terms, slots)
    event_weight: Any
    ties: Ties | None

    @classmethod
    def of(cls, likelihood: Likelihood) -> "ExactLikelihood":
        """The arrays of a study."""
        sets, ties = likelihood.sets, None
        count = -(-sets.slots // max(1, _TILE_PAIRS // len(sets.rows)))
        slots = np.arange(count * -(-sets.slots // count))
        log_weight, slot = np.log(sets.weight), sets.event_slot
        if likelihood.efron:
            mean_weight = (sets.event_weight / np.bincount(slot))[slot]
            failing = sets.covariates[:, sets.events], log_weight[sets.events]
            ties = Ties(slot, *failing, tie_fractions(sets), mean_weight)
        return cls(
            np.minimum(slots, sets.slots - 1).reshape(count, -1), sets.covariates, log_weight,
            sets.first, sets.last, sets.event_sum, sets.event_weight, ties,
        )  # fmt: skip

    def __call__(self, beta: Any) -> Any:
        def log_totals(slots: Any) -> Any:
            at_risk = (self.first <= slots[:, None]) & (slots[:, None] <= self.last)
            exponent = beta[:, slots].T @ self.covariates + self.log_weight
            return logsumexp(jnp.where(at_risk, exponent, -jnp.inf), axis=1)

        if len(self.tiles) == 1:
            log_total = log_totals(self.tiles[0])
        else:  # recomputing each tile in the backward pass keeps the memory linear
            log_total = jax.lax.map(jax.checkpoint(log_totals), self.tiles).ravel()[: beta.shape[1]]
        value = jnp.sum(self.event_sum * beta) - self.event_weight @ log_total
        if (ties := self.ties) is None:
            return value
        exponent = jnp.sum(ties.covariates * beta[:, ties.slot], axis=0) + ties.log_weight
        share = jax.ops.segment_sum(
            jnp.exp(exponent - log_total[ties.slot]), ties.slot, len(log_total)
        )
        return value - ties.mean_weight @ jnp.log1p(-ties.fraction * share[ties.slot])
