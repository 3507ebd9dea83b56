"""What is saved: all that a fit found, as plain data."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sttv_prob.answers.follow_up import FollowUp
from sttv_prob.answers.timing import Evidence
from sttv_prob.arrays import Floats
from sttv_prob.curves.model import Model
from sttv_prob.curves.spline import Spline
from sttv_prob.curves.timescale import TimeScale
from sttv_prob.data.reading import Schema
from sttv_prob.errors import ConvergenceWarning
from sttv_prob.frequentist.estimator import Estimate, Estimator, Problem
from sttv_prob.frequentist.inference.averages import Average
from sttv_prob.frequentist.inference.lack_of_fit import misfit_gaps
from sttv_prob.frequentist.inference.support import Gap, find_gaps
from sttv_prob.frequentist.inference.trouble import Trouble, find_trouble
from sttv_prob.frequentist.methods import estimator_for
from sttv_prob.risk.baseline import Baseline, ClusterErrors, StepErrors
from sttv_prob.risk.protocol import EngineReport, Likelihood
from sttv_prob.settings import Settings


@dataclass(frozen=True, eq=False)
class Cohort:
    """Counts that describe the study."""

    rows: int
    subjects: float
    clusters: int
    event_times: Floats  # in order
    event_weights: Floats
    risk_times: Floats  # see `Likelihood.at_risk`
    at_risk: Floats
    lags: tuple["Cohort", ...] = ()  # the same by the time since each onset; since format 3

    @classmethod
    def describe(cls, likelihood: Likelihood) -> "Cohort":
        """The counts of a likelihood's study."""
        counts = likelihood.rows, likelihood.size, likelihood.clusters
        own, *lags = (
            cls(*counts, clock.times, clock.weight, *likelihood.at_risk(number))
            for number, clock in enumerate(likelihood.clocks)
        )
        return replace(own, lags=tuple(lags))


@dataclass(frozen=True, eq=False)
class Record:
    """A fit, for unit-SD covariates; `schema.scale` turns it into the user's units."""

    schema: Schema
    settings: Settings
    cohort: Cohort
    model: Model
    rho: float | None  # None for the adaptive penalty
    robust: bool
    theta: Spline
    objective: float
    converged: bool
    engine: EngineReport
    cox_estimate: Floats
    cox_se: Floats
    baseline: Baseline
    gaps: tuple[Gap, ...]
    notes: tuple[str, ...]  # the warnings that fitting gave
    cv: pd.DataFrame | None
    starts: pd.DataFrame | None
    # These two are worked out when first needed, and before saving.
    unthresholded: Spline | None
    tests: pd.DataFrame | None
    # Each field from here on came after format 1, whose files get its default.
    variance_reason: str = ""
    call: str = ""  # of `fit`, as code
    versions: str = ""  # of the software that made the fit
    variable_tests: pd.DataFrame | None = None  # worked out with `tests`
    # What intervals for absolute risks need, worked out when first needed, and before saving.
    smooth_errors: StepErrors | None = None
    fitted_errors: StepErrors | None = None
    cluster_errors: ClusterErrors | None = None
    follow_up: FollowUp | None = None
    averaged: Average | None = None  # for the adaptive method
    evidence: Evidence | None = None  # for the timing: worked out when needed, and before saving
    pointwise: Spline | None = None  # for contrasts, likewise
    time_scales: tuple[TimeScale, ...] = ()  # the study's, then each term's; not in formats 1 and 2
    # These two came with format 3, and are worked out when first needed, and before saving.
    periods: pd.DataFrame | None = None  # a row for each `Period` of the default cuts
    smooth_gaps: tuple[Gap, ...] | None = None
    imputations: int = 0  # that it is pooled over; such a record is never saved

    @property
    def residual_df(self) -> float:
        """The events less the terms: the degrees of freedom that R's mice gives a Cox model."""
        events = self.schema.sampled_events or self.cohort.event_weights.sum()
        return max(float(events) - len(self.schema.scale), 1.0)

    def time_scale(self, term: int | None = None) -> TimeScale:
        """The scale that the data chose for a term's clock; by default, for the study's."""
        if self.time_scales:
            return self.time_scales[0 if term is None else 1 + term]
        basis = self.model.basis if term is None else self.model.basis_of(term)
        return TimeScale(basis.origin, basis.tau)

    @property
    def estimator(self) -> Estimator:
        """The method that made it."""
        return estimator_for(self.settings.method)


def make_record(
    schema: Schema, estimator: Estimator, problem: Problem, estimate: Estimate
) -> tuple[Record, list[Trouble]]:
    """The record of an estimate, and the warnings that it deserves."""
    likelihood, cox, robust = problem.likelihood, problem.cox, problem.robust
    objective, optimum = estimate.objective, estimate.optimum
    model, point, terms = objective.model, optimum.point, schema.encoding.terms
    gamma, plan, cox_se = model.gamma(point.free), problem.plan, cox.standard_errors(robust)
    inflation = np.full(len(terms), likelihood.dispersion)
    if robust:
        inflation = np.maximum(inflation, (cox_se / cox.standard_errors(False).clip(1e-150)) ** 2)
    # A penalty that the data have tightened about zero would call anything supported.
    loose, judged = (objective, optimum) if estimate.companion is None else estimate.companion[1:]
    gaps = find_gaps(loose, judged.point, estimator.smoothed, plan)
    if model.varying.any() and not estimator.smoothed:
        gaps += (*misfit_gaps(objective, point, plan, inflation),)
    trouble = list(
        find_trouble(
            objective,
            optimum,
            cox,
            terms,
            gaps,
            estimate.cv,
            estimator.remedy,
            estimator.smoothed,
            inflation if robust else None,
            plan.blocks,
        )
    )
    if estimate.averaged is not None:
        trouble += [(text, ConvergenceWarning) for text in estimate.averaged.roughness(terms)]
    record = Record(
        schema=schema,
        settings=problem.settings,
        cohort=Cohort.describe(likelihood),
        model=model,
        rho=estimate.rho,
        robust=robust,
        theta=Spline(model.basis, gamma, estimate.covariance),
        objective=point.value,
        converged=bool(optimum.converged),
        engine=point.engine,
        cox_estimate=cox.coefficients,
        cox_se=cox_se,
        baseline=likelihood.baseline(model, gamma),
        gaps=gaps,
        notes=tuple(message for message, _ in trouble),
        cv=estimate.cv,
        starts=estimate.starts,
        unthresholded=estimate.unthresholded,
        tests=None,
        averaged=estimate.averaged,
        time_scales=plan.time_scales(likelihood),
    )
    return record, trouble
