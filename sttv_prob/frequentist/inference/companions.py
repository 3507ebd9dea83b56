"""The smooth, unthresholded fit that every method shares: for bands, tests, timing and risks."""

from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Bools
from sttv_prob.curves.basis import Basis, balanced_basis
from sttv_prob.curves.timescale import TimeScale
from sttv_prob.data.schema import Schema
from sttv_prob.frequentist.inference.blocks import Blocks
from sttv_prob.frequentist.inference.smoothing import fit_smooth
from sttv_prob.frequentist.inference.time_scales import Scales, choose_scales, linear_scales
from sttv_prob.frequentist.solver.cox import CoxFit
from sttv_prob.frequentist.solver.newton import Optimum
from sttv_prob.frequentist.solver.sandwich import sandwich
from sttv_prob.risk.protocol import Likelihood, Objective

SPANS = 12
# Past so many events the spans grow as their fifth root, which keeps bias below the standard error.
_EVENTS_FOR_SPANS = 4000
_MOST_COEFFICIENTS = 400  # beyond these, a wide model is spared the growth


def _design_effect(cox: CoxFit) -> float:
    """The robust variance over the model's, on average over any uncorrelated set of contrasts."""
    robust = sandwich(cox.objective, cox.point, robust=True)[:, 0, :, 0]
    ratio = np.sum(robust * cox.objective.information(cox.point)) / len(robust)
    return max(ratio, cox.objective.likelihood.dispersion)


def _spans(events: float, varying: Bools) -> int:
    wanted = SPANS * (events / _EVENTS_FOR_SPANS) ** 0.2
    return max(min(round(wanted), _MOST_COEFFICIENTS // max(int(varying.sum()), 1)), SPANS)


def basis_on(scales: tuple[Scales, ...], likelihood: Likelihood, spans: int, degree: int) -> Basis:
    """The basis whose knots are even on each clock's scale."""
    tau = scales[0].clock.end
    return likelihood.basis(tau, lambda number, _: scales[number].basis(spans, degree))


class Plan(NamedTuple):
    """What the data settle about the companion before it is fitted."""

    blocks: Blocks
    scales: tuple[Scales, ...]  # by clock
    basis: Basis

    @classmethod
    def of(cls, schema: Schema, cox: CoxFit, varying: Bools, robust: bool) -> "Plan":
        """The plan, which is the same whatever the method."""
        likelihood, encoding = cox.objective.likelihood, schema.encoding
        blocks = Blocks.of(
            varying, cox.covariance_at_risk, likelihood.clock, encoding.reads, encoding.sources
        )
        dispersion = _design_effect(cox) if robust and varying.any() else likelihood.dispersion
        scales = choose_scales(cox, blocks, schema.tau, dispersion)
        spans = _spans(likelihood.events / dispersion, varying)
        return cls(blocks, scales, basis_on(scales, likelihood, spans, 3))

    @classmethod
    def of_earlier_formats(cls, schema: Schema, cox: CoxFit, varying: Bools) -> "Plan":
        """The plan behind the smooth curves in a file of format 1 or 2."""
        origin, _, times, weight = cox.objective.likelihood.clocks[0]
        basis = balanced_basis(schema.tau, SPANS, 3, times, weight, origin)
        return cls(Blocks.apart(varying), linear_scales(cox, schema.tau), basis)

    def time_scales(self, likelihood: Likelihood) -> tuple[TimeScale, ...]:
        """The study's, and then each term's."""
        return tuple(self.scales[clock].chosen for clock in (0, *likelihood.clock))


class Companion(NamedTuple):
    """The fit."""

    plan: Plan
    objective: Objective
    optimum: Optimum

    @classmethod
    def fit(cls, plan: Plan, cox: CoxFit) -> "Companion":
        """By the plan, from the Cox fit."""
        return cls(plan, *fit_smooth(cox, plan.basis, plan.blocks))
