"""A fit in words, for `print` and for notebooks."""

import html
import textwrap
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.errors import pandas_turn
from sttv_prob.phrases import moment, number, p_value, ranges, ratios
from sttv_prob.results import tables
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.record import Record
from sttv_prob.results.timing import timing


def facts_of(record: Record) -> dict[str, str]:
    schema, cohort, basis, settings = (
        record.schema,
        record.cohort,
        record.model.basis,
        record.settings,
    )
    roles, extent = schema.roles, basis.tau - basis.origin
    counts = [f"{cohort.subjects:,.0f} subjects", f"{cohort.event_weights.sum():,.0f} events"]
    counts += [f"{cohort.rows:,} rows"] * (cohort.rows != cohort.subjects)
    counts += [f"{len(schema.strata):,} strata"] * bool(roles.strata)
    counts += [f"{cohort.clusters:,} clusters"] * (roles.cluster is not None)
    counts += [f"weighted by {roles.weights}"] * (roles.weights is not None)
    counts += [f"{schema.dropped:,} rows dropped for missing values"] * (schema.dropped > 0)
    facts = {
        "Data": ", ".join(counts),
        "Time": f"{roles.time}, from {moment(basis.origin, extent)} to "
        + f"tau = {moment(basis.tau, extent)}"
        + " (timedeltas, read as days)" * schema.in_days,
    }
    if record.model.varying.any():
        facts["Spline"] = f"{basis.spans} spans of degree {basis.degree}"
        if record.cv is not None:
            facts["Spline"] += f", cross-validated among {', '.join(map(str, record.cv['spans']))}"
        facts["Penalty"] = (
            "roughness and ridge, "
            + ("averaged over" if record.averaged else "chosen")
            + " for each term"
            if record.rho is None
            else f"rho = {record.rho:.3g}"
        )
    facts["Ties"] = settings.ties.capitalize()
    facts["Variance"] = "robust" if record.robust else f"model-based ({settings.variance})"
    if record.variance_reason:
        facts["Variance"] += f", since {record.variance_reason}"
    facts["Engine"] = str(record.engine)
    state = "converged" if record.converged else "NOT CONVERGED"
    facts["Optimiser"] = f"{state}, objective {record.objective:.3f}"
    if (starts := record.starts) is not None:
        apart = f"by up to {starts['max_difference'].max():.2g} per SD"
        facts["Starts"] = (
            f"first of {len(starts)} averages, whose curves differ {apart}"
            if record.averaged
            else f"best of {len(starts)}; objectives differ by up to "
            f"{np.ptp(starts['objective']):.2g}, and curves {apart}"
        )
    return facts


def _varying_row(row: Any, zeros: str) -> dict[str, str]:
    return {
        "Cox estimate (se)": f"{number(row.cox_estimate)} ({number(row.cox_se)})",
        "average effect": number(row.average),
        "alpha": number(row.alpha) if row.alpha else "-",
        "estimated zero regions": zeros,
    }


def _constant_row(row: Any, se: float) -> dict[str, str]:
    bounds = ratios(row.hazard_ratio, row.lower, row.upper)
    return {
        "constant effect (se)": f"{number(row.average)} ({number(se)})",
        "hazard ratio": bounds[0],
        "95% interval": f"{bounds[1]} to {bounds[2]}",
        "p-value": p_value(row.p_value),
    }


@pandas_turn()
def _terms(record: Record) -> list[pd.DataFrame]:
    """A table of the varying terms and one of the constant terms, where there are any."""
    summary, regions, schema = tables.summary(record), tables.zero_regions(record), record.schema
    errors = record.theta.at(np.zeros(1))[1][:, 0] / schema.scale
    varying, constant = {}, {}
    for row, se in zip(summary.itertuples(), errors, strict=True):
        if row.varying:
            zeros = regions.loc[regions["term"] == row.Index, ["start", "end"]].to_numpy()
            varying[row.Index] = _varying_row(row, ranges(zeros, schema.tau - schema.origin))
        else:
            constant[row.Index] = _constant_row(row, se)
    return [pd.DataFrame.from_dict(rows, orient="index") for rows in (varying, constant) if rows]


def _timing(analysis: Analysis) -> tuple[str, dict[str, str]]:
    """A heading, and a sentence for each varying term if the fit has all but worked them out."""
    record = analysis.record
    if not record.model.varying.any():
        return "", {}
    if record.averaged is None:
        return "A zero region is an estimate. timing() says what the data show of each effect.", {}
    sentences = timing(analysis, 0.95, None)["description"].items()
    return "Timing, at the 95% level:", dict(compress(sentences, record.model.varying))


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
    return record.estimator.title if record.model.varying.any() else "Cox model"


def as_text(analysis: Analysis) -> str:
    """The printed result."""
    record, (heading, sentences) = analysis.record, _timing(analysis)
    lines = [title_of(record), *(f"  {name:<10} {fact}" for name, fact in facts_of(record).items())]
    with pandas_turn():
        lines += ["\n" + table.to_string(col_space=8) for table in _terms(record)]
    lines += ["\n" + heading] * bool(heading)
    lines += [
        textwrap.fill(f"  {term}: {text}", 100, subsequent_indent="    ")
        for term, text in sentences.items()
    ]
    lines += ["\n" + hint for hint in _hints(record)]
    lines += ["\n" + textwrap.fill(f"Warning: {note}", 100) for note in record.notes]
    return "\n".join(lines)


def _html_list(items: dict[str, str]) -> str:
    entries = (f"<li>{html.escape(f'{name}: {text}')}</li>" for name, text in items.items())
    return f"<ul>{''.join(entries)}</ul>"


def as_html(analysis: Analysis) -> str:
    """The result in a notebook."""
    record, (heading, sentences) = analysis.record, _timing(analysis)
    parts = [f"<b>{title_of(record)}</b>", _html_list(facts_of(record))]
    with pandas_turn():
        parts += [table.to_html() for table in _terms(record)]
    parts += [f"<p>{heading}</p>"] * bool(heading) + [_html_list(sentences)] * bool(sentences)
    parts += [f"<p>{hint}</p>" for hint in _hints(record)]
    parts += [f"<p><b>Warning:</b> {html.escape(note)}</p>" for note in record.notes]
    return f"<div>{''.join(parts)}</div>"
