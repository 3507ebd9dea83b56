"""The sums of one pass over some rows. They add over any parts that a study is divided into.

*Sources* are what the sums are of: each covariate on the study's clock, and then each column of the
lag terms' designs.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats, Ints, sum_by, totals_by
from sttv_prob.data.study import Study
from sttv_prob.progress import tick
from sttv_prob.risk.agreement import risk_sets
from sttv_prob.risk.influence import AtRisk, BaselineFit, PartInfluence
from sttv_prob.risk.lags.grids import Grid
from sttv_prob.risk.lags.tiles import Tile, scatter, tile_rows
from sttv_prob.risk.slots import Slots

_LARGEST_EXPONENT = 300.0  # two of them are multiplied


class Effects(NamedTuple):
    """Every term's effect, wherever it is needed."""

    level: Floats  # by term on the study's clock; zero for those that vary
    varying: tuple[int, ...]  # the terms that do
    by_slot: Floats  # (slots, varying)
    by_lag: dict[int, Floats]  # by term, on its grid
    grids: dict[int, Grid]  # by clock


class Sources(NamedTuple):
    """What a pass is to sum."""

    designs: list[tuple[int, Floats]]  # a lag term, and values (its grid, columns)
    timed: list[int]  # the sources whose products with the others are wanted slot by slot


class Hazards(NamedTuple):
    """By slot: the total of weight × relative risk, and two of its `Steps`."""

    total: Floats
    step: Floats
    spared: Floats


class Totals(NamedTuple):
    """By slot, the weighted sums that the likelihood's value needs."""

    risk: Floats
    tied_risk: Floats  # of its events
    predictor: Floats  # of its events


class Moments(NamedTuple):
    """Sums of the sources. A row's *share* is its part of a risk set's total."""

    mean: Floats  # (slots, sources): by share
    tied: Floats  # the same over the events alone
    observed: Floats  # (slots, sources): over the events, by weight
    second: Floats  # (sources, sources): products, by expected events
    timed: Floats  # (timed, slots, sources): some rows of `second`, by slot
    by_lag: Floats  # (2, the lag terms' cells in turn): the score, and the expected squares


class Part:
    """Some of a study's rows, for models in which these terms are ``varying`` on its clock."""

    def __init__(
        self,
        study: Study,
        slots: Slots,
        varying: tuple[int, ...],
        periods: list[Floats],
        precision: type,
    ) -> None:
        sets = risk_sets(study, slots)
        self.clock, self.on_study = study.clock, np.flatnonzero(np.equal(study.clock, 0))
        self.time, self.slots, self.clusters = sets.time, sets.slots, int(study.cluster.max()) + 1
        # Of the rows that are ever at risk.
        self.rows, self.weight = sets.rows, sets.weight
        self.last: np.ndarray = sets.last.astype(np.int32)
        self.cluster: np.ndarray = study.cluster[sets.rows].astype(np.int32)
        self.events, self.event_slot, rows = sets.events, sets.event_slot, sets.rows[sets.events]
        self.event_covariates, self.event_weight = study.covariates[:, rows], study.weight[rows]
        self.event_lags = study.time[rows] - study.onset[:, rows]
        self._tiles, self._in_periods = (
            tile_rows(study, sets, varying, periods, precision),
            bool(periods),
        )

    def tiles(self, effects: Effects) -> Iterator[tuple[Tile, dict[int, Ints], Floats, Floats]]:
        """Each tile, its lags' cells, its groups' relative risks, and the rest of its spells'."""
        for kept in self._tiles:
            tile = kept.opened()
            tick()
            times = self.time[tile.slots, None]
            cells: dict[int, np.ndarray] = {
                k: np.broadcast_to(at, tile.shape)
                if self._in_periods
                else effects.grids[k].cell(times - at)
                for k, at in tile.onsets.items()
            }
            exponent = effects.by_slot[tile.slots] @ tile.shared[list(effects.varying)]
            for term, beta in effects.by_lag.items():
                if self.clock[term] in cells:
                    exponent += beta[cells[self.clock[term]]] * tile.shared[term]
            risk = np.exp(_bounded(exponent), out=exponent)
            risk *= tile.present()
            yield tile, cells, risk, np.exp(_bounded(tile.covariates @ effects.level))

    def at_events(self, term: int, effects: Effects) -> tuple[Ints, Floats]:
        """A lag term's cell and covariate at each event."""
        lags = self.event_lags[self.clock[term] - 1]
        return effects.grids[self.clock[term]].cell(lags), self.event_covariates[term] * (lags > 0)

    def event_predictor(self, effects: Effects) -> Floats:
        """Z·beta of each event, bounded as in the risk sets."""
        covariates, by_slot = self.event_covariates, effects.by_slot[self.event_slot]
        moving = np.einsum("ej,je->e", by_slot, covariates[list(effects.varying)])
        for term, beta in effects.by_lag.items():
            cell, values = self.at_events(term, effects)
            moving += beta[cell] * values
        return _bounded(moving) + _bounded(effects.level @ covariates[self.on_study])

    def event_shares(self, effects: Effects, hazards: Hazards) -> Floats:
        """Each event's relative risk over its slot's total."""
        return np.exp(self.event_predictor(effects)) / hazards.total[self.event_slot]

    def event_sources(self, effects: Effects, sources: Sources) -> Floats:
        """Shape (sources, events)."""
        parts = [self.event_covariates[self.on_study]]
        for term, design in sources.designs:
            cell, values = self.at_events(term, effects)
            parts.append(design[cell].T * values)
        return np.vstack(parts)


