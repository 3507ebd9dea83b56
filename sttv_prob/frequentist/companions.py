"""The unthresholded fits beside a result that its simultaneous bands and its tests rest on."""

import pandas as pd

from sttv_prob.errors import ConvergenceWarning, warn
from sttv_prob.frequentist.bands import Spline
from sttv_prob.frequentist.cox import fit_cox
from sttv_prob.frequentist.newton import maximise
from sttv_prob.frequentist.objective import Objective
from sttv_prob.frequentist.record import Record
from sttv_prob.frequentist.sandwich import sandwich
from sttv_prob.frequentist.score_tests import score_tests
from sttv_prob.frequentist.smoothing import SPANS, balanced_basis, fit_smooth, undersmooth
from sttv_prob.risk.likelihood import Likelihood


def fit_unthresholded(record: Record, likelihood: Likelihood) -> Spline:
    """The paper's comparator on the result's own basis."""
    model = record.model.unthresholded()
    objective = Objective(likelihood, model)
    optimum = maximise(objective, objective.at(fit_cox(likelihood).start(model)))
    if not optimum.converged:
        warn(
            "The unthresholded fit behind the simultaneous band did not converge, so the band is "
            'not reliable. Try fewer `spans`, a smaller `tau`, or method="adaptive".',
            ConvergenceWarning,
        )
    covariance = sandwich(objective, optimum.point, robust=record.robust)
    return Spline(model.gamma(optimum.point.free), covariance)


def run_tests(record: Record, likelihood: Likelihood) -> pd.DataFrame:
    """The score tests, which are the same whatever the result's method and basis."""
    basis = balanced_basis(record.schema.tau, SPANS, 3, likelihood.times, likelihood.event_weight)
    smooth = fit_smooth(likelihood, basis, record.model.varying, fit_cox(likelihood))
    objective, optimum = undersmooth(smooth)
    return score_tests(objective, objective.model.gamma(optimum.point.free), record.robust)
