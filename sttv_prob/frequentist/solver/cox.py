"""The ordinary Cox fit, which gives the paper's starting point and its alpha."""

from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Bools, Floats, symmetric_inverse
from sttv_prob.curves.basis import uniform_basis
from sttv_prob.curves.model import Model
from sttv_prob.frequentist.solver.newton import TOLERANCE, maximise
from sttv_prob.frequentist.solver.sandwich import sandwich
from sttv_prob.risk.rows.likelihood import Expansion, Likelihood
from sttv_prob.risk.rows.objective import Objective, Point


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
        return self.null_information / self.objective.likelihood.event_weight.sum()

    def expansion_for(self, objective: Objective) -> Expansion:
        """The likelihood about the estimates, with information as fine as ``objective`` needs."""
        about = self.point.expansion
        if about.information.share is None:
            return about
        return objective.likelihood.expand(about.beta, objective.cells, rough=True)

    def start(self, model: Model) -> Floats:
        """The free parameters of ``model`` at which every theta is its constant coefficient."""
        return model.free(np.repeat(self.coefficients[:, None], model.basis.size, axis=1))

    def standard_errors(self, robust: bool) -> Floats:
        """Of the coefficients."""
        variance = np.einsum("jaja->j", sandwich(self.objective, self.point, robust=robust))
        return np.sqrt(np.maximum(variance, 0.0))


def fit_cox(likelihood: Likelihood, tolerance: float = TOLERANCE) -> CoxFit:
    """Maximise the partial likelihood over constant effects."""
    terms = likelihood.sets.terms
    basis = uniform_basis(likelihood.times[-1] or 1.0, 1, 0)
    objective = Objective(likelihood, Model.plain(basis, np.zeros(terms, dtype=bool)))
    handed = [objective.at(np.zeros(terms))]  # and not kept: it may be as large as the data
    before = handed[0].expansion.information.total()
    point = maximise(objective, handed.pop(), tolerance).point
    after = point.expansion.information.total()
    # Along a separating direction the information vanishes, as the coefficient runs off.
    inflation = symmetric_inverse(after + 1e-11 * before).diagonal()
    separating = inflation > 1e6 * symmetric_inverse(before).diagonal()
    if point.expansion.information.share is not None:
        # `expansion_for` will make a pass of its own, and a wide score is as large as the data.
        point = point._replace(expansion=point.expansion._replace(score=np.zeros((terms, 0))))
    return CoxFit(objective, point, before, separating)
