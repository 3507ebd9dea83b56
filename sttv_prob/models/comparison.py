"""`compare`: the posterior beside the sandwich intervals."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.arrays import Floats, runs
from sttv_prob.errors import InputError
from sttv_prob.models.mode import JITTER, climb_density
from sttv_prob.models.posterior import Posterior, analysis_behind
from sttv_prob.models.target import Target
from sttv_prob.phrases import ranges
from sttv_prob.plots.context import TimeRange
from sttv_prob.results.figures import plot_context
from sttv_prob.results.fit import Fit, analysis_of
from sttv_prob.results.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison:
    """A fit beside its posterior, from `sttv_prob.compare`.

    Attributes
    ----------
    table : DataFrame
        A row per term and time.
        The fit's `estimate`, `lower`, `upper`, `se`, and `p_zero`, which is 1 - P+ - P-.
        The `map`, and `map_difference`, the MAP less the estimate in standard errors. The MAP
        is at the fit's tuning; an adaptive fit averages over tunings, so it need not equal it.
        `posterior_median`, `posterior_lower`, `posterior_upper` and `posterior_p_zero`.
        `width_ratio`, the band's width over the interval's: 1 if both are [0, 0], and infinite
        if only the interval is.
        `overlap`, their intersection over their union.
        `effect` and `posterior_effect`: the sign of the effect if zero is excluded, or else 0.
        `agree`, whether those two are equal; and `supported`.
    """

    def __init__(self, record: Record, table: pd.DataFrame, level: float) -> None:
        self._record, self.table, self._level = record, table, level

    def summary(self) -> pd.DataFrame:
        """A row per term.

        Returns
        -------
        DataFrame
            Over the supported times, the median `width_ratio` and `overlap`, and the largest
            absolute `map_difference` and `p_zero_difference`. Over all times, the means of
            `p_zero`, of `posterior_p_zero` and of their absolute difference, `p_zero_distance`; the
            share of `agreement` on whether there is an effect; and the ranges of `disagreement`.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", method="adaptive")
        >>> comparison = sttv.compare(fit, sttv.sample(fit, warmup=200))
        >>> bool(comparison.summary().loc["karno", "agreement"] > 0.8)
        True
        """
        rows = {}
        for term, part in self.table.groupby("term", sort=False):
            part = part.sort_values("time")
            times, agree = part["time"].to_numpy(), part["agree"].to_numpy()
            trusted = part[part["supported"]] if part["supported"].any() else part
            rows[term] = {
                "width_ratio": np.median(trusted["width_ratio"]),
                "overlap": trusted["overlap"].median(),
                "map_difference": trusted["map_difference"].abs().max(),
                "p_zero_difference": (trusted["posterior_p_zero"] - trusted["p_zero"]).abs().max(),
                "p_zero": part["p_zero"].mean(),
                "posterior_p_zero": part["posterior_p_zero"].mean(),
                "p_zero_distance": (part["posterior_p_zero"] - part["p_zero"]).abs().mean(),
                "agreement": agree.mean(),
                "disagreement": ranges(
                    ((times[a], times[b - 1]) for a, b in runs(~agree)), np.ptp(times)
                ),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("term")

    def plot(
        self,
        terms: str | list[str] | None = None,
        *,
        ax: Any = None,
        time_range: TimeRange = None,
        log_time: bool = False,
    ) -> "Figure":
        """A panel per term: both curves and bands, over both probabilities of zero.

        It draws the times that were compared. The options are those of `Fit.plot`.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", method="adaptive")
        >>> comparison = sttv.compare(fit, sttv.sample(fit, warmup=200))
        >>> len(comparison.plot(log_time=True).axes)
        2
        """
        from sttv_prob.plots.posterior import plot_comparison

        view = plot_context(self._record, terms, time_range, log_time)
        return plot_comparison(view, self._telling(self.table), self._level, ax)

    def _telling(self, table: pd.DataFrame) -> pd.DataFrame:
        """Without the MAP, where that is no check on the fit."""
        idle = [] if self._record.averaged is None else ["map", "map_difference"]
        return table.drop(columns=idle, errors="ignore")

    def __repr__(self) -> str:
        table = self._telling(self.summary()).drop(columns="p_zero_difference").rename_axis(None)
        text = table.to_string(float_format="{:.2f}".format)
        return f"Posterior against the fit, at level {self._level:g}\n{text}"


def _ratio(top: Floats, bottom: Floats, neither: float) -> Floats:
    with np.errstate(all="ignore"):
        return np.where((top == 0) & (bottom == 0), neither, top / bottom)


def _sign(table: pd.DataFrame) -> pd.Series:
    return (table["lower"] > 0).astype(int) - (table["upper"] < 0)


def compare(
    fit: Fit, posterior: Posterior, times: ArrayLike | None = None, level: float = 0.95
) -> Comparison:
    """Set a fit's curves and intervals beside the MAP and the bands of its ``posterior``.

    Parameters
    ----------
    fit : Fit
    posterior : Posterior
        From `sample` on that fit.
    times, level
        As for `Fit.effects`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> data = sttv.datasets.load_veteran()
    >>> fit = sttv.fit(data, time="time", event="status", formula="karno", method="adaptive")
    >>> comparison = sttv.compare(fit, sttv.sample(fit, warmup=200))
    >>> comparison.table[["term", "time", "estimate", "posterior_median"]].shape
    (101, 4)
    """
    if not isinstance(fit, Fit) or not isinstance(posterior, Posterior):
        raise InputError("Call compare(fit, posterior), with the results of `fit` and `sample`.")
    analysis = analysis_behind(posterior)
    record = analysis.record
    if fit.terms != record.schema.encoding.terms or not np.array_equal(
        fit.gamma, record.theta.gamma / record.schema.scale[:, None]
    ):
        raise InputError("This posterior belongs to another fit. Pass sttv_prob.sample(fit).")
    ours, theirs = fit.effects(times, level), posterior.effects(times, level)
    with analysis.working("Finding the mode"):
        target = Target(analysis_of(fit) if analysis.rows is None else analysis, None, None)
        mode = climb_density(target, None, JITTER, 0).effects(times)["estimate"]
    can_be_zero = record.model.alpha > 0 if record.averaged is None else record.model.varying
    lower, upper = (np.array([ours[end], theirs[end]]) for end in ("lower", "upper"))
    shared = np.maximum(upper.min(axis=0) - lower.max(axis=0), 0.0)
    table = ours[["term", "time", "estimate", "lower", "upper", "se"]].assign(
        p_zero=np.maximum(1 - ours["p_positive"] - ours["p_negative"], 0.0)
        * ours["term"].map(dict(zip(fit.terms, can_be_zero, strict=True))),
        map=mode,
        map_difference=_ratio(mode - ours["estimate"], ours["se"], 0.0),
        posterior_median=theirs["estimate"],
        posterior_lower=theirs["lower"],
        posterior_upper=theirs["upper"],
        posterior_p_zero=theirs["p_zero"],
        width_ratio=_ratio(upper[1] - lower[1], upper[0] - lower[0], 1.0),
        overlap=_ratio(shared, upper.max(axis=0) - lower.min(axis=0), 1.0),
        effect=_sign(ours),
        posterior_effect=_sign(theirs),
        agree=_sign(ours) == _sign(theirs),
        supported=ours["supported"],
    )
    return Comparison(record, table, level)
