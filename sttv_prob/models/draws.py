"""The result of sampling as plain arrays, and the curves that draws stand for."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.arrays import Floats
from sttv_prob.curves.threshold import soft_threshold
from sttv_prob.results import tables
from sttv_prob.results.clocks import clock_of
from sttv_prob.results.record import Record
from sttv_prob.risk.traced import LikelihoodCheck


class Sample(NamedTuple):
    """For unit-SD covariates. Each array begins with the axes chain and draw."""

    gamma: Floats  # (..., terms, size)
    alpha: Floats  # (..., terms)
    normals: Floats | None  # (..., terms, 3) behind the tuning; None if that is fixed
    statistics: dict[str, np.ndarray]
    prior: tuple[str, ...] = ()  # in words
    check: LikelihoodCheck = LikelihoodCheck("exact")

    def pooled(self) -> tuple[Floats, Floats]:
        """gamma and alpha, with the chains end to end."""
        return np.concatenate(self.gamma), np.concatenate(self.alpha)

    def thinned(self, most: int) -> "Sample":
        """At most this many draws of each chain, evenly spaced."""
        kept = np.s_[:, :: -(-self.gamma.shape[1] // most)]
        return self._replace(
            gamma=self.gamma[kept],
            alpha=self.alpha[kept],
            normals=None if self.normals is None else self.normals[kept],
            statistics={name: values[kept] for name, values in self.statistics.items()},
        )


def effect_of(record: Record, gamma: Floats, alpha: Floats, term: int, times: Floats) -> Floats:
    """A term's beta (..., times) in the user's units, through the exact threshold."""
    theta = gamma[..., term, :] @ record.model.basis_of(term)(times).T
    return soft_threshold(theta, alpha[..., term, None]) / record.schema.scale[term]


def own_times(record: Record, times: ArrayLike | None) -> list[Floats]:
    """Each term's times: the user's, or else those of `Fit.effects` on its own clock."""
    terms = list(range(len(record.schema.scale)))
    if times is None:
        return [clock_of(record, term).scale.grid(101) for term in terms]
    return [tables.checked_times(record, times, terms)] * len(terms)


def tabulate(
    record: Record, times: dict[int, Floats], columns: Callable[[int, Floats], dict[str, Any]]
) -> pd.DataFrame:
    """A row per term and time: `term`, `time`, and what ``columns`` gives for them."""
    names = record.schema.encoding.terms
    parts = [{"term": names[j], "time": at} | columns(j, at) for j, at in times.items()]
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True)


def summarise(
    record: Record, gamma: Floats, alpha: Floats, times: dict[int, Floats], level: float
) -> pd.DataFrame:
    """The table of `Posterior.effects`, from pooled draws."""

    def columns(term: int, at: Floats) -> dict[str, Any]:
        beta = effect_of(record, gamma, alpha, term, at)
        quantiles = np.quantile(beta, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
        means = [part.mean(axis=0) for part in (beta == 0, beta > 0, beta < 0, beta)]
        names = ("estimate", "lower", "upper", "p_zero", "p_positive", "p_negative", "mean")
        found = dict(zip(names, [*quantiles, *means], strict=True))
        return found | {
            "sd": beta.std(axis=0, ddof=1),
            "supported": tables.supported(record, at)[term],
        }

    return tabulate(record, times, columns)