def _bounded(exponent: Floats) -> Floats:
    return np.clip(exponent, -_LARGEST_EXPONENT, _LARGEST_EXPONENT, out=exponent)


def totals(part: Part, effects: Effects) -> Totals:
    """The first pass."""
    slots, slot, weight = part.slots, part.event_slot, part.event_weight
    total, predictor = np.zeros(slots), part.event_predictor(effects)
    for tile, _, risk, own in part.tiles(effects):
        total[tile.slots] += tile.slot_sums(risk, tile.at_risk((tile.weight * own)[:, None]))[:, 0]
    return Totals(total, *sum_by(slot, weight * np.array([np.exp(predictor), predictor]), slots))


def _event_moments(part: Part, effects: Effects, hazards: Hazards, sources: Sources) -> Moments:
    slots, slot, weight = part.slots, part.event_slot, part.event_weight
    values, share = (
        part.event_sources(effects, sources),
        weight * part.event_shares(effects, hazards),
    )
    spared, by_lag = share * hazards.spared[slot], [np.empty((2, 0))]
    for term, beta in effects.by_lag.items():
        cell, own = part.at_events(term, effects)
        by_lag.append(
            sum_by(cell, np.array([(weight + spared) * own, -spared * own**2]), len(beta))
        )
    timed = [sum_by(slot, -values * (spared * values[j]), slots).T for j in sources.timed]
    return Moments(
        np.zeros((slots, len(values))),
        sum_by(slot, values * share, slots).T,
        sum_by(slot, values * weight, slots).T,
        -(values * spared) @ values.T,
        np.reshape(timed, (len(timed), slots, len(values))),
        np.hstack(by_lag),
    )


class _LagBlock(NamedTuple):
    """Some sources of one lag term, within a tile."""

    places: slice  # among all the sources
    clock: int
    covariate: Floats  # by group
    cell: Ints  # (slots, groups): the row of `design`
    design: Floats


def _lag_blocks(
    part: Part, tile: Tile, cells: dict[int, Ints], sources: Sources
) -> list[_LagBlock]:
    blocks, start = [], len(part.on_study)
    for term, design in sources.designs:
        places, clock = slice(start, start + design.shape[1]), part.clock[term]
        start = places.stop
        if (cell := cells.get(clock)) is not None:
            if len(design) > cell.size:  # of a fine grid, only the cells that are met
                cell, design = np.arange(cell.size).reshape(cell.shape), design[cell.ravel()]
            blocks.append(_LagBlock(places, clock, tile.shared[term], cell, design))
    return blocks


def _products(one: _LagBlock, other: _LagBlock, expected: Floats) -> Floats:
    """Of two blocks' sources, summed by ``expected`` events (slots, groups)."""
    weight, cells = expected * (one.covariate * other.covariate), len(one.design)
    if one.clock == other.clock:
        return (one.design.T * totals_by(one.cell.ravel(), weight.ravel(), cells)) @ other.design
    values = other.design.take(other.cell.ravel(), axis=0)
    return one.design.T @ (scatter(weight, one.cell.reshape(-1, 1), cells) @ values)


