"""The methods of a `Posterior` that say how much, and for whom."""

from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.answers.life_table import Measure
from sttv_prob.answers.sources import Draws
from sttv_prob.arrays import Floats
from sttv_prob.errors import InputError, check_count
from sttv_prob.models.target import Target
from sttv_prob.plots.context import TimeRange
from sttv_prob.results.questions import risk_figures
from sttv_prob.results.questions.causes import Askable, Cause, by_person, read_window
from sttv_prob.results.questions.contrast import contrast
from sttv_prob.results.questions.marginal import Marginal
from sttv_prob.results.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS = 1000


class PosteriorQuestions(Askable):
    """The part of `Posterior` that compares and predicts.

    Estimates are medians, `se` is the posterior SD, and intervals are equal-tailed. A risk uses up
    to ``draws`` draws, each of which costs a pass over the risk sets; ``seed`` is for the draws of
    the baseline hazard.
    """

    _target: Target
    _record: Record
    _gamma: Floats  # (draws, terms, size)
    _alpha: Floats  # (draws, terms)

    def _drawn(self, most: int, seed: int = 0, data: Any = None) -> Cause:
        target, draws = self._target, Draws(self._record.model.basis, self._gamma, self._alpha)
        if data is not None:
            target.analysis.training(data)  # refuses any table but the one that was fitted
        analysis = target.analysis.with_rows(target.likelihood.study, target.frame)
        thinned = draws.thinned(check_count("draws", most, 2))
        return Cause(analysis, "posterior", thinned, check_count("seed", seed, 0))

    def _cause(self, curves: str, data: Any) -> Cause:
        if curves not in ("smooth", "posterior"):
            raise InputError("A posterior's answers rest on its draws: leave `curves` out.")
        return self._drawn(_DRAWS, data=data)

    def contrast(
        self,
        a: Any,
        b: Any,
        times: ArrayLike | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """`Fit.contrast`, from all the draws."""
        return contrast(self._drawn(len(self._gamma)), a, b, times, level, simultaneous)

    def survival(
        self,
        new_data: Any,
        times: ArrayLike | None = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        draws: int = _DRAWS,
        seed: int = 0,
    ) -> pd.DataFrame:
        """`Fit.survival`, from up to ``draws`` draws of the curves and of the baseline hazard."""
        causes = [self._drawn(draws, seed)]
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
        draws: int = _DRAWS,
        seed: int = 0,
    ) -> Marginal:
        """`Fit.marginal`. Each draw also reweights the subjects, by the Bayesian bootstrap."""
        return Marginal([self._drawn(draws, seed, data)], (), by, times, level, levels, given)

    def predict_survival(
        self,
        new_data: Any,
        times: ArrayLike | None = None,
        level: float = 0.95,
        *,
        given: float | None = None,
        draws: int = _DRAWS,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The columns `row`, `time`, `estimate`, `lower` and `upper` of `survival`."""
        table = self.survival(new_data, times, level, given, draws=draws, seed=seed)
        return table.drop(columns=["se", "supported"]).rename_axis(columns=None)

    def plot_contrast(
        self,
        a: Any,
        b: Any,
        *,
        level: float = 0.95,
        simultaneous: bool = False,
        ax: Any = None,
        time_range: TimeRange = None,
        log_time: bool = False,
    ) -> "Figure":
        """`Fit.plot_contrast`, from all the draws."""
        return risk_figures.contrast_figure(
            self._drawn(len(self._gamma)), a, b, level, simultaneous, ax, time_range, log_time
        )

    def plot_survival(
        self,
        new_data: Any,
        *,
        level: float = 0.95,
        given: float | None = None,
        ax: Any = None,
        time_range: TimeRange = None,
        log_time: bool = False,
    ) -> "Figure":
        """The curves and bands of `survival`, labelled by the index of ``new_data``."""
        return risk_figures.people_figure(
            [self._drawn(_DRAWS)], {"": Measure("survival")}, new_data, level, given, ax,
            time_range, log_time,
        )  # fmt: skip
