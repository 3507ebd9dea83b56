"""What a method must provide. `methods` lists those that do."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import pandas as pd

from sttv_prob.arrays import Floats
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.spline import Spline
from sttv_prob.frequentist.inference.averages import Average
from sttv_prob.frequentist.inference.companions import Companion, Plan
from sttv_prob.frequentist.inference.intervals import Interval, join
from sttv_prob.frequentist.solver.cox import CoxFit
from sttv_prob.frequentist.solver.newton import Optimum
from sttv_prob.frequentist.solver.starts import Starts
from sttv_prob.risk.protocol import Likelihood, Objective
from sttv_prob.settings import Effort, Recipe, Settings


class Problem(NamedTuple):
    """All that an estimator is given."""

    likelihood: Likelihood
    cox: CoxFit
    bases: dict[int, Basis]  # the candidates, by their number of spans
    recipe: Recipe
    settings: Settings
    robust: bool
    starts: Starts
    effort: Effort
    plan: Plan  # of the companion


class Estimate(NamedTuple):
    """All that it returns."""

    objective: Objective
    optimum: Optimum
    covariance: Floats  # of gamma, (terms, size, terms, size)
    starts: pd.DataFrame | None
    rho: float | None = None
    cv: pd.DataFrame | None = None
    unthresholded: Spline | None = None
    companion: Companion | None = None  # if the method has had to fit it
    averaged: Average | None = None


class Curves(NamedTuple):
    """What intervals are made from."""

    theta: Spline
    alpha: Floats  # (terms, 1)
    unthresholded: Spline | None


class Estimator(ABC):
    """One value of `method`."""

    title: ClassVar[str]
    spans: ClassVar[tuple[int, ...]]  # the default; a method with one does not cross-validate
    knots: ClassVar[str]  # the default
    smoothed: ClassVar[bool]  # a roughness penalty bridges spans without events
    remedy: ClassVar[str]  # for times without support

    @abstractmethod
    def accept(self, recipe: Recipe, settings: Settings) -> Recipe:
        """The recipe as this method reads it. Options that it cannot honour are refused."""

    @abstractmethod
    def estimate(self, problem: Problem) -> Estimate:
        """The fit."""

    @abstractmethod
    def interval(self, curves: Curves, times: Floats, level: float) -> Interval:
        """The ends of the pointwise interval, each (terms, times)."""

    def band(self, curves: Curves, whole: Spline, times: Floats, level: float) -> Interval:
        """The ends of the simultaneous band, given the unthresholded fit ``whole``."""
        centre, se = whole.at(times)
        reach = whole.tube_multiples(level)[:, None] * se
        return join((centre - reach, centre + reach), self.interval(curves, times, level))
