"""Score tests of "no effect at any time" and "constant effect".

The thresholded estimate is not regular under either null, and K and alpha are chosen from the data.
So the tests use neither. Each fits its null model without a threshold, with the other terms as
smooth curves, and tests against a fixed spline in the rank of the event time.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from sttv_prob.arrays import Floats, pair_index, symmetric_inverse
from sttv_prob.curves.basis import uniform_basis
from sttv_prob.frequentist.inference.smoothing import choose_priors, loosened
from sttv_prob.frequentist.solver.newton import maximise
from sttv_prob.frequentist.solver.objective import Objective, Point
from sttv_prob.frequentist.solver.residuals import Residuals

COLUMNS = [
    "p_no_effect",
    "p_constant",
    "chi2_no_effect",
    "df_no_effect",
    "chi2_constant",
    "df_constant",
]
# A penalty this stiff holds a coefficient at zero.
_PINNED = 1e8


class _Null(NamedTuple):
    objective: Objective
    point: Point
    converged: bool


def _alternatives(objective: Objective) -> Floats:
    """A cubic spline of five functions in the rank of each event time, shape (slots, 5)."""
    likelihood = objective.likelihood
    slot_time = np.unique(likelihood.times, return_inverse=True)[1]
    weight = np.bincount(slot_time, likelihood.event_weight)
    rank = (np.cumsum(weight) - weight / 2) / weight.sum()
    return uniform_basis(1.0, 2, 3)(rank[slot_time])


def _null_fit(objective: Objective, gamma: Floats, terms: list[int], zero: bool) -> _Null:
    model = objective.model
    varying, precision, gamma = model.varying.copy(), model.precision.copy(), gamma.copy()
    varying[terms] = False
    stiffness = zero * _PINNED * objective.likelihood.event_weight.sum() / model.basis.size
    precision[terms] = stiffness * np.eye(model.basis.size)
    gamma[terms] = 0.0 if zero else gamma[terms].mean(axis=1, keepdims=True)
    null = objective.with_model(replace(model, varying=varying, precision=precision))
    optimum = maximise(null, null.at(null.model.free(gamma)), 1e-6)
    return _Null(null, optimum.point, optimum.converged)


def _score_test(null: _Null, tested: dict[int, Floats], robust: bool) -> tuple[float, float, int]:
    """The p-value, statistic and degrees of freedom, for each term's directions (slots, count)."""
    objective, point = null.objective, null.point
    model, expansion, likelihood = objective.model, point.expansion, objective.likelihood
    cross, own = [], []
    for term, directions in tested.items():
        shared = expansion.information[pair_index(len(model.alpha))[term]]
        for g in directions.T:
            cross.append(model.collapse(objective.design.linear_sum(shared * g)))
            own.append(np.hstack([(shared[other] * g) @ tested[other] for other in tested]))
    # Fitting the null model takes this multiple of its own score out of the tested one.
    absorbed = cross @ symmetric_inverse(
        objective.information(expansion.information) + model.penalty
    )
    score = np.hstack([expansion.score[term] @ tested[term] for term in tested])
    score -= absorbed @ objective.derivatives(point)[0]
    values, vectors = np.linalg.eigh(own - absorbed @ np.transpose(cross))
    kept = values > max(1e-6 * np.trace(own), likelihood.information_floor)
    if not kept.any():
        return 1.0, 0.0, 0
    whiten = vectors[:, kept] / np.sqrt(values[kept])
    score, df = score @ whiten, int(kept.sum())
    if not robust:
        return float(chdtrc(df, score @ score)), float(score @ score), df

    residuals, basis = Residuals(likelihood, expansion.beta), model.basis(likelihood.times)
    nuisance = [
        residuals.cluster_scores(other, basis if varying else np.ones((len(basis), 1)))
        for other, varying in enumerate(model.varying)
    ]
    scores = np.vstack([residuals.cluster_scores(*pair) for pair in tested.items()])
    scores = whiten.T @ (scores - absorbed @ np.vstack(nuisance))
    bias = likelihood.study.dispersion * whiten.T @ absorbed @ model.penalty @ absorbed.T @ whiten
    clusters = scores.shape[1]
    if clusters <= df:
        return 1.0, 0.0, 0
    # Hotelling's form, which allows for a covariance that is estimated from few clusters.
    scores -= scores.mean(axis=1, keepdims=True)
    statistic = float(score @ symmetric_inverse(scores @ scores.T + bias) @ score)
    return (
        float(fdtrc(df, clusters - df, statistic * (clusters - df) / (df * clusters))),
        statistic,
        df,
    )


def _both_tests(objective: Objective, gamma: Floats, terms: list[int], robust: bool) -> tuple:
    varying, spline = objective.model.varying, _alternatives(objective)
    if len(terms) > 1 and varying[terms].any():
        # The other terms' penalties were chosen beside curves that depend on the reference level.
        level = _null_fit(objective, gamma, terms, zero=False)
        objective = loosened(*choose_priors(level.objective, level.point))
    zero, level = (_null_fit(objective, gamma, terms, zero) for zero in (True, False))
    allowed = {term: spline if varying[term] else np.ones((len(spline), 1)) for term in terms}
    none = _score_test(zero, allowed, robust)
    constant = _score_test(level, dict.fromkeys(terms, spline), robust)
    return none[0], constant[0], *none[1:], *constant[1:], zero.converged and level.converged


def score_tests(
    objective: Objective, gamma: Floats, robust: bool, variables: Sequence[list[int]]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both tests for each term, and for each of ``variables``, whose terms are tested together.

    ``gamma`` is the smooth unthresholded fit of ``objective``. The column `converged` says whether
    both null fits did.
    """
    terms = [(term,) for term in range(len(gamma))]
    groups = [tuple(group) for group in variables]
    rows = {
        group: _both_tests(objective, gamma, list(group), robust)
        for group in dict.fromkeys(terms + groups)
    }
    by_term, by_variable = (
        pd.DataFrame([rows[group] for group in chosen], columns=[*COLUMNS, "converged"])
        for chosen in (terms, groups)
    )
    return by_term, by_variable
