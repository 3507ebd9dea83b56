"""`pool` and `PooledFit`: answers across imputed data sets, as users see them."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from functools import wraps
from typing import TYPE_CHECKING, Any

import pandas as pd

from sttv_prob.errors import InputError, check_size
from sttv_prob.results import tables as result_tables
from sttv_prob.results.fit import Fit, analysis_of
from sttv_prob.results.pooling.records import PooledAnalysis, on_one_basis, smooth_record
from sttv_prob.results.pooling.tables import pool_tables
from sttv_prob.results.questions.marginal import Marginal
from sttv_prob.results.questions.standardising import Standardisation, Tables
from sttv_prob.results.report.page import render
from sttv_prob.results.timing import ask
from sttv_prob.writing import write_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _PooledCohorts:
    """Stands for a `Standardisation`. What was observed is taken from the first data set."""

    def __init__(self, cohorts: Sequence[Standardisation], df: float | None) -> None:
        self._cohorts, self._df = cohorts, df

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._cohorts[0], name)

    def tables(self, *asked: Any) -> Tables:
        each = zip(*(cohort.tables(*asked) for cohort in self._cohorts), strict=True)
        return Tables(*(pool_tables(own, self._df) for own in each))

    def quantiles(self, *asked: Any) -> pd.DataFrame:
        return pool_tables([cohort.quantiles(*asked) for cohort in self._cohorts], self._df)


def _pool_marginals(marginals: Sequence[Marginal], df: float | None) -> Marginal:
    pooled = copy(marginals[0])
    pooled._cohort = _PooledCohorts([one._cohort for one in marginals], df)  # type: ignore[assignment]
    for name in Tables._fields:
        setattr(pooled, name, pool_tables([getattr(one, name) for one in marginals], df))
    return pooled


def _pooled(method: Callable[..., Any], **fixed: Any) -> Callable[..., Any]:
    """A method of `Fit`, asked of each data set's fit and pooled."""

    @wraps(method)
    def pooled(self: "PooledFit", *arguments: Any, **options: Any) -> Any:
        answers = [method(fit, *arguments, **fixed | options) for fit in self.fits]
        return pool(answers, df=self._analysis.record.residual_df)

    pooled.__doc__ = f"Pooled over the imputed data sets, with `fmi`.\n\n        {method.__doc__}"
    return pooled


class PooledFit:
    """The fits of several imputed data sets, which answer as one.

    It comes from `sttv_prob.fit_imputed`, or from `sttv_prob.pool` of fits. Its methods take the
    arguments of `Fit`'s. All rest on the smooth curves, which are the same whatever the method.

    Attributes
    ----------
    fits
        Each data set's fit. Their smooth curves share one basis and time scale.
    """

    def __init__(self, fits: Sequence[Fit]) -> None:
        analyses = on_one_basis([analysis_of(fit) for fit in fits])
        self.fits, self._analysis = tuple(map(Fit, analyses)), PooledAnalysis(analyses)

    contrast, survival = _pooled(Fit.contrast), _pooled(Fit.survival)
    marginal, effects = _pooled(Fit.marginal), _pooled(Fit.effects, curves="smooth")
    periods, tests = _pooled(Fit.periods), _pooled(Fit.tests)
    # These read only the analysis, which is pooled already.
    timing, __repr__, _repr_html_ = Fit.timing, Fit.__repr__, Fit._repr_html_  # type: ignore[assignment]

    @property
    def warnings(self) -> tuple[str, ...]:
        """Each kind of warning that fitting gave, once."""
        return self._analysis.record.notes

    def summary(self) -> pd.DataFrame:
        """`Fit.summary`: the pooled Cox model, and the constant terms beside the smooth curves.

        Examples
        --------
        >>> sets = [sttv.simulate.cohort(200, {"x": 1.0}, seed=1) for _ in range(2)]
        >>> sets[1].loc[:9, "x"] = 0.5  # as if ten values had been imputed
        >>> pooled = sttv.fit_imputed(sets, time="time", event="event", formula="x", constant=True)
        >>> list(pooled.summary())[-6:]
        ['hazard_ratio', 'lower', 'upper', 'p_value', 'se', 'fmi']
        """
        each = (
            smooth_record(one.record, one.pointwise_curves()) for one in self._analysis.analyses
        )
        unused = ["average", "alpha", "zero_share", "monte_carlo_error"]
        return pool([result_tables.summary(r).drop(columns=unused, errors="ignore") for r in each])

    def plot(self, terms: str | list[str] | None = None, **options: Any) -> "Figure":
        """`Fit.plot`, of the pooled smooth curves.

        Examples
        --------
        >>> sets = [sttv.simulate.cohort(200, {"x": 1.0}, seed=1) for _ in range(2)]
        >>> sets[1].loc[:9, "x"] = 0.5  # as if ten values had been imputed
        >>> figure = sttv.fit_imputed(sets, time="time", event="event", formula="x").plot()
        """
        options["curves"] = "smooth"
        return Fit(self._analysis).plot(terms, **options)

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
    ) -> None:
        """`Fit.report`, with every figure and table pooled.

        Examples
        --------
        >>> sets = [sttv.simulate.cohort(200, {"x": 1.0}, seed=1) for _ in range(2)]
        >>> sets[1].loc[:9, "x"] = 0.5  # as if ten values had been imputed
        >>> pooled = sttv.fit_imputed(sets, time="time", event="event", formula="x", constant=True)
        >>> pooled.report("pooled.html")
        """
        asked, shown = ask(level, margin, efficacy), self._analysis.relabelled(labels, time_unit)
        write_file(path, render(shown, self.marginal, title, asked, simultaneous, cuts=cuts))


