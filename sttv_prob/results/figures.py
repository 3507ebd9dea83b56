"""From a record to the tables that the plots take."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.errors import InputError
from sttv_prob.plots.backdrop import Backdrop, TimeRange
from sttv_prob.results import tables
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.record import Record
from sttv_prob.settings import as_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_times(record: Record, count: int = 401) -> Floats:
    """The times at which curves are drawn."""
    return np.linspace(record.schema.origin, record.schema.tau, count)


def backdrop(
    record: Record,
    terms: str | Sequence[str] | None = None,
    time_range: TimeRange = None,
    log_time: bool = False,
) -> Backdrop:
    """What lies behind the curves of these terms; by default, of all."""
    schema, cohort = record.schema, record.cohort
    if terms is not None and not as_names(terms):
        raise InputError("`terms` is empty. Name a term, or leave it out to draw them all.")
    chosen = dict.fromkeys(at for name in as_names(terms) for at in schema.encoding.find(name))
    cox = tables.summary(record)["cox_estimate"]
    return Backdrop(
        schema.roles.time + " (days)" * schema.in_days,
        (schema.origin, schema.tau),
        cox.iloc[list(chosen)] if chosen else cox,
        tables.zero_regions(record),
        tables.unsupported(record),
        cohort.event_times,
        cohort.event_weights,
        (schema.origin, schema.tau),
    ).viewed(time_range, log_time)


def band_name(level: float, simultaneous: bool) -> str:
    """For a legend."""
    return f"{100 * level:g}% {'simultaneous band' if simultaneous else 'interval'}"


def effects_figure(
    analysis: Analysis,
    view: Backdrop,
    level: float,
    simultaneous: bool,
    hazard_ratio: bool,
    ax: Any,
) -> "Figure":
    """`Fit.plot`."""
    from sttv_prob.plots.effects import plot_effects

    table = tables.effects(analysis, view.grid(), level, simultaneous)
    return plot_effects(view, table, band_name(level, simultaneous), hazard_ratio, ax)
