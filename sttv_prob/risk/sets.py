"""Who is at risk when.

A *slot* is a distinct pair of stratum and event time. Slots are numbered by stratum and then by
time, so each row is at risk on one run of them, ``first`` to ``last``. Strata, delayed entry and
start-stop rows all reduce to that.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats, Ints, packed_outer, sum_by
from sttv_prob.data.study import Study

_CACHED_ROWS = 16_384


class Moments(NamedTuple):
    """The covariates in each slot's risk set, weighted by weight × exp(Z·beta)."""

    log_total: Floats  # (slots,)
    mean: Floats  # (terms, slots)
    covariance: Floats  # (pairs, slots), packed

    @classmethod
    def empty(cls, terms: int, slots: int) -> "Moments":
        """Uninitialised storage."""
        packed = terms * (terms + 1) // 2
        return cls(np.empty(slots), np.empty((terms, slots)), np.empty((packed, slots)))

    @classmethod
    def from_sums(cls, sums: Floats, shift: Floats | float, terms: int) -> "Moments":
        """From sums of `powers` (powers, slots) that were scaled by exp(-shift)."""
        averages = sums[1:] / sums[0]
        mean, covariance = averages[:terms], averages[terms:]
        covariance -= packed_outer(mean)
        return cls(np.log(sums[0]) + shift, mean, covariance)

    def take(self, slots: Ints | slice) -> "Moments":
        """The moments of some slots."""
        return Moments(*(part[..., slots] for part in self))

    def put(self, slots: slice, moments: "Moments") -> None:
        """Overwrite the moments of some slots."""
        for whole, part in zip(self, moments, strict=True):
            whole[..., slots] = part


def cached_parts(rows: slice | Ints) -> list[slice | Ints]:
    """Rows in runs short enough for their temporaries to stay in the processor's cache."""
    if isinstance(rows, slice):
        starts = range(rows.start, rows.stop, _CACHED_ROWS)
        return [slice(start, min(start + _CACHED_ROWS, rows.stop)) for start in starts]
    return [rows[start : start + _CACHED_ROWS] for start in range(0, len(rows), _CACHED_ROWS)]


def powers(covariates: Floats) -> Floats:
    """1, Z and the packed Z Z' of each column, stacked."""
    return np.vstack([np.ones(covariates.shape[1]), covariates, packed_outer(covariates)])


class RiskSets:
    """The slots of a study, and the rows that are at risk in any of them, sorted by ``last``."""

    def __init__(self, study: Study) -> None:
        times = np.unique(study.time[study.event])
        # One integer orders by stratum and then by time.
        stride = len(times) + 1
        offset = study.stratum * stride
        order = np.argsort(study.time)
        exit_key = offset.copy()
        exit_key[order] += np.searchsorted(times, study.time[order], side="right")
        order = order[np.argsort(study.stratum[order], kind="stable")]
        exit_key = exit_key[order]
        entry_key = (offset + np.searchsorted(times, study.entry, side="right"))[order]
        keys = exit_key[study.event[order]]
        keys = keys[np.diff(keys, prepend=-1) > 0]
        first = np.searchsorted(keys, entry_key, side="right")
        last = np.searchsorted(keys, exit_key, side="right") - 1
        used = first <= last

        self.rows: Ints = order[used]
        self.first: Ints = first[used]
        self.last: Ints = last[used]
        self.covariates: Floats = study.covariates.take(self.rows, axis=1)
        self.weight: Floats = study.weight[self.rows]
        self.events: Ints = np.flatnonzero(study.event[self.rows])

        self.terms, self.slots = len(self.covariates), len(keys)
        self.time: Floats = times[keys % stride - 1]
        self.stratum: Ints = keys // stride
        self.event_slot: Ints = self.last[self.events]
        weight = self.weight[self.events]
        self.event_weight: Floats = sum_by(self.event_slot, weight[None], self.slots)[0]
        self.event_sum = sum_by(
            self.event_slot, self.covariates[:, self.events] * weight, len(keys)
        )

        self.stratum_edges: Ints = np.flatnonzero(np.diff(self.stratum, prepend=-1, append=-1))
        lengths = np.diff(self.stratum_edges)
        # Rows row_start[a]:row_start[b] have their last slot in a:b.
        self.row_start: Ints = np.searchsorted(self.last, np.arange(self.slots + 1))
        # The rows of a slot's stratum end at its row_stop.
        self.row_stop: Ints = np.repeat(self.row_start[self.stratum_edges[1:]], lengths)
        opening = np.repeat(self.stratum_edges[:-1], lengths)
        self.delayed = bool(np.any(self.first > opening[self.last]))

    @cached_property
    def powers(self) -> Floats:
        """The weighted `powers` of each row."""
        weighted = np.empty(((self.terms + 1) * (self.terms + 2) // 2, len(self.rows)))
        for part in cached_parts(slice(0, len(self.rows))):
            weighted[:, part] = powers(self.covariates[:, part]) * self.weight[part]
        return weighted

    @cached_property
    def reach(self) -> Floats:
        """The largest absolute value of each covariate."""
        return np.abs(self.covariates).max(axis=1)

    @cached_property
    def sizes(self) -> Ints:
        """The number of rows at risk in each slot."""
        return np.cumsum(np.bincount(self.first, minlength=self.slots)) - self.row_start[:-1]

    def rows_in(self, start: int, stop: int) -> slice | Ints:
        """The rows that are at risk in any of the slots start:stop."""
        rows = slice(self.row_start[start], self.row_stop[stop - 1])
        return rows.start + np.flatnonzero(self.first[rows] < stop) if self.delayed else rows

    def tiles(self, start: int, stop: int, pairs: int = 60_000) -> list[tuple[int, int]]:
        """Cut slots into runs of about ``pairs`` slot-row pairs, which fit in the cache."""
        tiles = []
        while start < stop:
            width = min(max(8, pairs // self.sizes[start]), 128, stop - start)
            width = min(width, max(8, 2 * pairs // self.sizes[start : start + width].max()))
            tiles.append((start, start + int(width)))
            start += int(width)
        return tiles
