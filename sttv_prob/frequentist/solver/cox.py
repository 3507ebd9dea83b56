"""The ordinary Cox fit, which gives the paper's starting point and its alpha."""

from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Bools, Floats, symmetric_inverse
from sttv_prob.curves.basis import Basis, uniform_basis
from sttv_prob.curves.model import Model
from sttv_prob.frequentist.solver.newton import TOLERANCE, maximise
from sttv_prob.frequentist.solver.sandwich import sandwich
from sttv_prob.risk.protocol import Likelihood, Objective, Point


class CoxFit(NamedTuple):
    """Constant effects, per SD."""

    objective: Objective
    point: Point
    null_information: Floats  # (terms, terms), at no effect
    separating: Bools  # (terms,): the likelihood still rises as the coefficient grows

    @property
    def coefficients(self) -> Floats:
        """The estimates, shape (terms,)."""
        return self.point.free

    @property
    def covariance_at_risk(self) -> Floats:
        """The covariates' covariance within risk sets at no effect, averaged over the events."""
        return self.null_information / self.objective.likelihood.events

    def point_of(self, objective: Objective) -> Point:
        """The estimates as a point of ``objective``, were it without a threshold."""
        return objective.again(self.point, self.start(objective.model))

    def start(self, model: Model) -> Floats:
        """The free parameters of ``model`` at which every theta is its constant coefficient."""
        return model.free(np.repeat(self.coefficients[:, None], model.basis.size, axis=1))

    def standard_errors(self, robust: bool) -> Floats:
        """Of the coefficients."""
        variance = np.einsum("jaja->j", sandwich(self.objective, self.point, robust=robust))
        return np.sqrt(np.maximum(variance, 0.0))


def level_basis(likelihood: Likelihood, tau: float) -> Basis:
    """The basis of constant effects."""
    return likelihood.basis(tau, lambda _, clock: uniform_basis(clock.end, 1, 0, clock.origin))


def fit_cox(likelihood: Likelihood, tolerance: float = TOLERANCE) -> CoxFit:
    """Maximise the partial likelihood over constant effects."""
    terms = likelihood.terms
    basis = level_basis(likelihood, likelihood.clocks[0].end + 1)
    objective = likelihood.objective(Model.plain(basis, np.zeros(terms, dtype=bool)))
    handed = [objective.at(np.zeros(terms))]  # and not kept: it may be as large as the data
    before = objective.information(handed[0])
    point = maximise(objective, handed.pop(), tolerance).point
    after = objective.information(point)
    # Along a separating direction the information vanishes, as the coefficient runs off.
    inflation = symmetric_inverse(after + 1e-11 * before).diagonal()
    separating = inflation > 1e6 * symmetric_inverse(before).diagonal()
    return CoxFit(objective, objective.lightened(point), before, separating)
