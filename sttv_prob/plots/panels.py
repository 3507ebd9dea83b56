"""What all the figures share: the grid of panels, the colours, and the marks on a panel."""

from collections.abc import Sequence
from math import ceil

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from sttv_prob.arrays import Floats
from sttv_prob.plots.backdrop import Backdrop

# From Okabe and Ito's palette, which survives colour blindness.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#555555"
_LARGEST_LOG_RATIO = 200.0


def new_figure(width: float, height: float) -> Figure:
    """A figure that `plt.show` can show, and that a notebook displays once."""
    figure = plt.figure(figsize=(width, height), layout="constrained")
    if "inline" in plt.get_backend():  # else it appears both as the cell's value and at its end
        plt.close(figure)
    return figure


def panel_grid(count: int, heights: Sequence[float] = (2.9,)) -> tuple[Figure, list[list[Axes]]]:
    """A figure, and for each of ``count`` panels a stack of axes of these heights, in inches."""
    columns = 2 if count == 4 else min(count, 3)
    rows = ceil(count / columns)
    figure = new_figure(max(4.0 * columns, 5.6), rows * sum(heights) + 0.6)
    grid = figure.add_gridspec(rows * len(heights), columns, height_ratios=list(heights) * rows)
    stacks = []
    for panel in range(count):
        row, column = divmod(panel, columns)
        stack = [
            figure.add_subplot(grid[row * len(heights) + k, column]) for k in range(len(heights))
        ]
        for axes in stack:
            axes.spines[["top", "right"]].set_visible(False)
            axes.tick_params(labelbottom=axes is stack[-1])
        stacks.append(stack)
    return figure, stacks


def literal(text: str) -> str:
    """A name that Matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def time_axis(axes: Axes, backdrop: Backdrop) -> None:
    """Label and bound the horizontal axis."""
    axes.set_xlim(backdrop.time_range)
    axes.set_xlabel(literal(backdrop.time_label))


def shown(values: Floats | pd.Series | float, hazard_ratio: bool) -> Floats:
    """Log hazard ratios as they are drawn."""
    if hazard_ratio:
        return np.exp(np.clip(values, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO))
    return np.asarray(values)


def draw_band(
    axes: Axes, rows: pd.DataFrame, colour: str, labels: tuple[str, str], hazard_ratio: bool = False
) -> None:
    """The `estimate` between `lower` and `upper`."""
    estimate, lower, upper = (shown(rows[c], hazard_ratio) for c in ("estimate", "lower", "upper"))
    axes.plot(rows["time"], estimate, color=colour, linewidth=2, label=labels[0], zorder=4)
    axes.fill_between(rows["time"], lower, upper, color=colour, alpha=0.2, lw=0, label=labels[1])


def spans_of(table: pd.DataFrame, term: str) -> Floats:
    """The `start` and `end` of each of a term's rows."""
    return table.loc[table["term"] == term, ["start", "end"]].to_numpy()


def effect_axis(
    axes: Axes, backdrop: Backdrop, term: str, rows: pd.DataFrame, hazard_ratio: bool = False
) -> None:
    """Title and scale a term's panel, and hatch the times without support.

    The scale comes from the supported rows, so that a wild tail runs off the panel.
    """
    for gap in spans_of(backdrop.unsupported, term):
        axes.axvspan(
            *gap, facecolor="#ffffff99", edgecolor="#999999", hatch="///", lw=0,
            label="no support", zorder=5,
        )  # fmt: skip
    trusted = rows[rows["supported"]] if rows["supported"].any() else rows
    ends = [0.0, backdrop.cox_estimate[term]]
    low, high = min(trusted["lower"].min(), *ends), max(trusted["upper"].max(), *ends)
    margin = 0.06 * (high - low) or 1.0
    axes.axhline(float(shown(0.0, hazard_ratio)), color="black", linewidth=0.6)
    limits = shown(np.array([low - 1.8 * margin, high + margin]), hazard_ratio)
    if hazard_ratio:
        axes.set_yscale("log")
        ratio = limits[1] / limits[0]
        steps = (1.0, 2.0, 5.0) if ratio < 500 else (1.0,)
        axes.yaxis.set_major_locator(MaxNLocator(5) if ratio < 8 else LogLocator(subs=steps))
        axes.yaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.set_ylim(*limits)
    axes.set_xlim(backdrop.time_range)
    axes.set_ylabel("hazard ratio" if hazard_ratio else "log hazard ratio")
    axes.set_title(literal(term))


def draw_events(axes: Axes, backdrop: Backdrop) -> None:
    """A rug of the event times; for a large cohort, of their quantiles."""
    times, weights = backdrop.event_times, backdrop.event_weights
    if len(times) > 400:
        times = times[np.searchsorted(np.cumsum(weights), np.linspace(0, weights.sum(), 400)[:-1])]
    axes.plot(
        times, np.full(len(times), 0.02), "|", color="black", alpha=0.35, markersize=7,
        transform=axes.get_xaxis_transform(), label="events", zorder=6,
    )  # fmt: skip


def add_legend(figure: Figure) -> None:
    """One legend for all the panels, beneath them."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    columns = min(len(entries), int(figure.get_figwidth() / 1.8))
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
    )
