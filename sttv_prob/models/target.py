"""The posterior that a fit and a prior define, and a first, normal approximation to it."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import eigh

from sttv_prob.arrays import Floats, symmetric_inverse
from sttv_prob.errors import InputError, SamplingWarning, SupportWarning, check_choice, warn
from sttv_prob.frequentist.solver.newton import maximise
from sttv_prob.models.density import PriorArrays, SmoothedLikelihood
from sttv_prob.models.prior import UNSEEN_SD, GaussianPrior, TuningPrior, choose_prior
from sttv_prob.parts import as_parts
from sttv_prob.results.analysis import Analysis
from sttv_prob.risk.protocol import Point
from sttv_prob.risk.traced import Approximations, Reference

# Of a compressed likelihood's error: the most that passes, and the level to begin the search at.
TOLERANCE, _FIRST_LEVEL = 0.1, 2
_PILOT_DRAWS, _MOST_UPDATES = 24, 50


def inverse_root(precision: Floats) -> Floats:
    """The symmetric root of the covariance, with a finite SD in directions that nothing holds."""
    values, vectors = np.linalg.eigh(precision)
    return vectors / np.sqrt(np.maximum(values, UNSEEN_SD**-2)) @ vectors.T


class Target:
    """The fit's likelihood and a prior."""

    def __init__(
        self,
        analysis: Analysis,
        data: Any,
        engine: str | None,
        tuning: str | None = "fixed",
        prior: Any = None,
    ) -> None:
        self.record = record = analysis.record
        self.engine = record.settings.engine if engine is None else engine
        check_choice("engine", self.engine, ("auto", "exact", "fast"))
        study, frame = analysis.training_rows(data)
        self.analysis = analysis.with_rows(as_parts(study).only("The NumPyro model"), frame)
        self.likelihood = self.analysis.training()[0]
        self.objective = self.likelihood.objective(record.model)
        self.prior = choose_prior(record, tuning, prior)
        self.prior_arrays = PriorArrays.of(record, self.prior)
        self.sampled = isinstance(self.prior.curves, TuningPrior)

    @cached_property
    def _normal_approximation(self) -> tuple[Point, Floats]:
        """Its centre, and the precision (free,) that stands for the priors on constant terms.

        Without such priors the centre is the estimate. With them, the constants move to where
        expectation propagation puts them.
        """
        record, objective, priors = self.record, self.objective, self.prior.constants
        free, block = record.model.free(record.theta.gamma), record.model.parameter[:, 0]
        precision, linear = np.zeros((2, len(free)))
        # The estimate of a term that separates the events is all but infinite.
        free[block[list(priors)]] = np.clip(free[block[list(priors)]], -3, 3)
        point, constant = (
            objective.at(free),
            np.isin(range(len(free)), block[~record.model.varying]),
        )
        for _ in range(_MOST_UPDATES if priors else 0):
            information = objective.information(point) * np.outer(constant, constant)
            information += 1e-6 * np.eye(len(free))
            pull = objective.score(point) * constant + information @ point.free
            for term, prior in priors.items():
                at, scale = block[term], record.schema.scale[term]
                precision[at] = linear[at] = 0.0
                row = symmetric_inverse(information + np.diag(precision))[at]
                own, shift = 1 / row[at], row @ (pull + linear) / row[at]
                mean, variance = prior.moments(own * scale**2, shift * scale)
                precision[at] = max(1 / (variance * scale**2) - own, 0.0)
                linear[at] = mean * scale * (own + precision[at]) - shift
            step = (
                symmetric_inverse(information + np.diag(precision)) @ (pull + linear) - point.free
            )
            point = objective.at(point.free + step / max(np.abs(step).max(), 1.0))
            if step @ (information + np.diag(precision)) @ step < 0.01 and np.abs(step).max() < 1:
                break
        return point, precision

    @property
    def point(self) -> Point:
        """The objective near the posterior's centre."""
        return self._normal_approximation[0]

    @cached_property
    def information(self) -> Floats:
        """About the free parameters there, from the data and the priors on constant terms.

        It ignores the threshold. The thresholded information would not do: it vanishes in a dead
        zone, whose walls are as steep as the unthresholded likelihood.
        """
        return self.objective.information(self.point) + np.diag(self._normal_approximation[1])

    @cached_property
    def root(self) -> Floats:
        """R such that R R' is the approximation's covariance."""
        return inverse_root(self.information + self.prior.hessian(self.record))

    @cached_property
    def approximations(self) -> Approximations:
        """The traced likelihoods to choose from."""
        return Approximations(self.objective, self.point, self.root @ self.root.T)

    def smoothed(self, traced: Any) -> SmoothedLikelihood:
        """A traced likelihood as a function of gamma and alpha."""
        model = self.record.model
        return SmoothedLikelihood(traced, model.eta if model.thresholded or self.sampled else None)

    def pilot(self, rng: np.random.Generator) -> Reference:
        """The likelihood at draws from the normal approximation."""
        model, noise = self.record.model, rng.standard_normal((_PILOT_DRAWS, len(self.root)))
        gamma = model.gamma(self.point.free + noise @ self.root.T)
        return self.approximations.reference(gamma, np.tile(model.alpha, (_PILOT_DRAWS, 1)))

    def accurate(self, reference: Reference, level: int = _FIRST_LEVEL) -> tuple[int, Any]:
        """The level and cheapest likelihood that the engine allows, with room to spare."""
        if self.engine == "exact":
            return level, self.approximations.exact
        return self.approximations.first_within(0.6 * TOLERANCE, reference, level)

    def refuse_if_improper(self) -> None:
        """There is no posterior if the likelihood rises without end where the prior is flat."""
        model, curves = self.record.model, self.prior.curves
        flat = ~model.varying
        flat[list(self.prior.constants)] = False
        if isinstance(curves, GaussianPrior):
            flat |= model.varying & ~model.precision.any(axis=(1, 2))
        if not flat.any():
            return
        own = np.ix_(*2 * [np.unique(model.parameter[flat])])
        held = self.prior.hessian(self.record)[own]
        usual = self.objective.unit_information()[own] + held
        if eigh(self.information[own] + held, usual, eigvals_only=True)[0] > 1e-3:
            return
        # Whether it does is the same whatever the other terms are, so they are held at zero.
        stiff = np.where(flat[:, None, None], curves.precision, 1e9 * np.eye(model.basis.size))
        objective = self.likelihood.objective(replace(model.unthresholded(), precision=stiff))
        start = objective.at(0 * self.point.free)
        before = objective.information(start)[own] + held + 1e-9 * usual
        after = objective.information(maximise(objective, start).point)[own] + held
        variance = np.linalg.inv(after + 1e-11 * before).diagonal()
        lost = own[0].ravel()[variance > 1e6 * np.linalg.inv(before).diagonal()]
        if (terms := np.flatnonzero(np.isin(model.parameter, lost).any(axis=1))).size:
            names = [self.record.schema.encoding.terms[term] for term in terms]
            remedy = (
                "Refit with a `rho` above 0, or with fewer `spans`."
                if model.varying[terms].any()
                else f"Pass prior={{{names[0]!r}: numpyro.distributions.Normal(0, sd)}} with an "
                "sd that suits its unit, for each such term; or remove it, or use it in `strata`."
            )
            raise InputError(
                f"There is no posterior: {', '.join(map(repr, names))} separates the events, so "
                f"the likelihood keeps rising with its coefficient, and its prior is flat. {remedy}"
            )

    def warn_of_differences(self) -> None:
        """Say where the posterior departs from the fit."""
        roles = self.record.schema.roles
        if roles.cluster is not None:
            warn(
                f"The posterior ignores `cluster` ({roles.cluster!r}): it treats subjects as "
                "independent, so its bands may be too narrow. Report the fit's robust intervals, "
                "or add a shared frailty with `NumPyroModel.log_likelihood`, whose help shows how.",
                SamplingWarning,
            )
        elif self.record.robust and self.likelihood.counts_subjects:
            warn(
                "The posterior treats every event as independent, while the fit has a robust "
                f"variance since {self.record.variance_reason}. Report the fit's robust intervals.",
                SamplingWarning,
            )
        if not self.likelihood.counts_subjects:
            warn(
                f"The posterior treats the weights in {roles.weights!r} as counts of subjects, so "
                "its bands depend on their scale. Report the fit's robust intervals.",
                SamplingWarning,
            )
        if isinstance(curves := self.prior.curves, GaussianPrior) and curves.unseen.any():
            warn(
                f"The penalty is singular: nothing informs {curves.unseen.max()} direction(s) "
                f"of the spline, as in an empty span. They get a prior with SD {UNSEEN_SD:g} "
                'per SD. Use fewer `spans`, knots="quantile" or method="adaptive" to avoid this.',
                SupportWarning,
            )
