"""The figures of a frequentist fit's effects, and of a contrast."""

from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sttv_prob.arrays import Floats
from sttv_prob.phrases import percent
from sttv_prob.plots import panels
from sttv_prob.plots.context import PlotContext

_STRIP = 0.3  # the height of the probabilities, as a share of their curve's
_TIMING_HEIGHT = 0.95


class Style(NamedTuple):
    """How the curves are shown."""

    labels: tuple[str, str]  # of the curve and of its band
    hazard_ratio: bool  # the table's logarithms are drawn as ratios
    efficacy: float | bool  # the table holds efficacies; a number is drawn as a line


class Timing(NamedTuple):
    """What to draw of `Fit.timing`."""

    table: pd.DataFrame  # by term: begins_by, lasts_until and end, each NaN if not to be drawn
    level: float


def _draw_timing(axes: Axes, row: pd.Series, level: float) -> None:
    """Black marks are shown by the data. The end is an estimate, in the colour of the zeros."""
    if row.isna().all():
        return
    style: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "zorder": 6}
    if row["begins_by"] <= row["lasts_until"]:
        axes.plot(row[["begins_by", "lasts_until"]], [_TIMING_HEIGHT] * 2, "k", lw=1.5, **style)
    marks = {
        "begins_by": (">", "black", "black", f"begun by ({100 * level:g}%)"),
        "lasts_until": ("<", "black", "black", f"lasts until ({100 * level:g}%)"),
        "end": ("D", panels.GREEN, "white", "estimated end"),
    }
    low, high = axes.get_xlim()
    for column, (marker, edge, face, label) in marks.items():
        if low <= row[column] <= high:
            axes.plot(
                row[column], _TIMING_HEIGHT, marker, color=edge, markerfacecolor=face,
                markersize=6.5, label=label, clip_on=False, **style,
            )  # fmt: skip


def _draw_probability(strip: Axes, rows: pd.DataFrame, gaps: Floats) -> None:
    time, positive, negative = rows["time"], rows["p_positive"], rows["p_negative"]
    strip.fill_between(
        time, positive, color=panels.PURPLE, alpha=0.8, lw=0, label="P(raises hazard)"
    )
    strip.fill_between(
        time,
        positive,
        positive + negative,
        color=panels.SKY,
        alpha=0.8,
        lw=0,
        label="P(lowers hazard)",
    )
    panels.hatch(strip, gaps)
    strip.set(ylim=(0, 1), yticks=(0, 0.5, 1), yticklabels=("0", "0.5", "1"), ylabel="P(effect)")


def plot_effects(
    context: PlotContext,
    table: pd.DataFrame,
    style: Style,
    probabilities: pd.DataFrame | None,
    timing: Timing | None,
    ax: Any,
) -> Figure:
    """`Fit.plot`, from its table of effects and, for the varying terms, their probabilities."""
    chosen, efficacy = context.cox_estimate.index, bool(style.efficacy)
    figure, stacks = panels.panel_grid(len(chosen), (2.9 if probabilities is None else 3.8,), ax)
    if ax is None and probabilities is not None:
        figure.set_layout_engine("constrained", h_pad=0.12)
    for term, (axes,) in zip(chosen, stacks, strict=True):
        rows, own = table[table["term"] == term], context.of(term)
        panels.draw_band(axes, rows, panels.BLUE, style.labels, style.hazard_ratio)
        for region in panels.spans_of(own.zero_regions, term):
            axes.axvspan(*region, color=panels.GREEN, alpha=0.13, lw=0, label="estimated zero")
        cox = float(panels.shown(own.cox_estimate[term], style.hazard_ratio or efficacy))
        axes.axhline(
            1 - cox if efficacy else cox, color=panels.ORANGE, linestyle="--", label="ordinary Cox"
        )
        if not isinstance(bar := style.efficacy, bool):
            axes.axhline(bar, color=panels.GREY, linestyle=":", label=f"{percent(bar)} efficacy")
        panels.draw_events(axes, own)
        headroom = 0.06 if timing is None else 0.14
        panels.effect_axis(axes, own, term, rows, style.hazard_ratio, headroom, efficacy)
        if timing is not None:
            _draw_timing(axes, timing.table.loc[term], timing.level)
        bottom = axes
        if probabilities is not None and (mine := probabilities["term"] == term).any():
            bottom = panels.strip_under(axes, _STRIP)
            _draw_probability(bottom, probabilities[mine], panels.spans_of(own.unsupported, term))
        panels.time_axis(bottom, own)
    panels.add_legend(figure, ax)
    return figure


def plot_contrast(
    context: PlotContext,
    rows: pd.DataFrame,
    title: str,
    labels: tuple[str, str],
    cox: float,
    ax: Any,
) -> Figure:
    """`Fit.plot_contrast`, from its log hazard ratios and the ordinary Cox model's."""
    figure, axes = panels.one_panel(ax)
    panels.draw_band(axes, rows, panels.BLUE, labels, hazard_ratio=True)
    ratio = float(panels.shown(cox, hazard_ratio=True))
    axes.axhline(ratio, color=panels.ORANGE, linestyle="--", label="ordinary Cox")
    panels.draw_events(axes, context)
    panels.hatch(
        axes, panels.flagged_ranges(rows["time"].to_numpy(), ~rows["supported"].to_numpy())
    )
    panels.ratio_axis(axes, rows, hazard_ratio=True, also=cox)
    panels.time_axis(axes, context)
    axes.set_title(panels.literal(title), wrap=True)
    panels.add_legend(figure, ax)
    return figure
