"""A model's objective when some of its terms follow the time since an onset."""

from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from sttv_prob.arrays import Floats, symmetric_inverse, totals_by
from sttv_prob.curves.basis import Basis, bin_of, uniform_basis
from sttv_prob.curves.model import Model
from sttv_prob.curves.threshold import SmoothThreshold, soft_threshold
from sttv_prob.risk.baseline import ClusterInfluence
from sttv_prob.risk.lags import passes
from sttv_prob.risk.lags.expansion import Block, Derivatives, Evaluation, Rows
from sttv_prob.risk.lags.grids import lag_grid
from sttv_prob.risk.lags.passes import Effects, Part
from sttv_prob.risk.lags.surrogate import OnGrid, Projected
from sttv_prob.risk.protocol import Along, Directions, EngineReport, Likelihood, Objective, Point
from sttv_prob.risk.surrogate import Quadratic, Surrogate


class Layout:
    """Where each term's effect is evaluated, and the basis there. It serves any model within.

    A lag on which nothing varies has one cell, unless it has the edges of some ``bins`` to resolve.
    """

    def __init__(
        self, rows: Rows, model: Model, fine: bool, bins: dict[int, Floats] | None = None
    ) -> None:
        self.rows, self.varying, clock = rows, model.varying, np.array(rows.clock)
        self.grids, self.times, designs = {}, {0: rows.slots.time}, {}
        for k in dict.fromkeys(rows.clock):
            basis, moves = model.basis_of(rows.clock.index(k)), model.varying[clock == k].any()
            if k:
                own = basis if moves else uniform_basis(basis.tau, 1, 0, basis.origin)
                if bins and k in bins:
                    own = Basis(bins[k], 1)
                self.grids[k] = lag_grid(own, rows.possible_lags[k], fine)
                self.times[k] = self.grids[k].lags
            designs[k] = basis(self.times[k]) if moves else None
        self.blocks: list[Block] = [
            (term, designs[k] if varies else np.ones((len(self.times[k]), 1)) if k else None)
            for term, (k, varies) in enumerate(zip(rows.clock, model.varying, strict=True))
        ]
        self.entries = model.varying[:, None] | (np.arange(model.basis.size) == 0)

    def thetas(self, model: Model, gamma: Floats) -> list[Floats]:
        """Each term's theta on its grid, for any model and its gamma. A constant has one value."""
        return [
            model.basis_of(term).curves(gamma[[term]], self.times[k])[0]
            if varies
            else gamma[term, :1]
            for term, (k, varies) in enumerate(zip(self.rows.clock, self.varying, strict=True))
        ]

    def evaluate(self, beta: list[Floats]) -> Evaluation:
        """The likelihood at effects that are laid out as `thetas` are."""
        clock = self.rows.clock
        plain = [term for term, k in enumerate(clock) if not k]
        varying = tuple(term for term in plain if self.varying[term])
        by_slot = np.reshape([beta[term] for term in varying], (-1, len(self.times[0]))).T
        by_lag = {
            j: np.broadcast_to(beta[j], self.times[k].shape) for j, k in enumerate(clock) if k
        }
        level = np.array([0.0 if term in varying else beta[term][0] for term in plain])
        return Evaluation(self.rows, Effects(level, varying, by_slot, by_lag, self.grids))

    def reported(self, model: Model, gamma: Floats) -> Evaluation:
        """The likelihood at zeta(theta)."""
        return self.evaluate(list(map(soft_threshold, self.thetas(model, gamma), model.alpha)))

    def directed(self, directions: Directions) -> list[Block]:
        """The directions on their terms' grids."""
        return [(j, way(self.times[self.rows.clock[j]])) for j, way in directions.items()]


class Sums(NamedTuple):
    """What a point keeps."""

    layout: Layout
    model: Model
    beta: list[Floats]
    derivatives: Derivatives
    stiffness: float = 0.0


