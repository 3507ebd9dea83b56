"""Score tests of "no effect at any time" and "constant effect".

The thresholded estimate is not regular under either null, and K and alpha are chosen from the data.
So the tests use neither. Each fits its null model without a threshold, with the other terms as
smooth curves, and tests against a fixed spline in the rank of the event time.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from sttv_prob.arrays import Floats, pair_index, symmetric_inverse
from sttv_prob.curves.basis import uniform_basis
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


def _alternatives(objective: Objective) -> Floats:
    """A cubic spline of five functions in the rank of each event time, shape (slots, 5)."""
    likelihood = objective.likelihood
    slot_time = np.unique(likelihood.times, return_inverse=True)[1]
    weight = np.bincount(slot_time, likelihood.event_weight)
    rank = (np.cumsum(weight) - weight / 2) / weight.sum()
    return uniform_basis(1.0, 2, 3)(rank[slot_time])


def _null_fit(
    objective: Objective, gamma: Floats, term: int, zero: bool
) -> tuple[Objective, Point, bool]:
    model = objective.model
    varying, precision, gamma = model.varying.copy(), model.precision.copy(), gamma.copy()
    varying[term] = False
    stiffness = zero * _PINNED * objective.likelihood.event_weight.sum() / model.basis.size
    precision[term] = stiffness * np.eye(model.basis.size)
    gamma[term] = 0.0 if zero else gamma[term].mean()
    null = objective.with_model(replace(model, varying=varying, precision=precision))
    optimum = maximise(null, null.at(null.model.free(gamma)), 1e-6)
    return null, optimum.point, optimum.converged


def _score_test(null: Objective, point: Point, term: int, robust: bool) -> tuple[float, float, int]:
    """The p-value, the statistic and its degrees of freedom."""
    model, expansion, likelihood = null.model, point.expansion, null.likelihood
    tested = _alternatives(null)
    shared = expansion.information[pair_index(len(model.alpha))[term]]
    cross = np.array([model.collapse(null.design.linear_sum(shared * g)) for g in tested.T])
    own = (tested.T * shared[term]) @ tested
    # Fitting the null model takes this multiple of its own score out of the tested one.
    absorbed = cross @ symmetric_inverse(null.information(expansion.information) + model.penalty)
    score = expansion.score[term] @ tested - absorbed @ null.derivatives(point)[0]
    values, vectors = np.linalg.eigh(own - absorbed @ cross.T)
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
    scores = whiten.T @ (residuals.cluster_scores(term, tested) - absorbed @ np.vstack(nuisance))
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


def score_tests(objective: Objective, gamma: Floats, robust: bool) -> pd.DataFrame:
    """Both tests for each term, given the smooth unthresholded fit ``gamma`` of ``objective``.

    The column `converged` says whether both null fits did.
    """
    rows = []
    for term in range(len(gamma)):
        fits = [_null_fit(objective, gamma, term, zero) for zero in (True, False)]
        none, constant = (_score_test(null, point, term, robust) for null, point, _ in fits)
        rows.append((none[0], constant[0], *none[1:], *constant[1:], fits[0][2] and fits[1][2]))
    return pd.DataFrame(rows, columns=[*COLUMNS, "converged"])
