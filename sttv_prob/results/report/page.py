"""The report's page, from the warnings at its top to the call that reproduces it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.errors import check_level, collected_warnings, pandas_turn
from sttv_prob.phrases import moment, p_value
from sttv_prob.results import provenance, tables, timing
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.record import Record
from sttv_prob.results.report import markup, printing
from sttv_prob.results.report.effects import effect
from sttv_prob.results.report.markup import Markup, note, section, tag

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


def _warning(text: str) -> Markup:
    parts = re.split(r"`(\w+=?)`", text)  # every other part is a keyword
    return tag("li", *(tag("code", part) if at % 2 else part for at, part in enumerate(parts)))


def _cohort(record: Record, source: Source) -> Markup:
    schema, known = record.schema, printing.facts_of(record)
    dropped = f"{schema.dropped:,} row{'s' * (schema.dropped != 1)}, for missing values"
    if schema.missing:
        dropped += " in " + ", ".join(f"{name} ({n:,})" for name, n in schema.missing.items())
    facts = {
        "Analysed": known["Data"].split(f", {schema.dropped:,} rows dropped")[0],
        "Dropped": dropped if schema.dropped else "no row, since none had a missing value",
        "Event": ": ".join(filter(None, [schema.roles.event, source.facts.get("Events")])),
        "Time": f"{known['Time']}. Follow-up beyond that is censored there.",
    }
    roles = schema.roles
    design = {
        "Entry": roles.entry,
        "Strata": ", ".join(map(str, roles.strata)),
        "Weights": roles.weights and f"{roles.weights} (a row of weight zero does not count)",
        "Clusters": roles.cluster,
        "Subject": roles.id,
    }
    return section("Who was analysed", markup.facts(facts | {k: v for k, v in design.items() if v}))


def _model(record: Record) -> Markup:
    facts = {"Method": printing.title_of(record), "Formula": record.schema.encoding.formula}
    facts |= {k: v for k, v in printing.facts_of(record).items() if k not in ("Data", "Time")}
    return section("The model", markup.facts(facts))


def _timing(record: Record, table: pd.DataFrame, level: float, margin: float | None) -> Markup:
    extent = record.schema.tau - record.schema.origin

    def at(time: float) -> str:
        return "–" if np.isnan(time) else moment(time, extent)

    def chance(value: float) -> str:
        return "> 0.99" if value > 0.99 else "< 0.01" if value < 0.01 else f"{value:.2f}"

    head = ["Term", "Shown: begun by", "Shown: lasts until", "Estimated end", "Chance of an end"]
    rows = [
        [row.Index, at(row.begins_by), at(row.lasts_until), at(row.end), chance(row.p_ends)]
        + [at(row.negligible_from)] * (margin is not None)
        for row in table[record.model.varying].itertuples()
    ]
    return section(
        "Timing in numbers",
        markup.table(head + ["Shown: negligible from"] * (margin is not None), rows),
        note(
            f"What is shown holds at the {100 * level:g}% level. An end is only estimated, and is "
            "given where it is more likely than not. A dash is unknown."
            + (f" Negligible means a hazard ratio within a factor of {margin:g}." if margin else "")
        ),
    )


def _tests(analysis: Analysis, data: Any) -> Markup:
    record = analysis.record
    found = [tables.tests(analysis, "term", data)]
    grouped = [name for name, at in record.schema.encoding.variables.items() if len(at) > 1]
    if grouped and (analysis.rows or data is not None or record.variable_tests is not None):
        joint = tables.tests(analysis, "variable", data).loc[grouped]
        found.append(joint.rename(lambda name: f"{name}, all its terms together"))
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


def _reproduction(record: Record, source: Source) -> Markup:
    parts = [tag("pre", source.command)] * bool(source.command)
    parts.append(markup.facts(source.facts))
    if record.call:
        parts.append(tag("pre", record.call))
    else:
        parts.append(note("The fit was saved by release 0.1, which did not record its call."))
    made = {"Fitted with": record.versions or "sttv_prob 0.1"}
    if record.versions != provenance.versions():
        made["Reported with"] = provenance.versions()
    return section("To reproduce it", *parts, markup.facts(made))


def _effects(analysis: Analysis, sentences: Mapping[str, str], level: float, band: bool) -> Markup:
    terms = analysis.record.schema.encoding.terms
    return section(
        "Effects over time",
        note(
            "A hazard ratio above 1 means more events among those still at risk, and below 1 "
            "fewer, with the other terms held fixed. The dashed line is the one ratio that an "
            "ordinary Cox model gives for all times. Read each curve with its interval."
        ),
        *(effect(analysis, t, sentences.get(t, _NO_TIMING), level, band) for t in terms),
    )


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
    title: str | None = None,
    level: float = 0.95,
    margin: float | None = None,
    simultaneous: bool = False,
    data: Any = None,
    source: Source | None = None,
) -> bytes:
    """`Fit.report`'s page."""
    level, source, varies = check_level(level), source or Source(), analysis.record.model.varying
    with collected_warnings() as later:
        timed = None
        if analysis.knows_timing or data is not None or not varies.any():
            timed = timing.checked_timing(analysis, level, margin, data)
        tests, record = _tests(analysis, data), analysis.record
        sentences = {} if timed is None else timed["description"].to_dict()
        with pandas_turn():
            body = [
                _cohort(record, source),
                _model(record),
                _effects(analysis, sentences, level, simultaneous),
            ]
            if timed is not None and varies.any():
                body.append(_timing(record, timed, level, margin))
    top = note("The analysis gave no warning.")
    if warnings := dict.fromkeys([*source.warnings, *record.notes, *later]):
        top = section("Warnings", tag("ul", *map(_warning, warnings)), class_="warnings")
    title = title or f"Effects over time on {record.schema.roles.event}"
    return _document(title, [top, *body, tests, _reproduction(record, source)])
