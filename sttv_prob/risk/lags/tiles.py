"""Rows in groups that share every effect that changes, a cacheful of groups at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from sttv_prob.arrays import Floats, Ints
from sttv_prob.data.study import Study
from sttv_prob.risk.rows.sets import RiskSets

_CACHED_PAIRS, _CACHED_SPELLS = 24_000, 32_768


@dataclass(frozen=True, eq=False)
class Tile:
    """Groups that are past the same onsets, and their *spells*: rows, cut at each onset."""

    slots: slice
    onsets: dict[int, Floats]  # by clock, each group's; or its period, if cut at those too
    shared: Floats  # (terms, groups): the covariates, of which the moving terms' are common
    rows: Ints  # the rest are by spell; this is its row in the risk sets
    group: Ints
    first: Ints  # counted from the tile's first slot
    last: Ints
    weight: Floats
    covariates: Floats  # (spells, terms on the study's clock)

    def opened(self) -> "Tile":
        """A copy to work on, in double precision, whose scratch arrays go when it does."""
        return replace(self, covariates=self.covariates.astype(float, copy=False))

    @property
    def shape(self) -> tuple[int, int]:
        """Slots and groups."""
        return self.slots.stop - self.slots.start, self.shared.shape[1]

    @cached_property
    def _reach(self) -> tuple[Ints, Ints]:
        opens = np.flatnonzero(np.diff(self.group, prepend=-1))
        return np.minimum.reduceat(self.first, opens), np.maximum.reduceat(self.last, opens)

    def present(self) -> np.ndarray:
        """Whether each slot lies between each group's first and last, shape (slots, groups)."""
        slot, (first, last) = np.arange(self.shape[0])[:, None], self._reach
        return (first <= slot) & (slot <= last)

    @cached_property
    def _ends(self) -> sparse.csc_array:
        """For each spell, -1 where it begins and 1 past its end: ((slots + 1) × groups, spells)."""
        (slots, groups), spells = self.shape, len(self.rows)
        places = np.column_stack([self.first, self.last + 1]) * groups + self.group[:, None]
        columns = (
            np.tile([-1.0, 1.0], spells),
            places.ravel(),
            np.arange(0, 2 * spells + 1, 2, dtype=np.int32),
        )
        return sparse.csc_array(columns, ((slots + 1) * groups, spells))

    def at_risk(self, values: Floats) -> Floats:
        """Each group's sum of ``values`` (spells, count) in each slot: (slots, groups, count)."""
        table = (self._ends @ values).reshape(self.shape[0] + 1, self.shape[1], values.shape[1])[1:]
        np.cumsum(table[::-1], axis=0, out=table[::-1])
        return table

    def over_spells(self, table: Floats) -> Floats:
        """The transpose of `at_risk`: each spell's sum of ``table`` over its slots."""
        running = np.zeros((len(table) + 1, *table.shape[1:]))
        np.cumsum(table, axis=0, out=running[1:])
        return self._ends.T @ running.reshape(-1, table.shape[-1])

    def _by_spell(self, risk: Floats, count: int) -> Floats | None:
        """``risk`` for each spell, if the groups are so small that a table would cost more."""
        if len(self.rows) == self.shape[1]:
            return risk
        if len(self.rows) > count * self.shape[1]:
            return None
        slot = np.arange(self.shape[0])[:, None]
        return risk[:, self.group] * ((self.first <= slot) & (slot <= self.last))

    def slot_sums(self, risk: Floats, values: Floats) -> Floats:
        """By slot, the sum of ``risk`` (slots, groups) × ``values`` (spells, count)."""
        if (each := self._by_spell(risk, values.shape[1])) is not None:
            return each @ values
        return (risk[:, None] @ self.at_risk(values))[:, 0]

    def spell_sums(self, risk: Floats, values: Floats) -> Floats:
        """By spell, the sum of ``risk`` (slots, groups) × ``values`` (slots, count)."""
        if (each := self._by_spell(risk, values.shape[1])) is not None:
            return each.T @ values
        return self.over_spells(risk[..., None] * values[:, None])


def _spells(sets: RiskSets, onset: Floats) -> tuple[Ints, Ints, Ints, np.ndarray]:
    """The row, first and last slot of each spell, and which of the ``onset`` times it is past."""
    times = np.unique(sets.time)
    keys = sets.stratum * (len(times) + 1) + np.searchsorted(times, sets.time)
    own = sets.stratum[sets.first] * (len(times) + 1) + np.searchsorted(times, onset, side="right")
    exposed_from = np.searchsorted(keys, own).clip(sets.first, sets.last + 1)
    cuts = np.vstack([sets.first, np.sort(exposed_from, axis=0), sets.last + 1])
    place, rows = np.nonzero(cuts[:-1] < cuts[1:])
    first = cuts[place, rows]
    return rows, first, cuts[place + 1, rows] - 1, exposed_from[:, rows] <= first


