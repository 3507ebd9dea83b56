"""`Questions`: what a fit, competing risks and a posterior can all be asked."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.answers.life_table import Measure
from sttv_prob.answers.sources import Draws
from sttv_prob.errors import InputError, check_level, unknown_name
from sttv_prob.plots.context import TimeRange
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.questions import risk_figures
from sttv_prob.results.questions.causes import DRAWS, Cause, allow_for_ties, read_window
from sttv_prob.results.questions.contrast import hazard_ratios
from sttv_prob.results.questions.marginal import Marginal
from sttv_prob.results.questions.risk_tables import by_person
from sttv_prob.results.questions.standardising import Standardisation

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Questions:
    """Comparisons and predictions, with their uncertainty.

    A fit has an `_analysis`, and a posterior has `_draws` too. Competing risks override `_causes`.
    """

    __slots__ = ()
    _analysis: Analysis

    @property
    def _draws(self) -> Draws | None:
        return None

    def _causes(
        self, curves: str, data: Any = None, draws: int | None = DRAWS, seed: int = 0
    ) -> list[Cause]:
        """Each cause's hazard. ``draws`` is None for all of them."""
        return [Cause.of(self._analysis, self._draws, curves, data, draws, seed)]

    def contrast(
        self,
        a: Any,
        b: Any,
        times: ArrayLike | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        *,
        curves: str = "smooth",
    ) -> pd.DataFrame:
        """The hazard ratio of ``a`` against ``b`` over time, through interactions and splines.

        Parameters
        ----------
        a, b
            Each a dict or a one-row frame of your own columns; ``b`` is the reference. A column
            that cancels may be left out. An onset is a time, or None for never.
        times
            Within [0, tau]; by default 101, from `origin` on. If a term in `since` does not cancel,
            they are lags from its onset; with several, from the first.
        level
            The confidence level.
        simultaneous
            Give a band that holds the whole curve at that level.
        curves
            "smooth" for the unthresholded companion of a fit, which is the Cox estimate if no term
            varies; or "fitted" for the curves of `effects`, which a threshold shrinks towards no
            effect. A posterior always uses its draws.

        Returns
        -------
        DataFrame
            `time`, `hazard_ratio`, `lower`, `upper`, `supported`, and the `se` of the log hazard
            ratio. Competing risks give each `cause` its rows.

        Examples
        --------
        >>> data = sttv.datasets.load_gbsg()
        >>> fit = sttv.fit(data, time="years", event="status", formula="hormon + nodes", spans=2)
        >>> fit.contrast({"hormon": 1}, {"hormon": 0}, times=[1, 3])["hazard_ratio"].round(1)
        0    0.7
        1    0.7
        ...
        """
        return hazard_ratios(self._causes(curves, draws=None), a, b, times, level, simultaneous)

    def survival(
        self,
        new_data: Any,
        times: ArrayLike | None = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        id: str | None = None,
        curves: str = "smooth",
        data: Any = None,
        draws: int = DRAWS,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The chance of no event, with intervals that include the error of the baseline hazard.

        Parameters
        ----------
        new_data
            The formula's columns and the strata, which are held fixed over time. Each row's onsets
            are followed; a missing one means never.
        times
            On the study's clock, up to the end of follow-up or a `tau` that cut off events.
        level
            The confidence level.
        given
            A time already survived. Up to it, survival is 1.
        id
            A column of ``new_data`` that joins start-stop rows into one person's path. They need
            the fit's `entry` and `time` columns, and the last row's values are carried forward.
        curves
            As for `contrast`. "fitted" gives the estimates of `Fit.predict_survival`.
        data
            The training data, where a loaded result says that it needs them.
        draws, seed
            For a posterior: how many draws to use at most, each of which costs a pass over the
            data, and the seed of the baseline hazard's draws.

        Returns
        -------
        DataFrame
            The `row` of ``new_data`` or its `id`, `time`, `estimate`, `se`, `lower`, `upper`, and
            `supported`, which is False where the row should not be reported. A posterior gives its
            median, SD and equal-tailed interval.

        Examples
        --------
        >>> data = sttv.datasets.load_gbsg()
        >>> fit = sttv.fit(data, time="years", event="status", formula="hormon + nodes", spans=2)
        >>> fit.survival({"hormon": [0, 1], "nodes": [3, 3]}, times=5).round(1)
        smooth  row  time  estimate   se  lower  upper  supported
        0         0   5.0       0.5  ...
        1         1   5.0       0.6  ...
        """
        causes = self._causes(curves, data, draws, seed)
        window = read_window(causes, times, given)
        return by_person(causes, new_data, id, [Measure("survival")], window, level)

    def marginal(
        self,
        by: str | Sequence[str],
        times: ArrayLike,
        level: float = 0.95,
        data: Any = None,
        *,
        among: Any = None,
        levels: Any = None,
        given: float | None = None,
        curves: str = "smooth",
        draws: int = DRAWS,
        seed: int = 0,
    ) -> Marginal:
        """Survival, restricted means and incidences, had everyone each level of ``by``.

        Each subject's curve is predicted under each level, and the curves are averaged.

        Parameters
        ----------
        by
            A column of the formula or of the strata, or a list of them.
        times
            As for `survival`.
        level
            The confidence level.
        data
            The training data, which a loaded result needs.
        among
            Those to average over: a pandas query, or True or False for each row of the training
            table. ``"treated == 1"`` gives the effect in the treated. A query on a column that
            the fit did not use needs ``data``.
        levels
            The values to compare, the reference first. By default all, in order; for an onset,
            "never" and the start of the study. For several columns, a list of tuples or a dict of
            lists.
        given
            A time already survived. Each level's average is over those who would have survived
            that long under it: S(t) / S(given).
        curves, draws, seed
            As for `survival`. Each draw also reweights the subjects, by the Bayesian bootstrap.

        Returns
        -------
        Marginal
            With `table`, `differences`, `ratios`, `quantiles`, `plot` and `plot_difference`.

        Examples
        --------
        >>> data = sttv.datasets.load_gbsg()
        >>> fit = sttv.fit(data, time="years", event="status", formula="hormon + nodes", spans=2)
        >>> fit.marginal("hormon", times=5).differences[["measure", "estimate"]].round(1)
        smooth          measure  estimate
        0              survival       0.1
        1       restricted_mean       0.4
        """
        causes = self._causes(curves, data, draws, seed)
        window, level = read_window(causes, times, given), check_level(level)
        cohort = Standardisation(causes, by, levels, among, data)
        window = allow_for_ties(causes, window)
        return Marginal(cohort, among, window, level, cohort.tables(cohort.measures, window, level))

    def plot_contrast(
        self,
        a: Any,
        b: Any,
        *,
        level: float = 0.95,
        simultaneous: bool = False,
        curves: str = "smooth",
        cause: Hashable | None = None,
        ax: Any = None,
        time_range: TimeRange = None,
        log_time: bool = False,
    ) -> "Figure":
        """The hazard ratio of `contrast`, beside the ordinary Cox model's.

        Competing risks need a `cause`. `ax`, `time_range` and `log_time` are as for `Fit.plot`.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", spans=2)
        >>> figure = fit.plot_contrast({"karno": 80}, {"karno": 60})
        """
        causes = self._causes(curves, draws=None)
        names = [one.name for one in causes]
        if cause not in names:
            if len(causes) == 1:
                raise InputError("`cause` chooses among competing risks: leave it out.")
            raise unknown_name("`cause` called", cause, names)
        return risk_figures.contrast_figure(
            causes, names.index(cause), a, b, level, simultaneous, ax, time_range, log_time
        )

    def plot_survival(
        self,
        new_data: Any,
        *,
        level: float = 0.95,
        given: float | None = None,
        id: str | None = None,
        curves: str = "smooth",
        data: Any = None,
        ax: Any = None,
        time_range: TimeRange = None,
        log_time: bool = False,
    ) -> "Figure":
        """The curves and bands of `survival`, labelled by the index of ``new_data``.

        `ax`, `time_range` and `log_time` are as for `Fit.plot`.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", spans=2)
        >>> figure = fit.plot_survival({"karno": [40, 80]}, level=0.95)
        """
        return risk_figures.people_figure(
            self._causes(curves, data), [Measure("survival")], new_data, id, level, given, ax,
            time_range, log_time,
        )  # fmt: skip
