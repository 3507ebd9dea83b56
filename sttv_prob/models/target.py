"""A frequentist fit, prepared for the Bayesian side."""

from functools import cached_property
from typing import Any

import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.curves.spline import standard_errors
from sttv_prob.errors import SamplingWarning, SupportWarning, check_choice, warn
from sttv_prob.models.density import Inputs
from sttv_prob.models.prior import UNSEEN_SD, GaussianPrior, choose_prior
from sttv_prob.results.fit import Fit, analysis_of
from sttv_prob.risk.rows.objective import Objective, Point
from sttv_prob.risk.traced.compressed import Resolution, compress
from sttv_prob.risk.traced.exact import ExactLikelihood


def inverse_root(precision: Floats) -> Floats:
    """The symmetric root of the covariance, with a finite SD in directions that nothing holds."""
    values, vectors = np.linalg.eigh(precision)
    return vectors / np.sqrt(np.maximum(values, UNSEEN_SD**-2)) @ vectors.T


class Target:
    """The fit's objective, its prior, and a Gaussian sketch of the posterior."""

    def __init__(
        self, fit: Fit, data: Any, engine: str | None, tuning: str | None = "fixed"
    ) -> None:
        self.analysis = analysis_of(fit)
        self.record = self.analysis.record
        self.likelihood, self.frame = self.analysis.training(data)
        self.engine = self.record.settings.engine if engine is None else engine
        check_choice("engine", self.engine, ("auto", "exact", "fast"))
        self.objective = Objective(self.likelihood, self.record.model)
        self.prior = choose_prior(self.record, tuning)
        self.estimate = self.record.model.free(self.record.theta.gamma)
        self.pairs = int(self.likelihood.sets.sizes.sum())

    def with_fixed_tuning(self) -> "Target":
        """The same fit and data under the prior that matches the penalty."""
        analysis = self.analysis.with_rows(self.likelihood.study, self.frame)
        return Target(Fit(analysis), None, self.engine)

    @cached_property
    def point(self) -> Point:
        """The objective at the estimate."""
        return self.objective.at(self.estimate)

    @cached_property
    def information(self) -> Floats:
        """About the free parameters at the estimate, were there no threshold."""
        return self.objective.information(self.point.expansion.information)

    @cached_property
    def root(self) -> Floats:
        """R such that R R' inverts the unthresholded information plus the prior's precision.

        The thresholded information would not do: it vanishes in a dead zone, whose walls are as
        steep as the unthresholded likelihood.
        """
        return inverse_root(self.information + self.prior.hessian(self.record))

    def exact_inputs(self) -> Inputs:
        """The model's arrays with the exact likelihood."""
        likelihood = self.likelihood
        return Inputs.of(
            self.record, self.prior, likelihood.sets.time, ExactLikelihood.of(likelihood)
        )

    def compressed_inputs(self, resolution: Resolution) -> Inputs:
        """The model's arrays with the compressed likelihood."""
        model = self.record.model
        se = standard_errors(
            model.basis, model.spread(self.root @ self.root.T), self.likelihood.times
        )
        compressed = compress(self.objective, self.point, np.sum(se**2, axis=0), resolution)
        return Inputs.of(self.record, self.prior, *compressed)

    def warn_of_differences(self) -> None:
        """Say where the posterior is not the twin of the fit."""
        roles = self.record.schema.roles
        if roles.cluster is not None:
            warn(
                f"The posterior ignores `cluster` ({roles.cluster!r}): it treats subjects as "
                "independent, so its bands may be too narrow. Report the fit's robust intervals.",
                SamplingWarning,
            )
        elif self.record.robust and self.likelihood.study.counts_subjects:
            warn(
                "The posterior treats every event as independent, while the fit has a robust "
                f"variance since {self.record.variance_reason}. Report the fit's robust intervals.",
                SamplingWarning,
            )
        if not self.likelihood.study.counts_subjects:
            warn(
                f"The posterior treats the weights in {roles.weights!r} as counts of subjects, so "
                "its bands depend on their scale. Report the fit's robust intervals.",
                SamplingWarning,
            )
        if isinstance(self.prior, GaussianPrior) and self.prior.unseen.any():
            warn(
                f"The penalty is singular: nothing informs {self.prior.unseen.max()} direction(s) "
                f"of the spline, as in an empty span. They get a prior with SD {UNSEEN_SD:g} "
                'per SD. Use fewer `spans`, knots="quantile" or method="adaptive" to avoid this.',
                SupportWarning,
            )
