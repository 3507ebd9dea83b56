"""The figure of a frequentist fit."""

import pandas as pd
from matplotlib.figure import Figure

from sttv_prob.plots import panels
from sttv_prob.plots.backdrop import Backdrop


def plot_effects(
    backdrop: Backdrop,
    table: pd.DataFrame,
    band: str,
    hazard_ratio: bool,
) -> Figure:
    """`Fit.plot`, from its table of effects."""
    chosen = backdrop.cox_estimate.index
    figure, stacks = panels.panel_grid(len(chosen))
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
    panels.add_legend(figure)
    return figure
