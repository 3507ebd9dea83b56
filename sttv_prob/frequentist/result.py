"""`Fit`: the result, as users see it."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.arrays import Floats
from sttv_prob.data.reading import read_outcomes
from sttv_prob.errors import ConvergenceWarning, InputError, check_choice, check_level, warn
from sttv_prob.frequentist import companions, prediction, report, storage, tables
from sttv_prob.frequentist.bands import Spline
from sttv_prob.frequentist.objective import Objective
from sttv_prob.frequentist.record import Record
from sttv_prob.frequentist.residuals import Residuals
from sttv_prob.parallel import one_thread
from sttv_prob.risk.likelihood import EngineReport, Likelihood
from sttv_prob.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _frozen(array: Floats) -> Floats:
    array.flags.writeable = False
    return array


class Fit:
    """A fitted model, from `sttv_prob.fit` or `sttv_prob.load`. It is immutable.

    Times are in the unit of the time column. Effects are log hazard ratios per unit of their term.
    A term is one covariate column: a categorical with three levels gives two.
    """

    __slots__ = ("_index", "_record", "_study")

    def __init__(self, record: Record, study: Study | None = None, index: pd.Index | None = None):
        self._record, self._study, self._index = record, study, index

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the terms, in the order of the rows of `gamma`."""
        return self._record.schema.encoding.terms

    @property
    def method(self) -> str:
        """The estimator: "sttv", "regtv" or "adaptive"."""
        return self._record.settings.method

    @property
    def gamma(self) -> Floats:
        """The spline coefficients of theta, (terms, basis). A constant term repeats its effect."""
        return _frozen(self._record.theta.gamma / self._record.schema.scale[:, None])

    @property
    def covariance(self) -> Floats:
        """The sandwich covariance of ``gamma.ravel()``, (terms × basis, terms × basis)."""
        scale = np.repeat(self._record.schema.scale, self._record.model.basis.size)
        return _frozen(
            self._record.theta.covariance.reshape(len(scale), -1) / np.outer(scale, scale)
        )

    @property
    def alpha(self) -> pd.Series:
        """The threshold, by term; 0 for a term without one."""
        values = self._record.model.alpha / self._record.schema.scale
        return pd.Series(values, tables.term_index(self._record), name="alpha")

    @property
    def rho(self) -> float | None:
        """The weight of the paper's penalty; None for the adaptive method."""
        return self._record.rho

    @property
    def spans(self) -> int:
        """The number of spline spans, the paper's K."""
        return self._record.model.basis.spans

    @property
    def knots(self) -> Floats:
        """The interior knots, (spans - 1,), in units of time."""
        return _frozen(self._record.model.basis.breaks[1:-1].copy())

    @property
    def tau(self) -> float:
        """The end of the time range."""
        return self._record.schema.tau

    @property
    def n(self) -> float:
        """The number of subjects, counting the repeats that whole-number weights stand for."""
        return self._record.cohort.subjects

    @property
    def n_events(self) -> float:
        """The weighted number of events up to tau."""
        return float(self._record.cohort.event_weights.sum())

    @property
    def n_dropped(self) -> int:
        """The number of rows that missing="drop" left out."""
        return self._record.schema.dropped

    @property
    def objective(self) -> float:
        """The maximised penalised smoothed log partial likelihood."""
        return self._record.objective

    @property
    def converged(self) -> bool:
        """Whether the optimiser stopped at a maximum."""
        return self._record.converged

    @property
    def engine(self) -> EngineReport:
        """Which risk-set engine ran, how it refined itself, and the error that it measured."""
        return self._record.engine

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning that fitting gave."""
        return self._record.notes

    @property
    def cv(self) -> pd.DataFrame | None:
        """A row per candidate, or None if `spans` was fixed.

        `loss` is the mean over folds of minus the held-out log partial likelihood. It is infinite,
        with a `reason`, for a candidate that the data cannot support. `chosen` marks the winner.
        """
        return None if self._record.cv is None else self._record.cv.copy()

    @property
    def starts(self) -> pd.DataFrame | None:
        """A row per starting point, or None without `starts`.

        `rms_difference` and `max_difference` compare its curves with the `chosen` ones over the
        event times, in log hazard ratio per SD, for the term that differs most.
        """
        return None if self._record.starts is None else self._record.starts.copy()

    def effects(
        self, times: ArrayLike | None = None, level: float = 0.95, simultaneous: bool = False
    ) -> pd.DataFrame:
        """The curves and their intervals: a row per term and time.

        Args:
            times: within [0, tau]; by default 101, evenly spaced.
            level: the confidence level.
            simultaneous: give a band that holds a term's whole curve on [0, tau] at that level.

        Returns:
            `term`, `time`; `estimate`, `lower`, `upper` for beta(t); `theta` and its standard error
            `se`; the chances `p_positive` and `p_negative` of an estimate of that sign; the
            weighted count `at_risk`; and `supported`, which is False where the row should not be
            reported.
        """
        at, level = self._record.model.basis.checked_times(times), check_level(level)
        return tables.effects(
            self._record, at, level, self._unthresholded() if simultaneous else None
        )

    def zero_regions(self) -> pd.DataFrame:
        """`term`, `start` and `end` of each interval on which an estimate is exactly zero.

        An estimated zero is not proof of no effect: read it with its interval and `tests`.
        """
        return tables.zero_regions(self._record)

    def unsupported(self) -> pd.DataFrame:
        """`term`, `start`, `end` and `reason` of each range of time without support."""
        return tables.unsupported(self._record)

    def summary(self) -> pd.DataFrame:
        """A row per term.

        Returns:
            Whether it is `varying`; the ordinary Cox model's `cox_estimate` and `cox_se`; the
            `average` of beta(t) over the supported events; `alpha`; and the `zero_share` of [0,
            tau].
        """
        return tables.summary(self._record)

    def tests(self) -> pd.DataFrame:
        """Score tests, a row per term: `p_no_effect` (at any time) and `p_constant`.

        Each comes with its statistic and degrees of freedom. They use no threshold and no tuned
        basis, and so are the same for every method.
        """
        table = self._tests().set_axis(tables.term_index(self._record))
        for term in table.index[~table["converged"]]:
            warn(
                f"A null fit for {term!r} did not converge: its tests are not reliable.",
                ConvergenceWarning,
            )
        return table.drop(columns="converged")

    def baseline_cumulative_hazard(
        self, times: ArrayLike | None = None, *, centered: bool = False
    ) -> pd.DataFrame:
        """`stratum`, `time` and `cumulative_hazard`, by default at each stratum's event times.

        It is for all terms at zero, or at their means over the subjects if ``centered``.
        """
        at = None if times is None else self._record.model.basis.checked_times(times)
        return prediction.baseline_hazard(self._record, at, centered)

    def predict_cumulative_hazard(
        self, new_data: Any, times: ArrayLike | None = None
    ) -> pd.DataFrame:
        """The cumulative hazard from time 0 under beta(t), in the shape of `predict_survival`."""
        at = self._record.model.basis.checked_times(times)
        return prediction.cumulative_hazard(self._record, new_data, at)

    def predict_survival(self, new_data: Any, times: ArrayLike | None = None) -> pd.DataFrame:
        """Survival probabilities: a row per row of ``new_data``, with its index; a column per time.

        ``new_data`` needs the formula's columns and the strata, which are held fixed over time.
        This evaluates the formula, which is code.
        """
        return np.exp(-self.predict_cumulative_hazard(new_data, times))

    def log_partial_likelihood(self, new_data: Any) -> float:
        """The paper's equation 1 on other data with outcomes, up to tau. Higher is better."""
        likelihood = self._likelihood_of(read_outcomes(new_data, self._record.schema)[0])
        return likelihood.expand(self._beta(likelihood)).value

    def residuals(self, kind: str = "martingale", *, data: Any = None) -> pd.Series | pd.DataFrame:
        """Unweighted residuals under beta(t), labelled like the rows of the data.

        Args:
            kind: "martingale" gives a series with a value per row used. "schoenfeld" gives a frame
                with a row per event in order of time, and a column per term in its own unit,
                indexed by the row's label and its time.
            data: the training data, which a loaded fit needs.
        """
        check_choice("kind", kind, ("martingale", "schoenfeld"))
        likelihood, index = self._training(data)
        residuals = Residuals(likelihood, self._beta(likelihood))
        if kind == "martingale":
            return pd.Series(residuals.martingale(), index, name=kind)
        rows, values = residuals.schoenfeld()
        time = likelihood.study.time[rows]
        labels = pd.MultiIndex.from_arrays(
            [index.to_flat_index()[rows], time], names=["row", "time"]
        )
        table = pd.DataFrame(values.T * self._record.schema.scale, labels, list(self.terms))
        return table.iloc[np.lexsort((rows, time))]

    def plot(
        self,
        terms: str | list[str] | None = None,
        *,
        level: float = 0.95,
        simultaneous: bool = False,
        hazard_ratio: bool = False,
    ) -> "Figure":
        """A panel per term: curve, band, zero regions, the ordinary Cox estimate, and the events.

        Ranges without support are hatched, and do not set the scale. It never calls `show`.
        """
        from sttv_prob.plots.effects import plot_effects

        table = self.effects(np.linspace(0, self.tau, 401), level, simultaneous)
        band = f"{100 * level:g}% {'simultaneous band' if simultaneous else 'interval'}"
        return plot_effects(self._record, table, terms, band, hazard_ratio)

    def plot_survival(self, new_data: Any) -> "Figure":
        """The curves of `predict_survival`, labelled by the index of ``new_data``."""
        from sttv_prob.plots.survival import plot_survival

        survival = self.predict_survival(new_data, np.linspace(0, self.tau, 401))
        return plot_survival(self._record, survival)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one file, atomically. It holds no subject's covariates."""
        self._unthresholded()
        self._tests()
        storage.write_record(self._record, path)

    def __repr__(self) -> str:
        return report.as_text(self._record)

    def _repr_html_(self) -> str:
        return report.as_html(self._record)

    def _likelihood_of(self, study: Study) -> Likelihood:
        return Likelihood(study, self._record.settings.ties, self._record.settings.engine)

    def _beta(self, likelihood: Likelihood) -> Floats:
        return self._record.model.effects(self._record.theta.gamma, likelihood.times)

    def _training(self, data: Any = None) -> tuple[Likelihood, pd.Index]:
        """The likelihood and row labels of the training data, kept or given again."""
        if data is None:
            if self._study is None:
                raise InputError(
                    "A loaded fit holds no subject's data. Pass its training table as `data=`."
                )
            return self._likelihood_of(self._study), self._index
        record = self._record
        study, index = read_outcomes(data, record.schema)
        likelihood = self._likelihood_of(study)
        point = Objective(likelihood, record.model).at(record.model.free(record.theta.gamma))
        if not abs(point.value - record.objective) < 1e-6 + 1e-7 * abs(record.objective):
            raise InputError(
                f"`data` is not the table that was fitted: its objective is {point.value:.4f}, not "
                f"{record.objective:.4f}. Pass the training data, or fit these anew."
            )
        return likelihood, index

    def _unthresholded(self) -> Spline:
        spline = self._record.unthresholded
        if spline is None:
            with one_thread():
                spline = companions.fit_unthresholded(self._record, self._training()[0])
            self._record = replace(self._record, unthresholded=spline)
        return spline

    def _tests(self) -> pd.DataFrame:
        table = self._record.tests
        if table is None:
            with one_thread():
                table = companions.run_tests(self._record, self._training()[0])
            self._record = replace(self._record, tests=table)
        return table


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote. Loading runs no code; predicting runs its formula."""
    return Fit(storage.read_record(path))


def unpack(fit: Fit, data: Any) -> tuple[Record, Likelihood]:
    """A fit's record, and the likelihood of its training data, for the Bayesian side."""
    return fit._record, fit._training(data)[0]
