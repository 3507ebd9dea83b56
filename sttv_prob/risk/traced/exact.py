"""The exact log partial likelihood in JAX, a tile of event times at a time."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from sttv_prob.arrays import Ints
from sttv_prob.risk.rows.efron import tie_fractions
from sttv_prob.risk.rows.likelihood import Likelihood
from sttv_prob.risk.rows.sets import RiskSets

_TILE_PAIRS = 250_000


class Ties(NamedTuple):
    """What Efron's correction needs of each event."""

    slot: Any
    covariates: Any  # (terms, events)
    log_weight: Any
    fraction: Any  # k / d
    mean_weight: Any  # of the events in its slot


def tiling(sets: RiskSets) -> tuple[Ints, Ints, int]:
    """Tiles of slots (tiles, width), the first row that each reads, and how many rows each reads.

    A tile reads only its own strata, so matched sets cost linear time. The last slot is repeated
    to fill the last tile.
    """
    widest = int(np.diff(sets.row_start[sets.stratum_edges]).max())
    count = -(-sets.slots // int(np.clip(_TILE_PAIRS // widest, 1, widest)))
    tiles = np.minimum(np.arange(count * -(-sets.slots // count)), sets.slots - 1).reshape(
        count, -1
    )
    starts = sets.row_start[tiles[:, 0]]
    reach = int((sets.row_stop[tiles[:, -1]] - starts).max())
    return tiles, np.minimum(starts, len(sets.rows) - reach), reach


def exact_cost(sets: RiskSets) -> int:
    """The pairs of slot and row that one evaluation visits."""
    tiles, _, reach = tiling(sets)
    return tiles.size * reach


class ExactLikelihood(NamedTuple):
    """Arrays in the order of `RiskSets`. Called with beta (terms, slots), it gives equation 1."""

    tiles: Any  # see `tiling`
    starts: Any
    window: Any  # (rows that a tile reads,): only its length matters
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
        tiles, starts, reach = tiling(sets)
        log_weight, slot = np.log(sets.weight), sets.event_slot
        if likelihood.efron:
            mean_weight = (sets.event_weight / np.bincount(slot))[slot]
            failing = sets.covariates[:, sets.events], log_weight[sets.events]
            ties = Ties(slot, *failing, tie_fractions(sets), mean_weight)
        return cls(
            tiles, starts, np.zeros(reach), sets.covariates, log_weight,
            sets.first, sets.last, sets.event_sum, sets.event_weight, ties,
        )  # fmt: skip

    def __call__(self, beta: Any) -> Any:
        def log_totals(tile: tuple[Any, Any]) -> Any:
            slots, start = tile
            covariates, log_weight, first, last = (
                jax.lax.dynamic_slice_in_dim(rows, start, len(self.window), axis=-1)
                for rows in (self.covariates, self.log_weight, self.first, self.last)
            )
            at_risk = (first <= slots[:, None]) & (slots[:, None] <= last)
            exponent = beta[:, slots].T @ covariates + log_weight
            return logsumexp(jnp.where(at_risk, exponent, -jnp.inf), axis=1)

        tiles, batch = (
            (self.tiles, self.starts),
            _TILE_PAIRS // (self.tiles[0].size * len(self.window)),
        )
        if batch >= len(self.tiles):
            by_tile = jax.vmap(log_totals)(tiles)
        else:  # recomputing each tile in the backward pass keeps the memory linear
            by_tile = jax.lax.map(
                jax.checkpoint(log_totals), tiles, batch_size=batch if batch > 1 else None
            )
        log_total = by_tile.ravel()[: beta.shape[1]]
        value = jnp.sum(self.event_sum * beta) - self.event_weight @ log_total
        if (ties := self.ties) is None:
            return value
        exponent = jnp.sum(ties.covariates * beta[:, ties.slot], axis=0) + ties.log_weight
        share = jax.ops.segment_sum(
            jnp.exp(exponent - log_total[ties.slot]), ties.slot, len(log_total)
        )
        return value - ties.mean_weight @ jnp.log1p(-ties.fraction * share[ties.slot])
