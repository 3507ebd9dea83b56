"""The sandwich covariance of gamma (the paper's Theorem 2)."""

from sttv_prob.arrays import Floats, symmetric_inverse
from sttv_prob.risk.rows.objective import Objective, Point
from sttv_prob.risk.rows.residuals import Residuals


def _robust_filling(objective: Objective, point: Point, slope: Floats | None) -> Floats:
    residuals = Residuals(objective.likelihood, point.expansion.beta)
    scores = residuals.parameter_scores(objective.model, slope)
    return scores @ scores.T


def sandwich(
    objective: Objective,
    point: Point,
    *,
    observed: bool = False,
    robust: bool = False,
    with_prior: bool = False,
) -> Floats:
    """The covariance of gamma, shape (terms, size, terms, size).

    The filling is the sum over events of the risk-set covariance of U ⊗ B(t), with U = Z h'(theta).
    The bread is the filling plus the penalty's Hessian. The paper's bread is the whole Hessian,
    whose h'' term has mean zero at the truth but is of size 1 / eta at an optimum on a kink.

    Args:
        objective: the maximised objective.
        point: its maximum.
        observed: use the paper's bread.
        robust: take the filling from the clusters' score residuals.
        with_prior: count the penalty's bias as variance, as a posterior does.
    """
    model, slope = objective.model, objective.slope(point.free)
    filling = objective.information(point.expansion.information, slope)
    bread = symmetric_inverse(
        objective.derivatives(point)[1] if observed else filling + model.penalty
    )
    if robust:
        filling = _robust_filling(objective, point, slope)
    if with_prior:
        filling = (
            filling + (objective.likelihood.study.dispersion if robust else 1.0) * model.penalty
        )
    return model.spread(bread @ filling @ bread)
