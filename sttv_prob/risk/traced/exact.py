"""The exact log partial likelihood in JAX, a tile of event times at a time."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from sttv_prob.arrays import Ints
from sttv_prob.curves.basis import Basis
from sttv_prob.data.study import Study
from sttv_prob.risk.rows.efron import tie_fractions
from sttv_prob.risk.rows.sets import RiskSets
from sttv_prob.risk.traced.design import Lag, exact_design

_TILE_PAIRS = 250_000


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
    """Arrays in the order of `RiskSets`. Called with beta (terms, times), it gives equation 1."""

    design: Any
    tiles: Any  # see `tiling`
    starts: Any
    window: Any  # 0, 1, ... for each row that a tile reads
    time: Any  # (slots,)
    rows: Any  # their places in the study
    covariates: Any  # (terms, rows)
    lags: dict[int, Lag]
    weight: Any
    first: Any
    last: Any
    events: Any  # the rows that have one
    ties: Any  # under Efron's rule, each event's k / d and its slot's mean weight

    @classmethod
    def of(cls, study: Study, efron: bool, basis: Basis) -> "ExactLikelihood":
        """The arrays of a study."""
        sets, ties = RiskSets(study), None
        tiles, starts, reach = tiling(sets)
        design, covariates, lags = exact_design(study, sets, basis)
        if efron:
            slot = sets.event_slot
            ties = tie_fractions(sets), (sets.event_weight / np.bincount(slot))[slot]
        return cls(
            design, tiles, starts, np.arange(reach), sets.time, sets.rows, covariates, lags,
            sets.weight, sets.first, sets.last, sets.events, ties,
        )  # fmt: skip

    def _log_totals(self, beta: Any, log_weight: Any) -> Any:
        def of_tile(tile: tuple[Any, Any]) -> Any:
            slots, start = tile
            covariates, own, first, last = (
                jax.lax.dynamic_slice_in_dim(rows, start, len(self.window), axis=-1)
                for rows in (self.covariates, log_weight, self.first, self.last)
            )
            exponent = beta[:, slots].T @ covariates + own
            for term, lag in self.lags.items():
                exponent += lag.predictor(beta[term], self.time[slots], start + self.window, jnp)
            at_risk = (first <= slots[:, None]) & (slots[:, None] <= last)
            return logsumexp(jnp.where(at_risk, exponent, -jnp.inf), axis=1)

        tiles = self.tiles, self.starts
        batch = _TILE_PAIRS // (self.tiles.shape[1] * len(self.window))
        if batch >= len(self.tiles):
            by_tile = jax.vmap(of_tile)(tiles)
        else:  # recomputing each tile in the backward pass keeps the memory linear
            size = batch if batch > 1 else None
            by_tile = jax.lax.map(jax.checkpoint(of_tile), tiles, batch_size=size)
        return by_tile.ravel()[: len(self.time)]

    def __call__(self, beta: Any, offset: Any = None) -> Any:
        """``offset`` adds to the linear predictor of each row of the study."""
        offset = jnp.zeros(len(self.rows)) if offset is None else offset[self.rows]
        events, slot = self.events, self.last[self.events]
        predictor = jnp.sum(self.covariates[:, events] * beta[:, slot], axis=0) + offset[events]
        for term, lag in self.lags.items():
            predictor += lag.predictor(beta[term], self.time[slot], events[:, None], jnp)[:, 0]
        log_share = predictor - self._log_totals(beta, jnp.log(self.weight) + offset)[slot]
        value = self.weight[events] @ log_share
        if self.ties is None:
            return value
        fraction, mean_weight = self.ties
        tied = jax.ops.segment_sum(self.weight[events] * jnp.exp(log_share), slot, len(self.time))
        return value - mean_weight @ jnp.log1p(-fraction * tied[slot])
