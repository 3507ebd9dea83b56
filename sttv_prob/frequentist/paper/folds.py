"""The folds of the cross-validation, and the held-out loss of a candidate on one of them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Bools, Floats
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.model import Model
from sttv_prob.frequentist.paper.recipe import paper_model
from sttv_prob.frequentist.solver.cox import CoxFit, fit_cox
from sttv_prob.frequentist.solver.newton import FIRST_ETA, Optimum
from sttv_prob.frequentist.solver.refit import refit
from sttv_prob.frequentist.solver.stalls import escape_stalls
from sttv_prob.risk.protocol import Likelihood, Objective, Point, Split
from sttv_prob.settings import Recipe

# Candidates differ by whole units of log likelihood, so a fold needs few digits.
_TOLERANCE = 1e-3
# A trial fit holds its coefficients to about this size per SD, and stops at this eta.
_TRIAL_SIZE, _TRIAL_ETA, _TRIAL_TOLERANCE = 3.0, 0.03, 0.1
# With alpha below this share of its eta, the first stage has no dead zone to speak of, and so one
# maximum. With a wider one, a start that had seen the held-out rows would flatter a candidate.
_NARROW = 0.67


class Candidate(NamedTuple):
    """A basis, with what all the folds share of it."""

    basis: Basis
    exit_grams: Floats  # of the whole study
    guess: Floats | None  # its trial fit to the whole study, at the first stage
    warm: bool  # the paper's fit may start there too


def _trial(likelihood: Likelihood, model: Model, eta: float) -> Objective:
    """The objective under a mild ridge, with the threshold smoothed to ``eta``."""
    ridge = model.varying[:, None, None] * np.eye(model.basis.size) / _TRIAL_SIZE**2
    precision = model.precision + ridge * likelihood.dispersion
    model = replace(model, eta=np.maximum(model.eta, eta), precision=precision)
    return likelihood.objective(model, lean=True, busy=True).with_model(model, blunt=True)


def prepare(
    likelihood: Likelihood, recipe: Recipe, cox: CoxFit, bases: dict[int, Basis], tried: list[int]
) -> dict[int, Candidate]:
    """The candidates, by their number of spans, of which those ``tried`` will have trial fits."""
    near: Point | None = None
    found = {}
    for spans, basis in bases.items():
        grams = likelihood.exit_grams(basis)
        guess: Floats | None = None
        model = paper_model(recipe, basis, likelihood, cox.coefficients, grams)
        warm = bool(model.alpha.max() < _NARROW * FIRST_ETA)
        if warm or spans in tried:
            objective = _trial(likelihood, model, FIRST_ETA)
            near = near or cox.point_of(objective)
            near = refit(objective, cox.start(model), _TRIAL_TOLERANCE, near, similar=False).point
            guess = near.free
        found[spans] = Candidate(basis, grams, guess, warm)
    return found


def _from_guess(
    objective: Objective, candidate: Candidate, tolerance: float, near: Point | None
) -> Optimum:
    assert candidate.guess is not None
    near = near or objective.at(candidate.guess, rough=True)
    return refit(objective, candidate.guess, tolerance, near, similar=True)


class Fold:
    """A training part and its held-out rows.

    Its likelihood, constant Cox fit, alpha and start serve all the candidates, and each candidate's
    last pass over the rows guides the first steps of the next.
    """

    def __init__(self, split: Split, recipe: Recipe) -> None:
        self._training, self._testing = split.likelihoods()
        self._recipe, self._cox = recipe, fit_cox(self._training, _TOLERANCE)
        self._near: Point | None = None
        self._near_trial: Point | None = None

    def _model(self, candidate: Candidate) -> Model:
        grams = candidate.exit_grams - self._testing.exit_grams(candidate.basis)
        return paper_model(
            self._recipe, candidate.basis, self._training, self._cox.coefficients, grams
        )

    def _losses(self, model: Model, point: Point) -> Floats:
        return -self._testing.values(model, model.gamma(point.free))

    def loss(self, candidate: Candidate) -> float:
        """The paper's loss; infinite if the fit does not converge."""
        objective = self._training.objective(self._model(candidate), lean=True)
        if candidate.warm:
            optimum = _from_guess(objective, candidate, _TOLERANCE, self._near)
        else:
            near = self._near or self._cox.point_of(objective)
            start = self._cox.start(objective.model)
            optimum = refit(objective, start, _TOLERANCE, near, similar=near is self._near)
        optimum = escape_stalls(objective, optimum, _TOLERANCE)
        if not optimum.converged:
            return np.inf
        self._near = optimum.point
        return float(self._losses(objective.model, optimum.point).sum())

    def loss_bound(self, candidate: Candidate, thin: Bools) -> float:
        """The least loss to be hoped for from a basis whose functions ``thin`` have few events.

        Those let the paper's fit run off to effects in the hundreds, over thousands of steps. A
        trial fit with a mild ridge takes a few, and predicts better. Wherever a thin function
        acts, it is credited with the best loss that any curve could have. It starts at the guess,
        which can only flatter it.
        """
        objective = _trial(self._training, self._model(candidate), _TRIAL_ETA)
        optimum = _from_guess(objective, candidate, _TRIAL_TOLERANCE, self._near_trial)
        if not optimum.converged:
            return -np.inf
        self._near_trial = optimum.point
        _, _, times, weight = self._testing.clocks[0]
        best = weight * (np.log(weight) - self._testing.efron)
        losses = self._losses(objective.model, optimum.point)
        return float(np.where(candidate.basis(times) @ thin > 0, best, losses).sum())
