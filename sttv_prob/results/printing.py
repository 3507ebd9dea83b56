"""A fit in words, for `print` and for notebooks."""

import html
import textwrap

import numpy as np
import pandas as pd

from sttv_prob.phrases import moment, number, ranges
from sttv_prob.results import tables
from sttv_prob.results.record import Record


def _facts(record: Record) -> dict[str, str]:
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
            "roughness and ridge, chosen for each term"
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
        facts["Starts"] = (
            f"best of {len(starts)}; objectives differ by up to {np.ptp(starts['objective']):.2g}, "
            f"and curves by up to {starts['max_difference'].max():.2g} per SD"
        )
    return facts


def _terms(record: Record) -> pd.DataFrame:
    summary, regions = tables.summary(record), tables.zero_regions(record)
    se = record.theta.at(np.zeros(1))[1][:, 0]
    rows = []
    for (term, row), own_se in zip(summary.iterrows(), se / record.schema.scale, strict=True):
        zeros = ranges(
            regions.loc[regions["term"] == term, ["start", "end"]].to_numpy(),
            record.schema.tau - record.schema.origin,
        )
        rows.append(
            {
                "Cox estimate (se)": f"{number(row.cox_estimate)} ({number(row.cox_se)})",
                "average effect": number(row.average) + f" ({number(own_se)})" * (not row.varying),
                "alpha": number(row.alpha) if row.alpha else "-",
                "zero regions": zeros if row.varying else "constant term",
            }
        )
    return pd.DataFrame(rows, summary.index.rename(None))


def _title(record: Record) -> str:
    return record.estimator.title if record.model.varying.any() else "Cox model"


def as_text(record: Record) -> str:
    """The printed result."""
    lines = [_title(record), *(f"  {name:<10} {fact}" for name, fact in _facts(record).items())]
    lines += ["", _terms(record).to_string(col_space=8)]
    lines += ["\n" + textwrap.fill(f"Warning: {note}", 100) for note in record.notes]
    return "\n".join(lines)


def as_html(record: Record) -> str:
    """The result in a notebook."""
    facts = "".join(
        f"<li>{name}: {html.escape(fact)}</li>" for name, fact in _facts(record).items()
    )
    notes = "".join(f"<p><b>Warning:</b> {html.escape(note)}</p>" for note in record.notes)
    return f"<div><b>{_title(record)}</b><ul>{facts}</ul>{_terms(record).to_html()}{notes}</div>"
