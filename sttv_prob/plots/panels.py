"""What all the figures share: the grid of panels, the colours, and the marks on a panel."""

from collections.abc import Sequence
from math import ceil
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import (
    LogLocator,
    MaxNLocator,
    NullLocator,
    PercentFormatter,
    StrMethodFormatter,
)

from sttv_prob.arrays import Bools, Floats, runs
from sttv_prob.errors import InputError
from sttv_prob.phrases import moment, roundest
from sttv_prob.plots.context import PlotContext

# From Okabe and Ito's palette, which survives colour blindness.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#555555"
PURPLE, SKY = "#CC79A7", "#56B4E9"
_LARGEST_LOG_RATIO = 200.0


def new_figure(width: float, height: float) -> Figure:
    """A figure that `plt.show` can show, and that a notebook displays once."""
    figure = plt.figure(figsize=(width, height), layout="constrained")
    if "inline" in plt.get_backend():  # else it appears both as the cell's value and at its end
        plt.close(figure)
    return figure


def given_axes(ax: Any, count: int) -> tuple[Figure, list[Axes]]:
    """A user's `ax`, which must hold one Axes for each of ``count`` panels, and their figure."""
    found = list(np.ravel(np.array(ax, dtype=object)))
    if len(found) != count or not all(isinstance(axes, Axes) for axes in found):
        wanted = "one Matplotlib Axes" if count == 1 else f"{count} Matplotlib Axes, one a panel"
        held = ", ".join(sorted({type(axes).__name__ for axes in found}))
        raise InputError(f"`ax` must be {wanted}, but holds {len(found)} ({held}).")
    return found[0].figure.figure, found  # a subfigure's figure is the whole


def one_panel(ax: Any, height: float = 4.2) -> tuple[Figure, Axes]:
    """The user's axes, or else those of a new figure."""
    if ax is not None:
        figure, (axes,) = given_axes(ax, 1)
        return figure, axes
    figure = new_figure(6.4, height)
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def points_high(axes: Axes) -> float:
    """The height of the axes."""
    return axes.bbox.height * 72 / axes.figure.dpi


def make_room_below(axes: Axes, share: float) -> None:
    """Give up this share of the axes' height, unless the figure lays itself out."""
    if axes.figure.figure.get_layout_engine() is None:
        left, bottom, width, height = axes.get_position().bounds
        axes.set_position((left, bottom + share * height, width, (1 - share) * height))
        axes.set_in_layout(True)  # so that a later tight_layout still moves it


def strip_under(axes: Axes, height: float) -> Axes:
    """Axes beneath a panel, ``height`` times as tall. They belong to it, not to `figure.axes`."""
    gap = 0.06
    make_room_below(axes, (height + gap) / (1 + height + gap))
    strip = axes.inset_axes((0, -height - gap, 1, height), sharex=axes)
    strip.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelbottom=False)
    return strip


def panel_grid(
    count: int, heights: Sequence[float] = (2.9,), ax: Any = None
) -> tuple[Figure, list[list[Axes]]]:
    """A figure, and for each of ``count`` panels a stack of one or two axes of these heights.

    Heights are in inches. With `ax`, each of the user's axes is the top of a stack.
    """
    if ax is not None:
        figure, tops = given_axes(ax, count)
        return figure, [
            [top, *(strip_under(top, h / heights[0]) for h in heights[1:])] for top in tops
        ]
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


def darker(colour: str) -> tuple[float, ...]:
    """For a thin line that must show on a thick one of this colour."""
    return tuple(0.45 * part for part in to_rgb(colour))


def time_axis(axes: Axes, context: PlotContext) -> None:
    """Scale, bound and label the horizontal axis."""
    scale_time(axes, context)
    stretched = ", early times stretched" * (context.offset is not None)
    axes.set_xlabel(literal(context.time_label) + stretched)


def scale_time(axes: Axes, context: PlotContext) -> None:
    """Scale and bound the horizontal axis."""
    axes.set_xlim(context.time_range)
    if context.log_time:
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis, context.time_range[1] / context.time_range[0], 150)
    elif context.offset is not None:
        axes.set_xscale("function", functions=(context.stretch, context.unstretch))
        first, last = context.time_range
        grid = context.grid(26)
        windows = zip(grid[2::5], grid[5::5], strict=True)
        ticks = [first, *(roundest(low, high, context.unit) for low, high in windows)]
        axes.set_xticks(ticks, [moment(tick, last - first) for tick in ticks])


def plain_log_ticks(axis: Axis, ratio: float, crowded: float) -> None:
    """Round numbers, 1 among them, for an axis whose ends are ``ratio`` apart."""
    steps = (1, 1.5, 2, 3, 5, 7) if ratio < 15 else (1, 2, 5) if ratio < crowded else (1,)
    even = MaxNLocator(6, steps=[1, 2, 5, 10])
    axis.set_major_locator(even if ratio < 3 else LogLocator(subs=steps, numticks=12))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))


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


