"""What is saved: all that a fit found, as plain data without any subject's covariates."""

from dataclasses import dataclass

import pandas as pd

from sttv_prob.arrays import Floats
from sttv_prob.data.reading import Schema
from sttv_prob.frequentist.bands import Spline
from sttv_prob.frequentist.baseline import Baseline
from sttv_prob.frequentist.options import Settings
from sttv_prob.frequentist.support import Gap
from sttv_prob.model import Model
from sttv_prob.risk.likelihood import EngineReport, Likelihood


@dataclass(frozen=True, eq=False)
class Cohort:
    """Counts that describe the study."""

    rows: int
    subjects: float
    clusters: int
    event_times: Floats  # in order
    event_weights: Floats
    risk_times: Floats  # see `Study.at_risk`
    at_risk: Floats

    @classmethod
    def describe(cls, likelihood: Likelihood) -> "Cohort":
        """The counts of a likelihood's study."""
        study = likelihood.study
        counts = len(study.time), study.size, int(study.cluster.max()) + 1
        return cls(*counts, likelihood.times, likelihood.event_weight, *study.at_risk())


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
