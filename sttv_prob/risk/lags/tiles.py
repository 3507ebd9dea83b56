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

_CACHED_PAIRS, _CACHED_SPELLS = 24_000, 16_384
_SIGNS = np.tile([1.0, -1.0], (_CACHED_SPELLS, 1))


def scatter(weights: Floats, places: Ints, size: int) -> sparse.csc_array:
    """The matrix (size, columns) with ``weights`` (columns, count) added at the rows ``places``."""
    columns, count = places.shape
    opens = np.arange(0, places.size + 1, count, dtype=places.dtype)
    return sparse.csc_array((weights.ravel(), places.ravel(), opens), (size, columns))


@dataclass(frozen=True, eq=False)
class Tile:
    """Groups that are past the same onsets, and their *spells*: rows, cut at each onset."""

    slots: slice
    onsets: dict[int, Floats]  # by clock, each group's; or its period, if cut at those too
    shared: Floats  # (terms, groups): the covariates, of which the moving terms' are common
    reach: Ints  # (2, groups): the first and last slot, counted from the tile's first
    rows: Ints  # the rest are by spell; this is its row in the risk sets
    ends: Ints  # as slot × groups + group: one past its last, and its first if any begins late
    weight: Floats
    covariates: Floats  # (spells, terms on the study's clock)

    def opened(self) -> "Tile":
        """A copy to work on, in double precision, whose scratch arrays go when it does."""
        return replace(self, covariates=self.covariates.astype(float, copy=False))

    @property
    def shape(self) -> tuple[int, int]:
        """Slots and groups."""
        return self.slots.stop - self.slots.start, self.shared.shape[1]

    @property
    def ungrouped(self) -> bool:
        """Whether each group is one spell."""
        return len(self.rows) == self.shape[1]

    def present(self) -> np.ndarray:
        """Whether each slot lies between each group's first and last, shape (slots, groups)."""
        slot, (first, last) = np.arange(self.shape[0], dtype=np.int32)[:, None], self.reach
        return (first <= slot) & (slot <= last)

    @cached_property
    def _steps(self) -> sparse.csc_array:
        """For each spell, 1 and -1 at its `ends`: ((slots + 1) × groups, spells)."""
        (slots, groups), (spells, count) = self.shape, self.ends.shape
        return scatter(_SIGNS[:spells, :count], self.ends, (slots + 1) * groups)

    def at_risk(self, values: Floats) -> Floats:
        """Each group's sum of ``values`` (spells, count) in each slot: (slots, groups, count).

        It holds only where the group is `present`. If `ungrouped`, one slot stands for all.
        """
        if self.ungrouped:
            return values[None]
        table = (self._steps @ values).reshape(self.shape[0] + 1, self.shape[1], -1)[1:]
        np.cumsum(table[::-1], axis=0, out=table[::-1])
        return table

    def over_spells(self, table: Floats) -> Floats:
        """The transpose of `at_risk`: each spell's sum of a ``table`` that is zero where absent."""
        running = np.zeros((len(table) + 1, *table.shape[1:]))
        np.cumsum(table, axis=0, out=running[1:])
        return self._steps.T @ running.reshape(-1, table.shape[-1])

    def slot_sums(self, risk: Floats, table: Floats) -> Floats:
        """By slot, the sum of ``risk`` (slots, groups) × a ``table`` from `at_risk`."""
        return risk @ table[0] if self.ungrouped else (risk[:, None] @ table)[:, 0]

    def cell_sums(self, risk: Floats, table: Floats, cell: Ints, cells: int) -> Floats:
        """The same by ``cell`` (slots, groups)."""
        if self.ungrouped:
            return scatter(risk.T, cell.T, cells) @ table[0]
        return scatter(risk, cell.reshape(-1, 1), cells) @ table.reshape(cell.size, -1)

    def spell_sums(self, risk: Floats, values: Floats) -> Floats:
        """By spell, the sum of ``risk`` (slots, groups) × ``values`` (slots, count)."""
        if self.ungrouped:
            return risk.T @ values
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
        member, reach = np.repeat(np.arange(b - a), sizes[a:b]), [begins[a:b], ends[a:b]]
        if len(spells) < 2 * len(leaders):  # a table by slot would cost more than it saves
            member, leaders, reach = np.arange(len(spells)), spells, [first[spells], last[spells]]
        late = bool(np.any(first[spells] > reach[0][member]))
        places = (np.column_stack([last[spells] + 1] + late * [first[spells]]) - low) * len(leaders)
        clocks = np.flatnonzero(past[:, leaders[0]]).tolist()
        tiles.append(
            Tile(
                slice(low, ends[a:b].max() + 1),
                {k + 1: state[k, leaders] for k in clocks},
                study.covariates[:, row[leaders]],
                (np.array(reach) - low).astype(np.int32),
                spell_row[spells].astype(np.int32),
                (places + member[:, None]).astype(np.int32),
                sets.weight[spell_row[spells]],
                covariates[starts[a] : starts[b]],
            )
        )
    return tiles
