"""The sandwich covariance of gamma (the paper's Theorem 2)."""

from sttv_prob.arrays import Floats, symmetric_inverse
from sttv_prob.risk.protocol import Objective, Point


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
    model, filling = objective.model, objective.information(point, thresholded=True)
    bread = symmetric_inverse(
        objective.derivatives(point)[1] if observed else filling + model.penalty
    )
    if robust:
        filling = objective.cluster_scores(point).filling()
    if with_prior:
        filling = filling + (objective.likelihood.dispersion if robust else 1.0) * model.penalty
    return model.spread(bread @ filling @ bread)
