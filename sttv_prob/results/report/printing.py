"""A fit in words, for `print` and for notebooks."""

import html
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.phrases import moment, number, p_value, percent, ranges, sized
from sttv_prob.results import tables
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.clocks import by_clock, clock_of
from sttv_prob.results.naming import column_label
from sttv_prob.results.record import Record
from sttv_prob.results.report import findings
from sttv_prob.results.sentences import Asked
from sttv_prob.results.timing import timing

_WIDTH = 100
# A heading, and what stands under it: a table, texts by name, or nothing.
Block = tuple[str, pd.DataFrame | dict[str, str] | None]


def counts_of(record: Record) -> str:
    """Who was analysed."""
    cohort, roles = record.cohort, record.schema.roles
    total, sampled = cohort.event_weights.sum(), record.schema.sampled_events
    events = f"{total:,.0f} events"
    if sampled:
        events = f"{sampled:,} events (weighted total {number(total)})"
    counts = [f"{cohort.subjects:,.0f} subjects", events]
    counts += [f"{cohort.rows:,} rows"] * (cohort.rows != cohort.subjects)
    counts += [f"{len(record.schema.strata):,} strata"] * bool(roles.strata)
    counts += [f"{cohort.clusters:,} clusters"] * (roles.cluster is not None)
    counts += [f"weighted by {roles.weights}"] * (roles.weights is not None)
    counts += [f"{record.imputations} imputed data sets"] * bool(record.imputations)
    return ", ".join(counts)


def onsets_of(record: Record) -> str:
    """What followed each kind of onset, and how many came too late to count."""
    schema, found = record.schema, []
    for column, lag in zip(schema.encoding.onset_columns, record.cohort.lags, strict=True):
        clock = clock_of(record, schema.encoding.onsets.index(column))
        text = (
            f"{column_label(schema, column)}: {lag.event_weights.sum():,.0f} "
            f"{'weighted ' * bool(schema.sampled_events)}events after it, "
            f"the last at {clock.say(lag.event_times[-1])}"
        )
        if late := schema.late_onsets.get(column):
            text += f"; {late:,} onset{'s' * (late > 1)} at or after exit, counted as never"
        found.append(text)
    return ". ".join(found)


def _study(record: Record) -> dict[str, str]:
    schema, clock = record.schema, clock_of(record)
    ends = (moment(time, clock.extent) for time in (schema.origin, schema.tau))
    facts = {
        "Data": counts_of(record)
        + f", {schema.dropped:,} rows dropped for missing values" * (schema.dropped > 0),
        "Time": "{}, from {} to tau = {}".format(clock.label, *ends)
        + " (timedeltas, read as days)" * schema.in_days,
        "Onsets": onsets_of(record),
    }
    return {name: fact for name, fact in facts.items() if fact}


def fitting_of(record: Record) -> dict[str, str]:
    """How the fit was made, and how that went."""
    basis, settings, facts = record.model.basis, record.settings, {}
    if record.model.varying.any():
        facts["Spline"] = f"{basis.spans} spans of degree {basis.degree}"
        if record.cv is not None:
            facts["Spline"] += f", cross-validated among {', '.join(map(str, record.cv['spans']))}"
        facts["Penalty"] = (
            "roughness and ridge, each term's strengths "
            + ("averaged over" if record.averaged else "chosen")
            if record.rho is None
            else f"rho = {record.rho:.3g}"
        )
    if record.averaged is not None and record.model.varying.any():
        error = percent(record.averaged.error.max())
        facts["Average"] = f"Monte Carlo error up to {error} of a curve's standard deviation"
    if record.imputations:
        facts["Pooling"] = "Rubin's rules on one basis; tests by the rule D2"
    facts["Ties"] = settings.ties.capitalize()
    facts["Variance"] = "robust" if record.robust else f"model-based ({settings.variance})"
    if record.variance_reason:
        facts["Variance"] += f", since {record.variance_reason}"
    facts["Engine"] = str(record.engine)
    state = "converged" if record.converged else "NOT CONVERGED"
    facts["Optimiser"] = state + f", objective {record.objective:.3f}" * (not record.imputations)
    if (starts := record.starts) is not None:
        apart = f"by up to {starts['max_difference'].max():.2g} per SD"
        facts["Starts"] = (
            f"first of {len(starts)} averages, whose curves differ {apart}"
            if record.averaged
            else f"best of {len(starts)}; objectives differ by up to "
            f"{np.ptp(starts['objective']):.2g}, and curves {apart}"
        )
    return facts


