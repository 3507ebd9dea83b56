"""`Posterior`: the draws, as users see them."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.arrays import Floats
from sttv_prob.curves.threshold import soft_threshold
from sttv_prob.errors import check_level
from sttv_prob.models import diagnostics, regions
from sttv_prob.models.accuracy import LikelihoodCheck
from sttv_prob.models.inference_data import to_inference_data
from sttv_prob.models.questions import PosteriorQuestions
from sttv_prob.models.twin import Twin
from sttv_prob.results import tables
from sttv_prob.results.figures import backdrop, plot_times

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Posterior(PosteriorQuestions):
    """Draws from `sttv_prob.sample`, in the units of the fit.

    Attributes:
        idata: ArviZ's container, with `gamma` (chain, draw, term, basis) and the sampler's
            statistics. It has no pointwise log likelihood: a partial likelihood does not factor by
            subject, so LOO and WAIC would mislead.
        likelihood_check: which likelihood the sampler used, and its error on the draws.
        warnings: what is wrong with the draws, if anything.
    """

    def __init__(
        self, twin: Twin, gamma: Floats, statistics: dict[str, np.ndarray], check: LikelihoodCheck
    ) -> None:
        record = twin.record
        self._twin, self._record, self._shape = twin, record, gamma.shape[:2]
        self._gamma = gamma.reshape(-1, *gamma.shape[2:])
        self._alpha = np.broadcast_to(record.model.alpha, self._gamma.shape[:2])
        self._diagnostics = diagnostics.diagnose(record, gamma, statistics)
        scaled = gamma / record.schema.scale[:, None]
        self.idata = to_inference_data(scaled, statistics, record.schema.encoding.terms)
        self.likelihood_check = check
        self.warnings = tuple(diagnostics.find_trouble(record, self._diagnostics, check))

    def effects(self, times: ArrayLike | None = None, level: float = 0.95) -> pd.DataFrame:
        """The posterior of beta(t) through the exact threshold: a row per term and time.

        Returns:
            `term`, `time`; the median `estimate` and the equal-tailed `lower` and `upper`; the
            probabilities `p_zero`, `p_positive` and `p_negative`; the `mean` and `sd`; and
            `supported`, as for the fit.
        """
        record, level = self._record, check_level(level)
        model, at = record.model, record.model.basis.checked_times(times)
        by_term = []
        for term, scale in enumerate(record.schema.scale):
            beta = (
                soft_threshold(model.basis.curves(self._gamma[:, term], at), model.alpha[term])
                / scale
            )
            quantiles = np.quantile(beta, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
            means = [part.mean(axis=0) for part in (beta == 0, beta > 0, beta < 0, beta)]
            by_term.append([*quantiles, *means, beta.std(axis=0, ddof=1)])
        names = ("estimate", "lower", "upper", "p_zero", "p_positive", "p_negative", "mean", "sd")
        columns = dict(zip(names, np.swapaxes(by_term, 0, 1), strict=True))
        return tables.by_term_and_time(
            record, at, **columns, supported=tables.supported(record, at)
        )

    def zero_regions(self, level: float = 0.95) -> pd.DataFrame:
        """A row per zero region of the fit, and per other stretch that is probably zero.

        Each draw is represented by its own zero region that overlaps this one most. A term without
        a threshold has no zero regions. These are credible intervals, given the fit's alpha and
        penalty: for an effect that fades slowly, they hold the true end less often than ``level``.

        Returns:
            `term`; the `probability` that a draw has such a region; among those draws, the median
            `start` and `end`, each with `_lower` and `_upper`; and a `description` in words.
        """
        return regions.zero_regions(self._record, self._thinned(2000), check_level(level))

    def diagnostics(self) -> pd.DataFrame:
        """A row per term: the worst `r_hat`, `ess_bulk` and `ess_tail` over its coefficients.

        `divergences` (the count) and `bfmi` (the lowest chain's) belong to the whole run.
        """
        return self._diagnostics.copy()

    def plot(
        self,
        terms: str | list[str] | None = None,
        *,
        level: float = 0.95,
        hazard_ratio: bool = False,
    ) -> "Figure":
        """A panel per term: the median and band, over the probability of zero."""
        from sttv_prob.plots.posterior import plot_posterior

        table = self.effects(plot_times(self._record, 301), level)
        return plot_posterior(backdrop(self._record, terms), table, level, hazard_ratio)

    def __repr__(self) -> str:
        prior = self._twin.prior.describe(self._record)
        lines = [
            f"Posterior of the {self._record.settings.method} model",
            f"  Draws       {self._shape[0]} chains of {self._shape[1]:,}",
            f"  Likelihood  {self.likelihood_check}",
            "  Prior       " + ("\n" + 14 * " ").join(prior),
            "",
            self._diagnostics.round({"r_hat": 3, "ess_bulk": 0, "ess_tail": 0, "bfmi": 2})
            .rename_axis(None)
            .to_string(),
        ]
        return "\n".join(
            lines + ["\n" + textwrap.fill(f"Warning: {note}", 100) for note in self.warnings]
        )


def twin_of(posterior: Posterior) -> Twin:
    """The fit and the data behind a posterior."""
    return posterior._twin
