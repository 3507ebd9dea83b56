"""The report's survival by group: the model's curves over Kaplan and Meier's."""

from collections.abc import Callable
from typing import Any

from sttv_prob.errors import InputError
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.naming import column_label, level_label, two_values
from sttv_prob.results.questions.marginal import Marginal
from sttv_prob.results.record import Record
from sttv_prob.results.report.markup import Markup, note, section, tag
from sttv_prob.results.report.pictures import new_axes, picture

_MOST_FIGURES, _MOST_LEVELS = 4, 6
_TITLE = "Survival by group"


def _groups(record: Record) -> dict[str, int]:
    """The columns with few levels, and how many. Those with a varying effect come first."""
    encoding, found = record.schema.encoding, dict[str, int]()
    terms = [term for term, clock in enumerate(encoding.clock) if not clock]
    for term in sorted(terms, key=lambda at: not record.model.varying[at]):
        for column in encoding.reads[term]:
            source = encoding.sources[term]
            own = source in (column, f"`{column}`")
            coded = source.startswith((f"C({column}", f"factor({column}", f"relevel({column}"))
            levels = (
                encoding.levels[column]
                or (coded and encoding.factor_levels.get(source))
                or (own and two_values(record.schema, term))
            )
            if levels and len(levels) <= _MOST_LEVELS:
                found.setdefault(column, len(levels))
    return found


def _figure(record: Record, marginal: Marginal, levels: int) -> Markup:
    axes, label = new_axes(6.4, 3.8 + 0.2 * levels), column_label(record.schema, str(marginal.by))
    marginal.plot(ax=axes, time_range=(None, None))
    axes.set_ylabel("share free of the event")
    if (legend := axes.get_legend()) is not None:
        legend.set_title("")
        for text in [
            *legend.get_texts()[:levels],
            *(t for t in axes.texts if t.get_horizontalalignment() == "right"),
        ]:
            text.set_text(level_label(record.schema, str(marginal.by), text.get_text()))
    return tag("article", tag("h3", label), picture(axes, f"Survival by {label}"), class_="alone")


def by_group(
    analysis: Analysis, marginal: Callable[..., Marginal], level: float, data: Any
) -> list[Markup]:
    """The section, if the model has groups. ``marginal`` is the fit's method."""
    record = analysis.record
    if not (groups := _groups(record)):
        return []
    if analysis.rows is None and data is None:
        advice = (
            "A loaded fit holds no subjects. To draw this, give the report its data as `data=`."
        )
        return [section(_TITLE, note(advice))]
    parts = []
    for column, levels in list(groups.items())[:_MOST_FIGURES]:
        try:
            parts.append(_figure(record, marginal(column, record.schema.tau, level, data), levels))
        except InputError as error:
            parts.append(note(f"Not drawn for {column_label(record.schema, column)}: {error}"))
    if left := [column_label(record.schema, name) for name in list(groups)[_MOST_FIGURES:]]:
        parts.append(note(f"Not drawn, for brevity: {', '.join(left)}."))
    meaning = (
        "Thick lines are the model's, had everybody been in each group. Thin ones are the "
        "Kaplan–Meier curves of those who were. These are not adjusted, so the two part where the "
        "groups differ in other ways, as well as where the model does not fit."
    )
    return [section(_TITLE, note(meaning), *parts)]
