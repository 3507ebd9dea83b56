"""The smooth, unthresholded fit behind a result's simultaneous bands and its tests."""

import numpy as np

from sttv_prob.arrays import Bools
from sttv_prob.curves.basis import Basis, balanced_basis
from sttv_prob.frequentist.inference.smoothing import SPANS, fit_smooth, undersmooth
from sttv_prob.frequentist.solver.cox import fit_cox
from sttv_prob.frequentist.solver.newton import Optimum
from sttv_prob.risk.protocol import Likelihood, Objective


def _own_basis(likelihood: Likelihood, tau: float) -> Basis:
    """The few spans that suit an estimate are too biased for a whole band."""
    return likelihood.basis(
        tau,
        lambda _, clock: balanced_basis(
            clock.end, SPANS, 3, clock.times, clock.weight, clock.origin
        ),
    )


def fit_companion(likelihood: Likelihood, tau: float, varying: Bools) -> tuple[Objective, Optimum]:
    """The fit, which is the same whatever the result's method."""
    basis = _own_basis(likelihood, tau)
    return undersmooth(fit_smooth(likelihood, basis, varying, fit_cox(likelihood)))


def is_companion(undersmoothed: Objective) -> bool:
    """Whether a method's own undersmoothed fit is on the companion's basis, and so is that fit."""
    basis = undersmoothed.model.basis
    own = _own_basis(undersmoothed.likelihood, basis.tau)
    terms = range(undersmoothed.likelihood.terms)
    return basis.degree == own.degree and all(
        np.array_equal(basis.of(j).breaks, own.of(j).breaks) for j in terms
    )
