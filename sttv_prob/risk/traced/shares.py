"""Each row's share of each risk set under many draws: the makings of LOO and of replicates."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sttv_prob.arrays import Floats, Ints, totals_by
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.threshold import soft_threshold
from sttv_prob.data.study import Study
from sttv_prob.progress import steps, tick
from sttv_prob.risk.rows.sets import RiskSets
from sttv_prob.risk.traced.design import curves_of, exact_design

# Past this many pairs of slot and row over all draws, single precision is four times faster, and
# moves a subject's term by less than 1e-4.
_MOST_IN_DOUBLE = 1e9
_BATCH = 250  # draws whose curves are held at once


class _Tile(NamedTuple):
    """A run of slots, with the rows that are at risk in any of them."""

    slots: slice
    rows: Ints
    log_weight: Floats  # (slots, rows); minus infinity where not at risk
    event: tuple[Ints, Ints]  # the slot and the row of each, within the tile


class RiskShares:
    """For draws of gamma (draws, terms, size) and alpha (draws, terms), through the exact zeta."""

    def __init__(
        self, study: Study, efron: bool, basis: Basis, gamma: Floats, alpha: Floats
    ) -> None:
        self._study, self._efron, self._gamma, self._alpha = study, efron, gamma, alpha
        self._sets = sets = RiskSets(study)
        self._design, self._covariates, self._lags = exact_design(study, sets, basis)
        large = sets.sizes.sum() * len(gamma) > _MOST_IN_DOUBLE
        self._type: Any = np.float32 if large else np.float64

    def _tiles(self, description: str) -> Iterator[_Tile]:
        sets = self._sets
        for start, stop in steps(sets.tiles(0, sets.slots), description):
            rows = np.r_[sets.rows_in(start, stop)]
            slots = np.arange(start, stop)[:, None]
            at_risk = (sets.first[rows] <= slots) & (slots <= sets.last[rows])
            log_weight = np.where(at_risk, np.log(sets.weight[rows]), -np.inf).astype(self._type)
            failing = np.flatnonzero(self._study.event[sets.rows[rows]] & (sets.last[rows] < stop))
            event = sets.last[rows[failing]] - start, failing
            yield _Tile(slice(start, stop), rows, log_weight, event)

    def _effects(self, design: Floats, terms: slice) -> Iterator[Floats]:
        for start in range(0, len(self._gamma), _BATCH):
            part = slice(start, start + _BATCH)
            theta = curves_of(self._gamma[part, terms], design)
            yield from soft_threshold(theta, self._alpha[part, terms, None]).astype(self._type)
            tick()

    def _shares(self, tile: _Tile) -> Iterator[tuple[Floats, Floats]]:
        """For each draw: the shares (slots, rows), and the log share of each event."""
        covariates, times = self._covariates[:, tile.rows].astype(self._type), self._sets.time
        tables = {j: self._effects(self._design[j], slice(j, j + 1)) for j in self._lags}
        ones = np.ones(len(tile.rows), self._type)
        for beta in self._effects(self._design[..., tile.slots], slice(None)):
            share = np.dot(beta.T, covariates)
            share += tile.log_weight
            for term, lag in self._lags.items():
                share += lag.predictor(next(tables[term])[0], times[tile.slots], tile.rows, np)
            share -= share.max(axis=1, keepdims=True)
            own = share[tile.event]
            total = np.exp(share, out=share) @ ones
            share /= total[:, None]
            yield share, own - np.log(total)[tile.event[0]]

    def by_group(self, group: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """By slot: its time; and each group's weight at risk, events and share of the risk.

        The shapes are (slots,), (slots, groups) twice, and (draws, slots, groups).
        """
        sets, groups = self._sets, np.arange(group.max() + 1)
        at_risk, events = np.zeros((2, sets.slots, len(groups)))
        shares = np.zeros((len(self._gamma), *events.shape))
        for tile in self._tiles("Replicating"):
            own, weight = group[sets.rows[tile.rows]], sets.weight[tile.rows]
            member, (slot, row) = 1.0 * (own[:, None] == groups), tile.event
            at_risk[tile.slots] = np.isfinite(tile.log_weight) * weight @ member
            np.add.at(events[tile.slots], (slot, own[row]), weight[row])
            shares[:, tile.slots] = [share @ member for share, _ in self._shares(tile)]
        return sets.time, at_risk, events, shares

    def leaving_out(self) -> Floats:
        """The log likelihood less that without each cluster or subject, shape (draws, clusters)."""
        terms = np.zeros((len(self._gamma), self._study.cluster.max() + 1))
        for tile in self._tiles("Leaving each out"):
            omitted = _Omissions(tile, self._sets, self._study.cluster, self._efron)
            for draw, (share, log_share) in enumerate(self._shares(tile)):
                terms[draw, omitted.units] += omitted.difference(share, log_share)
        return terms


class _Omissions:
    """What leaving each unit out does to the events of a tile."""

    def __init__(self, tile: _Tile, sets: RiskSets, cluster: Ints, efron: bool) -> None:
        self._tile, kind, (slot, row) = tile, tile.log_weight.dtype, tile.event
        self.units, self._unit = cluster[sets.rows[tile.rows]], np.arange(len(tile.rows))
        self._pool = None
        if len(np.unique(self.units)) < len(self.units):
            self.units, self._unit = np.unique(self.units, return_inverse=True)
            ones = np.ones(len(tile.rows), kind)
            self._pool = csr_array((ones, (self._unit, np.arange(len(ones)))))
        self._weight, self._places = sets.weight[tile.rows[row]], (slot, self._unit[row])
        own_weight, own_count = (self._by_place(v) for v in (self._weight, np.ones(len(row))))
        weight, count = (v.sum(axis=1, keepdims=True) for v in (own_weight, own_count))
        # The weight of the events that are left, against which a unit's share is missed.
        self._left = np.where(own_count < count, weight - own_weight, 0.0).astype(kind)
        self._ties = None
        if efron and len(row) > len(weight):
            # Under Efron's rule, the k-th event of a slot sees a risk set of its own.
            k, left = (
                (np.arange(len(slot)) - np.searchsorted(slot, slot))[:, None],
                count - own_count,
            )
            stays, number = k < left[slot], np.maximum(left[slot], 1)
            self._left = (stays * self._left[slot] / number).astype(kind)
            self._ties = stays * k / number, k[:, 0] / count[slot, 0], (weight / count)[slot, 0]

    def _by_place(self, values: Floats) -> Floats:
        totals = np.zeros((len(self._tile.log_weight), len(self.units)))
        np.add.at(totals, self._places, values)
        return totals

    def difference(self, share: Floats, log_share: Floats) -> Floats:
        """By unit, the tile's log likelihood less that without the unit. ``share`` is used up."""
        weight, (slot, unit) = self._weight, self._places
        own = totals_by(unit, weight * (log_share - np.log(weight)), len(self.units))
        gone = share if self._pool is None else (self._pool @ share.T).T
        if self._ties is not None:
            fraction_left, fraction, mean_weight = self._ties
            own_tied = self._by_place(np.exp(log_share))[slot]
            tied = own_tied.sum(axis=1, keepdims=True)
            own -= mean_weight @ np.log1p(-fraction * tied[:, 0])
            gone = gone[slot] + fraction_left * (tied - own_tied)
        kept = np.maximum(np.subtract(1, gone, out=gone), np.finfo(gone.dtype).eps, out=gone)
        return own + np.einsum("su,su->u", self._left, np.log(kept, out=kept))
