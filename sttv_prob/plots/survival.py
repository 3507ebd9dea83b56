"""The figures of survival, restricted means and incidences, and of differences in them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sttv_prob.arrays import Floats
from sttv_prob.plots import panels
from sttv_prob.plots.context import PlotContext

_COLOURS = (
    panels.BLUE, panels.ORANGE, panels.GREEN, panels.PURPLE, "#E69F00", panels.SKY, "#000000",
    "#882255", "#999933", "#888888",
)  # fmt: skip
_STYLES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))
_MOST_LABELS = 12
_RARE = 0.8  # survival that stays above this would be flat on an axis from zero
_LINE = 13  # points between the rows of the table
AtRisk = Mapping[int, tuple[str, Callable[[Floats], Floats]]]  # by colour: a name, and its counts


class Curve(NamedTuple):
    """One line of a figure."""

    label: str
    rows: pd.DataFrame  # time, estimate, and perhaps lower, upper and supported
    colour: int
    style: int = 0
    observed: tuple[Floats, Floats] | None = None  # a step function that needs no model


def _colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def _draw(axes: Axes, curve: Curve, steps: bool) -> Line2D:
    rows, colour = curve.rows, _colour(curve.colour)
    (line,) = axes.plot(
        rows["time"], rows["estimate"], drawstyle="steps-post" if steps else "default",
        color=colour, linestyle=_STYLES[curve.style % len(_STYLES)], linewidth=1.8,
        label=panels.literal(curve.label), zorder=4,
    )  # fmt: skip
    if "lower" in rows:
        axes.fill_between(
            rows["time"], rows["lower"], rows["upper"], step="post" if steps else None,
            color=colour, alpha=0.16, lw=0,
        )  # fmt: skip
    return line


def _unsupported(curves: Sequence[Curve]) -> Floats:
    """Where any curve lacks support, once it has begun to move."""
    rows = [curve.rows for curve in curves if "supported" in curve.rows]
    if not rows:
        return np.empty((0, 2))
    lacking = np.any([~one["supported"] & (one["se"] > 0) for one in rows], axis=0)
    return panels.flagged_ranges(rows[0]["time"].to_numpy(), lacking)


def _scale(axes: Axes, curves: Sequence[Curve], measure: str, difference: bool) -> None:
    if measure == "survival" and not difference:
        lowest = min(curve.rows.get("lower", curve.rows["estimate"]).min() for curve in curves)
        fall = 1.25 * (1 - lowest) if _RARE < lowest < 1 else 1.0
        axes.set_ylim(1 - fall, 1 + 0.02 * fall)
        return
    rows = pd.concat([curve.rows for curve in curves])
    trusted = rows[rows["supported"]] if (rows["supported"] & (rows["se"] > 0)).any() else rows
    low = min(trusted["lower"].min(), 0.0)
    high = max(trusted["upper"].max(), rows["estimate"].max(), 0.0)
    margin = 0.06 * (high - low) or 1.0
    if difference:
        axes.axhline(0.0, color="black", linewidth=0.6)
        axes.set_ylim(min(low, rows["estimate"].min()) - margin, high + margin)
    else:
        axes.set_ylim(0, min(high + margin, 1.02) if measure == "incidence" else high + margin)


def _table_at_risk(axes: Axes, context: PlotContext, groups: AtRisk) -> None:
    """Numbers under the axis, at its ticks, which are then held fixed."""
    low, high = context.time_range
    ticks = np.array([t for t in axes.get_xticks() if low <= t <= high])
    axes.set_xticks(ticks)
    top = 48
    panels.make_room_below(
        axes, min((top + _LINE * len(groups) - 25) / panels.points_high(axes), 0.5)
    )

    def write(
        text: str, x: float, row: int, colour: str, side: str = "center", shift: float = 0
    ) -> None:
        along = "data" if side == "center" else "axes fraction"
        axes.annotate(
            text, (x, 0), (shift, -top - _LINE * row), (along, "axes fraction"), "offset points",
            annotation_clip=False, fontsize="small", ha=side, color=colour,
        )  # fmt: skip

    write("number at risk", 0, 0, panels.GREY, "left", -14)
    known = ticks[ticks <= context.study_range[1]]
    counts = {colour: count(known) for colour, (_, count) in groups.items()}
    widest = max(len(f"{values.max(initial=0):,.0f}") for values in counts.values())
    for row, (colour, (name, _)) in enumerate(groups.items(), start=1):
        write(panels.literal(name), 0, row, _colour(colour), "right", -10 - 3 * widest)
        for time, value in zip(known, counts[colour], strict=True):
            write(f"{value:,.0f}", time, row, _colour(colour))


def plot_curves(
    context: PlotContext,
    curves: Sequence[Curve],
    measure: str,
    label: tuple[str, str],
    title: Any,
    ax: Any,
    at_risk: AtRisk | None = None,
    difference: bool = False,
) -> Figure:
    """Curves of one measure. ``label`` is the axis's and the bands'; ``title`` is the legend's."""
    figure, axes = panels.one_panel(ax, 4.2 + (0.2 * len(at_risk) + 0.3 if at_risk else 0))
    times, events = curves[0].rows["time"].to_numpy(), context.event_times
    # On a coarser grid than the events, steps would lag behind the curve.
    exact = bool(np.isin(events[(events > times[0]) & (events < times[-1])], times).all())
    handles: list[Any] = [_draw(axes, c, exact and measure != "restricted_mean") for c in curves]
    labels = [panels.literal(curve.label) for curve in curves]
    if "lower" in curves[0].rows:
        handles.append(Patch(color=panels.GREY, alpha=0.2, lw=0))
        labels.append(label[1])
    seen = [(curve.observed, curve.colour) for curve in curves if curve.observed is not None]
    for steps, colour in seen:
        axes.step(*steps, where="post", color=panels.darker(_colour(colour)), lw=0.7, zorder=4.5)
    if seen:
        handles.append(Line2D([], [], color="black", linewidth=0.7))
        labels.append("Kaplan–Meier" if measure == "survival" else "Aalen–Johansen")
    if len(gaps := _unsupported(curves)):
        panels.hatch(axes, gaps)
        handles.append(axes.patches[-1])
        labels.append("no support")
    _scale(axes, curves, measure, difference)
    axes.set_ylabel(panels.literal(label[0]))
    panels.time_axis(axes, context)
    if at_risk:
        _table_at_risk(axes, context, at_risk)
    if len(curves) <= _MOST_LABELS:
        panels.legend_in(axes, handles, labels, None if title is None else str(title))
    return figure
