"""The partial likelihood for a sampler: as a JAX function, and with each subject left out.

Importing this package imports JAX. A traced likelihood is a tuple of arrays. Its `design` turns
gamma into curves at the times that it needs (`curves_of`), and calling it with beta at those times
gives the log partial likelihood.
"""

from sttv_prob.risk.traced.approximations import Approximations, LikelihoodCheck, Reference
from sttv_prob.risk.traced.design import curves_of
from sttv_prob.risk.traced.exact import ExactLikelihood
from sttv_prob.risk.traced.shares import RiskShares

__all__ = [
    "Approximations",
    "ExactLikelihood",
    "LikelihoodCheck",
    "Reference",
    "RiskShares",
    "curves_of",
]
