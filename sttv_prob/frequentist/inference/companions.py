"""The smooth, unthresholded fit behind a result's simultaneous bands and its tests."""

from sttv_prob.arrays import Bools
from sttv_prob.curves.basis import balanced_basis
from sttv_prob.frequentist.inference.smoothing import SPANS, fit_smooth, undersmooth
from sttv_prob.frequentist.solver.cox import fit_cox
from sttv_prob.frequentist.solver.newton import Optimum
from sttv_prob.frequentist.solver.objective import Objective
from sttv_prob.risk.likelihood import Likelihood


def fit_companion(likelihood: Likelihood, tau: float, varying: Bools) -> tuple[Objective, Optimum]:
    """On its own basis: the few spans that suit an estimate are too biased for a whole band."""
    basis = balanced_basis(
        tau, SPANS, 3, likelihood.times, likelihood.event_weight, likelihood.study.origin
    )
    return undersmooth(fit_smooth(likelihood, basis, varying, fit_cox(likelihood)))
