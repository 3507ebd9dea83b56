"""`Posterior`: the draws, as users see them."""

import os
import textwrap
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.answers.sources import Draws
from sttv_prob.arrays import Floats
from sttv_prob.errors import check_count, check_level
from sttv_prob.models import diagnostics, predictive, regions, storage
from sttv_prob.models.draws import Sample, own_times, summarise
from sttv_prob.plots.context import TimeRange
from sttv_prob.results import tables
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.clocks import clock_of
from sttv_prob.results.figures import plot_context
from sttv_prob.results.questions.base import Questions
from sttv_prob.results.questions.causes import DRAWS
from sttv_prob.risk.traced import LikelihoodCheck

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Posterior(Questions):
    """Draws from `sttv_prob.sample`, in the units of the fit.

    It answers `contrast`, `survival` and `marginal` as a fit does. Estimates are then medians, `se`
    is the posterior SD, and intervals are equal-tailed.

    Attributes
    ----------
    tuning : str
        "sampled" or "fixed".
    """

    def __init__(self, analysis: Analysis, sample: Sample, table: Any = None) -> None:
        self._given, self._table, self._sample = analysis, table, sample
        self._record, self._diagnostics = (
            analysis.record,
            diagnostics.diagnose(analysis.record, sample),
        )
        self.tuning = "fixed" if sample.normals is None else "sampled"

    @cached_property
    def _analysis(self) -> Analysis:  # type: ignore[override]
        """A saved table is read only when needed, since that runs the formula."""
        return self._with(self._given, self._table)

    @staticmethod
    def _with(analysis: Analysis, data: Any) -> Analysis:
        return analysis if data is None else analysis.with_rows(*analysis.training_rows(data))

    @property
    def _draws(self) -> Draws:
        return Draws(self._record.model.basis, *self._sample.pooled())

    @property
    def likelihood_check(self) -> LikelihoodCheck:
        """Which likelihood the draws follow, and its error on them."""
        return self._sample.check

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is wrong with the draws, if anything."""
        return tuple(diagnostics.find_trouble(self._record, self._diagnostics, self._sample.check))

    @cached_property
    def idata(self) -> Any:
        """ArviZ's container: all of `to_arviz`, and the spline's coefficients.

        Those are `gamma` (chain, draw, term, basis), in which a constant term is repeated. Sampled
        tuning adds `length`, `size` and `alpha` (chain, draw, term); a constant term has neither
        length nor size. Past 50 million values, `log_likelihood` is left to `to_arviz`.
        """
        from sttv_prob.models import inference_data as arviz

        record, sample = self._record, self._sample
        groups = {
            "posterior": arviz.coefficients(record, sample).merge(
                arviz.effects(record, sample, None)
            )
        }
        size = sample.gamma.shape[0] * sample.gamma.shape[1] * record.cohort.clusters
        if size <= arviz.MOST_POINTWISE and self._analysis.rows is not None:
            groups["log_likelihood"] = arviz.pointwise(self._analysis, sample)
        return arviz.to_inference_data(sample, **groups)

    def to_arviz(
        self, times: ArrayLike | None = None, *, draws: int | None = None, data: Any = None
    ) -> Any:
        """ArviZ's container with each effect once, for `az.summary`, `az.loo` and `az.compare`.

        Parameters
        ----------
        times
            Of `beta`, and lags of `beta_since`; by default 11 over the range.
        draws
            Keep at most this many of each chain, which bounds the work and memory of `az.loo`.
        data
            The training data, if the posterior was saved without its subjects.

        Returns
        -------
        InferenceData or DataTree
            `posterior` has `beta` (varying_term, time), `beta_since` (since_term, lag) and
            `constant` (constant_term), as far as the model has such terms. `log_likelihood` has
            the log partial likelihood less that without each subject or cluster. It is worked out
            when first read, and compares models of the same subjects, ties and `tau`.

        Examples
        --------
        >>> import arviz as az
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", method="adaptive")
        >>> posterior = sttv.sample(fit, warmup=200)
        >>> len(az.summary(posterior.to_arviz([30, 90])))
        2
        """
        from sttv_prob.models import inference_data as arviz

        sample, analysis = self._sample, self._with(self._analysis, data)
        if draws is not None:
            sample = sample.thinned(check_count("draws", draws, 10))
        groups = {"posterior": arviz.effects(self._record, sample, times)}
        if analysis.rows is not None:
            groups["log_likelihood"] = arviz.pointwise(analysis, sample)
        return arviz.to_inference_data(sample, **groups)

    def effects(self, times: ArrayLike | None = None, level: float = 0.95) -> pd.DataFrame:
        """The posterior of beta(t) through the exact threshold: a row per term and time.

        Parameters
        ----------
        times, level
            As for `Fit.effects`.

        Returns
        -------
        DataFrame
            `term`, `time`; the median `estimate` and the equal-tailed `lower` and `upper`; the
            probabilities `p_zero`, `p_positive` and `p_negative`; the `mean` and `sd`; and
            `supported`, as for the fit.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", method="adaptive")
        >>> posterior = sttv.sample(fit, warmup=200)
        >>> bool(posterior.effects(30)["p_negative"].item() > 0.99)
        True
        """
        at = dict(enumerate(own_times(self._record, times)))
        return summarise(self._record, *self._sample.pooled(), at, check_level(level))

    def timing(self, level: float = 0.95) -> pd.DataFrame:
        """Whether each effect is there at all, whether it ends, and when.

        Parameters
        ----------
        level
            Of the credible interval. With fixed tuning, it holds the true end of an effect that
            fades slowly less often than that.

        Returns
        -------
        DataFrame
            By term: `p_zero_throughout`; `p_ends`, that the effect is present and then zero to the
            end of the range; among those draws the median `end`, `end_lower` and `end_upper`,
            which are NaN if there is none; and a `description`.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", method="adaptive")
        >>> posterior = sttv.sample(fit, warmup=200)
        >>> posterior.timing().loc["karno", "description"]
        'The effect is zero throughout with probability under 0.01, is present and then ends ...'
        """
        return regions.timing(self._record, *self._sample.pooled(), check_level(level))

    def zero_regions(self, level: float = 0.95) -> pd.DataFrame:
        """A row per zero region of the fit, and per other stretch that is probably zero.

        Each draw is represented by its own zero region that overlaps this one most.

        Parameters
        ----------
        level
            As for `timing`.

        Returns
        -------
        DataFrame
            `term`; `p_overlap`, that a draw has such a region; among those draws, the median
            `start` and `end`, each with `_lower` and `_upper`; a `description` of the median
            region; and the `probability` that a draw's region is of the kind described.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", method="adaptive")
        >>> posterior = sttv.sample(fit, warmup=200)
        >>> regions = posterior.zero_regions()
        >>> bool((regions["probability"] <= regions["p_overlap"]).all())
        True
        """
        return regions.zero_regions(self._record, *self._sample.pooled(), check_level(level))

    def diagnostics(self) -> pd.DataFrame:
        """A row per term: the worst `r_hat`, `ess_bulk` and `ess_tail` over its coefficients.

        `divergences` (the count) and `bfmi` (the lowest chain's) belong to the whole run.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", method="adaptive")
        >>> posterior = sttv.sample(fit, warmup=200)
        >>> bool(posterior.diagnostics()["r_hat"].max() <= 1.01)
        True
        """
        return self._diagnostics.copy()

    def predict_survival(
        self,
        new_data: Any,
        times: ArrayLike | None = None,
        level: float = 0.95,
        *,
        given: float | None = None,
        draws: int = DRAWS,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The columns `row`, `time`, `estimate`, `lower` and `upper` of `survival`.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", method="adaptive")
        >>> posterior = sttv.sample(fit, warmup=200)
        >>> posterior.predict_survival({"karno": [40, 80]}, 90, draws=100).shape
        (2, 5)
        """
        table = self.survival(new_data, times, level, given, draws=draws, seed=seed)
        return table[["row", "time", "estimate", "lower", "upper"]].rename_axis(columns=None)

    def _replicates(
        self, by: Any, draws: int, seed: int, data: Any
    ) -> tuple[Floats, dict[str, Floats]]:
        _, gamma, alpha = self._draws.thinned(check_count("draws", draws, 2))
        rng = np.random.default_rng(check_count("seed", seed, 0))
        return predictive.replicate_survival(
            self._with(self._analysis, data), gamma, alpha, by, rng
        )

    def predictive_check(
        self,
        by: Any = None,
        times: ArrayLike | None = None,
        level: float = 0.95,
        *,
        draws: int = 200,
        seed: int = 0,
        data: Any = None,
    ) -> pd.DataFrame:
        """Kaplan–Meier in each group, beside what the posterior would have it be.

        A replicate draws the events at each event time among those who were really at risk then.

        Parameters
        ----------
        by
            A column of the fit by name, or any column of the table itself, which may show a
            variable that the model lacks. A measurement is cut into thirds.
        times
            On the study's clock; by default a few round ones.
        level
            Of the predictive interval.
        draws, seed
            The number of replicates, and their seed.
        data
            The training data, if the posterior was saved without its subjects.

        Returns
        -------
        DataFrame
            `group`, `time`, the `observed` survival; the replicates' median `estimate`, `lower`
            and `upper`; and `p_lower`, the share of them that lie below the observed, ties halved.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", method="adaptive")
        >>> posterior = sttv.sample(fit, warmup=200)
        >>> posterior.predictive_check("karno", 90)["group"].tolist()
        ['karno 10 to 50', 'karno 60 to 70', 'karno 75 to 99']
        """
        record, level = self._record, check_level(level)
        at = (
            clock_of(record).round_times()
            if times is None
            else tables.checked_times(record, times, [0])
        )
        return predictive.check_table(*self._replicates(by, draws, seed, data), at, level)

    def plot_predictive(
        self,
        by: Any = None,
        *,
        draws: int = 50,
        seed: int = 0,
        data: Any = None,
        ax: Any = None,
        time_range: TimeRange = None,
        log_time: bool = False,
    ) -> "Figure":
        """A panel per group: Kaplan–Meier over the replicates of `predictive_check`.

        `ax`, `time_range` and `log_time` are as for `Fit.plot`.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", method="adaptive")
        >>> posterior = sttv.sample(fit, warmup=200)
        >>> len(posterior.plot_predictive(data["celltype"]).axes)
        4
        """
        from sttv_prob.plots.posterior import plot_predictive

        view = plot_context(self._record).viewed(time_range or (None, None), log_time)
        return plot_predictive(view, *self._replicates(by, draws, seed, data), ax)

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

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", method="adaptive")
        >>> posterior = sttv.sample(fit, warmup=200)
        >>> posterior.plot(log_time=True).axes[0].get_title()
        'karno'
        """
        from sttv_prob.plots.posterior import plot_posterior

        record, names = self._record, self._record.schema.encoding.terms
        view = plot_context(record, terms, time_range, log_time)
        times = {j: view.of(names[j]).grid(301) for j in tables.chosen_terms(record, terms)}
        table = summarise(record, *self._sample.pooled(), times, check_level(level))
        return plot_posterior(view, table, level, hazard_ratio, ax)

    def save(self, path: str | os.PathLike[str], *, subjects: bool = True) -> None:
        """Write the posterior to one file without pickle, which `sttv_prob.load` opens.

        Parameters
        ----------
        path
            A failure leaves an earlier file whole.
        subjects
            Keep the columns of the table that the fit used, which survival, LOO and the predictive
            check need. Without them those take `data=`, but the file is still as sensitive as
            that of `Fit.save`.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", method="adaptive")
        >>> posterior = sttv.sample(fit, warmup=200)
        >>> posterior.save("karno.sttv")
        >>> sttv.load("karno.sttv").timing().equals(posterior.timing())
        True
        """
        storage.write_posterior(self._analysis, self._sample, subjects, path)

    def __repr__(self) -> str:
        chains, draws = self._sample.gamma.shape[:2]
        lines = [
            f"Posterior of the {self._record.settings.method} model, with {self.tuning} tuning",
            f"  Draws       {chains} chains of {draws:,}",
            f"  Likelihood  {self.likelihood_check}",
            "  Prior       " + ("\n" + 14 * " ").join(self._sample.prior),
            "",
            self._diagnostics.round({"r_hat": 3, "ess_bulk": 0, "ess_tail": 0, "bfmi": 2})
            .rename_axis(None)
            .to_string(),
        ]
        return "\n".join(
            lines + ["\n" + textwrap.fill(f"Warning: {note}", 100) for note in self.warnings]
        )


def analysis_behind(posterior: Posterior) -> Analysis:
    """The fit and the data behind a posterior."""
    return posterior._analysis
