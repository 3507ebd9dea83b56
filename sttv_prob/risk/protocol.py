"""What the rest of the package may ask of a partial likelihood. Every answer is in coefficients.

A `Likelihood` stands for a study, and gives an `Objective` for any model. An objective evaluates
`Point`s, and says what the score and the information are there. How risk sets are summed, and where
their rows are, is each implementation's own affair. Covariates have unit SD throughout.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import starmap
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from sttv_prob.arrays import Bools, Floats, Ints
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.model import Model
from sttv_prob.errors import InputError
from sttv_prob.risk.baseline import Baseline, ClusterInfluence, StepErrors
from sttv_prob.risk.surrogate import Surrogate

# Ways in which some terms' effects could change: by term, from times to values (times, count).
Directions = dict[int, Callable[[Floats], Floats]]


@dataclass(frozen=True)
class EngineReport:
    """What the risk-set engine did in its pass at the optimum.

    Attributes:
        name: "exact" or "fast".
        blocks: blocks of event times that were interpolated and passed the check.
        splits: times a block was split, over the whole fit, to meet the tolerance.
        exact_share: share of the event times that were summed exactly.
        error: estimated bound on the shift of any estimate, in standard errors.
        step: with `since`, the step to which a large study's times were rounded; else zero.
    """

    name: str
    blocks: int = 0
    splits: int = 0
    exact_share: float = 1.0
    error: float = 0.0
    step: float = 0.0

    def __str__(self) -> str:
        if self.name == "exact":
            return "exact"
        if self.step:
            return f"fast (times and lags rounded to steps of {self.step:.3g})"
        return (
            f"fast ({self.blocks} block(s) after {self.splits} split(s), {self.exact_share:.0%} of "
            f"event times exact, checked error {self.error:.1g} standard errors)"
        )


class Clock(NamedTuple):
    """A time axis that effects vary on, and the events as it sees them."""

    origin: float
    end: float
    times: Floats  # in order
    weight: Floats


class Point(NamedTuple):
    """The objective at the free parameters."""

    free: Floats
    value: float
    noise: float  # how far `value` may be off
    rough: bool  # its information does to steer by, but not for standard errors
    engine: EngineReport
    sums: Any  # for the objective alone to read


class Along(NamedTuple):
    """The score and the information in some `Directions`."""

    score: Floats  # (directions,)
    information: Floats  # (directions, directions)
    cross: Floats | None  # (directions, free): the information shared with the model's parameters


class ClusterScores(Protocol):
    """The independent units' contributions to the score at a point."""

    def filling(self) -> Floats:
        """The sum of their outer products in the free parameters, through any threshold."""

    def moments(self, directions: Directions, less: Floats | None = None) -> tuple[Floats, Floats]:
        """Their sum and summed outer products, after ``less`` × the free parameters' is taken."""


class Split(Protocol):
    """One fold of a cross-validation. It is small enough to send to another process."""

    def training_times(self) -> list[Floats]:
        """The time of each event in the training part, on each clock."""

    def likelihoods(self) -> tuple["Likelihood", "Likelihood"]:
        """Of the training part and of the held-out rows, to the few digits that a fold needs."""


class Objective(ABC):
    """A model's penalised smoothed log partial likelihood (the paper's equation 5).

    Scores and information leave out the penalty and, unless they say so, the threshold's slope.
    """

    likelihood: "Likelihood"
    model: Model

    @abstractmethod
    def with_model(self, model: Model, *, blunt: bool = False) -> Self:
        """The objective of another model with the same basis; ``blunt`` for a stage of wide eta."""

    @abstractmethod
    def at(self, free: Floats, *, rough: bool = False) -> Point:
        """The objective, by a pass over the rows."""

    @abstractmethod
    def again(self, point: Point, free: Floats) -> Point:
        """As `at`, where ``free`` gives the curves of ``point``, which may be another model's."""

    def beside(self, point: Point, free: Floats) -> Point:
        """As `at`, where ``free`` is all but that of ``point``, which may spare the pass."""
        return self.at(free)

    def lightened(self, point: Point) -> Point:
        """A point to keep for `information`, `cluster_scores` and `again` alone."""
        return point

    @abstractmethod
    def score(self, point: Point) -> Floats:
        """In the free parameters."""

    @abstractmethod
    def information(self, point: Point, *, thresholded: bool = False) -> Floats:
        """In the free parameters; if ``thresholded``, with U = Z h'(theta) in place of Z."""

    @abstractmethod
    def unit_information(self) -> Floats:
        """`information` if in every risk set the covariates were uncorrelated, of variance one."""

    @abstractmethod
    def stiffened(self, point: Point, variance: float) -> Point:
        """The point as if each covariate's variance in every risk set were so much larger."""

    @abstractmethod
    def distance(self, one: Point, other: Point) -> float:
        """The squared difference of their effects, summed over terms and events."""

    @abstractmethod
    def surrogate(self, point: Point, information: Floats, near: Floats | None = None) -> Surrogate:
        """The objective to second order in the effects, given the point's `information`.

        ``near`` is where it will be used, if that is not at the point itself.
        """

    def derivatives(self, point: Point) -> tuple[Floats, Floats]:
        """The objective's gradient, and minus its Hessian."""
        surrogate = self.surrogate(point, self.information(point))
        return surrogate.derivatives(surrogate.at(point.free))

    @abstractmethod
    def along(self, point: Point, directions: Directions, *, cross: bool = False) -> Along:
        """The score and information for changes that the model need not allow."""

    @abstractmethod
    def binned(self, point: Point, edges: Floats) -> tuple[Floats, Floats]:
        """The score and information for each varying term's effect in bins, then each constant.

        ``edges`` is (varying terms, bins + 1), and `bin_of` says which bin a time is in.
        """

    @abstractmethod
    def cluster_scores(self, point: Point) -> ClusterScores:
        """What a robust variance is made of."""

    @abstractmethod
    def influence(self, point: Point, model: Model, gamma: Floats) -> ClusterInfluence:
        """Each cluster's influence on the fit at ``point``, and on the baseline under ``gamma``."""

    def strain(self, point: Point) -> Callable[[Floats], float]:
        """By what share the information along the way to some gamma differs at its end."""
        return lambda gamma: np.inf


