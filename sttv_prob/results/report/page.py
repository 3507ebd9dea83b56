"""The report's page, from the warnings at its top to the call that reproduces it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.errors import collected_warnings
from sttv_prob.phrases import chance, moment, p_value
from sttv_prob.results import provenance, tables, timing
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.clocks import clock_of
from sttv_prob.results.naming import column_label, name_of, variable_label
from sttv_prob.results.questions.marginal import Marginal
from sttv_prob.results.record import Record
from sttv_prob.results.report import effects, groups, markup, printing
from sttv_prob.results.report.markup import Markup, note, section, tag
from sttv_prob.results.sentences import Asked, stated_bounds

_NOTHING_FROM_OUTSIDE = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_NO_TIMING = (
    "The timing is not known: this fit was saved by release 0.1. Give the report its data as "
    "`data=`."
)


@dataclass(frozen=True)
class Source:
    """Where the data came from, which only the command knows."""

    command: str = ""
    facts: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()


def _readable(record: Record, warning: str) -> str:
    """With titles in place of the terms whose names are code, such as ``C(arm)[T.2]``."""
    for term, name in enumerate(record.schema.encoding.terms):
        if "[" in name:
            warning = warning.replace(repr(name), f'"{name_of(record.schema, term).title}"')
    return warning


def _cohort(record: Record, source: Source) -> Markup:
    schema, roles, clock = record.schema, record.schema.roles, clock_of(record)

    def labels(*columns: str | None) -> str:
        return ", ".join(column_label(schema, column) for column in columns if column)

    dropped = f"{schema.dropped:,} row{'s' * (schema.dropped != 1)}, for missing values"
    if schema.missing:
        dropped += " in " + ", ".join(f"{labels(c)} ({n:,})" for c, n in schema.missing.items())
    ends = (moment(time, clock.extent) for time in (schema.origin, schema.tau))
    facts = {
        "Analysed": printing.counts_of(record),
        "Dropped": dropped if schema.dropped else "none",
        "Event": ": ".join(filter(None, [labels(roles.event), source.facts.get("Events")])),
        "Time": "{}, from {} to {}. Later follow-up is censored there.".format(clock.label, *ends),
        "Onsets": printing.onsets_of(record),
        "Entry": labels(roles.entry),
        "Strata": labels(*roles.strata),
        "Weights": roles.weights and f"{labels(roles.weights)} (a row of weight zero is left out)",
        "Clusters": labels(roles.cluster),
        "Subject": labels(roles.id),
    }
    return section("Who was analysed", markup.facts({k: v for k, v in facts.items() if v}))


def _timing(record: Record, table: pd.DataFrame, asked: Asked) -> list[Markup]:
    margin, rows = asked.margin, []
    for term, row in enumerate(table.itertuples()):
        if record.model.varying[term] and pd.notna([row.lasts_until, row.negligible_from]).any():
            clock = clock_of(record, term)
            sides = 1, -1, 0, 1
            times = *stated_bounds(row, clock), row.end, row.negligible_from
            begins, lasts, end, negligible = (
                "–" if np.isnan(time) else clock.say(time, side)
                for time, side in zip(times, sides, strict=True)
            )
            ends = "–" if np.isnan(row.lasts_until) else chance(row.p_ends)
            title = name_of(record.schema, term).title
            rows.append([title, begins, lasts, end, ends, *[negligible] * (margin is not None)])
    head = ["Term", "Shown: begun by", "Shown: lasts until", "Estimated end", "Chance of an end"]
    numbers = section(
        "Timing in numbers",
        markup.table(head + ["Shown: negligible from"] * (margin is not None), rows),
        note(
            f"What is shown holds at the {100 * asked.level:g}% level. An end is only estimated, "
            "and is given where it is more likely than not. A dash is unknown."
            + (f" Negligible means a hazard ratio within a factor of {margin:g}." if margin else "")
        ),
    )
    return [numbers] * bool(rows)


def _tests(analysis: Analysis, data: Any) -> Markup:
    record = analysis.record
    titles = [name_of(record.schema, term).title for term in range(len(record.model.varying))]
    found = [tables.tests(analysis, "term", data).set_axis(titles)]
    grouped = [name for name, at in record.schema.encoding.variables.items() if len(at) > 1]
    if grouped and (analysis.rows or data is not None or record.variable_tests is not None):
        joint = tables.tests(analysis, "variable", data).loc[grouped]
        names = [
            f"{variable_label(record.schema, name)}, all its terms together" for name in grouped
        ]
        found.append(joint.set_axis(names))
    rows = [
        [row.Index, p_value(row.p_no_effect), p_value(row.p_constant)]
        for table in found
        for row in table.itertuples()
    ]
    return section(
        "Tests",
        markup.table(["Term", "No effect at any time (p)", "A constant effect (p)"], rows),
        note(
            "Score tests. A small first p-value is evidence of an effect, and a small second one "
            "is evidence that it changes over time. A large one proves neither the absence nor the "
            "constancy of an effect. They are not adjusted for the number of terms."
        ),
    )


def _reproduction(record: Record, source: Source) -> list[Markup]:
    parts = [tag("pre", source.command)] * bool(source.command)
    parts.append(markup.facts(source.facts))
    if record.call:
        parts.append(tag("pre", record.call))
    else:
        parts.append(note("The fit was saved by release 0.1, which did not record its call."))
    made = {"Fitted with": record.versions or "sttv_prob 0.1"}
    if record.versions != provenance.versions():
        made["Reported with"] = provenance.versions()
    return [tag("h3", "To reproduce it"), *parts, markup.facts(made)]


def _appendix(record: Record, source: Source) -> Markup:
    facts = {"Method": printing.title_of(record), "Formula": record.schema.encoding.formula}
    parts = [tag("h3", "The model"), markup.facts(facts | printing.fitting_of(record))]
    if record.model.thresholded:
        zeros = printing.zeros_of(record)
        parts += [
            tag("h3", "The fitted curves"),
            markup.table(["Term", "Threshold", "Estimated zero regions"], zeros.itertuples()),
            note(
                "There the method sets a hazard ratio to exactly 1. That is an estimate, and does "
                "not show that there is no effect: the intervals above give what the data allow."
            ),
        ]
    return section("Appendix", *parts, *_reproduction(record, source), class_="appendix")


def _document(title: str, body: list[Markup]) -> bytes:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_NOTHING_FROM_OUTSIDE),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Markup((files(__package__) / "style.css").read_text("utf-8"))),
    )
    page = tag("html", head, tag("body", tag("main", tag("h1", title), *body)), lang="en")
    return f"<!DOCTYPE html>\n{page}\n".encode(errors="replace")


def render(
    analysis: Analysis,
    marginal: Callable[..., Marginal],
    title: str | None,
    asked: Asked,
    simultaneous: bool = False,
    data: Any = None,
    source: Source | None = None,
    cuts: Any = None,
) -> bytes:
    """`Fit.report`'s page. ``marginal`` is the fit's method."""
    source, varies = source or Source(), analysis.record.model.varying
    with collected_warnings() as later:
        timed, sentences = None, [_NO_TIMING] * len(varies)
        if analysis.knows_timing or data is not None or not varies.any():
            timed = timing.checked_timing(analysis, asked, data)
            sentences = timed["description"].tolist()
        tests, record = _tests(analysis, data), analysis.record
        body = [
            _cohort(record, source),
            effects.over_time(analysis, sentences, asked, simultaneous),
        ]
        if varies.any():
            body.append(effects.by_period(analysis, asked, cuts, data))
        body += groups.by_group(analysis, marginal, asked.level, data)
        if timed is not None:
            body += _timing(record, timed, asked)
        body += [tests, _appendix(record, source)]
    top = note("The analysis gave no warning.")
    if warnings := dict.fromkeys([*source.warnings, *record.notes, *later]):
        items = (tag("li", *markup.with_code(_readable(record, text))) for text in warnings)
        top = section("Warnings", tag("ul", *items), class_="warnings")
    event = column_label(record.schema, record.schema.roles.event)
    return _document(title or f"Effects over time on {event}", [top, *body])
