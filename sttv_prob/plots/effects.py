"""The figures of a frequentist fit's effects, and of a contrast."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from sttv_prob.plots import panels
from sttv_prob.plots.backdrop import Backdrop


def plot_effects(
    backdrop: Backdrop,
    table: pd.DataFrame,
    band: str,
    hazard_ratio: bool,
    ax: Any,
) -> Figure:
    """`Fit.plot`, from its table of effects."""
    chosen = backdrop.cox_estimate.index
    figure, stacks = panels.panel_grid(len(chosen), ax=ax)
    for term, (axes,) in zip(chosen, stacks, strict=True):
        rows = table[table["term"] == term]
        panels.draw_band(axes, rows, panels.BLUE, ("estimate", band), hazard_ratio)
        for region in panels.spans_of(backdrop.zero_regions, term):
            axes.axvspan(*region, color=panels.GREEN, alpha=0.13, lw=0, label="estimated zero")
        cox = panels.shown(backdrop.cox_estimate[term], hazard_ratio)
        axes.axhline(float(cox), color=panels.ORANGE, linestyle="--", label="ordinary Cox")
        panels.draw_events(axes, backdrop)
        panels.effect_axis(axes, backdrop, term, rows, hazard_ratio)
        panels.time_axis(axes, backdrop)
    panels.add_legend(figure, ax)
    return figure


def plot_contrast(
    backdrop: Backdrop, rows: pd.DataFrame, title: str, labels: tuple[str, str], cox: float, ax: Any
) -> Figure:
    """`Fit.plot_contrast`, from its log hazard ratios and the ordinary Cox model's."""
    figure, axes = panels.one_panel(ax)
    panels.draw_band(axes, rows, panels.BLUE, labels, hazard_ratio=True)
    ratio = float(panels.shown(cox, hazard_ratio=True))
    axes.axhline(ratio, color=panels.ORANGE, linestyle="--", label="ordinary Cox")
    panels.draw_events(axes, backdrop)
    panels.hatch(
        axes, panels.flagged_ranges(rows["time"].to_numpy(), ~rows["supported"].to_numpy())
    )
    panels.ratio_axis(axes, rows, hazard_ratio=True, also=cox)
    panels.time_axis(axes, backdrop)
    axes.set_title(panels.literal(title), wrap=True)
    panels.add_legend(figure, ax)
    return figure
