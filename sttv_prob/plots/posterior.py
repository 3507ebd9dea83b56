"""The figures of a prior and of a posterior: alone, over the fit, and over Kaplan–Meier."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sttv_prob.arrays import Floats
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
        panels.draw_events(top, context.of(term))
        panels.effect_axis(top, context, term, rows, hazard_ratio)
        _draw_zero_probability(bottom, context.of(term), rows)
    panels.add_legend(figure, ax)
    return figure


def plot_comparison(context: PlotContext, table: pd.DataFrame, level: float, ax: Any) -> Figure:
    """`Comparison.plot`, from its table."""
    chosen = context.cox_estimate.index
    figure, stacks = panels.panel_grid(len(chosen), _HEIGHTS, ax)
    for term, (top, bottom) in zip(chosen, stacks, strict=True):
        rows = table[table["term"] == term].sort_values("time")
        rows = rows[_in_view(context.of(term), rows["time"])]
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
        _draw_zero_probability(bottom, context.of(term), posterior)
        if not rows["agree"].all():
            bottom.fill_between(
                rows["time"], -0.05, 1.05, where=~rows["agree"], step="mid", color=panels.GREY,
                alpha=0.2, label="only one finds an effect",
            )  # fmt: skip
    panels.add_legend(figure, ax)
    return figure


def plot_prior(
    context: PlotContext,
    table: pd.DataFrame,
    curves: dict[str, Floats],
    level: float,
    hazard_ratio: bool,
    ax: Any,
) -> Figure:
    """`plot_prior`, from the table of effects and some curves at its times."""
    figure, stacks = panels.panel_grid(len(curves), _HEIGHTS, ax)
    labels = ("prior median", f"{100 * level:g}% prior band")
    for (term, drawn), (top, bottom) in zip(curves.items(), stacks, strict=True):
        rows = table[table["term"] == term]
        if np.isnan(drawn).any():
            text = "flat prior:\nevery value is as likely"
            top.text(0.5, 0.5, text, ha="center", va="center", transform=top.transAxes)
            top.set_yticks([])
        else:
            panels.draw_band(top, rows, panels.ORANGE, labels, hazard_ratio)
            lines = panels.shown(drawn.T, hazard_ratio)
            top.plot(rows["time"], lines, color=panels.GREY, lw=0.6, alpha=0.6)[0].set_label(
                "draws"
            )
            panels.ratio_axis(top, rows, hazard_ratio, 0.0)
        panels.scale_time(top, context.of(term))
        top.set_title(panels.literal(term))
        _draw_zero_probability(bottom, context.of(term), rows)
    if table["estimate"].notna().any():
        panels.add_legend(figure, ax)
    return figure


def plot_predictive(
    context: PlotContext, times: Floats, curves: dict[str, Floats], ax: Any
) -> Figure:
    """`Posterior.plot_predictive`. A group's rows are its number at risk, then Kaplan–Meier's."""
    figure, stacks = panels.panel_grid(len(curves), ax=ax)
    grid = context.step_grid()
    for (name, rows), (axes,) in zip(curves.items(), stacks, strict=True):
        last = times[rows[0] > 0].max(initial=grid[0])
        at = np.append(grid[grid < last], min(last, grid[-1]))
        survival = np.pad(rows[1:], [(0, 0), (1, 0)], constant_values=1.0)
        observed, *replicated = survival[:, np.searchsorted(times, at, "right")]
        lines = axes.step(at, np.transpose(replicated), panels.SKY, where="post", lw=0.7, alpha=0.5)
        lines[0].set_label("replicates")
        axes.step(at, observed, "black", where="post", lw=1.8, label="Kaplan–Meier")
        axes.set(title=panels.literal(name), ylabel="survival")
        panels.time_axis(axes, context)
    lowest = min(axes.get_ylim()[0] for (axes,) in stacks)
    for (axes,) in stacks:
        axes.set_ylim(max(lowest, 0.0), 1 + 0.02 * (1 - lowest))
    panels.add_legend(figure, ax)
    return figure
