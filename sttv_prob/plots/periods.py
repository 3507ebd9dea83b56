"""The forest plot of hazard ratios by period."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from sttv_prob.phrases import sized
from sttv_prob.plots import panels


class Forest(NamedTuple):
    """One term's panel."""

    title: str
    time_label: str
    rows: pd.DataFrame  # those of `Fit.periods`, with each one's name as `period`


def _numbers(row: Any, efficacy: bool) -> str:
    if np.isnan(row.se):
        return "no estimate"
    if efficacy:
        return "{} ({})".format(*sized(1 - row.efficacy, 1 - row.upper, 1 - row.lower, True))
    return "{} ({})".format(*sized(row.hazard_ratio, row.lower, row.upper))


def _scale(axes: Axes, rows: pd.DataFrame, efficacy: bool) -> None:
    """A very wide interval runs off the panel, so that the others can be read."""
    known = rows.dropna(subset="se")
    axes.axvline(0.0 if efficacy else 1.0, color="black", linewidth=0.6)
    if efficacy:
        low = np.min([*known["lower"].clip(lower=-1), *known["efficacy"], 0.0])
        axes.set_xlim(low - 0.05 * (1 - low), 1)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        return
    logs = np.log(known[["lower", "hazard_ratio", "upper"]].to_numpy().clip(1e-80, 1e80))
    reach = 4 * np.median(logs[:, 2] - logs[:, 1]) if len(logs) else 0.0
    logs = logs.clip(logs[:, 1:2] - reach, logs[:, 1:2] + reach)
    low, high = logs.min(initial=0.0), logs.max(initial=0.0)
    limits = panels.shown(
        np.array([low, high]) + np.array([-1, 1]) * (0.06 * (high - low) or 1), True
    )
    axes.set(xscale="log", xlim=limits)
    panels.plain_log_ticks(axes.xaxis, limits[1] / limits[0], 150)


def _draw(axes: Axes, forest: Forest, band: str, numbers: bool) -> None:
    rows, efficacy = forest.rows, "efficacy" in forest.rows
    places, centre = np.arange(len(rows)), rows["efficacy" if efficacy else "hazard_ratio"]
    axes.plot(centre, places, "s", color=panels.BLUE, markersize=6, zorder=4)
    axes.hlines(places, rows["lower"], rows["upper"], color=panels.BLUE, linewidth=1.6)
    for place in places[centre.isna()] if not numbers else []:
        axes.text(
            0.02, place, "no estimate", transform=axes.get_yaxis_transform(), va="center",
            color=panels.GREY, fontsize="small",
        )  # fmt: skip
    _scale(axes, rows, efficacy)
    axes.set_yticks(places, rows["period"])
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.set_title(panels.literal(forest.title), loc="left", fontsize="medium", wrap=True)
    axes.set_xlabel(f"{'efficacy' if efficacy else 'hazard ratio'}, with its {band}")
    if len(rows) > 1:
        axes.set_ylabel(panels.literal(forest.time_label), fontsize="small")
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(axis="y", length=0)
    if numbers:
        side = axes.secondary_yaxis("right")
        side.set_yticks(places, [_numbers(row, efficacy) for row in rows.itertuples()])
        side.tick_params(length=0)
        side.spines["right"].set_visible(False)


def plot_periods(forests: Sequence[Forest], band: str, numbers: bool, ax: Any) -> Figure:
    """A panel for each term, one under another, with or without each row's ``numbers``."""
    if ax is None:
        heights = [0.27 * len(forest.rows) + 0.1 for forest in forests]
        figure = panels.new_figure(6.4, sum(heights) + 0.9 * len(forests))
        found = list(figure.subplots(len(forests), height_ratios=heights, squeeze=False)[:, 0])
    else:
        figure, found = panels.given_axes(ax, len(forests))
    for axes, forest in zip(found, forests, strict=True):
        _draw(axes, forest, band, numbers)
    return figure
