"""Who is at risk when.

A *slot* is a distinct pair of stratum and event time. Slots are numbered by stratum and then by
time, so each row is at risk on one run of them, ``first`` to ``last``. Strata, delayed entry and
start-stop rows all reduce to that.
"""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from sttv_prob.arrays import Bools, Floats, Ints, packed_outer, totals_by
from sttv_prob.data.study import Study

_CACHED_ROWS = 16_384
_KEPT_NUMBERS = 4_000_000
_LEAST_CONTRAST = 1e-6  # in SDs

# What is summed over risk sets: for some rows, their weight and then their weight × each value.
Features = Callable[[slice | Ints], Floats]


def columns_of(array: Floats, columns: slice | Ints) -> Floats:
    """``array[:, columns]``, by the quicker route."""
    return array[:, columns] if isinstance(columns, slice) else array.take(columns, axis=1)


def cached_parts(rows: slice | Ints) -> list[slice | Ints]:
    """Rows in runs short enough for their temporaries to stay in the processor's cache."""
    if isinstance(rows, slice):
        starts = range(rows.start, rows.stop, _CACHED_ROWS)
        return [slice(start, min(start + _CACHED_ROWS, rows.stop)) for start in starts]
    return [rows[start : start + _CACHED_ROWS] for start in range(0, len(rows), _CACHED_ROWS)]


def differ(sizes: Ints, sums: Ints) -> Bools:
    """Whether values differ within each risk set, from its size and their `level_sums`."""
    return sizes * sums[1] != sums[0] ** 2


class RiskSets:
    """The slots of a study, and the rows that are at risk in any of them, sorted by ``last``.

    For a part of a study, the strata and times of the ``slots`` are given.
    """

    def __init__(self, study: Study, slots: tuple[Ints, Floats] | None = None) -> None:
        times = np.unique(study.time[study.event] if slots is None else slots[1])
        # One integer orders by stratum and then by time.
        stride = len(times) + 1
        offset = study.stratum * stride
        order = np.argsort(study.time)
        exit_key = offset.copy()
        exit_key[order] += np.searchsorted(times, study.time[order], side="right")
        order = order[np.argsort(study.stratum[order], kind="stable")]
        exit_key = exit_key[order]
        entry_key = (offset + np.searchsorted(times, study.entry, side="right"))[order]
        if slots is None:
            keys = exit_key[study.event[order]]
            keys = keys[np.diff(keys, prepend=-1) > 0]
        else:
            keys = slots[0] * stride + np.searchsorted(times, slots[1], side="right")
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
        self.event_weight: Floats = totals_by(self.event_slot, weight, self.slots)

        self.stratum_edges: Ints = np.flatnonzero(np.diff(self.stratum, prepend=-1, append=-1))
        lengths = np.diff(self.stratum_edges)
        # Rows row_start[a]:row_start[b] have their last slot in a:b.
        self.row_start: Ints = np.searchsorted(self.last, np.arange(self.slots + 1))
        # The rows of a slot's stratum end at its row_stop.
        self.row_stop: Ints = np.repeat(self.row_start[self.stratum_edges[1:]], lengths)
        opening = np.repeat(self.stratum_edges[:-1], lengths)
        self.delayed = bool(np.any(self.first > opening[self.last]))

    def weighted(self, rows: slice | Ints, *values: Floats) -> Floats:
        """The `Features` of some rows, given their values."""
        weight = self.weight[rows]
        features = np.vstack([weight, *values])
        if self._has_weights:
            features[1:] *= weight
        return features

    @cached_property
    def _has_weights(self) -> bool:
        return bool(np.any(self.weight != 1))

    @cached_property
    def _linear(self) -> Floats:
        return self.weighted(slice(None), self.covariates)

    def linear(self, rows: slice | Ints) -> Floats:
        """The `Features` for the means of the covariates."""
        if self.covariates.size <= _KEPT_NUMBERS:
            return columns_of(self._linear, rows)
        return self.weighted(rows, columns_of(self.covariates, rows))

    @cached_property
    def _quadratic(self) -> Floats:
        features = np.empty(((self.terms + 1) * (self.terms + 2) // 2, len(self.rows)))
        for part in cached_parts(slice(0, len(self.rows))):
            values = self.covariates[:, part]
            features[:, part] = self.weighted(part, values, packed_outer(values))
        return features

    def quadratic(self, rows: slice | Ints) -> Floats:
        """The `Features` for the means and then the packed second moments."""
        return columns_of(self._quadratic, rows)

    def _summed_over_events(self, values: Floats) -> Floats:
        return totals_by(self.event_slot, (values * self.weight)[self.events])

    @cached_property
    def event_sum(self) -> Floats:
        """The weighted sum of the covariates over each slot's events, shape (terms, slots)."""
        return np.array([self._summed_over_events(values) for values in self.covariates])

    def event_sums(self) -> Iterable[Floats]:
        """The rows of `event_sum`, which a large study does not keep."""
        if self.covariates.size <= _KEPT_NUMBERS:
            return self.event_sum
        return map(self._summed_over_events, self.covariates)

    def event_predictor(self, beta: Floats) -> Floats:
        """Z·beta of each event, for effects ``beta`` (terms, slots)."""
        predictor = np.zeros(len(self.events))
        for values, effect in zip(self.covariates, beta, strict=True):
            predictor += values[self.events] * effect[self.event_slot]
        return predictor

    @cached_property
    def reach(self) -> Floats:
        """The largest absolute value of each covariate."""
        return np.maximum(self.covariates.max(axis=1), -self.covariates.min(axis=1))

    @cached_property
    def covariance(self) -> Floats:
        """The mean of Z Z' over the rows, whose covariates are centred."""
        return self.covariates @ self.covariates.T / len(self.rows)

    @cached_property
    def sizes(self) -> Ints:
        """The number of rows at risk in each slot."""
        return np.cumsum(np.bincount(self.first, minlength=self.slots)) - self.row_start[:-1]

    @cached_property
    def _entering(self) -> Ints:
        return np.argsort(self.first, kind="stable")

    def level_sums(self, values: Floats) -> Ints:
        """Each risk set's sums of the rows' ``values`` and their squares, as whole numbers."""
        entered = self.sizes + self.row_start[:-1]

        def at_risk(values: np.ndarray) -> np.ndarray:
            gone = np.append(0, np.cumsum(values))[self.row_start[:-1]]
            return np.append(0, np.cumsum(values[self._entering]))[entered] - gone

        # Whole numbers keep every digit of a difference of running sums, even if those overflow.
        level = np.rint(values / _LEAST_CONTRAST).astype(np.int64)
        return np.array([at_risk(level), at_risk(level**2)])

    def varies(self, values: Floats) -> Bools:
        """Whether the rows' ``values`` differ within each risk set."""
        return differ(self.sizes, self.level_sums(values))

    def rows_in(self, start: int, stop: int) -> slice | Ints:
        """The rows that are at risk in any of the slots start:stop."""
        rows = slice(self.row_start[start], self.row_stop[stop - 1])
        return rows.start + np.flatnonzero(self.first[rows] < stop) if self.delayed else rows

    def tiles(self, start: int, stop: int, pairs: int = 60_000) -> list[tuple[int, int]]:
        """Cut slots into runs of about ``pairs`` slot-row pairs, which fit in the cache."""
        tiles = []
        while start < stop:
            width = min(max(8, int(pairs // self.sizes[start])), 128, stop - start)
            width = min(width, max(8, int(2 * pairs // self.sizes[start : start + width].max())))
            tiles.append((start, start + width))
            start += width
        return tiles
