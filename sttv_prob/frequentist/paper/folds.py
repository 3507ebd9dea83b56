"""The folds of the cross-validation, and the held-out loss of a candidate on one of them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Bools, Floats
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.model import Model
from sttv_prob.frequentist.paper.recipe import fit_paper, paper_model
from sttv_prob.frequentist.solver.cox import fit_cox
from sttv_prob.frequentist.solver.newton import maximise_gradually
from sttv_prob.risk.protocol import Point, Split
from sttv_prob.settings import Recipe

# Candidates differ by whole units of log likelihood, so a fold needs few digits.
_TOLERANCE = 1e-3
# A trial fit holds its coefficients to about this size per SD, and stops at this eta.
_TRIAL_SIZE, _TRIAL_ETA, _TRIAL_TOLERANCE = 3.0, 0.03, 0.1


class Fitted(NamedTuple):
    """A candidate's fit to a training part."""

    model: Model
    free: Floats


class Fold:
    """A training part and its held-out rows.

    Its likelihood, constant Cox fit, alpha and start serve all the candidates, and each candidate's
    last pass over the rows guides the first steps of the next.
    """

    def __init__(self, split: Split, recipe: Recipe, last: Fitted | None) -> None:
        self._training, self._testing = split.likelihoods()
        self._recipe, self._cox = recipe, fit_cox(self._training, _TOLERANCE)
        self.last = last
        self._near: Point | None = None
        self._near_trial: Point | None = None
        if last is not None:
            self._near = self._training.objective(last.model).at(last.free, rough=True)

    def _losses(self, fitted: Fitted) -> Floats:
        return -self._testing.values(fitted.model, fitted.model.gamma(fitted.free))

    def loss(self, basis: Basis) -> float:
        """The paper's loss; infinite if the fit does not converge."""
        objective, optimum = fit_paper(
            self._training, self._recipe, basis, self._cox, _TOLERANCE, self._near
        )
        if not optimum.converged:
            return np.inf
        self.last, self._near = Fitted(objective.model, optimum.point.free), optimum.point
        return float(self._losses(self.last).sum())

    def loss_bound(self, basis: Basis, thin: Bools) -> float:
        """The least loss to be hoped for from a basis whose functions ``thin`` have few events.

        Those let the paper's fit run off to effects in the hundreds, over thousands of steps. A
        trial fit with a mild ridge takes a few, and predicts better. Wherever a thin function
        acts, it is credited with the best loss that any curve could have.
        """
        training, testing = self._training, self._testing
        model = paper_model(self._recipe, basis, training, self._cox)
        ridge = model.varying[:, None, None] * np.eye(basis.size) / _TRIAL_SIZE**2
        model = replace(
            model,
            eta=np.maximum(model.eta, _TRIAL_ETA),
            precision=model.precision + ridge * training.dispersion,
        )
        objective = training.objective(model, lean=True)
        near = self._near_trial or self._cox.point_of(objective)
        optimum = maximise_gradually(objective, self._cox.start(model), _TRIAL_TOLERANCE, near)
        if not optimum.converged:
            return -np.inf
        self._near_trial = optimum.point
        _, _, times, weight = testing.clocks[0]
        best = weight * (np.log(weight) - testing.efron)
        losses = self._losses(Fitted(model, optimum.point.free))
        return float(np.where(basis(times) @ thin > 0, best, losses).sum())
