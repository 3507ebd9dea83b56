"""The surrogate of a thresholded model, whose information is kept by event time."""

import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.curves.model import Model
from sttv_prob.curves.threshold import SmoothThreshold
from sttv_prob.risk.rows.design import EventDesign, PieceInformation
from sttv_prob.risk.rows.information import Expansion
from sttv_prob.risk.surrogate import Trial


def join_blocks(model: Model, varying: Floats, cross: Floats, constant: Floats) -> Floats:
    """A matrix in the free parameters, from its blocks for varying and for constant terms."""
    curved, level = model.parameter[model.varying].ravel(), model.parameter[~model.varying, 0]
    order = np.argsort(np.append(curved, level))
    return np.block([[varying, cross], [cross.T, constant]]).take(order, 0).take(order, 1)


class Thresholded:
    """With a threshold. Only varying terms are followed slot by slot.

    The model's constant terms must be constant in the expansion too.
    """

    def __init__(self, model: Model, design: EventDesign, about: Expansion) -> None:
        self.model, self._design, self._information = model, design, about.information
        self.offset = about.value
        self._varying = varying = np.flatnonzero(model.varying)
        self._constant = constant = np.flatnonzero(~model.varying)
        own = about.information.of_terms(varying)
        self._parts = [
            (
                PieceInformation(piece, own),
                about.beta[varying, piece.slots],
                about.score[varying, piece.slots],
            )
            for piece in design.pieces
        ]
        self._level = about.beta[constant, 0]
        if len(constant):
            self._level_score = about.score.sum(axis=1)[constant]
            self._level_information = about.information.total()[np.ix_(constant, constant)]
            self._cross = [
                about.information.of_slots(piece.slots).block(varying, constant)
                for piece in design.pieces
            ]

    def at(self, free: Floats) -> Trial:
        """The value."""
        model, mixed = self.model, len(self._constant) > 0
        gamma, pieces, gradient = model.gamma(free), [], -model.penalty @ free
        value = gradient @ free / 2
        alpha, eta = model.alpha[self._varying, None], model.eta[self._varying, None]
        if mixed:
            moved, level = (
                gamma[self._constant, 0] - self._level,
                model.parameter[self._constant, 0],
            )
            left = self._level_score - self._level_information @ moved
            value += (self._level_score + left) @ moved / 2
            gradient[level] += left
        for number, (local, beta, score) in enumerate(self._parts):
            piece, information = local.piece, local.information
            smooth = SmoothThreshold(
                gamma[self._varying, piece.functions] @ piece.values, alpha, eta
            )
            change = smooth.value - beta
            if mixed:
                cross = self._cross[number]
                score = score - information.spread(moved @ cross)
                gradient[level] -= np.einsum("jkc,jc->k", cross, information.gather(change))
            remaining = score - information.times(change)
            value += np.vdot(score + remaining, change) / 2
            pieces.append((smooth, remaining))
        return Trial(free, float(value), pieces, gradient)

    def derivatives(self, trial: Trial) -> tuple[Floats, Floats]:
        """The gradient, and minus the Hessian."""
        model, design, varying = self.model, self._design, self._varying
        scores, sums, slopes = np.zeros((len(varying), design.size)), [], []
        for (local, _, _), (smooth, score) in zip(self._parts, trial.pieces, strict=True):
            slope, bend = smooth.derivatives()
            scores[:, local.piece.functions] += (score * slope) @ local.piece.values.T
            sums.append(local.curvature_sums(slope, score * bend))
            slopes.append(slope)
        gradient, curvature = trial.gradient.copy(), design.assemble(sums, len(varying))
        gradient[model.parameter[varying]] += scores
        if len(self._constant):
            cross = design.cross_sum(self._information, varying, self._constant, np.hstack(slopes))
            curvature = join_blocks(model, curvature, cross, self._level_information)
        return gradient, curvature + model.penalty
