"""The methods of a `Fit` that say how much, and for whom."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.answers.life_table import Measure
from sttv_prob.plots.context import TimeRange
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.questions import prediction, risk_figures
from sttv_prob.results.questions.causes import Askable, Cause, by_person, read_window
from sttv_prob.results.questions.contrast import contrast
from sttv_prob.results.questions.marginal import Marginal

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FitQuestions(Askable):
    """The part of `Fit` that compares and predicts."""

    __slots__ = ()
    _analysis: Analysis

    def _cause(self, curves: str, data: Any) -> Cause:
        return Cause.of_fit(self._analysis, curves, data)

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

        Args:
            a: a dict or a one-row frame of your own columns. One that cancels may be left out.
            b: the same, for the reference.
            times: within [0, tau]; by default 101, evenly spaced from `origin`.
            level: the confidence level.
            simultaneous: give a band that holds the whole curve at that level.
            curves: "smooth" for the unthresholded companion of the fit, which is the Cox estimate
                if no term varies; or "fitted" for the curves of `effects`, which a threshold
                shrinks towards no effect.

        Returns:
            `time`, `hazard_ratio`, `lower`, `upper` and `supported`.
        """
        return contrast(self._cause(curves, None), a, b, times, level, simultaneous)

    def survival(
        self,
        new_data: Any,
        times: ArrayLike | None = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        curves: str = "smooth",
        data: Any = None,
    ) -> pd.DataFrame:
        """Survival with pointwise intervals that include the uncertainty of the baseline hazard.

        Args:
            new_data: the formula's columns and the strata, which are held fixed over time.
            times: within [0, tau].
            level: the confidence level.
            given: a time already survived. Up to it, survival is 1.
            curves: as for `contrast`. "fitted" gives the estimates of `predict_survival`.
            data: the training data, which only a fit saved by version 0.1 needs.

        Returns:
            The label `row` of ``new_data``, `time`, `estimate`, `se`, `lower`, `upper`, and
            `supported`, which is False where the row should not be reported.
        """
        causes = [self._cause(curves, data)]
        window = read_window(causes, times, given)
        return by_person(causes, new_data, [Measure("survival")], window, level)

    def marginal(
        self,
        by: str,
        times: ArrayLike,
        level: float = 0.95,
        data: Any = None,
        *,
        levels: ArrayLike | None = None,
        given: float | None = None,
        curves: str = "smooth",
    ) -> Marginal:
        """Survival and restricted mean survival had everyone each level of ``by``.

        Each subject's curve is predicted under each level, and the curves are averaged.

        Args:
            by: a column of the formula or of the strata.
            times: within [0, tau].
            level: the confidence level.
            data: the training data, which a loaded fit needs.
            levels: the values to compare, the reference first; by default all, in order.
            given: a time that everyone has survived.
            curves: as for `contrast`.

        Returns:
            A result with `table`, `differences`, `plot` and `plot_difference`.
        """
        return Marginal([self._cause(curves, data)], (), by, times, level, levels, given)

    def baseline_cumulative_hazard(
        self, times: ArrayLike | None = None, *, centered: bool = False
    ) -> pd.DataFrame:
        """`stratum`, `time` and `cumulative_hazard`, by default at each stratum's event times.

        It is for all terms at zero, or at their means over the subjects if ``centered``.
        """
        return prediction.baseline_hazard(self._analysis.record, times, centered)

    def predict_cumulative_hazard(
        self, new_data: Any, times: ArrayLike | None = None, given: float | None = None
    ) -> pd.DataFrame:
        """The cumulative hazard from time 0, or from ``given``, shaped like `predict_survival`."""
        return prediction.cumulative_hazard(self._analysis.record, new_data, times, given)

    def predict_survival(
        self, new_data: Any, times: ArrayLike | None = None, given: float | None = None
    ) -> pd.DataFrame:
        """Survival probabilities: a row per row of ``new_data``, with its index; a column per time.

        They rest on the fit's own curves; to report a risk, use `survival`. ``new_data`` needs the
        formula's columns and the strata, which are held fixed over time, and ``given`` is a time
        already survived. This evaluates the formula, which is code.
        """
        return np.exp(-self.predict_cumulative_hazard(new_data, times, given))

    def plot_contrast(
        self,
        a: Any,
        b: Any,
        *,
        level: float = 0.95,
        simultaneous: bool = False,
        curves: str = "smooth",
        ax: Any = None,
        time_range: TimeRange = None,
        log_time: bool = False,
    ) -> "Figure":
        """The hazard ratio of `contrast`, beside the ordinary Cox model's.

        `ax`, `time_range` and `log_time` are as for `plot`.
        """
        return risk_figures.contrast_figure(
            self._cause(curves, None), a, b, level, simultaneous, ax, time_range, log_time
        )

    def plot_survival(
        self,
        new_data: Any,
        *,
        level: float | None = None,
        given: float | None = None,
        curves: str | None = None,
        data: Any = None,
        ax: Any = None,
        time_range: TimeRange = None,
        log_time: bool = False,
    ) -> "Figure":
        """The curves of `predict_survival`, labelled by the index of ``new_data``.

        With a `level` or `curves`, it draws those of `survival` and their bands instead. `ax`,
        `time_range` and `log_time` are as for `plot`.
        """
        view = ax, time_range, log_time
        if level is None and curves is None:
            return risk_figures.prediction_figure(
                Cause(self._analysis, "fitted"), new_data, given, *view
            )
        causes = [self._cause("smooth" if curves is None else curves, data)]
        return risk_figures.people_figure(
            causes,
            {"": Measure("survival")},
            new_data,
            0.95 if level is None else level,
            given,
            *view,
        )
