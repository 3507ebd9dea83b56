"""The smooth, unthresholded fit behind a result's simultaneous bands and its tests."""

import pandas as pd

from sttv_prob.errors import ConvergenceWarning, warn
from sttv_prob.frequentist.bands import Spline
from sttv_prob.frequentist.cox import fit_cox
from sttv_prob.frequentist.newton import Optimum
from sttv_prob.frequentist.objective import Objective
from sttv_prob.frequentist.record import Record
from sttv_prob.frequentist.score_tests import score_tests
from sttv_prob.frequentist.smoothing import (
    SPANS,
    as_spline,
    balanced_basis,
    fit_smooth,
    undersmooth,
)
from sttv_prob.risk.likelihood import Likelihood


def _fit(record: Record, likelihood: Likelihood) -> tuple[Objective, Optimum]:
    """On its own basis: the few spans that suit an estimate are too biased for a whole band."""
    basis = balanced_basis(record.schema.tau, SPANS, 3, likelihood.times, likelihood.event_weight)
    return undersmooth(fit_smooth(likelihood, basis, record.model.varying, fit_cox(likelihood)))


def fit_unthresholded(record: Record, likelihood: Likelihood) -> Spline:
    """The curves behind the simultaneous band."""
    objective, optimum = _fit(record, likelihood)
    if not optimum.converged:
        warn(
            "The unthresholded fit behind the simultaneous band did not converge, so the band is "
            "not reliable. Check the terms for separation, or try a smaller `tau`.",
            ConvergenceWarning,
        )
    return as_spline(objective, optimum.point, record.robust)


def run_tests(record: Record, likelihood: Likelihood) -> pd.DataFrame:
    """The score tests, which are the same whatever the result's method and basis."""
    objective, optimum = _fit(record, likelihood)
    return score_tests(objective, objective.model.gamma(optimum.point.free), record.robust)
