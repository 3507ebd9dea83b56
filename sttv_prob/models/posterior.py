"""`Posterior`: the draws, as users see them."""

import textwrap
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.arrays import Floats
from sttv_prob.curves.threshold import soft_threshold
from sttv_prob.curves.tuning import tuning_from
from sttv_prob.errors import check_level
from sttv_prob.models import diagnostics, regions
from sttv_prob.models.accuracy import LikelihoodCheck
from sttv_prob.models.prior import TuningPrior
from sttv_prob.models.questions import PosteriorQuestions
from sttv_prob.models.target import Target
from sttv_prob.plots.context import TimeRange
from sttv_prob.results import tables
from sttv_prob.results.figures import plot_context

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REGION_DRAWS = 2000


class Posterior(PosteriorQuestions):
    """Draws from `sttv_prob.sample`, in the units of the fit.

    Attributes:
        tuning: "sampled" or "fixed".
        likelihood_check: which likelihood the draws follow, and its error on them.
    """

    def __init__(
        self,
        target: Target,
        gamma: Floats,
        statistics: dict[str, np.ndarray],
        check: LikelihoodCheck,
        normals: Floats | None = None,
    ) -> None:
        record = target.record
        self._target, self._record, self._shape = target, record, gamma.shape[:2]
        self._gamma, self._statistics = gamma.reshape(-1, *gamma.shape[2:]), statistics
        self._alpha = np.broadcast_to(record.model.alpha, self._gamma.shape[:2])
        self._tuning = None
        if normals is not None:
            self._tuning = tuning_from(normals, TuningPrior.behind(record).given_alpha)
            self._alpha = self._tuning.alpha.reshape(self._alpha.shape)
        self._diagnostics = diagnostics.diagnose(record, gamma, normals, statistics)
        self.tuning = "fixed" if normals is None else "sampled"
        self.likelihood_check = check

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is wrong with the draws, if anything."""
        found = diagnostics.find_trouble(self._record, self._diagnostics, self.likelihood_check)
        return tuple(found)

    @cached_property
    def idata(self) -> Any:
        """ArviZ's container, with `gamma` (chain, draw, term, basis) and the sampler's statistics.

        Sampled tuning adds `length`, `size` and `alpha` (chain, draw, term); a constant term has
        neither length nor size. There is no pointwise log likelihood: a partial likelihood does not
        factor by subject, so LOO and WAIC would mislead.
        """
        from sttv_prob.models.inference_data import to_inference_data

        schema, varying = self._record.schema, self._record.model.varying
        gamma = self._gamma.reshape(*self._shape, *self._gamma.shape[1:])
        variables = {"gamma": gamma / schema.scale[:, None]}
        if self._tuning is not None:
            length, size, alpha = self._tuning
            variables["length"] = np.where(varying, length, np.nan)
            variables["size"] = np.where(varying, size / schema.scale, np.nan)
            variables["alpha"] = alpha / schema.scale
        return to_inference_data(variables, self._statistics, schema.encoding.terms)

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
            theta = model.basis.curves(self._gamma[:, term], at)
            beta = soft_threshold(theta, self._alpha[:, term, None]) / scale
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
        a threshold has no zero regions. These are credible intervals. With the tuning fixed, they
        hold the true end of an effect that fades slowly less often than ``level``.

        Returns:
            `term`; the `probability` that a draw has such a region; among those draws, the median
            `start` and `end`, each with `_lower` and `_upper`; and a `description` in words.
        """
        kept = slice(None, None, -(-len(self._gamma) // _REGION_DRAWS))
        gamma, alpha = self._gamma[kept], self._alpha[kept]
        return regions.zero_regions(self._record, gamma, alpha, check_level(level))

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
        ax: Any = None,
        time_range: TimeRange = None,
        log_time: bool = False,
    ) -> "Figure":
        """A panel per term: the median and band, over the probability of zero.

        The options are those of `Fit.plot`.
        """
        from sttv_prob.plots.posterior import plot_posterior

        view = plot_context(self._record, terms, time_range, log_time)
        return plot_posterior(view, self.effects(view.grid(301), level), level, hazard_ratio, ax)

    def __repr__(self) -> str:
        prior = self._target.prior.describe(self._record)
        lines = [
            f"Posterior of the {self._record.settings.method} model, with {self.tuning} tuning",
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


def target_of(posterior: Posterior) -> Target:
    """The fit and the data behind a posterior."""
    return posterior._target


def draws_of(posterior: Posterior) -> tuple[Floats, Floats]:
    """gamma (draws, terms, size) and alpha (draws, terms), for unit-SD covariates."""
    return posterior._gamma, posterior._alpha
