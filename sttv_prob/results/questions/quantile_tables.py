"""The table of `Marginal.quantiles`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.answers.averages import Averages
from sttv_prob.answers.intervals import Window
from sttv_prob.answers.people import Population, is_after
from sttv_prob.answers.quantiles import difference, time_reaching, woodruff
from sttv_prob.answers.risks import Sources, with_intervals
from sttv_prob.arrays import Floats
from sttv_prob.results.questions import support
from sttv_prob.results.questions.causes import Cause
from sttv_prob.results.questions.risk_tables import ESTIMATES

_WORK = 4_000_000  # covariate patterns × times at which a curve is worked out


def event_grid(
    causes: Sequence[Cause], population: Population, window: Window
) -> tuple[Floats, Floats]:
    """The event times that a curve steps at, and those of them at which to work it out."""
    events = np.unique(np.concatenate([cause.record.cohort.event_times for cause in causes]))
    events = events[events <= window.tau]
    if window.given is not None:
        events = events[is_after(events, np.array(window.given))]
    events = events if len(events) else np.array([window.tau])
    count = int(np.clip(_WORK // population.patterns, 200, 2000))
    return events, events[np.unique(np.linspace(0, len(events) - 1, count).round().astype(int))]


def _rows(
    found: Floats, risk_se: Floats, flags: np.ndarray, end: float, level: float
) -> Iterator[tuple[Any, ...]]:
    notes = [f"not reached by {end:.4g}" if np.isnan(own[0]) else "" for own in found]
    for k, own in enumerate(found):
        yield k, "quantile", *own, flags[k], np.nan, notes[k]
    for k, apart in enumerate(risk_se[len(found) : 2 * len(found) - 1], start=1):
        covariance = (risk_se[k] ** 2 + risk_se[0] ** 2 - apart**2) / 2
        correlation = np.clip(covariance / max(risk_se[k] * risk_se[0], 1e-300), -1, 1)
        *own, p_value = difference(found[k], found[0], correlation, level)
        yield k, "difference", *own, flags[k] & flags[0], p_value, notes[k] or notes[0]


def quantile_rows(
    causes: Sequence[Cause], sources: Sources, curves: Averages, risks: Floats, events: Floats,
    probability: float, level: float,
) -> pd.DataFrame:  # fmt: skip
    """For one measure, whose ``risks`` (scenarios, times) answer the question ``curves``."""
    grid = curves.window.times
    reached = np.array([time_reaching(risk, grid, events, probability) for risk in risks])
    window = curves.window._replace(times=np.minimum(reached, grid[-1]))
    se = with_intervals(sources, curves._replace(window=window, own_times=True), level)[1]
    flags = support.for_population(
        causes, curves.population, curves.measures, window, se[: len(risks)]
    )
    found = [
        woodruff(risk, own, grid, events, probability, level)
        for risk, own in zip(risks, se.ravel(), strict=False)
    ]
    rows = _rows(
        np.array(found), se.ravel(), flags[:, 0].diagonal() & np.isfinite(reached), grid[-1], level
    )
    table = pd.DataFrame(
        rows, columns=["level", "measure", *ESTIMATES, "supported", "p_value", "note"]
    )
    table.insert(1, "probability", probability)
    return table
