"""What the print and the report both lead with: one hazard ratio for each term and time."""

import numpy as np
import pandas as pd

from sttv_prob.frequentist.inference.support import CANNOT_FOLLOW
from sttv_prob.phrases import moment, sized
from sttv_prob.results import tables
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.clocks import clock_of
from sttv_prob.results.naming import name_of
from sttv_prob.results.sentences import Asked, cox_ratio

COX = "ordinary Cox"
_SUBSTANCE = np.log(1.1)  # level against level, or per SD


def _ratios(
    analysis: Analysis, term: int, level: float, simultaneous: bool, curves: str
) -> pd.DataFrame:
    record = analysis.record
    times, name = clock_of(record, term).round_times(), record.schema.encoding.terms[term]
    return tables.effects(analysis, times, level, simultaneous, [name], True, curves=curves)


def sizes(
    analysis: Analysis, term: int, asked: Asked, simultaneous: bool = False
) -> dict[str, tuple[str, str]]:
    """A varying term's size and its interval at round times, and then the ordinary Cox model's."""
    record, efficacy = analysis.record, bool(asked.efficacy)
    extent = clock_of(record, term).extent
    found = {
        moment(row.time, extent): sized(row.estimate, row.lower, row.upper, efficacy)
        if row.supported
        else ("unknown", "")
        for row in _ratios(analysis, term, asked.level, simultaneous, "smooth").itertuples()
    }
    return found | {COX: sized(*cox_ratio(record, term, asked.level), efficacy)}


def _departure(analysis: Analysis, term: int, level: float) -> str:
    """The tabulated time at which a fitted curve is furthest outside the smooth interval."""
    smooth, fitted = (_ratios(analysis, term, level, False, c) for c in ("smooth", "fitted"))
    ratio = fitted["estimate"].clip(1e-300)
    beyond = np.maximum(ratio / smooth["upper"], smooth["lower"] / ratio)
    thin = [gap for gap in analysis.record.gaps if gap.reason != CANNOT_FOLLOW]
    informed = tables.supported(analysis.record, fitted["time"].to_numpy(), thin)[term]
    name = name_of(analysis.record.schema, term)
    step = analysis.record.schema.scale[term] if name.per else 1.0
    matters = step * abs(np.log(ratio) - smooth["theta"]) > _SUBSTANCE
    beyond = beyond[smooth["supported"] & informed & matters & (beyond > 1)]
    if beyond.empty:
        return ""
    at, clock = beyond.idxmax(), clock_of(analysis.record, term)
    side = "weaker" if abs(np.log(ratio[at])) < abs(smooth["theta"][at]) else "stronger"
    return f"{name.title} ({side} at {clock.say(fitted['time'][at])}{clock.after})"


def disagreement(analysis: Analysis, level: float) -> str:
    """A remark, if the method's own curves differ in substance from those that are quoted."""
    record = analysis.record
    varying = np.flatnonzero(record.model.varying).tolist()
    remarks = []
    if found := "; ".join(filter(None, (_departure(analysis, term, level) for term in varying))):
        remarks.append(f"That curve lies outside these intervals for {found}.")
    if record.averaged is None and any(gap.term in varying for gap in record.gaps):
        remarks.append("The warning about support is about that curve.")
    if not remarks:
        return ""
    habit = ", which sets weak effects to none" * record.model.thresholded
    return (
        "These sizes come from smooth curves, and are the ones to report. The method "
        f'"{record.settings.method}" also fits a curve of its own{habit}. {" ".join(remarks)}'
    )
