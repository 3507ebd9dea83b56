"""The report's account of one effect: what is shown, what is estimated and what is unknown."""

import base64
import io

import numpy as np
import pandas as pd

from sttv_prob.phrases import moment, ranges, ratios
from sttv_prob.results import figures, tables
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.record import Record
from sttv_prob.results.report import markup
from sttv_prob.results.report.markup import Markup, tag


def _picture(analysis: Analysis, term: str, level: float, simultaneous: bool) -> Markup:
    from matplotlib.figure import Figure

    from sttv_prob.plots.panels import add_legend

    figure = Figure((5.4, 3.7), layout="constrained")  # not pyplot's, so that nothing is shown
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    view = figures.plot_context(analysis.record, term)
    figures.effects_figure(
        analysis, view, level, simultaneous, hazard_ratio=True, with_probability=False,
        with_timing=analysis.knows_timing, ax=axes,
    )  # fmt: skip
    axes.set_title("")  # the page's heading can wrap, and has every script's letters
    if (legend := axes.get_legend()) is not None:
        legend.remove()
    add_legend(figure)
    figure.savefig(content := io.BytesIO(), format="svg", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(content.getvalue()).decode()
    return tag(
        "img", src=source, alt=f"The hazard ratio of {term} over time", width=540, height=370
    )


def _meaning(record: Record, term: str) -> str:
    encoding = record.schema.encoding
    at = encoding.terms.index(term)
    source, own = encoding.sources[at], set(encoding.reads[at])
    if len(own) > 1 and ":" in source:
        return "An interaction: how one variable's hazard ratio depends on the other."
    coded = {f"{source}[T.{level}]": level for level in encoding.factor_levels.get(source, [])}
    others = [level for name, level in coded.items() if name not in encoding.terms]
    sharing = [set(r) for r, s in zip(encoding.reads, encoding.sources, strict=True) if s != source]
    if term in coded and len(others) == 1:
        meaning = f"The hazard ratio of {coded[term]} against {others[0]}"
    elif len(encoding.variables[source]) > 1 or own in sharing:
        return "One of several terms of a variable, which have a meaning only together."
    else:
        meaning = f"The hazard ratio for one unit more of {term}"
    if partners := sorted(set().union(*(read for read in sharing if read & own)) - own):
        meaning += f", where the terms of {', '.join(partners)} are zero or at the reference level"
    return meaning + "."


def _round_times(record: Record) -> np.ndarray:
    from matplotlib.ticker import MaxNLocator

    origin, tau = record.schema.origin, record.schema.tau
    times = np.array(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(origin, tau))
    return times[(times > origin) & (times <= tau)]


def _cells(row: pd.Series) -> list[str]:
    if not row["supported"]:
        return ["unknown", "–"]
    logs = row[["estimate", "lower", "upper"]].to_numpy(dtype=float)
    ratio, lower, upper = ratios(*np.exp(logs.clip(-200, 200)))
    return [ratio, f"{lower} to {upper}"]


def _caveats(record: Record, term: str) -> dict[str, str]:
    extent, found = record.schema.tau - record.schema.origin, {}
    zeros, gaps = (
        t[t["term"] == term] for t in (tables.zero_regions(record), tables.unsupported(record))
    )
    if len(zeros):
        found["Estimated only"] = (
            f"The curve is estimated at a hazard ratio of exactly 1 over "
            f"{ranges(zeros[['start', 'end']].to_numpy(), extent)}. That does not show that there "
            "is no effect then: the interval gives what the data allow."
        )
    if len(gaps):
        spans = (f"{ranges([(g.start, g.end)], extent)} ({g.reason})" for g in gaps.itertuples())
        found["Unknown"] = f"The data do not support an estimate over {'; '.join(spans)}."
    return found


def effect(
    analysis: Analysis, term: str, sentence: str, level: float, simultaneous: bool
) -> Markup:
    """A term's timing in words, its figure, and its hazard ratio at a few times."""
    record = analysis.record
    schema = record.schema
    rows = tables.effects(analysis, _round_times(record), level, simultaneous)
    rows = rows[rows["term"] == term]
    if record.model.varying[schema.encoding.terms.index(term)]:
        extent = schema.tau - schema.origin
        cells = [[moment(row["time"], extent), *_cells(row)] for _, row in rows.iterrows()]
    else:
        cells = [["any", *_cells(rows.sort_values("supported").iloc[-1])]]
    head = ["Time", "Hazard ratio", figures.band_name(level, simultaneous)]
    picture = _picture(analysis, term, level, simultaneous)
    return tag(
        "article",
        tag("h3", term),
        markup.note(_meaning(record, term)),
        tag("p", sentence),
        tag("div", picture, markup.table(head, cells), class_="beside"),
        markup.facts(_caveats(record, term)),
    )