def moments(part: Part, effects: Effects, hazards: Hazards, sources: Sources) -> Moments:
    """The second pass. Weights are summed within the cells of lag before they meet a design."""
    sums, plain = _event_moments(part, effects, hazards, sources), len(part.on_study)
    timed, ends = sources.timed, np.cumsum([*map(len, effects.by_lag.values())], dtype=int)
    by_lag = dict(zip(effects.by_lag, np.split(sums.by_lag, ends, axis=1), strict=False))
    for tile, cells, share, own in part.tiles(effects):
        slots, z, risk = tile.slots, tile.covariates, (tile.weight * own)[:, None]
        share /= hazards.total[slots, None]
        step, weighted = hazards.step[slots, None], risk * z
        table = tile.at_risk(weighted)
        sums.mean[slots, :plain] += tile.slot_sums(share, table)
        for row, j in zip(sums.timed, timed, strict=True):
            row[slots, :plain] += step * tile.slot_sums(share, tile.at_risk(weighted * z[:, [j]]))
        sums.second[:plain, :plain] += (weighted * tile.spell_sums(share, step)).T @ z
        if not cells:
            continue
        hazard, weight = share * step, tile.at_risk(risk)[..., 0]
        expected, blocks = hazard * weight, _lag_blocks(part, tile, cells, sources)
        for number, block in enumerate(blocks):
            places, _, x, cell, design = block
            sums.mean[slots, places] += scatter(share * weight * x, cell, len(design)).T @ design
            for row, j in zip(sums.timed, timed, strict=True):
                by_cell = scatter(hazard * table[..., j] * x, cell, len(design))
                row[slots, places] += by_cell.T @ design
            cross = design.T @ tile.cell_sums(hazard * x, table, cell, len(design))
            sums.second[places, :plain] += cross
            sums.second[:plain, places] += cross.T
            sums.second[places, places] += _products(block, block, expected)
            for other in blocks[:number]:
                cross = _products(block, other, expected)
                sums.second[places, other.places] += cross
                sums.second[other.places, places] += cross.T
        for term, (score, squares) in by_lag.items():
            if part.clock[term] in cells:
                cell, x = cells[part.clock[term]].ravel(), tile.shared[term]
                np.subtract.at(score, cell, (expected * x).ravel())
                np.add.at(squares, cell, (expected * x**2).ravel())
    return sums


def exposure(part: Part, effects: Effects, hazards: Hazards, values: Floats) -> Floats:
    """By row of the risk sets, its relative risk over the total × ``values`` (slots, count)."""
    found, values = (
        np.zeros((len(part.rows), values.shape[1])),
        values / hazards.total[:, None],
    )
    for tile, _, risk, own in part.tiles(effects):
        found[tile.rows] += own[:, None] * tile.spell_sums(risk, values[tile.slots])
    return found


class Centred(NamedTuple):
    """Columns that are a source times a function of the slot, with their means by slot."""

    source: Ints  # (columns,)
    factor: Floats  # (slots, columns)
    compared: Floats  # the mean that the events are compared with
    step_mean: Floats  # `Hazards.step` times the mean
    spared_mean: Floats


def cluster_scores(
    part: Part, effects: Effects, hazards: Hazards, sources: Sources, columns: Centred
) -> Floats:
    """Each cluster's weighted score residuals, shape (columns, clusters)."""
    source, factor, compared, step_mean, spared_mean = columns
    plain, place = np.flatnonzero(source < len(part.on_study)), np.argsort(source, kind="stable")
    by_slot = np.hstack([step_mean, hazards.step[:, None] * factor[:, plain]])
    scores = np.zeros((len(part.rows), len(source)))
    for tile, cells, share, own in part.tiles(effects):
        share /= hazards.total[tile.slots, None]
        found, steps = np.split(tile.spell_sums(share, by_slot[tile.slots]), [len(source)], axis=1)
        found[:, plain] -= steps * tile.covariates[:, source[plain]]
        hazard = share * hazards.step[tile.slots, None]
        for places, _, x, cell, design in _lag_blocks(part, tile, cells, sources):
            own_columns = place[len(plain) - len(part.on_study) + np.r_[places]]
            found[:, own_columns] -= tile.over_spells(design[cell] * (hazard * x)[..., None])
        scores[tile.rows] += own[:, None] * found
    slot = part.event_slot
    failing = part.event_sources(effects, sources).T[:, source] * factor[slot]
    spared = failing * hazards.spared[slot, None] - spared_mean[slot]
    scores[part.events] += (
        failing - compared[slot] + part.event_shares(effects, hazards)[:, None] * spared
    )
    return sum_by(part.cluster, scores.T * part.weight, part.clusters)


def influence(
    part: Part, effects: Effects, hazards: Hazards, baseline: BaselineFit, bread: Floats, fit: tuple
) -> PartInfluence:
    """On a ``baseline``, and on the curves whose `cluster_scores` have the arguments ``fit``."""
    risk, exposed = part.event_shares(effects, hazards), partial(exposure, part, effects, hazards)
    rows = AtRisk(part.last, part.weight, part.cluster, part.events, risk, exposed)
    return PartInfluence(baseline, rows, bread @ cluster_scores(part, *fit))
