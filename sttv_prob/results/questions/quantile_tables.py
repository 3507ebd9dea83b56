"""The table of `Marginal.quantiles`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sttv_prob.answers.averages import Averages
from sttv_prob.answers.intervals import Window
from sttv_prob.answers.people import Population, is_after
from sttv_prob.answers.quantiles import difference, from_draws, time_reaching, woodruff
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
    count = int(
        np.clip(_WORK // population.patterns // (1 if causes[0].draws is None else 10), 200, 1000)
    )
    return events, events[np.unique(np.linspace(0, len(events) - 1, count).round().astype(int))]


def _by_delta_method(
    sources: Sources, question: Averages, risks: Floats, times: tuple[Floats, Floats],
    probability: float, level: float,
) -> list[list[float]]:  # fmt: skip
    """``question`` asks each scenario for its risk at its quantile."""
    se, count = with_intervals(sources, question, level)[1].ravel(), len(risks)
    each = np.array(
        [woodruff(*own, *times, probability, level) for own in zip(risks, se, strict=False)]
    )
    found = [[*own, np.nan] for own in each]
    for k, apart in enumerate(se[count : 2 * count - 1], start=1):
        covariance = (se[k] ** 2 + se[0] ** 2 - apart**2) / 2
        correlation = np.clip(covariance / max(se[k] * se[0], 1e-300), -1, 1)
        found.append(difference(each[k], each[0], correlation, level))
    return found


def quantile_rows(
    causes: Sequence[Cause], sources: Sources, curves: Averages, risks: Floats, events: Floats,
    probability: float, level: float,
) -> pd.DataFrame:  # fmt: skip
    """For one measure, whose ``risks`` (draws, scenarios, times) answer the question ``curves``."""
    grid, count = curves.window.times, risks.shape[1]
    drawn = np.apply_along_axis(time_reaching, 2, risks, grid, events, probability).T
    reached = np.median(drawn, axis=1)
    window = curves.window._replace(times=np.minimum(reached, grid[-1]))
    if causes[0].draws is None:
        question = curves._replace(window=window, own_times=True)
        found = _by_delta_method(sources, question, risks[0], (grid, events), probability, level)
    else:
        pairs = [*((own, None) for own in drawn), *((own, drawn[0]) for own in drawn[1:])]
        found = [from_draws(*pair, grid[-1], level) for pair in pairs]
    flags = support.for_population(causes, curves.population, curves.measures, window, np.ones(1))
    flags = flags[:, 0].diagonal() & np.isfinite(reached)
    table = pd.DataFrame(found, columns=[*ESTIMATES, "p_value"])
    table.insert(0, "level", [*range(count), *range(1, count)])
    table.insert(1, "probability", probability)
    table.insert(2, "measure", ["quantile"] * count + ["difference"] * (count - 1))
    table.insert(7, "supported", np.append(flags, flags[1:] & flags[0]))
    return table.assign(
        note=np.where(table["estimate"].isna(), f"not reached by {grid[-1]:.4g}", "")
    )
