"""From a record to the tables that the plots take."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sttv_prob.errors import InputError, check_choice
from sttv_prob.frequentist.inference.support import Gap
from sttv_prob.phrases import ranges
from sttv_prob.plots.context import PlotContext, TimeRange
from sttv_prob.results import tables
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.clocks import TermClock, by_clock, clock_of
from sttv_prob.results.naming import name_of
from sttv_prob.results.record import Record
from sttv_prob.results.sentences import PROBABLE, Asked, stated_bounds
from sttv_prob.results.timing import timing_numbers

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_context(
    record: Record,
    terms: str | Sequence[str] | None = None,
    time_range: TimeRange = None,
    log_time: bool = False,
    gaps: Sequence[Gap] | None = None,
) -> PlotContext:
    """What lies behind the curves of these terms; by default, of all."""
    chosen, names = tables.chosen_terms(record, terms), tables.term_index(record)
    cox = pd.Series(record.cox_estimate / record.schema.scale, names).iloc[chosen]
    shared = cox, tables.zero_regions(record), tables.unsupported(record, gaps)

    def on(clock: TermClock) -> PlotContext:
        scale, cohort = clock.scale, clock.cohort
        ends, offset = (scale.origin, scale.end), scale.offset if scale.logarithmic else None
        return PlotContext(
            clock.label, ends, *shared, cohort.event_times, cohort.event_weights, ends, False,
            offset, clock.unit,
        )  # fmt: skip

    lags = {
        names[term]: on(clock).viewed(time_range, log_time)
        for clock, own in by_clock(record, chosen)
        for term in own
        if clock.is_lag
    }
    whole = on(clock_of(record))._replace(lags=lags)
    return whole if len(lags) == len(chosen) else whole.viewed(time_range, log_time)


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


def _timing_marks(analysis: Analysis, level: float) -> pd.DataFrame:
    """What the sentences state of the timing."""
    found = timing_numbers(analysis, Asked(level))
    bounds = [
        stated_bounds(row, clock_of(analysis.record, term))
        for term, row in enumerate(found.itertuples())
    ]
    ends = found["end"].where(found["p_ends"] > PROBABLE)
    if ends.notna().any():
        ends = ends.where(analysis.tests()["p_constant"].to_numpy() < 1 - level)
    return pd.DataFrame(bounds, found.index, ["begins_by", "lasts_until"]).assign(end=ends)


def effects_figure(
    analysis: Analysis,
    terms: str | Sequence[str] | None,
    asked: Asked,
    *,
    simultaneous: bool,
    hazard_ratio: bool,
    curves: str,
    probability: bool | None,
    timing: bool | None,
    ax: Any,
    time_range: TimeRange = None,
    log_time: bool = False,
) -> "Figure":
    """`Fit.plot`."""
    from sttv_prob.plots.effects import Style, Timing, plot_effects

    check_choice("curves", curves, ("fitted", "smooth"))
    if asked.efficacy and hazard_ratio:
        raise InputError("Draw either the `efficacy` or the `hazard_ratio`, not both.")
    record, level, smooth = analysis.record, asked.level, curves == "smooth"
    gaps = analysis.smooth_gaps() if smooth else None
    view, names = (
        plot_context(record, terms, time_range, log_time, gaps),
        record.schema.encoding.terms,
    )
    if smooth:  # which have no zeros
        bare = {"zero_regions": view.zero_regions[:0]}
        lags = {term: lag._replace(**bare) for term, lag in (view.lags or {}).items()}
        view = view._replace(lags=lags, **bare)
    groups = [own for _, own in by_clock(record, tables.chosen_terms(record, terms))]
    grids = [(view.of(names[own[0]]).grid(), own) for own in groups]
    table = pd.concat(
        tables.effects(
            analysis, times, level, simultaneous, [names[term] for term in own],
            efficacy=bool(asked.efficacy), curves=curves,
        )
        for times, own in grids
    )  # fmt: skip
    probabilities, marks = None, None
    if _wanted(analysis, "probability", probability):
        probabilities = pd.concat(tables.effect_probabilities(analysis, *grid) for grid in grids)
    if _wanted(analysis, "timing", timing):
        marks = Timing(_timing_marks(analysis, level), level)
    labels = "smooth estimate" if smooth else "estimate", band_name(level, simultaneous)
    style = Style(labels, hazard_ratio, asked.efficacy)
    return plot_effects(view, table, style, probabilities, marks, ax)


def periods_figure(
    record: Record, table: pd.DataFrame, terms: str | Sequence[str] | None, level: float, ax: Any,
    numbers: bool = True,
) -> "Figure":  # fmt: skip
    """`Fit.plot_periods`, from the table of `Fit.periods`."""
    from sttv_prob.plots.periods import Forest, plot_periods

    forests = []
    for term in tables.chosen_terms(record, terms):
        rows, clock = (
            table[table["term"] == tables.term_index(record)[term]],
            clock_of(record, term),
        )
        names = [ranges([ends], clock.extent) for ends in rows[["start", "end"]].to_numpy()]
        title = name_of(record.schema, term).title
        forests.append(Forest(title, clock.label, rows.assign(period=names)))
    return plot_periods(forests, band_name(level, False), numbers, ax)
