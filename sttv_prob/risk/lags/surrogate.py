"""The objective to second order in the effects, where those at different lags share information.

Two lags meet in a risk set, so the whole information would be a matrix over the grid. A change of
the effects is split instead: its projection on the spline gets the spline's information, and the
rest, such as a threshold's kink, only that of each place by itself.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from sttv_prob.arrays import Floats, Ints, symmetric_inverse
from sttv_prob.curves.model import Model
from sttv_prob.curves.threshold import SmoothThreshold
from sttv_prob.risk.surrogate import Trial


class OnGrid(NamedTuple):
    """One term at the point of expansion. A constant's grid is a single place."""

    design: Floats  # (places, columns)
    beta: Floats
    score: Floats
    weight: Floats  # each place's own information


class Projected:
    """A `Surrogate`, given the ``information`` in the columns of all the terms' designs.

    ``parameter`` is the model's free parameter behind each of those columns.
    """

    def __init__(
        self, model: Model, terms: list[OnGrid], information: Floats, parameter: Ints, offset: float
    ) -> None:
        self.model, self.offset, self._terms, self._parameter = model, offset, terms, parameter
        self._merge = np.eye(parameter.max() + 1)[parameter]
        self._cuts = np.cumsum([term.design.shape[1] for term in terms])[:-1]
        self._weighted = [term.design.T * term.weight for term in terms]
        grams = [own @ term.design for own, term in zip(self._weighted, terms, strict=True)]
        inverse = block_diag(*map(symmetric_inverse, grams))
        # Acts on the weighted sums of a change, and adds what the places by themselves leave out.
        self._shared = inverse @ (information - block_diag(*grams)) @ inverse

    def at(self, free: Floats) -> Trial:
        model, gamma = self.model, np.split(free[self._parameter], self._cuts)
        smooth = [
            SmoothThreshold(term.design @ own, alpha, eta)
            for term, own, alpha, eta in zip(
                self._terms, gamma, model.alpha, model.eta, strict=True
            )
        ]
        changes = [h.value - term.beta for h, term in zip(smooth, self._terms, strict=True)]
        sums = np.concatenate(
            [w @ change for w, change in zip(self._weighted, changes, strict=True)]
        )
        pulls, gradient = np.split(self._shared @ sums, self._cuts), -model.penalty @ free
        value, pieces = gradient @ free / 2, []
        for term, h, change, pull in zip(self._terms, smooth, changes, pulls, strict=True):
            remaining = term.score - term.weight * (change + term.design @ pull)
            value += (term.score + remaining) @ change / 2
            pieces.append((h, remaining))
        return Trial(free, float(value), pieces, gradient)

    def derivatives(self, trial: Trial) -> tuple[Floats, Floats]:
        scores, sums, own = [], [], []
        for (design, _, _, weight), (h, score) in zip(self._terms, trial.pieces, strict=True):
            slope, bend = h.derivatives()
            scores.append((score * slope) @ design)
            sums.append((design.T * (weight * slope)) @ design)
            own.append((design.T * (weight * slope**2 - score * bend)) @ design)
        along, merge = block_diag(*sums), self._merge
        curvature = merge.T @ (along @ self._shared @ along + block_diag(*own)) @ merge
        return trial.gradient + np.concatenate(scores) @ merge, curvature + self.model.penalty
