"""Score tests of "no effect at any time" and "constant effect".

The thresholded estimate is not regular under either null, and K and alpha are chosen from the data.
So the tests use neither. Each fits its null model without a threshold, with the other terms as
smooth curves, and tests against a fixed spline in the rank of the event time, or in its logarithm
where the data have chosen that scale.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from sttv_prob.arrays import Floats
from sttv_prob.curves.basis import uniform_basis
from sttv_prob.frequentist.inference.companions import Companion
from sttv_prob.frequentist.inference.nulls import Null, Outcome, ScoreTest
from sttv_prob.frequentist.inference.time_scales import Scales
from sttv_prob.frequentist.solver.newton import maximise_gradually
from sttv_prob.progress import steps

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
_SPLINE = uniform_basis(1.0, 2, 3)


def _alternatives(scales: Scales) -> Callable[[Floats], Floats]:
    """A cubic spline of five functions."""
    scale = scales.chosen
    if scale.logarithmic:
        return lambda times: _SPLINE(scale.position(times))
    distinct, place = np.unique(scales.clock.times, return_inverse=True)
    weight = np.bincount(place, scales.clock.weight)
    rank = (np.cumsum(weight) - weight / 2) / weight.sum()
    return lambda times: _SPLINE(np.interp(times, distinct, rank))


class _Tester:
    """The tests of one smooth fit."""

    def __init__(self, companion: Companion, robust: bool) -> None:
        plan, self._objective, (self._point, *_) = companion
        self._blocks, self._robust = plan.blocks, robust
        self._splines = [_alternatives(scales) for scales in plan.scales]
        self._gamma = self._objective.model.gamma(self._point.free)
        self._about_fit = ScoreTest(self._objective, self._point, robust)
        self._wide = len(self._gamma) > _ALWAYS_REFITTED

    def _test(self, terms: list[int], zero: bool) -> tuple[Outcome, bool]:
        varying, clock = self._objective.model.varying, self._objective.likelihood.clock
        weights = self._blocks.tested(terms)
        used = np.flatnonzero(weights.any(axis=1))
        # B-splines sum to one: a constant term has only this level, and p_constant leaves it out.
        every, level = np.eye(_SPLINE.size), np.ones((_SPLINE.size, 1))
        shapes = [(every if varying[j] else level) if zero else np.diff(every) for j in terms]
        tested = (
            {term: self._splines[clock[term]] for term in used.tolist()},
            np.hstack([*map(np.kron, weights[used].T[:, :, None], shapes)]),
        )
        null = Null.of(self._objective, self._gamma, terms, zero)
        if not (zero or varying[terms].any()):
            return self._about_fit.test(null, *tested), True
        if self._wide:
            found = self._about_fit.test(null, *tested)
            if found.p_value < _OVERWHELMING or self._about_fit.strain(found.gamma) < _MOST_STRAIN:
                return found, True
        tolerance = 1e-3 if self._wide else 1e-6
        point, converged, _ = maximise_gradually(null.objective, null.start, tolerance, self._point)
        own = ScoreTest(null.objective, point, self._robust)
        return own.test(null._replace(start=point.free), *tested), converged

    def row(self, terms: list[int]) -> tuple:
        """Both tests of these terms together."""
        (none, one), (constant, other) = (self._test(terms, zero) for zero in (True, False))
        return none.p_value, constant.p_value, *none[1:3], *constant[1:3], one and other


def score_tests(
    companion: Companion, robust: bool, variables: Sequence[list[int]]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both tests for each term, and for each of ``variables``, whose terms are tested together.

    The column `converged` says whether both null fits did.
    """
    tester = _Tester(companion, robust)
    terms = [(term,) for term in range(companion.objective.likelihood.terms)]
    groups = [tuple(group) for group in variables]
    rows = {one: tester.row(list(one)) for one in steps(dict.fromkeys(terms + groups), "Testing")}
    by_term, by_variable = (
        pd.DataFrame([rows[group] for group in chosen], columns=[*COLUMNS, "converged"])
        for chosen in (terms, groups)
    )
    return by_term, by_variable
