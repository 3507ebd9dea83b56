"""Ever finer likelihoods that lead up to the exact one, and their check against the engine."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.curves.spline import standard_errors
from sttv_prob.curves.threshold import soft_threshold
from sttv_prob.progress import tick
from sttv_prob.risk.choice import likelihood_of
from sttv_prob.risk.counts import Counted
from sttv_prob.risk.protocol import Objective, Point
from sttv_prob.risk.rows.objective import RowObjective
from sttv_prob.risk.rows.sets import RiskSets
from sttv_prob.risk.traced.binned import bin_by_clock
from sttv_prob.risk.traced.compressed import Resolution, compress
from sttv_prob.risk.traced.design import curves_of
from sttv_prob.risk.traced.exact import ExactLikelihood, exact_cost

# Each level is about three times the work of the last.
_LEVELS = (
    Resolution(64, 8, 32),
    Resolution(128, 16, 48),
    *(Resolution(256 * 2**k, 24 * 2**k, int(96 * 1.5**k)) for k in range(6)),
)
_MOST_BINS = 4000  # over all terms, where their information is one dense matrix
# Up to these many pairs of event time and row at risk, the exact likelihood serves as the
# reference of a check, and in the search for a mode.
_PAIRS_TO_CHECK, _PAIRS_TO_CLIMB = 400_000_000, 15_000_000


@dataclass(frozen=True)
class LikelihoodCheck:
    """Which likelihood the sampler used, and how far it is from the exact one on the draws.

    Attributes:
        name: "exact" or "fast".
        error: the SD over draws of the difference in log likelihood. To first order, no posterior
            mean is off by more than this many posterior SDs.
        draws: how many draws were checked.
        reference: the engine that they were checked against; "fast" only for a very large study.
    """

    name: str
    error: float = 0.0
    draws: int = 0
    reference: str = "exact"

    def __str__(self) -> str:
        if self.name == "exact":
            return "exact"
        return (
            f"fast; on {self.draws} draws it differs from the {self.reference} engine by an SD of "
            f"{self.error:.2g}"
        )


@dataclass(frozen=True, eq=False)
class Reference:
    """An engine's log likelihoods at some draws."""

    gamma: Floats  # (draws, terms, size)
    alpha: Floats  # (draws, terms)
    values: Floats
    engine: str

    def check(self, traced: Any) -> LikelihoodCheck:
        """How far a traced likelihood is from them."""
        if isinstance(traced, ExactLikelihood):
            return LikelihoodCheck("exact")
        with np.errstate(all="ignore"):
            found = [
                traced(soft_threshold(curves_of(gamma, traced.design), alpha[:, None]), np)
                for gamma, alpha in zip(self.gamma, self.alpha, strict=True)
            ]
            error = float(np.std(found - self.values, ddof=1))
        return LikelihoodCheck("fast", error, len(found), self.engine)


class Approximations:
    """Likelihoods for a posterior near ``point`` whose free parameters have this covariance."""

    FINEST = len(_LEVELS) - 1

    def __init__(self, objective: Objective, point: Point, covariance: Floats) -> None:
        assert isinstance(objective.likelihood, Counted)
        self._objective, self._point, self._covariance = objective, point, covariance
        self._likelihood, sets = objective.likelihood, RiskSets(objective.likelihood.study)
        self._cost, self._pairs, self._slots = exact_cost(sets), int(sets.sizes.sum()), sets.slots

    @cached_property
    def exact(self) -> ExactLikelihood:
        """The likelihood itself."""
        likelihood = self._likelihood
        return ExactLikelihood.of(likelihood.study, likelihood.efron, self._objective.model.basis)

    def _compressed(self, resolution: Resolution) -> Any:
        objective, model = self._objective, self._objective.model
        if not isinstance(objective, RowObjective):
            bins = min(resolution.bins, _MOST_BINS // max(int(model.varying.sum()), 1))
            return bin_by_clock(objective, self._point, max(bins // model.basis.spans, 1))
        se = standard_errors(model.basis, model.spread(self._covariance), objective.engine.times)
        return compress(objective, self._point, np.sum(se**2, axis=0), resolution)

    def at(self, level: int) -> Any:
        """The likelihood of a level from 0 to `FINEST`, or the exact one if that is cheaper."""
        resolution = _LEVELS[level]
        # A sampled row costs about twice a row of the exact likelihood's matrix product.
        if 2 * resolution.groups * resolution.rows > self._cost:
            return self.exact
        return self._compressed(resolution)

    def first_within(self, tolerance: float, reference: Reference, level: int) -> tuple[int, Any]:
        """The first level from ``level`` on that is within a tolerance, and its likelihood."""
        level = min(level, self.FINEST)
        while not reference.check(traced := self.at(level)).error < tolerance:
            if level == self.FINEST:
                break
            level += 1
            tick()
        return level, traced

    def for_the_mode(self, engine: str) -> Any:
        """Exact where affordable. Else no event times are pooled, which keeps every ripple."""
        if engine == "exact" or (engine == "auto" and self._cost <= _PAIRS_TO_CLIMB):
            return self.exact
        return self._compressed(_LEVELS[2]._replace(bins=self._slots))

    def reference(self, gamma: Floats, alpha: Floats, *, final: bool = False) -> Reference:
        """At these draws; for the ``final`` check, exactly and at as many as are affordable."""
        engine = "auto"
        if final:
            count = min(int(np.clip(2e8 / self._pairs, 20, 100)), len(gamma))
            chosen = np.linspace(0, len(gamma) - 1, count).astype(int)
            gamma, alpha = gamma[chosen], alpha[chosen]
            engine = "exact" if self._pairs <= _PAIRS_TO_CHECK else "fast"
        likelihood = likelihood_of(self._likelihood.study, self._likelihood.ties, engine)
        values = [
            likelihood.values(replace(self._objective.model, alpha=threshold), one).sum()
            for one, threshold in zip(gamma, alpha, strict=True)
        ]
        return Reference(gamma, alpha, np.array(values), engine)
