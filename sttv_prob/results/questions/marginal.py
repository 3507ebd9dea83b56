"""`Marginal`: risks had everyone each level of a column, as users see them."""

import html
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.answers.intervals import Window
from sttv_prob.answers.life_table import Measure
from sttv_prob.errors import InputError, check_choice, unknown_name
from sttv_prob.plots.context import PlotContext, TimeRange
from sttv_prob.results.questions import risk_figures
from sttv_prob.results.questions.risk_figures import CURVES, MEASURES
from sttv_prob.results.questions.standardising import Standardisation, Tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sttv_prob.plots.survival import Curve

_PLOT_WORK = 4_000_000  # covariate values × times; a large cohort's curves are smooth anyway


def _name(level: Any) -> str:
    return ", ".join(map(str, level)) if isinstance(level, tuple) else str(level)


class Marginal:
    """Risks had everyone each level of a column, averaged over the cohort.

    They are causal only if the model holds every confounder, as in a randomised trial.

    Attributes
    ----------
    table
        `level`, `measure`, `time`, `estimate`, `se`, `lower`, `upper` and `supported`. The measures
        are "survival" and "restricted_mean", the mean time free of events between the first entry
        (or `given`) and that time. Competing risks add "incidence", and a column `cause`, which is
        "any" for the other two measures. With several columns in `by`, a level is a tuple.
    differences
        The same for each `level` less the first, the `reference`, with a `p_value`. For a posterior
        that is twice the probability of the less likely sign.
    ratios
        The same for each level over the first. The measures are "risk" and "restricted_mean". `se`
        is of the ratio itself; the interval and the p-value are on the log scale. Before the first
        event there is no ratio: its interval is from 0 to infinity, and it is not `supported`.
    by
        The column that was set, or the list of them.
    curves
        What they rest on: "smooth", "fitted" or "posterior".
    """

    def __init__(
        self, cohort: Standardisation, among: Any, window: Window, level: float, tables: Tables
    ) -> None:
        self._cohort, self._window, self._level = cohort, window, level
        self._among = among if among is None or isinstance(among, str) else "the chosen subjects"
        self.table, self.differences, self.ratios = tables
        self.by = cohort.by if isinstance(cohort.levels[0], tuple) else cohort.by[0]
        self.curves = cohort.causes[0].curves

    def quantiles(self, probabilities: ArrayLike = 0.5) -> pd.DataFrame:
        """The time by which a share has had the event under each level, and the differences.

        Parameters
        ----------
        probabilities
            One share or several; 0.5 gives the medians. The whole curves are searched, whatever
            `times` were asked for.

        Returns
        -------
        DataFrame
            `level`, `reference`, `probability`, `measure`, `estimate`, `se`, `lower`, `upper`,
            `supported`, `p_value` and `note`. The measure is "quantile", or "difference" for a
            level less the reference, which alone has a p-value. A quantile that is not reached is
            NaN, and `note` says so; a limit that is not reached is infinite. Competing risks add
            `cause`.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="trt + karno", constant=True)
        >>> fit.marginal("trt", times=365).quantiles(0.5)[["level", "measure", "estimate"]]
        smooth  level     measure  estimate
        0           1    quantile      ...
        1           2    quantile      ...
        2           2  difference      ...
        """
        shares = np.ravel(probabilities)
        if shares.dtype.kind not in "iuf" or not (
            len(shares) and np.all((shares > 0) & (shares < 1))
        ):
            raise InputError(
                "`probabilities` must lie strictly between 0 and 1, such as 0.5 for the median, "
                f"not {probabilities!r}."
            )
        whole = self._window._replace(times=np.array([self._window.tau]))
        return self._cohort.quantiles(shares, whole, self._level)

    def _measures(self, measure: str | None, cause: Hashable | None) -> list[Measure]:
        names = list(self._cohort.names)
        choices = ("incidence",) * bool(names) + ("survival", "restricted_mean")
        measure = choices[0] if measure is None else measure
        check_choice("measure", measure, choices)
        if cause is None:
            return self._cohort.incidences if measure == "incidence" else [Measure(measure)]
        if measure != "incidence":
            raise InputError(
                "`cause` chooses among the incidences of competing risks: leave it out."
            )
        if cause not in names:
            raise unknown_name("cause", cause, names)
        return [self._cohort.incidences[names.index(cause)]]

    def _curves(
        self, measures: list[Measure], view: PlotContext, differences: bool
    ) -> list[tuple["Curve", Measure]]:
        from sttv_prob.plots.survival import Curve

        cohort, names = self._cohort, self._cohort.names
        grid = view.step_grid(int(np.clip(_PLOT_WORK // cohort.size, 50, 300)))
        table = cohort.tables(measures, self._window._replace(times=grid), self._level)[differences]
        rows = (table[start : start + len(grid)] for start in range(0, len(table), len(grid)))
        found = []
        for colour, level in list(enumerate(cohort.levels))[differences:]:
            for style, measure in enumerate(measures):
                label = _name(level) + f" − {_name(cohort.levels[0])}" * differences
                label += f": {names[style]}" if len(measures) > 1 else ""
                found.append((Curve(label, next(rows), colour, style), measure))
        return found

    @property
    def _legend(self) -> str:
        among = "" if self._among is None else f"\namong {self._among}"
        return ", ".join(self._cohort.by) + among

    def _title(self, measures: list[Measure]) -> str:
        (name, cause), *others = measures
        of = "" if cause is None or others else f" of {self._cohort.names[cause]}"
        return MEASURES[name].removesuffix(" probability") + of

    def plot(
        self,
        cause: Hashable | None = None,
        *,
        measure: str | None = None,
        observed: bool = True,
        at_risk: bool = True,
        ax: Any = None,
        time_range: TimeRange = None,
        log_time: bool = False,
    ) -> "Figure":
        """Each level's curve and pointwise band, over the whole time range.

        Parameters
        ----------
        cause
            Of competing risks, the one to draw; by default all.
        measure
            By default "survival", or "incidence" for competing risks.
        observed
            Draw the Kaplan–Meier or Aalen–Johansen curve of those who had each level. It is not
            adjusted, so it departs from the model's where the groups differ.
        at_risk
            Put their numbers at risk under the axis.
        ax, time_range, log_time
            As for `Fit.plot`.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="trt + karno", constant=True)
        >>> figure = fit.marginal("trt", times=365).plot()
        """
        from sttv_prob.plots import survival as drawing

        measures, cohort, window = self._measures(measure, cause), self._cohort, self._window
        view = risk_figures.view_of(cohort.causes, window, time_range, log_time)
        curves, counts, groups = [], {}, cohort.groups()
        for curve, (name, k) in self._curves(measures, view, differences=False):
            group = groups[curve.colour]
            if observed and group is not None and name != "restricted_mean":
                times, alive, incidence = group.curves(window.start, window.given)
                curve = curve._replace(observed=(times, alive if k is None else incidence[k]))
            if at_risk and group is not None:
                counts[curve.colour] = _name(cohort.levels[curve.colour]), group.heads
            curves.append(curve)
        label = risk_figures.axis_label(
            "marginal " + self._title(measures), window, self._level, self.curves
        )
        return drawing.plot_curves(view, curves, measures[0].name, label, self._legend, ax, counts)

    def plot_difference(
        self,
        cause: Hashable | None = None,
        *,
        measure: str | None = None,
        ax: Any = None,
        time_range: TimeRange = None,
        log_time: bool = False,
    ) -> "Figure":
        """Each level less the first, with its pointwise band. The arguments are as for `plot`.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="trt + karno", constant=True)
        >>> figure = fit.marginal("trt", times=365).plot_difference(measure="restricted_mean")
        """
        from sttv_prob.plots import survival as drawing

        measures, window = self._measures(measure, cause), self._window
        if self.differences.empty:
            raise InputError("A difference needs two levels. Give more in `levels`.")
        view = risk_figures.view_of(self._cohort.causes, window, time_range, log_time)
        curves = [curve for curve, *_ in self._curves(measures, view, differences=True)]
        label = risk_figures.axis_label(
            "difference in " + self._title(measures), window, self._level, self.curves
        )
        return drawing.plot_curves(
            view, curves, measures[0].name, label, self._legend, ax, None, True
        )

    def _heading(self) -> str:
        window = self._window
        since = "" if window.start == 0 else f", given no event by {window.start:g}"
        among = "" if self._among is None else f", among {self._among}"
        return (
            f"Had everyone each level of {' and '.join(self._cohort.by)}{among}{since} "
            f"({100 * self._level:g}% intervals, {CURVES[self.curves]})"
        )

    def _printed(self, write: Callable[..., str]) -> list[tuple[str, str]]:
        parts = {
            self._heading(): self.table,
            "Differences": self.differences,
            "Ratios": self.ratios,
        }
        style = {"index": False, "max_rows": 60, "float_format": "{:.4g}".format}
        return [
            (title, write(table.rename_axis(columns=None), **style))
            for title, table in parts.items()
            if len(table)
        ]

    def __repr__(self) -> str:
        return "\n\n".join(
            f"{title}\n{text}" for title, text in self._printed(pd.DataFrame.to_string)
        )

    def _repr_html_(self) -> str:
        parts = self._printed(pd.DataFrame.to_html)
        return "".join(f"<p><b>{html.escape(title)}</b></p>{text}" for title, text in parts)