def _summed_scores(part: Part, *arguments: object, less: Floats | None) -> tuple[Floats, Floats]:
    scores = passes.cluster_scores(part, *arguments)  # type: ignore[arg-type]
    if less is not None:
        scores = scores[: len(less)] - less @ scores[len(less) :]
    return scores.sum(axis=1), scores @ scores.T


class _Scores(NamedTuple):
    objective: "LagObjective"
    point: Point

    def _moments(self, found: Derivatives, less: Floats | None) -> tuple[Floats, Floats]:
        at, summing = found.at, partial(_summed_scores, less=less)
        return at.rows.summed(summing, at.effects, at.hazards, found.sources, found.centred())

    def filling(self) -> Floats:
        merge = self.objective.merge
        return merge.T @ self._moments(self.objective.sloped(self.point), None)[1] @ merge

    def moments(self, directions: Directions, less: Floats | None = None) -> tuple[Floats, Floats]:
        layout, at = self.objective.layout, self.objective.sums(self.point).derivatives.at
        if less is None:
            return self._moments(Derivatives(at, layout.directed(directions)), None)
        found = Derivatives(at, layout.directed(directions) + layout.blocks)
        return self._moments(found, less @ self.objective.merge.T)


class LagObjective(Objective):
    """A point's `sums` hold its derivatives in the columns of the `layout`."""

    def __init__(
        self, likelihood: Likelihood, layout: Layout, model: Model, engine: EngineReport
    ) -> None:
        self.likelihood, self.layout, self.model, self._engine = likelihood, layout, model, engine
        self._foreign: tuple[object, Sums] | None = None

    def with_model(self, model: Model, *, blunt: bool = False) -> Self:
        other = copy(self)
        other.model = model
        return other

    @property
    def merge(self) -> Floats:
        """From the free parameters to the layout's columns, of which several may share one."""
        parameter = self.model.parameter
        return np.eye(parameter[-1, -1] + 1)[parameter[self.layout.entries]]

    def _smooth(self, model: Model, free: Floats) -> list[SmoothThreshold]:
        thetas = self.layout.thetas(model, model.gamma(free))
        return list(map(SmoothThreshold, thetas, model.alpha, model.eta))

    def _pass(self, model: Model, free: Floats) -> Sums:
        layout, beta = self.layout, [h.value for h in self._smooth(model, free)]
        return Sums(layout, model, beta, Derivatives(layout.evaluate(beta), layout.blocks))

    def sums(self, point: Point) -> Sums:
        """The point's, or new ones at its curves if it belongs to an objective of another basis."""
        if point.sums.layout is self.layout:
            return point.sums
        if self._foreign is None or self._foreign[0] is not point.sums:
            self._foreign = point.sums, self._pass(point.sums.model, point.free)
        return self._foreign[1]

    def _point(self, free: Floats, sums: Sums) -> Point:
        at = sums.derivatives.at
        value = float(at.values.sum() - free @ self.model.penalty @ free / 2)
        return Point(free, value, at.noise, False, self._engine, sums)

    def at(self, free: Floats, *, rough: bool = False) -> Point:
        return self._point(free, self._pass(self.model, free))

    def again(self, point: Point, free: Floats) -> Point:
        return self._point(free, self.sums(point)._replace(model=self.model.unthresholded()))

    def score(self, point: Point) -> Floats:
        return self.sums(point).derivatives.score @ self.merge

    def sloped(self, point: Point) -> Derivatives:
        """The derivatives through the threshold."""
        found = self.sums(point).derivatives
        if not self.model.thresholded:
            return found
        terms = zip(self.layout.blocks, self._smooth(self.model, point.free), strict=True)
        sloped = [(j, d if d is None else d * h.derivatives()[0][:, None]) for (j, d), h in terms]
        return Derivatives(found.at, sloped)

    @cached_property
    def _events(self) -> list[Floats]:
        """By term, about how many events each place of its grid has, and never none."""
        layout, found = self.layout, []
        for term, k in enumerate(layout.rows.clock):
            clock, weight = self.likelihood.clocks[k], layout.rows.slots.weight
            if k:
                weight = totals_by(
                    layout.grids[k].cell(clock.times), clock.weight, len(layout.times[k])
                )
                weight = weight + 0.1 * max(weight.sum(), 1.0) / len(weight)
            found.append(weight if layout.varying[term] else weight.sum(keepdims=True))
        return found

    def _designs(self) -> list[Floats]:
        blocks = zip(self.layout.blocks, self.layout.varying, strict=True)
        return [
            design if varies and design is not None else np.ones((1, 1))
            for (_, design), varies in blocks
        ]

    @cached_property
    def _unit(self) -> Floats:
        return block_diag(
            *((d.T * w) @ d for d, w in zip(self._designs(), self._events, strict=True))
        )

    def _information(self, sums: Sums) -> Floats:
        return sums.derivatives.information + sums.stiffness * self._unit

    def information(self, point: Point, *, thresholded: bool = False) -> Floats:
        found = (
            self.sloped(point).information if thresholded else self._information(self.sums(point))
        )
        return self.merge.T @ found @ self.merge

    def unit_information(self) -> Floats:
        return self.merge.T @ self._unit @ self.merge

    def stiffened(self, point: Point, variance: float) -> Point:
        return point._replace(sums=self.sums(point)._replace(stiffness=variance))

    def distance(self, one: Point, other: Point) -> float:
        terms = zip(self.sums(one).beta, self.sums(other).beta, self._events, strict=True)
        return sum(float((a - b) ** 2 @ events) for a, b, events in terms)

    def surrogate(self, point: Point, information: Floats, near: Floats | None = None) -> Surrogate:
        model, sums, entries = self.model, self.sums(point), self.layout.entries
        found, offset = sums.derivatives, float(sums.derivatives.at.values.sum())
        if near is None and not model.thresholded:
            return Quadratic(model, point.free, 0.0, self.score(point), information, offset)
        terms, column = [], np.cumsum(entries.sum(axis=1)) - 1
        for term, (design, events) in enumerate(zip(self._designs(), self._events, strict=True)):
            score, weight = found.score[column[[term]]], events
            if self.layout.varying[term]:
                score, weight = found.on_grid(term)
                weight = weight + (sums.stiffness + 1e-6) * events
            terms.append(OnGrid(design, sums.beta[term], score, weight))
        return Projected(model, terms, self._information(sums), model.parameter[entries], offset)

    def along(self, point: Point, directions: Directions, *, cross: bool = False) -> Along:
        blocks = self.layout.directed(directions)
        found = Derivatives(self.sums(point).derivatives.at, blocks + self.layout.blocks * cross)
        own = slice(len(found.score) - cross * len(self.merge))
        shared = found.information[own, own.stop :] @ self.merge if cross else None
        return Along(found.score[own], found.information[own, own], shared)

    def binned(self, point: Point, edges: Floats) -> tuple[Floats, Floats]:
        layout, varying = self.layout, np.flatnonzero(self.model.varying).tolist()
        sums, clock = self.sums(point), layout.rows.clock
        at = sums.derivatives.at
        bins = {clock[term]: own for term, own in zip(varying, edges, strict=True) if clock[term]}
        if bins and not layout.varying.any():
            constant = replace(self.model, varying=layout.varying)
            layout = Layout(layout.rows, constant, fine=False, bins=bins)
            at = layout.evaluate(sums.beta)
        blocks: list[Block] = [
            (term, np.eye(len(own) - 1)[bin_of(own, layout.times[clock[term]])])
            for term, own in zip(varying, edges, strict=True)
        ]
        for term, design in layout.blocks:
            if term not in varying:
                blocks.append((term, None if design is None else np.ones((len(design), 1))))
        found = Derivatives(at, blocks)
        return found.score, found.information

    def cluster_scores(self, point: Point) -> _Scores:
        return _Scores(self, point)

    def influence(self, point: Point, model: Model, gamma: Floats) -> ClusterInfluence:
        bread = symmetric_inverse(self.information(point) + self.model.penalty) @ self.merge.T
        return self.layout.rows.influence(
            self.sums(point).derivatives, bread, self.model, model, gamma
        )
