"""The report's account of each effect: in words, over time, and by period."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.phrases import capital, moment, number, p_value, ranges, sized
from sttv_prob.results import figures, tables
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.clocks import clock_of
from sttv_prob.results.naming import name_of
from sttv_prob.results.periods import periods
from sttv_prob.results.record import Record
from sttv_prob.results.report import findings, markup
from sttv_prob.results.report.markup import Markup, note, section, tag
from sttv_prob.results.report.pictures import new_axes, picture
from sttv_prob.results.sentences import Asked


def _measure(asked: Asked) -> str:
    return "Efficacy" if asked.efficacy else "Hazard ratio"


def _curve(analysis: Analysis, term: int, asked: Asked, simultaneous: bool) -> Markup:
    from sttv_prob.plots.panels import add_legend

    schema, axes = analysis.record.schema, new_axes(5.4, 3.7)
    figures.effects_figure(
        analysis, [schema.encoding.terms[term]], asked, simultaneous=simultaneous,
        hazard_ratio=not asked.efficacy, curves="smooth", probability=False,
        timing=analysis.knows_timing, ax=axes,
    )  # fmt: skip
    if (legend := axes.get_legend()) is not None:
        legend.remove()
    add_legend(axes.figure.figure)
    return picture(axes, f"{_measure(asked)} over time. {name_of(schema, term).title}")


def _unknown(analysis: Analysis, term: int) -> list[Markup]:
    clock = clock_of(analysis.record, term)
    spans = [
        f"from {moment(gap.start, clock.extent)} to {clock.say(gap.end).removeprefix('time ')} "
        f"({gap.reason})"
        for gap in analysis.smooth_gaps()
        if gap.term == term
    ]
    return [note(f"The data do not support an estimate {'; '.join(spans)}.")] * bool(spans)


def _effect(
    analysis: Analysis, term: int, sentence: str, asked: Asked, simultaneous: bool
) -> Markup:
    record, name = analysis.record, name_of(analysis.record.schema, term)
    parts = [tag("h3", name.title), *[note(name.caution)] * bool(name.caution), tag("p", sentence)]
    if record.model.varying[term]:
        label = capital(clock_of(record, term).label)
        head = [label, _measure(asked), figures.band_name(asked.level, simultaneous)]
        sizes = findings.sizes(analysis, term, asked, simultaneous)
        table = markup.table(head, ([time, *cells] for time, cells in sizes.items()), "summed")
        parts.append(
            tag("div", _curve(analysis, term, asked, simultaneous), table, class_="beside")
        )
        parts += _unknown(analysis, term)
    return tag("article", *parts)


def over_time(analysis: Analysis, sentences: Sequence[str], asked: Asked, band: bool) -> Markup:
    """Each term's sentences and, if it varies, its curve and its size at a few times."""
    varying = analysis.record.model.varying
    meaning = (
        "A hazard ratio above 1 means more events among those still at risk, and below 1 fewer"
    )
    if asked.efficacy:
        meaning = (
            "Efficacy is 1 − the hazard ratio: the share of events prevented among those at risk"
        )
    meaning += ", with the other terms held fixed" * (len(varying) > 1) + "."
    if varying.any():
        meaning += " An ordinary Cox model gives one size for all times, which is the dashed line."
        meaning += " Each interval is for one time, and not for the whole curve." * (not band)
        meaning += " The sentences' intervals are for one time, so are narrower." * band
    remark = findings.disagreement(analysis, asked.level)
    order = np.argsort(~varying, kind="stable").tolist()
    return section(
        "Effects over time" if varying.any() else "Effects",
        note(meaning),
        *[note(remark)] * bool(remark),
        *(_effect(analysis, term, sentences[term], asked, band) for term in order),
    )


def _period_cells(row: Any, extent: float, efficacy: bool) -> list[str]:
    size = sized(row.hazard_ratio, row.lower, row.upper, efficacy)
    return [
        ranges([(row.start, row.end)], extent),
        f"{row.events:,.0f}",
        number(row.person_time),
        *(("unknown", "") if np.isnan(row.se) else size),
        p_value(row.p_value),
    ]


def _term_by_period(record: Record, table: pd.DataFrame, term: int, asked: Asked) -> Markup:
    name, clock = record.schema.encoding.terms[term], clock_of(record, term)
    rows, title = table[table["term"] == name], name_of(record.schema, term).title
    axes, efficacy = new_axes(3.8, 0.8 + 0.3 * max(len(rows), 4)), bool(asked.efficacy)
    drawn = tables.periods_as_efficacy(rows) if efficacy else rows
    figures.periods_figure(record, drawn, [name], asked.level, axes, numbers=False)
    head = [capital(clock.label), "Events", f"Person-{clock.unit or 'time'}", _measure(asked)]
    cells = (_period_cells(row, clock.extent, efficacy) for row in rows.itertuples())
    numbers = markup.table([*head, figures.band_name(asked.level, False), "p"], cells)
    forest = picture(axes, f"{_measure(asked)} by period. {title}")
    return tag("article", tag("h3", title), tag("div", forest, numbers, class_="beside forest"))


def by_period(analysis: Analysis, asked: Asked, cuts: Any, data: Any) -> Markup:
    """Each varying term's forest plot and table."""
    record = analysis.record
    if analysis.rows is None and record.periods is None and data is None:
        advice = "This fit was saved without its periods. Give the report its data as `data=`."
        return section("By period", note(advice))
    table = periods(analysis, cuts, asked.level, data=data)
    counted = "Events and person-time are of everybody followed in the period"
    if any(record.schema.encoding.onsets):
        counted += "; for the time since an onset, of those who had it"
    counted += ", without their sampling weights" * bool(record.schema.sampled_events)
    return section(
        "By period",
        note(
            "A Cox model with one size for each period, as a check on the curves. Each size is an "
            f"average over its period, which includes its end and not its start. {counted}."
        ),
        *(
            _term_by_period(record, table, term, asked)
            for term in np.flatnonzero(record.model.varying).tolist()
        ),
    )
