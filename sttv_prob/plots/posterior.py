"""The figures of a posterior, alone and over the frequentist fit."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sttv_prob.frequentist.record import Record
from sttv_prob.plots import panels

_HEIGHTS = (2.6, 1.0)


def _draw_zero_probability(axes: Axes, record: Record, rows: pd.DataFrame) -> None:
    axes.plot(rows["time"], rows["p_zero"], color=panels.ORANGE)
    axes.set(ylim=(-0.05, 1.05), yticks=(0, 0.5, 1), ylabel="P(zero)")
    panels.time_axis(axes, record)


def plot_posterior(
    record: Record,
    table: pd.DataFrame,
    terms: str | Sequence[str] | None,
    level: float,
    hazard_ratio: bool,
) -> Figure:
    """`Posterior.plot`, from its table of effects."""
    chosen = panels.chosen_terms(record, terms)
    figure, stacks = panels.panel_grid(len(chosen), _HEIGHTS)
    labels = ("posterior median", f"{100 * level:g}% credible band")
    for term, (top, bottom) in zip(chosen, stacks, strict=True):
        rows = table[table["term"] == record.schema.encoding.terms[term]]
        panels.draw_band(top, rows, panels.ORANGE, labels, hazard_ratio)
        panels.draw_events(top, record)
        panels.effect_axis(top, record, term, rows, hazard_ratio)
        _draw_zero_probability(bottom, record, rows)
    panels.add_legend(figure)
    return figure


def plot_comparison(
    record: Record, table: pd.DataFrame, terms: str | Sequence[str] | None, level: float
) -> Figure:
    """`Comparison.plot`, from its table."""
    chosen = panels.chosen_terms(record, terms)
    figure, stacks = panels.panel_grid(len(chosen), _HEIGHTS)
    for term, (top, bottom) in zip(chosen, stacks, strict=True):
        rows = table[table["term"] == record.schema.encoding.terms[term]].sort_values("time")
        posterior = rows.assign(
            estimate=rows["posterior_median"],
            lower=rows["posterior_lower"],
            upper=rows["posterior_upper"],
            p_zero=rows["posterior_p_zero"],
        )
        panels.draw_band(top, rows, panels.BLUE, ("estimate", f"{100 * level:g}% interval"))
        labels = ("posterior median", f"{100 * level:g}% credible band")
        panels.draw_band(top, posterior, panels.ORANGE, labels)
        top.plot(rows["time"], rows["map"], "k:", linewidth=1.2, label="MAP", zorder=4.5)
        panels.effect_axis(top, record, term, pd.concat([rows, posterior]))
        bottom.plot(rows["time"], rows["p_zero"], color=panels.BLUE)
        _draw_zero_probability(bottom, record, posterior)
        if not rows["agree"].all():
            bottom.fill_between(
                rows["time"], -0.05, 1.05, where=~rows["agree"], step="mid", color=panels.GREY,
                alpha=0.2, label="only one finds an effect",
            )  # fmt: skip
    panels.add_legend(figure)
    return figure