def flagged_ranges(times: Floats, flags: Bools) -> Floats:
    """The start and end (ranges, 2) of each run of flagged times, up to their neighbours."""
    ends = [(max(start - 1, 0), min(stop, len(times) - 1)) for start, stop in runs(flags)]
    return times[np.array(ends, dtype=int).reshape(-1, 2)]


def hatch(axes: Axes, gaps: Floats) -> None:
    """Mark these ranges of time (gaps, 2) as without support."""
    for gap in gaps:
        axes.axvspan(
            *gap, facecolor="#ffffff99", edgecolor="#999999", hatch="///", lw=0,
            label="no support", zorder=5,
        )  # fmt: skip


def ratio_axis(
    axes: Axes, rows: pd.DataFrame, hazard_ratio: bool, also: float, headroom: float = 0.06
) -> None:
    """Scale the vertical axis to hold no effect, ``also``, and the log hazard ratios in ``rows``.

    The scale comes from the supported rows, so that a wild tail runs off the panel.
    """
    trusted = rows[rows["supported"]] if rows["supported"].any() else rows
    low, high = min(trusted["lower"].min(), 0.0, also), max(trusted["upper"].max(), 0.0, also)
    extent = high - low or 1.0
    axes.axhline(float(shown(0.0, hazard_ratio)), color="black", linewidth=0.6)
    limits = shown(np.array([low - 0.11 * extent, high + headroom * extent]), hazard_ratio)
    if hazard_ratio:
        axes.set_yscale("log")
        plain_log_ticks(axes.yaxis, limits[1] / limits[0], 2000)
    else:  # ticks that followed the panel's size would change after the layout had made room
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.set_ylim(*limits)
    axes.set_ylabel("hazard ratio" if hazard_ratio else "log hazard ratio")


def efficacy_axis(axes: Axes, rows: pd.DataFrame, also: float, headroom: float) -> None:
    """As `ratio_axis`, for rows of efficacies. Their lower bounds may run off the panel."""
    trusted = rows[rows["supported"]] if rows["supported"].any() else rows
    low = min(max(trusted["lower"].min(), -0.5), trusted["estimate"].min(), also, 0.0)
    axes.axhline(0.0, color="black", linewidth=0.6)
    axes.set_ylim(low - 0.11 * (1 - low), 1 + headroom * (1 - low))
    axes.set_yticks([tick for tick in axes.get_yticks() if axes.get_ylim()[0] <= tick <= 1.001])
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_ylabel("efficacy, 1 − hazard ratio")


def effect_axis(
    axes: Axes,
    context: PlotContext,
    term: str,
    rows: pd.DataFrame,
    hazard_ratio: bool = False,
    headroom: float = 0.06,
    efficacy: bool = False,
) -> None:
    """Title and scale a term's panel by the rows in view, and hatch the times without support."""
    context = context.of(term)
    hatch(axes, spans_of(context.unsupported, term))
    # Before the first event a band flares, and would flatten the rest.
    in_view = rows["time"].between(*context.time_range) & (rows["time"] >= context.event_times[0])
    rows, cox = rows[in_view] if in_view.any() else rows, context.cox_estimate[term]
    if efficacy:
        efficacy_axis(axes, rows, 1 - float(shown(cox, hazard_ratio=True)), headroom)
    else:
        ratio_axis(axes, rows, hazard_ratio, cox, headroom)
    scale_time(axes, context)
    axes.set_title(literal(term))


def draw_events(axes: Axes, context: PlotContext) -> None:
    """A rug of the event times; for a large cohort, of their quantiles."""
    times, weights = context.event_times, context.event_weights
    if len(times) > 400:
        times = times[np.searchsorted(np.cumsum(weights), np.linspace(0, weights.sum(), 400)[:-1])]
    axes.plot(
        times, np.full(len(times), 0.02), "|", color="black", alpha=0.35, markersize=7,
        transform=axes.get_xaxis_transform(), label="events", zorder=6,
    )  # fmt: skip


def legend_in(
    axes: Axes,
    handles: Sequence[Any],
    labels: Sequence[str],
    title: str | None,
    size: str = "small",
) -> None:
    """A legend inside the axes. Matplotlib would drop a label that starts with an underscore."""
    legend = axes.legend(
        handles, ["."] * len(labels), title=title and literal(title), fontsize=size, loc="best",
        edgecolor="none", alignment="left",
    )  # fmt: skip
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
    legend.set_zorder(7)


def add_legend(figure: Figure, ax: Any = None) -> None:
    """One legend for all the panels: beneath them, or with the user's `ax` in the first."""
    panels = figure.axes if ax is None else list(np.ravel(np.array(ax, dtype=object)))
    entries = {
        label: handle
        for panel in panels
        for axes in (panel, *panel.child_axes)
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if ax is not None:
        legend_in(panels[0], list(entries.values()), list(entries), None, "x-small")
        return
    columns = min(len(entries), int(figure.get_figwidth() / 1.8))
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
    )
