"""The folds of the cross-validation, and the held-out loss of a candidate on one of them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Bools, Floats, Ints
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.model import Model
from sttv_prob.data.study import Study
from sttv_prob.errors import InputError
from sttv_prob.frequentist.paper.recipe import fit_paper, paper_model
from sttv_prob.frequentist.solver.cox import fit_cox
from sttv_prob.frequentist.solver.newton import maximise_gradually
from sttv_prob.risk.rows.blocks import ROUGH
from sttv_prob.risk.rows.likelihood import Expansion, Likelihood
from sttv_prob.risk.rows.objective import Objective
from sttv_prob.settings import Recipe, Settings

# Candidates differ by whole units of log likelihood, so a fold needs few digits.
_TOLERANCE = 1e-3
# A trial fit holds its coefficients to about this size per SD, and stops at this eta.
_TRIAL_SIZE, _TRIAL_ETA, _TRIAL_TOLERANCE = 3.0, 0.03, 0.1


def assign_folds(study: Study, folds: int, seed: int | None) -> Ints:
    """Each row's fold. Clusters stay whole, and early and late events are dealt evenly."""
    clusters = study.cluster.max() + 1
    if clusters < folds:
        raise InputError(
            f"Cross-validation with folds={folds} needs as many subjects or clusters, not "
            f"{clusters}. Lower `folds`, or give one number as `spans`."
        )
    last = np.zeros(clusters)
    np.maximum.at(last, study.cluster, study.time)
    order = np.lexsort((last, np.bincount(study.cluster, study.event) == 0))
    deals = np.tile(np.arange(folds), (-(-int(clusters) // folds), 1))
    fold = np.empty(clusters, dtype=np.intp)
    fold[order] = np.random.default_rng(seed).permuted(deals, axis=1).ravel()[:clusters]
    return fold[study.cluster]


class Fitted(NamedTuple):
    """A candidate's fit to a training part."""

    model: Model
    free: Floats


class Fold:
    """A training part and its held-out rows.

    Its risk sets, constant Cox fit, alpha and start serve all the candidates, and each candidate's
    last pass over the risk sets guides the first steps of the next.
    """

    def __init__(
        self, study: Study, held_out: Bools, recipe: Recipe, settings: Settings, last: Fitted | None
    ) -> None:
        self._training, self._testing = (
            Likelihood(study.subset(rows), settings.ties, settings.engine, ROUGH)
            for rows in (~held_out, held_out)
        )
        self._recipe, self._cox = recipe, fit_cox(self._training, _TOLERANCE)
        self.last = last
        self._near: Expansion | None = None
        self._near_trial: Expansion | None = None
        if last is not None:
            self._near = Objective(self._training, last.model).on_the_way(last.free).expansion

    def _losses(self, fitted: Fitted) -> Floats:
        model, testing = fitted.model, self._testing
        return -testing.values(model.effects(model.gamma(fitted.free), testing.times))

    def loss(self, basis: Basis) -> float:
        """The paper's loss; infinite if the fit does not converge."""
        objective, optimum = fit_paper(
            self._training, self._recipe, basis, self._cox, _TOLERANCE, self._near
        )
        if not optimum.converged:
            return np.inf
        self.last, self._near = Fitted(objective.model, optimum.point.free), optimum.point.expansion
        return float(self._losses(self.last).sum())

    def loss_bound(self, basis: Basis, thin: Bools) -> float:
        """The least loss to be hoped for from a basis whose functions ``thin`` have few events.

        Those let the paper's fit run off to effects in the hundreds, over thousands of steps. A
        trial fit with a mild ridge takes a few, and predicts better. Wherever a thin function
        acts, it is credited with the best loss that any curve could have.
        """
        training, testing = self._training, self._testing
        model = paper_model(self._recipe, basis, training.study, self._cox)
        ridge = model.varying[:, None, None] * np.eye(basis.size) / _TRIAL_SIZE**2
        model = replace(
            model,
            eta=np.maximum(model.eta, _TRIAL_ETA),
            precision=model.precision + ridge * training.study.dispersion,
        )
        objective = Objective(training, model, lean=True)
        training.forget_blocks()
        near = self._near_trial or self._cox.expansion_for(objective)
        optimum = maximise_gradually(objective, self._cox.start(model), _TRIAL_TOLERANCE, near)
        if not optimum.converged:
            return -np.inf
        self._near_trial = optimum.point.expansion
        weight = testing.event_weight
        best = weight * (np.log(weight) - testing.efron)
        losses = self._losses(Fitted(model, optimum.point.free))
        return float(np.where(basis(testing.times) @ thin > 0, best, losses).sum())