def _joint_codes(columns: Iterator[np.ndarray], count: int) -> Ints:
    codes = np.zeros(count, dtype=np.intp)
    for column in columns:
        own, found = pd.factorize(column)
        codes = pd.factorize(codes * len(found) + own)[0]
    return codes


def _cut(first: Ints, last: Ints, kind: Ints, opens: Ints) -> Iterator[tuple[int, int]]:
    """Runs of groups of one kind that fit the cache, given where each group's spells open."""
    start = 0
    while start < len(first):
        ahead = slice(start, start + 1 + _CACHED_PAIRS // (last[start] - first[start] + 1))
        width = np.maximum.accumulate(last[ahead]) - np.minimum.accumulate(first[ahead]) + 1
        fits = (width * np.arange(1, len(width) + 1) <= _CACHED_PAIRS) & (
            kind[ahead] == kind[start]
        )
        fits &= opens[1:][ahead] - opens[start] <= _CACHED_SPELLS
        stop = start + max(int(fits.sum()), 1)
        yield start, stop
        start = stop


def tile_rows(
    study: Study, sets: RiskSets, varying: tuple[int, ...], periods: list[Floats], precision: type
) -> list[Tile]:
    """The tiles for a model in which these terms vary on the study's clock.

    Effects that are steps may give, for each onset, the lags at which their ``periods`` begin. Rows
    are then cut there too, and a group is all who are in the same periods.
    """
    if not len(sets.rows):
        return []
    clock, onset = np.array(study.clock), study.onset[:, sets.rows]
    cuts = [at + lags[:, None] for at, lags in zip(onset, periods, strict=False)]
    spell_row, first, last, past = _spells(sets, np.vstack(cuts) if cuts else onset)
    if cuts:
        stage = np.add.reduceat(past, np.cumsum([0, *map(len, periods[:-1])]), dtype=np.intp)
        past, state = stage > 0, stage - 1
    else:
        stage, state = past, np.where(past, onset[:, spell_row], np.inf)
    row = sets.rows[spell_row]

    def common() -> Iterator[np.ndarray]:
        yield sets.stratum[first]
        yield from state
        yield from (study.covariates[term, row] for term in varying)
        for term in np.flatnonzero(clock):
            yield study.covariates[term, row] * past[clock[term] - 1]

    group = _joint_codes(common(), len(row))
    order = np.argsort(group, kind="stable")
    group = group[order]
    rank = np.arange(len(group)) - np.searchsorted(group, group)
    opens = np.flatnonzero(rank % _CACHED_SPELLS == 0)  # a large group goes on as another
    sizes, example = np.diff(opens, append=len(group)), order[opens]
    begins, ends = np.minimum.reduceat(first[order], opens), np.maximum.reduceat(last[order], opens)
    kind = _joint_codes(iter(stage[:, example]), len(opens))
    # Neighbours should be at risk in much the same slots.
    chosen = np.lexsort((ends, begins // 64, kind))
    begins, ends, kind, sizes, example = (a[chosen] for a in (begins, ends, kind, sizes, example))
    starts = np.append(0, np.cumsum(sizes))
    order = order[np.arange(len(order)) + np.repeat(opens[chosen] - starts[:-1], sizes)]

    covariates: Floats = np.empty((len(order), np.count_nonzero(clock == 0)), precision)
    for place, term in enumerate(np.flatnonzero(clock == 0)):
        covariates[:, place] = study.covariates[term, row[order]]
    tiles = []
    for a, b in _cut(begins, ends, kind, starts):
        spells, low, leaders = order[starts[a] : starts[b]], begins[a:b].min(), example[a:b]
        clocks = np.flatnonzero(past[:, leaders[0]]).tolist()
        tiles.append(
            Tile(
                slice(low, ends[a:b].max() + 1),
                {k + 1: state[k, leaders] for k in clocks},
                study.covariates[:, row[leaders]],
                spell_row[spells].astype(np.int32),
                np.repeat(np.arange(b - a, dtype=np.int32), sizes[a:b]),
                (first[spells] - low).astype(np.int32),
                (last[spells] - low).astype(np.int32),
                sets.weight[spell_row[spells]],
                covariates[starts[a] : starts[b]],
            )
        )
    return tiles
