"""The figures of a posterior, alone and over the frequentist fit."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sttv_prob.plots import panels
from sttv_prob.plots.context import PlotContext

_HEIGHTS = (2.6, 1.0)


def _draw_zero_probability(axes: Axes, context: PlotContext, rows: pd.DataFrame) -> None:
    axes.plot(rows["time"], rows["p_zero"], color=panels.ORANGE)
    axes.set(ylim=(-0.05, 1.05), yticks=(0, 0.5, 1), ylabel="P(zero)")
    panels.time_axis(axes, context)


def _in_view(context: PlotContext, times: pd.Series) -> pd.Series:
    """The times whose line to a neighbour crosses the axis."""
    start, stop = context.time_range
    reaching = ~(times.shift(-1) <= start) & ~(times.shift(1) >= stop)
    return reaching & (times > 0) if context.log_time else reaching


def plot_posterior(
    context: PlotContext,
    table: pd.DataFrame,
    level: float,
    hazard_ratio: bool,
    ax: Any,
) -> Figure:
    """`Posterior.plot`, from its table of effects."""
    chosen = context.cox_estimate.index
    figure, stacks = panels.panel_grid(len(chosen), _HEIGHTS, ax)
    labels = ("posterior median", f"{100 * level:g}% credible band")
    for term, (top, bottom) in zip(chosen, stacks, strict=True):
        rows = table[table["term"] == term]
        panels.draw_band(top, rows, panels.ORANGE, labels, hazard_ratio)
        panels.draw_events(top, context)
        panels.effect_axis(top, context, term, rows, hazard_ratio)
        _draw_zero_probability(bottom, context, rows)
    panels.add_legend(figure, ax)
    return figure


def plot_comparison(context: PlotContext, table: pd.DataFrame, level: float, ax: Any) -> Figure:
    """`Comparison.plot`, from its table."""
    chosen = context.cox_estimate.index
    figure, stacks = panels.panel_grid(len(chosen), _HEIGHTS, ax)
    for term, (top, bottom) in zip(chosen, stacks, strict=True):
        rows = table[table["term"] == term].sort_values("time")
        rows = rows[_in_view(context, rows["time"])]
        posterior = rows.assign(
            estimate=rows["posterior_median"],
            lower=rows["posterior_lower"],
            upper=rows["posterior_upper"],
            p_zero=rows["posterior_p_zero"],
        )
        panels.draw_band(top, rows, panels.BLUE, ("estimate", f"{100 * level:g}% interval"))
        labels = ("posterior median", f"{100 * level:g}% credible band")
        panels.draw_band(top, posterior, panels.ORANGE, labels)
        if "map" in rows:
            top.plot(rows["time"], rows["map"], "k:", linewidth=1.2, label="MAP", zorder=4.5)
        panels.effect_axis(top, context, term, pd.concat([rows, posterior]))
        bottom.plot(rows["time"], rows["p_zero"], color=panels.BLUE)
        _draw_zero_probability(bottom, context, posterior)
        if not rows["agree"].all():
            bottom.fill_between(
                rows["time"], -0.05, 1.05, where=~rows["agree"], step="mid", color=panels.GREY,
                alpha=0.2, label="only one finds an effect",
            )  # fmt: skip
    panels.add_legend(figure, ax)
    return figure
