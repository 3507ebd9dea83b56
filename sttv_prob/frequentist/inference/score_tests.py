"""Score tests of "no effect at any time" and "constant effect".

The thresholded estimate is not regular under either null, and K and alpha are chosen from the data.
So the tests use neither. Each fits its null model without a threshold, with the other terms as
smooth curves, and tests against a fixed spline in the rank of the event time.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from sttv_prob.arrays import Floats
from sttv_prob.curves.basis import uniform_basis
from sttv_prob.frequentist.inference.nulls import Null, Outcome, ScoreTest
from sttv_prob.frequentist.inference.smoothing import choose_priors, loosened
from sttv_prob.frequentist.solver.newton import Optimum, maximise, maximise_gradually
from sttv_prob.progress import steps
from sttv_prob.risk.protocol import Clock, Directions, Objective, Point

COLUMNS = [
    "p_no_effect",
    "p_constant",
    "chi2_no_effect",
    "df_no_effect",
    "chi2_constant",
    "df_constant",
]
# With more terms, a null model is refitted only if the smooth fit's expansion cannot stand for it:
# the information changes by more than this share on the way, and the verdict is not overwhelming.
_ALWAYS_REFITTED, _MOST_STRAIN, _OVERWHELMING = 10, 0.1, 1e-15


def _alternatives(clock: Clock) -> Callable[[Floats], Floats]:
    """A cubic spline of five functions in the rank of the event time."""
    distinct, place = np.unique(clock.times, return_inverse=True)
    weight = np.bincount(place, clock.weight)
    rank, basis = (np.cumsum(weight) - weight / 2) / weight.sum(), uniform_basis(1.0, 2, 3)
    return lambda times: basis(np.interp(times, distinct, rank))


def _level(times: Floats) -> Floats:
    return np.ones((len(times), 1))


class _Tester:
    """The tests of one smooth fit."""

    def __init__(
        self, objective: Objective, point: Point, robust: bool, spline: Directions
    ) -> None:
        self._objective, self._point, self._robust, self._spline = objective, point, robust, spline
        self._gamma, self._about_fit = (
            objective.model.gamma(point.free),
            ScoreTest(objective, point, robust),
        )
        self._wide = len(self._gamma) > _ALWAYS_REFITTED

    def _refit(self, null: Null) -> Optimum:
        tolerance = 1e-3 if self._wide else 1e-6
        return maximise_gradually(null.objective, null.start, tolerance, self._point)

    def _test(self, tested: Directions, zero: bool) -> tuple[Outcome, bool]:
        terms = list(tested)
        null = Null.of(self._objective, self._gamma, terms, zero)
        if not (zero or self._objective.model.varying[terms].any()):
            return self._about_fit.test(null, tested), True
        if self._wide:
            found = self._about_fit.test(null, tested)
            if found.p_value < _OVERWHELMING or self._about_fit.strain(found.gamma) < _MOST_STRAIN:
                return found, True
        point, converged, _ = self._refit(null)
        own = ScoreTest(null.objective, point, self._robust)
        return own.test(null._replace(start=point.free), tested), converged

    def _retuned(self, terms: list[int]) -> "_Tester":
        """With the others' penalties chosen while these terms are constant, and so uncoded."""
        null = Null.of(self._objective, self._gamma, terms, zero=False)
        point = self._refit(null).point
        objective = loosened(*choose_priors(null.objective, point))
        point = maximise(objective, objective.again(point, point.free), 1e-6).point
        return _Tester(objective, point, self._robust, self._spline)

    def row(self, terms: list[int]) -> tuple:
        """Both tests of these terms together."""
        varying, spline = self._objective.model.varying, self._spline
        tester = self._retuned(terms) if len(terms) > 1 and varying[terms].any() else self
        allowed = {term: spline[term] if varying[term] else _level for term in terms}
        none, one = tester._test(allowed, zero=True)
        constant, other = tester._test({term: spline[term] for term in terms}, zero=False)
        return none.p_value, constant.p_value, *none[1:3], *constant[1:3], one and other


def score_tests(
    objective: Objective, point: Point, robust: bool, variables: Sequence[list[int]]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both tests for each term, and for each of ``variables``, whose terms are tested together.

    ``point`` is the smooth unthresholded fit of ``objective``. The column `converged` says whether
    both null fits did.
    """
    likelihood = objective.likelihood
    splines = [_alternatives(clock) for clock in likelihood.clocks]
    tester = _Tester(
        objective, point, robust, {j: splines[k] for j, k in enumerate(likelihood.clock)}
    )
    terms = [(term,) for term in range(len(objective.model.alpha))]
    groups = [tuple(group) for group in variables]
    rows = {one: tester.row(list(one)) for one in steps(dict.fromkeys(terms + groups), "Testing")}
    by_term, by_variable = (
        pd.DataFrame([rows[group] for group in chosen], columns=[*COLUMNS, "converged"])
        for chosen in (terms, groups)
    )
    return by_term, by_variable