class Likelihood(ABC):
    """A study's partial likelihood. Where a model and its gamma are given, zeta is used, not h."""

    terms: int
    rows: int
    size: float  # the paper's n: subjects, with their repeats
    clusters: int
    counts_subjects: bool  # the weights are repeats, and not sampling weights
    dispersion: float  # about how many times the score's variance exceeds the information
    efron: bool
    clocks: tuple[Clock, ...]  # the study's, and then the time since each onset
    clock: tuple[int, ...]  # each term's

    @property
    def events(self) -> float:
        """Their total weight."""
        return float(self.clocks[0].weight.sum())

    @property
    def information_floor(self) -> float:
        """Information below this is rounding error, as is all that separation leaves."""
        return 1e-12 * self.events

    def clock_of(self, term: int) -> Clock:
        """The clock that a term's effect varies on."""
        return self.clocks[self.clock[term]]

    def basis(self, tau: float, place: Callable[[int, Clock], Basis]) -> Basis:
        """The basis that has the knots that ``place`` gives each clock, by its number."""
        own, *lags = starmap(place, enumerate((self.clocks[0]._replace(end=tau), *self.clocks[1:])))
        if not lags:
            return own
        if any(lag.size != own.size for lag in lags):
            raise InputError(
                'Tied events leave the clocks unequal numbers of knots. Use knots="balanced".'
            )
        return replace(own, lags=tuple(lags[k - 1] if k else None for k in self.clock))

    @abstractmethod
    def objective(self, model: Model, *, lean: bool = False, busy: bool = False) -> Objective:
        """The model's objective.

        It may be ``lean`` if nothing will ask how the information about constant terms is spread
        over time, and is ``busy`` if it will be evaluated so often that speed comes first.
        """

    @abstractmethod
    def values(self, model: Model, gamma: Floats) -> Floats:
        """The log partial likelihood (equation 1) at each event time of the study's clock."""

    @abstractmethod
    def baseline(self, model: Model, gamma: Floats) -> Baseline:
        """Breslow's estimator, or Efron's under his ties."""

    @abstractmethod
    def baseline_errors(self, model: Model, gamma: Floats) -> StepErrors:
        """The same with its model-based errors."""

    @abstractmethod
    def martingale(self, model: Model, gamma: Floats) -> Floats:
        """Events less expected events, for each row."""

    @abstractmethod
    def schoenfeld(self, model: Model, gamma: Floats) -> tuple[Ints, Floats]:
        """The rows with an event, and their residuals (terms, events)."""

    @abstractmethod
    def splits(self, folds: int, seed: int | None) -> Sequence[Split]:
        """The folds that hold out an event. Clusters stay whole, and events are dealt evenly."""

    @abstractmethod
    def exit_grams(self, basis: Basis) -> Floats:
        """By term, the sum over subjects of B B' at their exit, shape (terms, size, size)."""

    @abstractmethod
    def at_risk(self, clock: int = 0) -> tuple[Floats, Floats]:
        """Sorted times on a clock, and the weight at risk on the interval that ends at each."""

    @abstractmethod
    def tally(self, term: int, edges: Floats) -> tuple[Floats, Floats]:
        """Events and person-time, without sampling weights, in left-open periods of a clock."""

    @abstractmethod
    def contrasted(self) -> Sequence[Bools]:
        """By term, whether it varies among those at risk at each event time of its clock."""

    @abstractmethod
    def typical_contrasts(self) -> Floats:
        """By term, the difference that its effect is read across, in SDs and at least one."""

    @abstractmethod
    def third_moments(self, combinations: Floats) -> Floats:
        """E[|x|² x] / E[|x|²] for x = ``combinations``' Z, given (terms, count) on one clock.

        On the study's clock x is centred. On a lag it is not, and is taken among the exposed: few
        of them are at any one lag, so their events count as Poisson's do.
        """

    def skewness(self) -> Floats:
        """Of each covariate."""
        return np.concatenate([self.third_moments(one[:, None]) for one in np.eye(self.terms)])
