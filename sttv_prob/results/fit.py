"""`Fit`: the result, as users see it."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.arrays import Floats
from sttv_prob.errors import InputError
from sttv_prob.plots.context import TimeRange
from sttv_prob.results import checks, figures, tables
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.periods import periods
from sttv_prob.results.questions.prediction import Predictions
from sttv_prob.results.record import Record
from sttv_prob.results.report import printing
from sttv_prob.results.report.page import render
from sttv_prob.results.sentences import Asked
from sttv_prob.results.storage import archive as storage
from sttv_prob.results.timing import ask, checked_timing
from sttv_prob.risk.protocol import EngineReport, Likelihood
from sttv_prob.writing import write_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _frozen(array: Floats) -> Floats:
    array.flags.writeable = False
    return array


class Fit(Predictions):
    """A fitted model, from `sttv_prob.fit` or `sttv_prob.load`. It is immutable.

    Times are in the unit of the time column. Effects are log hazard ratios per unit of their term.
    A term is one covariate column: a categorical with three levels gives two.
    """

    __slots__ = ("_analysis",)

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis

    @property
    def _record(self) -> Record:
        return self._analysis.record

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
    def origin(self) -> float:
        """The start of the time range: the first entry, or zero without `entry`."""
        return self._record.schema.origin

    @property
    def robust(self) -> bool:
        """Whether the variance is the robust one. The printed fit says why."""
        return self._record.robust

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
        """The number of events up to tau, counting repeats as `n` does, and no sampling weights."""
        return float(self._record.schema.sampled_events or self._record.cohort.event_weights.sum())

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
        self,
        times: ArrayLike | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        terms: str | list[str] | None = None,
        hazard_ratio: bool = False,
        *,
        efficacy: bool = False,
        curves: str = "fitted",
    ) -> pd.DataFrame:
        """The curves and their intervals: a row per term and time.

        Parameters
        ----------
        times : array_like, optional
            Within [0, tau], or lags for a term in ``since()``. By default 101 over the term's
            range, even on the time scale that the data chose. Those outside it are not `supported`.
        level : float
            The confidence level.
        simultaneous : bool
            Give a band that holds a term's whole curve at that level.
        terms : str or list of str, optional
            Those to give; by default all.
        hazard_ratio : bool
            Give `estimate`, `lower` and `upper` as hazard ratios, not their logarithms.
        efficacy : bool
            Give those three as 1 − the hazard ratio.
        curves : {"fitted", "smooth"}
            The method's own curves, with their zeros; or the smooth ones of `contrast`, which the
            print, the sentences and the report quote.

        Returns
        -------
        DataFrame
            `term`, `time`; `estimate`, `lower`, `upper` for beta(t); `theta` and its standard error
            `se`; the chances `p_positive` and `p_negative` of an estimate of that sign or, for
            "adaptive", of an effect of that sign; the weighted count `at_risk`; and `supported`,
            which is False where the row should not be reported.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", spans=2)
        >>> fit.effects([10, 60], hazard_ratio=True)[["time", "estimate", "at_risk"]].round(2)
           time  estimate  at_risk
        0  10.0      0.95    125.0
        1  60.0      0.97     73.0
        """
        return tables.effects(
            self._analysis, times, level, simultaneous, terms, hazard_ratio, efficacy, curves
        )

    def timing(
        self,
        level: float = 0.95,
        margin: float | None = None,
        *,
        efficacy: float | bool = False,
        data: Any = None,
    ) -> pd.DataFrame:
        """When each effect begins and stops: a row per term.

        It rests on the smooth curves, and so does not depend on `method`. For a term in
        ``since()``, the times are lags.

        Parameters
        ----------
        level : float
            Of what is shown.
        margin : float, optional
            A hazard ratio per unit, such as 1.1, within which an effect is negligible.
        efficacy : bool or float
            True words sizes as 1 − the hazard ratio. A share, such as 0.5, also gives the time at
            which the efficacy `falls_below` it, between `falls_below_lower` and
            `falls_below_upper`. Each is NaN if its curve does not cross that level after the peak.
        data : DataFrame, optional
            The training data, which only a fit saved by release 0.1 needs.

        Returns
        -------
        DataFrame
            What is shown, or else NaN: an effect has begun by `begins_by`, and lasts at least until
            `lasts_until`; from `negligible_from` on, it lies within the margin. What is estimated:
            `p_ends`, the probability that there is an effect and that it ends before `tau`; and
            that `end`, if it is more likely than not. `description` says it in words, with the
            effect's direction and size.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", spans=2)
        >>> karno = fit.timing().loc["karno"]
        >>> bool(karno["begins_by"] < 30 < karno["lasts_until"])
        True
        """
        return checked_timing(self._analysis, ask(level, margin, efficacy), data)

    def periods(
        self, cuts: Any = None, level: float = 0.95, *, efficacy: bool = False, data: Any = None
    ) -> pd.DataFrame:
        """Hazard ratios by period: the table that journals print, and a check on the curves.

        Every varying term is refitted as steps, with no penalty or threshold, and a constant term
        stays constant and has one row. It is what R's ``coxph`` gives on split rows.

        Parameters
        ----------
        cuts : array_like or dict, optional
            The interior points, so ``[30, 60, 365]`` gives four periods, each open on the left.
            They are lags for a term in ``since()``, and each clock takes those within its range. A
            dict by term gives each clock its own. By default, round numbers that suit the events.
        level : float
            The confidence level.
        efficacy : bool
            Give `efficacy`, which is 1 − the hazard ratio, and its bounds.
        data : DataFrame, optional
            The training data, which a loaded fit needs for other cuts than the default.

        Returns
        -------
        DataFrame
            `term`, `start`, `end`; `hazard_ratio`, `lower`, `upper`; `se`, of its logarithm; the
            Wald `p_value`; and the `events` and `person_time` of the period, without sampling
            weights, which for a term in ``since()`` are those at these lags.
            A period that cannot determine its hazard
            ratio has NaN, and is named in a warning.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", spans=2)
        >>> fit.periods([30, 90])[["start", "end", "hazard_ratio", "events"]].round(3)
           start    end  hazard_ratio  events
        0    0.0   30.0         0.949    41.0
        1   30.0   90.0         0.957    32.0
        2   90.0  999.0         1.001    55.0
        """
        return periods(self._analysis, cuts, level, efficacy, data)

    def zero_regions(self) -> pd.DataFrame:
        """`term`, `start` and `end` of each interval on which an estimate is exactly zero.

        An estimated zero is not proof of no effect: `timing` says what the data show.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", spans=2)
        >>> fit.zero_regions().round().head(1)
            term  start  end
        0  karno  ...
        """
        return tables.zero_regions(self._record)

    def unsupported(self) -> pd.DataFrame:
        """`term`, `start`, `end` and `reason` of each range of time without support.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", spans=2)
        >>> fit.unsupported()["reason"].iloc[-1]
        'too few informative events'
        """
        return tables.unsupported(self._record)

    def summary(self) -> pd.DataFrame:
        """A row per term.

        Returns
        -------
        DataFrame
            Whether it is `varying`; the ordinary Cox model's `cox_estimate` and `cox_se`; the
            `average` of beta(t) over the supported events; `alpha`; and the `zero_share` of the
            time range. If any term is constant: its `hazard_ratio`, 95% interval from `lower` to
            `upper`, and Wald `p_value`, which are NaN for a varying term. For "adaptive": the
            `monte_carlo_error` of the averaged curve, as a share of its uncertainty.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", constant=True)
        >>> fit.summary()[["hazard_ratio", "lower", "upper"]].round(3)
               hazard_ratio  lower  upper
        term
        karno         0.967  0.958  0.977
        """
        return tables.summary(self._record)

    def tests(self, by: str = "term", *, data: Any = None) -> pd.DataFrame:
        """Score tests: `p_no_effect` (at any time) and `p_constant`.

        Each comes with its statistic and degrees of freedom. They use no threshold and no tuned
        basis, and so are the same for every method. For a constant term, `p_no_effect` tests its
        one coefficient.

        Parameters
        ----------
        by : {"term", "variable"}
            A row per term; or a row per part of the formula, which tests all columns of a
            categorical or a spline together.
        data : DataFrame, optional
            The training data, with which a fit saved by release 0.1 is tested afresh.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", spans=2)
        >>> fit.tests()[["p_no_effect", "p_constant"]] < 0.05
               p_no_effect  p_constant
        term
        karno         True        True
        """
        return tables.tests(self._analysis, by, data)

    def log_partial_likelihood(self, new_data: Any) -> float:
        """The paper's equation 1 on other data with outcomes, up to tau. Higher is better.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data[::2], time="time", event="status", formula="karno", constant=True)
        >>> round(fit.log_partial_likelihood(data[1::2]))
        -190
        """
        return checks.log_partial_likelihood(self._analysis, new_data)

    def residuals(self, kind: str = "martingale", *, data: Any = None) -> pd.Series | pd.DataFrame:
        """Unweighted residuals under beta(t), labelled like the rows of the data.

        Parameters
        ----------
        kind : {"martingale", "schoenfeld"}
            A series with a value per row used; or a frame with a row per event in order of time,
            and a column per term in its own unit, indexed by the row's label and its time.
        data : DataFrame, optional
            The training data, which a loaded fit needs.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", spans=2)
        >>> fit.residuals().shape, fit.residuals("schoenfeld").shape
        ((137,), (128, 1))
        """
        return checks.residuals(self._analysis, kind, data)

    def plot(
        self,
        terms: str | list[str] | None = None,
        *,
        level: float = 0.95,
        simultaneous: bool = False,
        hazard_ratio: bool = False,
        efficacy: float | bool = False,
        curves: str = "fitted",
        probability: bool | None = None,
        timing: bool | None = None,
        ax: Any = None,
        time_range: TimeRange = None,
        log_time: bool = False,
    ) -> "Figure":
        """A panel per term: curve, band, zero regions, the ordinary Cox estimate, and the events.

        Ranges without support are hatched, and do not set the scale. It never calls `show`.

        Parameters
        ----------
        terms : str or list of str, optional
            Those to draw; by default all.
        level : float
            The confidence level.
        simultaneous : bool
            Draw bands that hold each whole curve.
        hazard_ratio : bool
            Draw hazard ratios, and not their logarithms.
        efficacy : bool or float
            Draw 1 − the hazard ratio. A share, such as 0.5, is also drawn as a line.
        curves : {"fitted", "smooth"}
            As for `effects`.
        probability : bool, optional
            Put the probability of an effect of each sign under each varying term's curve. It is
            the default for "adaptive".
        timing : bool, optional
            Mark `begins_by` and `lasts_until`, which the data show, in black; and an estimated
            `end`, if one is probable, in green. It is the default for "adaptive".
        ax : Axes or list of Axes, optional
            Matplotlib axes to draw in, one for each term.
        time_range : tuple, optional
            The ends of an even time axis, where None is the term's own. Without it, the axis
            stretches the early times if the data chose such a time scale.
        log_time : bool
            Make the time axis logarithmic. It then starts at the first event, not at 0.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", spans=2)
        >>> fit.plot(hazard_ratio=True, time_range=(0, 365)).savefig("karno.png")
        """
        return figures.effects_figure(
            self._analysis, terms, ask(level, None, efficacy), simultaneous=simultaneous,
            hazard_ratio=hazard_ratio, curves=curves, probability=probability, timing=timing, ax=ax,
            time_range=time_range, log_time=log_time,
        )  # fmt: skip

    def plot_periods(
        self,
        cuts: Any = None,
        level: float = 0.95,
        *,
        terms: str | list[str] | None = None,
        efficacy: bool = False,
        data: Any = None,
        ax: Any = None,
    ) -> "Figure":
        """The forest plot of `periods`, with a panel for each of `terms`, as in `plot`.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", spans=2)
        >>> fit.plot_periods([30, 90]).savefig("periods.png")
        """
        table = self.periods(cuts, level, efficacy=efficacy, data=data)
        return figures.periods_figure(self._record, table, terms, level, ax)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        level: float = 0.95,
        margin: float | None = None,
        simultaneous: bool = False,
        efficacy: float | bool = False,
        cuts: Any = None,
        labels: Mapping[str, str] | None = None,
        time_unit: str | None = None,
        data: Any = None,
    ) -> None:
        """Write one self-contained HTML page for a clinician, with an appendix for a reviewer.

        It holds the warnings, the cohort, each effect in words, over time and by period, survival
        by group, and the tests. Its figures show event times and Kaplan–Meier curves.

        Parameters
        ----------
        path : str or path
            The file to write.
        title : str, optional
            The page's heading.
        level, margin, efficacy
            As for `timing`.
        simultaneous : bool
            Draw and tabulate bands that hold each whole curve.
        cuts : array_like or dict, optional
            As for `periods`.
        labels : dict, optional
            What to call columns, in place of their names or of the labels in their file.
        time_unit : str, optional
            Such as "days".
        data : DataFrame, optional
            The training data, without which a loaded fit leaves out survival by group.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", spans=2)
        >>> fit.report("veteran.html", labels={"karno": "Karnofsky score"}, time_unit="days")
        """
        asked, shown = ask(level, margin, efficacy), self._analysis.relabelled(labels, time_unit)
        write_file(
            path, render(shown, Fit(shown).marginal, title, asked, simultaneous, data, cuts=cuts)
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one file. A failure leaves an earlier file whole.

        The file is as sensitive as the data, so share it only where you could share them. It holds
        every follow-up time, and subjects' covariates can be recovered from its baseline hazard.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", spans=2)
        >>> fit.save("veteran.sttv")
        """
        storage.write_record(self._analysis.complete_record(), path)

    def __repr__(self) -> str:
        return printing.as_text(self._analysis, Asked())

    def _repr_html_(self) -> str:
        return printing.as_html(self._analysis)


def analysis_of(fit: Fit) -> Analysis:
    """The state behind a fit, for the rest of the package."""
    if not isinstance(fit, Fit):
        raise InputError(f"`fit` must be a result of sttv_prob.fit, not {type(fit).__name__}.")
    return fit._analysis


def unpack(fit: Fit, data: Any) -> tuple[Record, Likelihood]:
    """A fit's record, and the likelihood of its training data."""
    analysis = analysis_of(fit)
    return analysis.record, analysis.training(data)[0]
