"""The one place that knows which implementations of the likelihood there are."""

from sttv_prob.data.study import Study
from sttv_prob.parts import Parts
from sttv_prob.risk.lags.likelihood import LagLikelihood
from sttv_prob.risk.partitioned.likelihood import PartitionedLikelihood
from sttv_prob.risk.protocol import Likelihood
from sttv_prob.risk.rows.likelihood import RowLikelihood


def _of_partitions(studies: Parts, ties: str, engine: str) -> Likelihood:
    has_onsets = studies.sum(lambda study: len(study.onset))
    return (LagLikelihood if has_onsets else PartitionedLikelihood)(studies, ties, engine)


def likelihood_of(study: Study | Parts, ties: str, engine: str) -> Likelihood:
    """The partial likelihood of a study, or of its partitions."""
    if isinstance(study, Study):
        return (LagLikelihood if len(study.onset) else RowLikelihood)(study, ties, engine)
    return _of_partitions(study, ties, engine)
