"""The figure of a frequentist fit."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from sttv_prob.frequentist.record import Record
from sttv_prob.plots import panels


def plot_effects(
    record: Record,
    table: pd.DataFrame,
    terms: str | Sequence[str] | None,
    band: str,
    hazard_ratio: bool,
) -> Figure:
    """`Fit.plot`, from its table of effects."""
    chosen, model = panels.chosen_terms(record, terms), record.model
    figure, stacks = panels.panel_grid(len(chosen))
    for term, (axes,) in zip(chosen, stacks, strict=True):
        rows = table[table["term"] == record.schema.encoding.terms[term]]
        panels.draw_band(axes, rows, panels.BLUE, ("estimate", band), hazard_ratio)
        for region in model.basis.zero_regions(record.theta.gamma[term], model.alpha[term]):
            axes.axvspan(*region, color=panels.GREEN, alpha=0.13, lw=0, label="estimated zero")
        cox = panels.shown(record.cox_estimate[term] / record.schema.scale[term], hazard_ratio)
        axes.axhline(float(cox), color=panels.ORANGE, linestyle="--", label="ordinary Cox")
        panels.draw_events(axes, record)
        panels.effect_axis(axes, record, term, rows, hazard_ratio)
        panels.time_axis(axes, record)
    panels.add_legend(figure)
    return figure