def pool(tables: Iterable[Any], *, df: float | None = None) -> Any:
    """Rubin's rules over the same result from each of several imputed data sets.

    Each estimate is pooled on the scale on which its interval is built, at the tables' own level.
    `tests` are pooled by the rule D2 for chi-squared statistics.

    Parameters
    ----------
    tables
        For each data set, a table from `contrast`, `periods`, `survival`, `incidence`, `marginal`,
        `summary` (for its constant terms), `tests` or ``effects(curves="smooth")``. Or each one's
        whole `Marginal`, or its `Fit`.
    df
        The degrees of freedom had nothing been missing. By default the events less the terms, as
        in R's mice; or infinite, for a table that has lost its `attrs`.

    Returns
    -------
    DataFrame, Marginal or PooledFit
        A table has the same columns, `se` included, and `fmi`: the fraction of missing
        information. A row is `supported` if it is so in every data set.

    Raises
    ------
    InputError
        For tables that do not match, a single table, or thresholded estimates.

    Examples
    --------
    >>> sets = [sttv.simulate.cohort(200, {"x": 1.0}, seed=1) for _ in range(2)]
    >>> sets[1].loc[:9, "x"] = 0.5  # as if ten values had been imputed
    >>> model = {"time": "time", "event": "event", "formula": "x", "constant": True}
    >>> fits = [sttv.fit(one, **model) for one in sets]
    >>> list(sttv.pool([fit.contrast({"x": 1}, {"x": 0}, times=1) for fit in fits]))
    ['time', 'hazard_ratio', 'lower', 'upper', 'supported', 'se', 'fmi']
    """
    single = isinstance(tables, pd.DataFrame | str) or not isinstance(tables, Iterable)
    given: list[Any] = (
        [tables] if single else list(tables.values() if isinstance(tables, Mapping) else tables)
    )
    if len(given) < 2:
        raise InputError(
            "Pooling needs a list of two or more results, one from each imputed data set, such as "
            "[fit.contrast(a, b, times) for fit in fits]."
        )
    df = df if df is None or df == float("inf") else check_size("df", df)
    if all(isinstance(one, pd.DataFrame) for one in given):
        return pool_tables(given, df)
    if all(isinstance(one, Marginal) for one in given):
        return _pool_marginals(given, df)
    if all(isinstance(one, Fit) for one in given):
        return PooledFit(given)
    kinds = " and ".join(sorted({type(one).__name__ for one in given}))
    raise InputError(
        f"Cannot pool {kinds}. Give all tables, all results of `marginal`, or all fits."
    )
