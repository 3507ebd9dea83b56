"""From a record to the tables that the plots take."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sttv_prob.errors import InputError
from sttv_prob.plots.context import PlotContext, TimeRange
from sttv_prob.results import tables
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.record import Record
from sttv_prob.results.timing import PROBABLE, timing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_context(
    record: Record,
    terms: str | Sequence[str] | None = None,
    time_range: TimeRange = None,
    log_time: bool = False,
) -> PlotContext:
    """What lies behind the curves of these terms; by default, of all."""
    schema, cohort = record.schema, record.cohort
    cox = tables.summary(record)["cox_estimate"]
    return PlotContext(
        schema.roles.time + " (days)" * schema.in_days,
        (schema.origin, schema.tau),
        cox.iloc[tables.chosen_terms(record, terms)],
        tables.zero_regions(record),
        tables.unsupported(record),
        cohort.event_times,
        cohort.event_weights,
        (schema.origin, schema.tau),
    ).viewed(time_range, log_time)


def band_name(level: float, simultaneous: bool) -> str:
    """For a legend."""
    return f"{100 * level:g}% {'simultaneous band' if simultaneous else 'interval'}"


def _wanted(analysis: Analysis, option: str, value: bool | None) -> bool:
    """Whether to draw what rests on the average over the tuning."""
    if value is None:
        value = analysis.record.averaged is not None
    elif not isinstance(value, bool | np.bool_):
        raise InputError(f"`{option}` must be True, False or None, not {value!r}.")
    if not (value and analysis.record.model.varying.any()):
        return False
    if not analysis.knows_timing:
        raise InputError(
            f"A fit saved by version 0.1 holds nothing to draw for `{option}`. First give it its "
            "training table: `fit.timing(data=...)`."
        )
    return True


def effects_figure(
    analysis: Analysis,
    view: PlotContext,
    level: float,
    simultaneous: bool,
    hazard_ratio: bool,
    with_probability: bool | None,
    with_timing: bool | None,
    ax: Any,
) -> "Figure":
    """`Fit.plot`."""
    from sttv_prob.plots.effects import Timing, plot_effects

    times, probabilities, marks = view.grid(), None, None
    table = tables.effects(analysis, times, level, simultaneous)
    if _wanted(analysis, "probability", with_probability):
        probabilities = tables.effect_probabilities(analysis, times)
    if _wanted(analysis, "timing", with_timing):
        found = timing(analysis, level, None)
        first, last = view.study_range  # at which a bound says nothing
        found["begins_by"] = found["begins_by"].where(found["begins_by"] < last)
        found["lasts_until"] = found["lasts_until"].where(found["lasts_until"] > first)
        found["end"] = found["end"].where(found["p_ends"] > PROBABLE)
        marks = Timing(found[["begins_by", "lasts_until", "end"]], level)
    band = band_name(level, simultaneous)
    return plot_effects(view, table, band, hazard_ratio, probabilities, marks, ax)
