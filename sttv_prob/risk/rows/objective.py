"""The penalised smoothed log partial likelihood (the paper's equation 5) and its derivatives."""

from collections.abc import Callable
from copy import copy
from functools import cached_property, partial
from typing import Self

import numpy as np

from sttv_prob.arrays import Floats, pair_index, sum_by, symmetric_inverse, totals_by
from sttv_prob.curves.basis import bin_of
from sttv_prob.curves.model import Model
from sttv_prob.curves.threshold import SmoothThreshold
from sttv_prob.risk.baseline import ClusterInfluence
from sttv_prob.risk.protocol import Along, Directions, Likelihood, Objective, Point
from sttv_prob.risk.rows.baseline_errors import BaselineFit
from sttv_prob.risk.rows.coarse import Nodes, choose_nodes
from sttv_prob.risk.rows.design import EventDesign
from sttv_prob.risk.rows.engine import Engine
from sttv_prob.risk.rows.information import Expansion, Information
from sttv_prob.risk.rows.residuals import RowScores
from sttv_prob.risk.rows.sets import columns_of
from sttv_prob.risk.rows.surrogate import Thresholded, join_blocks
from sttv_prob.risk.surrogate import Quadratic, Surrogate

_PROBES = 12


class RowObjective(Objective):
    """A point's `sums` are the likelihood's `Expansion` in the effects at each event time."""

    def __init__(self, likelihood: Likelihood, engine: Engine, model: Model, lean: bool) -> None:
        self.likelihood, self.engine, self.model = likelihood, engine, model
        self.design = EventDesign(model.basis, engine.times, int(model.varying.sum()))
        breaks = model.basis.breaks if model.basis.size > 1 else None
        self.cells = engine.cells(breaks, fine=model.thresholded)
        if lean and self.cells and 0 < 3 * model.varying.sum() <= len(model.varying):
            self.cells.varying = np.flatnonzero(model.varying)
        self._blunt, self._final = False, model
        self._nodes: list[Nodes] = []  # the latest, which the copies for each stage share

    def with_model(self, model: Model, *, blunt: bool = False) -> Self:
        other = copy(self)
        other.model, other._blunt = model, blunt
        return other

    def _smooth(self, gamma: Floats, values: Floats) -> SmoothThreshold:
        """h of the varying terms."""
        model, varying = self.model, self.model.varying
        theta = gamma[varying] @ values
        return SmoothThreshold(theta, model.alpha[varying, None], model.eta[varying, None])

    def beta(self, free: Floats) -> Floats:
        """h(theta) at the event times, shape (terms, slots)."""
        model, gamma = self.model, self.model.gamma(free)
        # What is constant is kept exactly so, which the engines are quick to sum.
        if np.all(gamma == gamma[:, :1]):
            level = model.smooth(gamma[:, :1]).value if model.thresholded else gamma[:, :1]
            return np.broadcast_to(level, (len(gamma), self.design.count))
        beta = np.repeat(gamma[:, :1], self.design.count, axis=1)
        for piece in self.design.pieces:
            local = gamma[:, piece.functions]
            beta[model.varying, piece.slots] = (
                self._smooth(local, piece.values).value
                if model.thresholded
                else local[model.varying] @ piece.values
            )
        return beta

    def slope(self, free: Floats) -> Floats | None:
        """h'(theta) at the event times, shape (varying terms, slots); None without a threshold."""
        if not self.model.thresholded:
            return None
        gamma, pieces = self.model.gamma(free), self.design.pieces
        return np.hstack(
            [self._smooth(gamma[:, p.functions], p.values).derivatives()[0] for p in pieces]
        )

    def _point(self, free: Floats, about: Expansion) -> Point:
        value = about.value - float(free @ self.model.penalty @ free) / 2
        return Point(free, value, about.noise, about.rough, about.engine, about)

    def at(self, free: Floats, *, rough: bool = False) -> Point:
        return self._point(free, self.engine.expand(self.beta(free), self.cells, rough=rough))

    def again(self, point: Point, free: Floats) -> Point:
        about = point.sums
        if not about.score.size:
            about = self.engine.expand(about.beta, self.cells, rough=True)
        return self._point(free, about)

    def lightened(self, point: Point) -> Point:
        about = point.sums
        if about.information.share is None:
            return point
        # A spline will need finer cells anyway, and a wide score is as large as the data.
        return point._replace(sums=about._replace(score=about.score[:, :0].copy()))

    def beside(self, point: Point, free: Floats) -> Point:
        about, beta = point.sums, self.beta(free)
        score, value = np.empty(about.score.shape), about.value
        for slots in (piece.slots for piece in self.design.pieces):
            change = beta[:, slots] - about.beta[:, slots]
            score[:, slots] = about.score[:, slots] - about.information.of_slots(slots).times(
                change
            )
            value += np.vdot(about.score[:, slots] + score[:, slots], change) / 2
        return self._point(free, about._replace(beta=beta, value=float(value), score=score))

    def score(self, point: Point) -> Floats:
        return self.model.collapse(self.design.linear_sum(point.sums.score))

    def information(self, point: Point, *, thresholded: bool = False) -> Floats:
        model, design, information = self.model, self.design, point.sums.information
        slope = self.slope(point.free) if thresholded else None
        varying, constant = np.flatnonzero(model.varying), np.flatnonzero(~model.varying)
        if not len(varying):
            return information.total()
        curved = design.outer_sum(information.of_terms(varying), slope)
        if not len(constant):
            return curved
        cross = design.cross_sum(information, varying, constant, slope)
        return join_blocks(model, curved, cross, information.total()[np.ix_(constant, constant)])

    @cached_property
    def _gram(self) -> Floats:
        weight = self.engine.event_weight
        return self.design.outer_sum(Information(weight[None], np.arange(len(weight) + 1)))

    def unit_information(self) -> Floats:
        parameter, varying = self.model.parameter, self.model.varying
        unit = np.diag(np.full(parameter[-1, -1] + 1, self._gram.sum()))
        unit[parameter[varying, :, None], parameter[varying, None]] = self._gram
        return unit

    def stiffened(self, point: Point, variance: float) -> Point:
        stiff = point.sums.information.stiffened(variance * self.engine.event_weight)
        return point._replace(sums=point.sums._replace(information=stiff))

    def distance(self, one: Point, other: Point) -> float:
        changes = zip(one.sums.beta, other.sums.beta, strict=True)
        return sum((a - b) ** 2 @ self.engine.event_weight for a, b in changes)

    def _linear_part(self, about: Expansion, free: Floats) -> tuple[float, Floats]:
        """The expansion's rise and its score in the free parameters, at beta = theta(``free``)."""
        gamma, rise = self.model.gamma(free), 0.0
        scores = np.zeros(gamma.shape)
        for piece in self.design.pieces:
            score = about.score[:, piece.slots]
            change = gamma[:, piece.functions] @ piece.values - about.beta[:, piece.slots]
            remaining = score - about.information.of_slots(piece.slots).times(change)
            rise += np.vdot(score + remaining, change) / 2
            scores[:, piece.functions] += remaining @ piece.values.T
        return rise, self.model.collapse(scores.ravel())

    def surrogate(self, point: Point, information: Floats, near: Floats | None = None) -> Surrogate:
        model, about = self.model, point.sums
        if not model.thresholded:
            if near is None:
                return Quadratic(
                    model, point.free, 0.0, self.score(point), information, about.value
                )
            return Quadratic(model, near, *self._linear_part(about, near), information, about.value)
        return Thresholded(model, *(self._coarse(about) if self._blunt else (self.design, about)))

    def _coarse(self, about: Expansion) -> tuple[EventDesign, Expansion]:
        final, times = self._final, self.engine.times
        if (slots := choose_nodes(final, times, about.information)) is None:
            return self.design, about
        if not (self._nodes and np.array_equal(self._nodes[0].slots, slots)):
            self._nodes[:] = [Nodes(final, times, slots)]
        return self._nodes[0].design, self._nodes[0].gather(about)

    def along(self, point: Point, directions: Directions, *, cross: bool = False) -> Along:
        about, chosen = point.sums, np.array([*directions])
        ways = {term: way(self.engine.times) for term, way in directions.items()}
        information, terms, shared, own = about.information, np.arange(len(about.beta)), [], []
        for term, way in ways.items():
            rows = np.full(way.shape[1], term)
            if cross:
                sums = self.design.cross_sum(information, rows, terms, way.T)
                shared += [self.model.collapse(one.T.ravel()) for one in np.split(sums, len(rows))]
            weights = information.spread(information.block(rows[:1], chosen)[0])
            own.append([(way.T * w) @ d for w, d in zip(weights, ways.values(), strict=True)])
        score = np.hstack([about.score[term] @ way for term, way in ways.items()])
        return Along(score, np.block(own), np.array(shared) if cross else None)

    def binned(self, point: Point, edges: Floats) -> tuple[Floats, Floats]:
        about, varying, bins = point.sums, self.model.varying, edges.shape[1] - 1
        place = bin_of(edges[0], self.engine.times)
        information, opens = about.information, np.flatnonzero(np.diff(place, prepend=-1))
        packed = np.zeros((bins, len(information.packed)))
        if information.share is None:
            packed[place[opens]] = np.add.reduceat(information.packed, opens, axis=1).T
        else:
            fresh = self.engine.information_in(about.beta, np.append(opens, len(place)))
            packed[place[opens]] = fresh.packed.T
        where, count = np.empty((bins, len(varying)), dtype=np.intp), int(varying.sum()) * bins
        where[:, varying] = np.arange(count).reshape(-1, bins).T
        where[:, ~varying] = count + np.arange(np.count_nonzero(~varying))
        size = where.max() + 1
        cells = where[:, :, None] * size + where[:, None]
        matrix = totals_by(cells.ravel(), packed[:, pair_index(len(varying))].ravel(), size**2)
        score = totals_by(where.ravel(), sum_by(place, about.score, bins).T.ravel(), size)
        return score, matrix.reshape(size, size)

    def cluster_scores(self, point: Point) -> RowScores:
        return RowScores(self.engine, point.sums.beta, self.model, partial(self.slope, point.free))

    def influence(self, point: Point, model: Model, gamma: Floats) -> ClusterInfluence:
        engine, bread = self.engine, self.information(point) + self.model.penalty
        baseline = BaselineFit(engine, model.effects(gamma, engine.sets.time))
        on_curves = symmetric_inverse(bread) @ self.cluster_scores(point).in_parameters
        return baseline.influence(on_curves, self.model.basis, engine.study.cluster)

    def strain(self, point: Point) -> Callable[[Floats], float]:
        """Judged in the risk sets at some quantiles of the events."""
        engine, beta, here = self.engine, point.sums.beta, self.model.gamma(point.free)
        sets, events = engine.sets, np.cumsum(engine.event_weight)
        ranks = np.searchsorted(events, (np.arange(_PROBES) + 0.5) / _PROBES * events[-1])
        basis, risk_sets = self.model.basis(engine.times[ranks]), []
        for rank, slot in zip(ranks, np.arange(sets.slots)[engine.by_time][ranks], strict=True):
            rows = sets.rows_in(slot, slot + 1)
            exponent = beta[:, rank] @ columns_of(sets.covariates, rows)
            risk = sets.weight[rows] * np.exp(exponent - exponent.max())
            risk_sets.append((rows, risk / risk.sum()))

        def strain(gamma: Floats) -> float:
            variances = []
            for change, (rows, share) in zip(basis @ (gamma - here).T, risk_sets, strict=True):
                shift = change @ columns_of(sets.covariates, rows)
                shift -= share @ shift
                tilted, square = share * np.exp(np.clip(shift, -50, 50)), shift**2
                tilted /= tilted.sum()
                variances.append((share @ square, tilted @ square - (tilted @ shift) ** 2))
            before, after = np.transpose(variances)
            return float(np.abs(after - before).sum() / (before.sum() + 1e-300))

        return strain
