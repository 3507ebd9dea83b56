"""From a question to its figure."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sttv_prob.answers.intervals import Window
from sttv_prob.answers.life_table import Measure
from sttv_prob.plots.context import PlotContext, TimeRange
from sttv_prob.results.figures import band_name, plot_context
from sttv_prob.results.questions.causes import Cause, read_window
from sttv_prob.results.questions.contrast import log_contrast, read_pair
from sttv_prob.results.questions.risk_tables import by_person

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CURVES = {
    "smooth": "smooth curves",
    "fitted": "the fit's own curves",
    "posterior": "posterior draws",
}
MEASURES = {
    "survival": "survival probability",
    "restricted_mean": "restricted mean survival",
    "incidence": "cumulative incidence",
}


def view_of(
    causes: Sequence[Cause], window: Window, time_range: TimeRange, log_time: bool
) -> PlotContext:
    """The context of a question about all these causes."""
    whole = plot_context(causes[0].record)
    events = np.sort(np.concatenate([cause.record.cohort.event_times for cause in causes]))
    start = max(window.start, window.origin) if window.start < window.tau else window.origin
    own = whole._replace(study_range=(start, window.tau), event_times=events)
    return own.viewed((None, None) if time_range is None else time_range, log_time)


def axis_label(what: str, window: Window, level: float | None, curves: str) -> tuple[str, str]:
    """What the vertical axis shows, and what the bands are."""
    given = "" if window.given is None else f"\ngiven no event by {window.given:g}"
    band = "" if level is None else f"{100 * level:g}% interval, "
    return what + given, band + CURVES[curves]


def contrast_figure(
    causes: Sequence[Cause], chosen: int, a: Any, b: Any, level: float, simultaneous: bool,
    ax: Any, time_range: TimeRange, log_time: bool,
) -> "Figure":  # fmt: skip
    """The hazard ratio for the ``chosen`` cause."""
    from sttv_prob.plots.effects import plot_contrast

    cause, record = causes[chosen], causes[chosen].record
    pair = read_pair(cause, a, b, causes)
    clock, terms = pair.contrast.clock, record.schema.encoding.terms
    view = plot_context(record, None if clock is None else terms[clock], time_range, log_time)
    view = view if clock is None else view.of(terms[clock])
    times = view.grid()
    if clock is not None:  # a term on the study's clock ends the range sooner
        times = times[times <= pair.end]
    table = log_contrast(cause, pair, times, level, simultaneous)
    labels = CURVES[cause.curves], band_name(level, simultaneous)
    cox = sum(part.weight * record.cox_estimate[part.term] for part in pair.contrast.parts)
    return plot_contrast(view, table, pair.title, labels, float(cox), ax)


def people_figure(
    causes: Sequence[Cause], measures: Sequence[Measure], new_data: Any, id: str | None,
    level: float, given: Any, ax: Any, time_range: TimeRange, log_time: bool,
) -> "Figure":  # fmt: skip
    """A curve and its band for each row of ``new_data`` and each of the ``measures``."""
    from sttv_prob.plots.survival import Curve, plot_curves

    window = read_window(causes, None, given)
    view = view_of(causes, window, time_range, log_time)
    times = view.step_grid(300)
    table = by_person(causes, new_data, id, measures, window._replace(times=times), level)
    people, curves = len(table) // len(times) // len(measures), []
    for number, start in enumerate(range(0, len(table), len(times))):
        rows, (style, person) = table[start : start + len(times)], divmod(number, people)
        row, cause = rows["row"].iloc[0], causes[style].name
        if len(measures) == 1:
            curves.append(Curve(str(row), rows, person))
        elif people == 1:
            curves.append(Curve(str(cause), rows, style, style))
        else:
            curves.append(Curve(f"{row}: {cause}", rows, person, style))
    (name, k), *others = measures
    what = MEASURES[name] + ("" if k is None or others else f" of {causes[k].name}")
    title = (
        (id or new_data.index.name)
        if isinstance(new_data, pd.DataFrame) and (people > 1 or not others)
        else None
    )
    return plot_curves(
        view, curves, name, axis_label(what, window, level, causes[0].curves), title, ax
    )
