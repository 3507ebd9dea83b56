"""The one place where `method` is turned into an estimator."""

from sttv_prob.errors import check_choice
from sttv_prob.frequentist.adaptive.estimator import Adaptive
from sttv_prob.frequentist.estimator import Estimator
from sttv_prob.frequentist.paper.estimator import RegTv, Sttv

ESTIMATORS: dict[str, Estimator] = {"sttv": Sttv(), "regtv": RegTv(), "adaptive": Adaptive()}


def estimator_for(method: str) -> Estimator:
    """The estimator of that name."""
    check_choice("method", method, tuple(ESTIMATORS))
    return ESTIMATORS[method]
