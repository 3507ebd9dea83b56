"""The one place that knows which implementations of the likelihood there are."""

from sttv_prob.data.study import Study
from sttv_prob.risk.lags.likelihood import LagLikelihood
from sttv_prob.risk.protocol import Likelihood
from sttv_prob.risk.rows.likelihood import RowLikelihood


def likelihood_of(study: Study, ties: str, engine: str) -> Likelihood:
    """A study's partial likelihood."""
    return (LagLikelihood if len(study.onset) else RowLikelihood)(study, ties, engine)
