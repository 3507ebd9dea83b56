"""The penalised smoothed log partial likelihood (the paper's equation 5) and its derivatives."""

from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats, Ints, packed_outer, pair_index, sum_by
from sttv_prob.curves.model import Model
from sttv_prob.curves.threshold import SmoothThreshold
from sttv_prob.frequentist.solver.design import EventDesign
from sttv_prob.risk.likelihood import Expansion, Likelihood


class Point(NamedTuple):
    """The objective at the free parameters, with the pass over the risk sets that gave it."""

    free: Floats
    value: float
    expansion: Expansion


class Trial(NamedTuple):
    """A `Surrogate` at the free parameters, with what its derivatives will reuse."""

    free: Floats
    value: float
    pieces: list[tuple[SmoothThreshold | None, Floats]]  # h, and the score in beta


class Surrogate:
    """The objective with the likelihood replaced by its second-order expansion in beta.

    The threshold stays exact. The likelihood is nearly quadratic in beta and costly; the threshold
    is kinked and cheap. So the many small steps that the kinks force need no pass over the
    subjects. At the point of expansion, value, gradient and Hessian are those of the objective
    itself.
    """

    def __init__(self, model: Model, design: EventDesign, about: Expansion) -> None:
        self.model, self.design, self._about = model, design, about
        self._diagonal = pair_index(design.terms).diagonal()
        self._full = [
            about.information[:, p.slots][pair_index(design.terms)] for p in design.pieces
        ]

    def at(self, free: Floats) -> Trial:
        """The value, less that of the likelihood at the point of expansion."""
        model, about = self.model, self._about
        gamma, value, pieces = model.gamma(free), -free @ model.penalty @ free / 2, []
        for piece, information in zip(self.design.pieces, self._full, strict=True):
            theta = gamma[:, piece.functions] @ piece.values
            smooth = model.smooth(theta) if model.thresholded else None
            change = (theta if smooth is None else smooth.value) - about.beta[:, piece.slots]
            score = about.score[:, piece.slots]
            remaining = score - np.einsum("jke,ke->je", information, change)
            value += np.vdot(score + remaining, change) / 2
            pieces.append((smooth, remaining))
        return Trial(free, float(value), pieces)

    def derivatives(self, trial: Trial) -> tuple[Floats, Floats]:
        """The gradient, and minus the Hessian."""
        model, design = self.model, self.design
        gradient, sums = np.zeros((design.terms, design.size)), []
        for piece, (smooth, score) in zip(design.pieces, trial.pieces, strict=True):
            information = self._about.information[:, piece.slots]
            if smooth is not None:
                slope, bend = smooth.derivatives()
                information = information * packed_outer(slope)
                information[self._diagonal] -= score * bend
                score = score * slope
            gradient[:, piece.functions] += score @ piece.values.T
            sums += design.span_sums(piece, information)
        return (
            model.collapse(gradient.ravel()) - model.penalty @ trial.free,
            model.collapse(design.assemble(sums)) + model.penalty,
        )


class Objective:
    """A model's objective on a study."""

    def __init__(
        self, likelihood: Likelihood, model: Model, design: EventDesign | None = None
    ) -> None:
        self.likelihood, self.model = likelihood, model
        self.design = design or EventDesign(model.basis, likelihood.times, len(model.alpha))

    def with_model(self, model: Model) -> "Objective":
        """The objective of another model with the same basis."""
        return Objective(self.likelihood, model, self.design)

    def theta(self, free: Floats) -> Floats:
        """theta at the event times, shape (terms, slots)."""
        gamma = self.model.gamma(free)
        if np.all(gamma == gamma[:, :1]):  # exactly constant, which the engines are quick to sum
            return np.repeat(gamma[:, :1], self.design.count, axis=1)
        return self.design.curves(gamma)

    def beta(self, free: Floats) -> Floats:
        """h(theta) at the event times, shape (terms, slots)."""
        theta = self.theta(free)
        if self.model.thresholded:
            for piece in self.design.pieces:
                theta[:, piece.slots] = self.model.smooth(theta[:, piece.slots]).value
        return theta

    def at(self, free: Floats, expansion: Expansion | None = None) -> Point:
        """The objective, by a pass over the risk sets unless its ``expansion`` is already known."""
        expansion = expansion or self.likelihood.expand(self.beta(free))
        return Point(free, expansion.value - float(free @ self.model.penalty @ free) / 2, expansion)

    def derivatives(self, point: Point) -> tuple[Floats, Floats]:
        """The gradient, and minus the Hessian."""
        surrogate = Surrogate(self.model, self.design, point.expansion)
        return surrogate.derivatives(surrogate.at(point.free))

    def slope(self, free: Floats) -> Floats:
        """h'(theta) at the event times, shape (terms, slots)."""
        return self.model.smooth(self.theta(free)).derivatives()[0]

    def information(self, packed: Floats) -> Floats:
        """Information about beta at each slot (pairs, slots), as information about free theta."""
        return self.model.collapse(self.design.outer_sum(packed))

    def binned_information(self, point: Point, place: Ints, bins: int) -> Floats:
        """Information about beta (bins, terms, terms), given each slot's bin, in rising order."""
        packed = sum_by(place, point.expansion.information, bins)
        return packed.T[:, pair_index(self.design.terms)]
