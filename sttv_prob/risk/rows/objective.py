"""The penalised smoothed log partial likelihood (the paper's equation 5) and its derivatives."""

from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats, Ints, pair_index
from sttv_prob.curves.model import Model
from sttv_prob.curves.threshold import SmoothThreshold
from sttv_prob.risk.rows.coarse import coarsen
from sttv_prob.risk.rows.design import EventDesign
from sttv_prob.risk.rows.information import Information
from sttv_prob.risk.rows.likelihood import Expansion, Likelihood
from sttv_prob.risk.rows.surrogate import Kinked, Quadratic, Surrogate, join_blocks


class Point(NamedTuple):
    """The objective at the free parameters, with the pass over the risk sets that gave it."""

    free: Floats
    value: float
    expansion: Expansion


class Objective:
    """A model's objective on a study.

    It is ``lean`` if nothing will ask how the information about constant terms is spread over time.
    """

    def __init__(self, likelihood: Likelihood, model: Model, *, lean: bool = False) -> None:
        self.likelihood, self.model = likelihood, model
        self.design = EventDesign(model.basis, likelihood.times, int(model.varying.sum()))
        breaks = model.basis.breaks if model.basis.size > 1 else None
        self.cells = likelihood.cells(breaks, fine=model.thresholded)
        if lean and self.cells and 0 < 3 * model.varying.sum() <= len(model.varying):
            self.cells.few = np.flatnonzero(model.varying)
        self._blunt = False

    def with_model(self, model: Model, *, blunt: bool = False) -> "Objective":
        """The objective of another model with the same basis; ``blunt`` for a stage of wide eta."""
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

    def at(self, free: Floats, expansion: Expansion | None = None) -> Point:
        """The objective, by a pass over the risk sets unless its ``expansion`` is already known."""
        expansion = expansion or self.likelihood.expand(self.beta(free), self.cells)
        return Point(free, expansion.value - float(free @ self.model.penalty @ free) / 2, expansion)

    def on_the_way(self, free: Floats) -> Point:
        """As `at`, with information that may only do to steer by."""
        return self.at(free, self.likelihood.expand(self.beta(free), self.cells, rough=True))

    def beside(self, point: Point, free: Floats) -> Point:
        """As `at`, with no pass: from the expansion at a ``point`` that is all but the same."""
        about, beta = point.expansion, self.beta(free)
        score, value = np.empty(about.score.shape), about.value
        for slots in (piece.slots for piece in self.design.pieces):
            change = beta[:, slots] - about.beta[:, slots]
            score[:, slots] = about.score[:, slots] - about.information.of_slots(slots).times(
                change
            )
            value += np.vdot(about.score[:, slots] + score[:, slots], change) / 2
        return self.at(free, about._replace(beta=beta, value=float(value), score=score))

    def information(self, information: Information, slope: Floats | None = None) -> Floats:
        """Information about beta as information about the free parameters, given any `slope`."""
        model, design = self.model, self.design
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
        weight = self.likelihood.event_weight
        return self.design.outer_sum(Information(weight[None], np.arange(len(weight) + 1)))

    def unit_information(self) -> Floats:
        """`information` if in every risk set the covariates were uncorrelated, of variance one."""
        parameter, varying = self.model.parameter, self.model.varying
        unit = np.diag(np.full(parameter[-1, -1] + 1, self._gram.sum()))
        unit[parameter[varying, :, None], parameter[varying, None]] = self._gram
        return unit

    def linear_part(self, about: Expansion, free: Floats) -> tuple[float, Floats]:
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

    def kinked(self, about: Expansion) -> Kinked:
        """`surrogate` for a model with a threshold."""
        if self._blunt and about.information.share is not None:
            return Kinked(self.model, *coarsen(self.model, self.likelihood.times, about))
        return Kinked(self.model, self.design, about)

    def surrogate(
        self, about: Expansion, near: Floats, information: Floats, *, expanded_there: bool = False
    ) -> Surrogate:
        """The objective under ``about``, whose `information` is given, for use ``near`` a point."""
        if self.model.thresholded:
            return self.kinked(about)
        if expanded_there:
            score = self.model.collapse(self.design.linear_sum(about.score))
            return Quadratic(self.model, near, 0.0, score, information)
        return Quadratic(self.model, near, *self.linear_part(about, near), information)

    def derivatives(self, point: Point) -> tuple[Floats, Floats]:
        """The gradient, and minus the Hessian."""
        about = point.expansion
        surrogate = self.surrogate(about, point.free, self.information(about.information))
        return surrogate.derivatives(surrogate.at(point.free))

    def binned_information(self, point: Point, place: Ints, bins: int) -> Floats:
        """Information about beta (bins, terms, terms), given each slot's bin, in rising order."""
        information, opens = point.expansion.information, np.flatnonzero(np.diff(place, prepend=-1))
        packed = np.zeros((bins, len(information.packed)))
        if information.share is None:
            packed[place[opens]] = np.add.reduceat(information.packed, opens, axis=1).T
        else:
            edges = np.append(opens, len(place))
            packed[place[opens]] = self.likelihood.information_in(
                point.expansion.beta, edges
            ).packed.T
        return packed[:, pair_index(information.terms)]
