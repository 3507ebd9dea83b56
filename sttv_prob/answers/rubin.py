"""Rules that combine several imputed data sets' results. The sets are each array's first axis."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, fdtrc, stdtr, stdtrit

from sttv_prob.arrays import Floats

_MANY = 1e12  # degrees of freedom, for which Student's distribution is the normal


class Pooled(NamedTuple):
    """Estimates by Rubin's rules."""

    estimate: Floats
    se: Floats
    df: Floats
    fmi: Floats  # the fraction of missing information

    def reach(self, level: float | Floats) -> Floats:
        """Half the width of the interval."""
        return self.se * stdtrit(self.df, (1 + level) / 2)

    @property
    def p_value(self) -> Floats:
        """Of zero."""
        return 2 * stdtr(self.df, -np.abs(self.estimate) / np.maximum(self.se, 1e-150))


def rubin(estimates: Floats, se: Floats, complete_df: float = np.inf) -> Pooled:
    """With the degrees of freedom of Barnard and Rubin (1999), as R's mice has them."""
    count, complete = len(estimates), min(complete_df, _MANY)
    added = (1 + 1 / count) * estimates.var(axis=0, ddof=1)
    total = np.mean(se**2, axis=0) + added
    share = np.minimum(added / np.maximum(total, 1e-300), 1 - 1e-9)
    observed = (complete + 1) / (complete + 3) * complete * (1 - share)
    df = 1 / (share**2 / (count - 1) + 1 / observed)
    return Pooled(estimates.mean(axis=0), np.sqrt(total), df, share + (1 - share) * 2 / (df + 3))


def pool_tests(p_values: Floats, df: Floats) -> tuple[Floats, Floats, Floats]:
    """A chi-squared statistic, its p-value and the fraction of missing information.

    This is D2 of Li, Meng, Raghunathan and Rubin (1991). Each p-value is read as a chi-squared on
    ``df``, so that a test's own correction for small samples carries over.
    """
    count, df = len(p_values), np.maximum(df, 1)
    statistics = chdtri(df, np.maximum(p_values, 1e-300))
    increase = (1 + 1 / count) * np.sqrt(statistics).var(axis=0, ddof=1)
    ratio = (statistics.mean(axis=0) / df - (count + 1) / (count - 1) * increase) / (1 + increase)
    ratio = np.maximum(ratio, 0.0)
    second_df = df ** (-3 / count) * (count - 1) * (1 + 1 / np.maximum(increase, 1e-4)) ** 2
    return df * ratio, fdtrc(df, second_df, ratio), increase / (1 + increase)