def zeros_of(record: Record) -> pd.DataFrame:
    """The threshold and the zero regions of each varying term's fitted curve."""
    regions, alpha, rows = tables.zero_regions(record), record.model.alpha / record.schema.scale, {}
    for term in np.flatnonzero(record.model.varying).tolist():
        name = record.schema.encoding.terms[term]
        zeros = regions.loc[regions["term"] == name, ["start", "end"]].to_numpy()
        rows[name] = number(alpha[term]), ranges(zeros, clock_of(record, term).extent)
    return pd.DataFrame.from_dict(rows, "index", columns=["alpha", "estimated zero regions"])


def _cell(estimate: str, interval: str) -> str:
    return f"{estimate} ({interval})" if interval else estimate


def _sizes(analysis: Analysis, asked: Asked) -> Iterator[Block]:
    record = analysis.record
    names, varying = record.schema.encoding.terms, record.model.varying
    measure, band = (
        "Efficacy" if asked.efficacy else "Hazard ratio",
        f"{100 * asked.level:g}% interval",
    )
    for clock, terms in by_clock(record, np.flatnonzero(varying).tolist()):
        sizes = {names[term]: findings.sizes(analysis, term, asked) for term in terms}
        table = pd.DataFrame(sizes).map(lambda cells: _cell(*cells))
        yield f"{measure} ({band}) by {clock.label}:", table
    if remark := findings.disagreement(analysis, asked.level):
        yield remark, None
    if not varying.all():
        found = pd.DataFrame(tables.constant_effects(record, asked.level), names)[~varying]
        rows = [
            [
                *sized(row.hazard_ratio, row.lower, row.upper, bool(asked.efficacy)),
                p_value(row.p_value),
            ]
            for row in found.itertuples()
        ]
        yield (
            "Constant effects:",
            pd.DataFrame(rows, found.index, [measure.lower(), band, "p-value"]),
        )


def _sentences(analysis: Analysis, asked: Asked) -> Iterator[Block]:
    varying = analysis.record.model.varying
    if varying.any() and not analysis.knows_timing:
        yield "This fit was saved without its timing. timing(data=...) works it out.", None
    elif varying.any() or asked.margin is not None:
        table = timing(analysis, asked)
        said = table["description"][varying | table["negligible_from"].notna()]
        if len(said):
            yield f"Timing, at the {100 * asked.level:g}% level:", said.to_dict()


def _hints(record: Record) -> list[str]:
    encoding = record.schema.encoding
    splines = (
        len(places) > 1 and "[T." not in encoding.terms[places[0]]
        for places in encoding.variables.values()
    )
    entangled = any(splines) or any(":" in variable for variable in encoding.variables)
    hint = (
        "A term of a spline or an interaction means little alone. contrast() gives hazard ratios."
    )
    return [hint] * entangled


def title_of(record: Record) -> str:
    """The method."""
    if record.imputations:
        model = "Smooth time-varying effects" if record.model.varying.any() else "Cox model"
        return f"{model}, pooled over imputations"
    return record.estimator.title if record.model.varying.any() else "Cox model"


def _blocks(analysis: Analysis, asked: Asked) -> list[Block]:
    """The findings first, and then how they were reached."""
    record = analysis.record
    blocks: list[Block] = [(title_of(record), _study(record))]
    blocks += [*_sizes(analysis, asked), *_sentences(analysis, asked)]
    blocks += [(hint, None) for hint in _hints(record)]
    if record.model.thresholded:
        heading = (
            "The fitted curves, of effects() and plot(). A zero is an estimate, not a finding:"
        )
        blocks.append((heading, zeros_of(record)))
    return [
        *blocks,
        ("The fit:", fitting_of(record)),
        *((f"Warning: {n}", None) for n in record.notes),
    ]


def _lines(heading: str, content: Any) -> Iterator[str]:
    yield textwrap.fill(heading, _WIDTH)
    if isinstance(content, pd.DataFrame):
        text = content.to_string(col_space=8, line_width=_WIDTH - 2)
        yield from (f"  {line}".rstrip(" \\") for line in text.splitlines())
    elif content:
        said = heading.startswith("Timing")
        for name, text in content.items():
            line = f"  {name}: {text}" if said else f"  {name:<10} {text}"
            yield textwrap.fill(line, _WIDTH, subsequent_indent="    ") if said else line


def as_text(analysis: Analysis, asked: Asked) -> str:
    """The printed result."""
    return "\n\n".join("\n".join(_lines(*block)) for block in _blocks(analysis, asked))


def _html(heading: str, content: Any) -> str:
    if content is None:
        return f"<p>{html.escape(heading)}</p>"
    title = f"<p><b>{html.escape(heading)}</b></p>"
    if isinstance(content, pd.DataFrame):
        return title + content.to_html()
    entries = (f"<li>{html.escape(f'{name}: {text}')}</li>" for name, text in content.items())
    return f"{title}<ul>{''.join(entries)}</ul>"


def as_html(analysis: Analysis) -> str:
    """The result in a notebook."""
    return f"<div>{''.join(_html(*block) for block in _blocks(analysis, Asked()))}</div>"
