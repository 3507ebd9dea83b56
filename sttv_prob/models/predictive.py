"""Draws before the data and after: what a prior implies, and replicates of Kaplan–Meier curves."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sttv_prob.arrays import Floats, Ints, sum_by, time_slack
from sttv_prob.data.study import Study
from sttv_prob.errors import InputError, check_count, check_level, unknown_name
from sttv_prob.models.draws import effect_of, summarise
from sttv_prob.models.prior import NORMALS, Prior, choose_prior
from sttv_prob.phrases import number
from sttv_prob.plots.context import TimeRange
from sttv_prob.results import tables
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.figures import plot_context
from sttv_prob.results.fit import Fit, analysis_of
from sttv_prob.results.record import Record
from sttv_prob.risk.traced import RiskShares

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PRIOR_DRAWS, _CURVES_SHOWN, _MOST_GROUPS = 4000, 25, 6


def prior_draws(record: Record, prior: Prior, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """gamma (draws, terms, size) and alpha. A term whose prior is flat has NaN."""
    model, curves = record.model, prior.curves
    gamma = np.full((_PRIOR_DRAWS, *model.parameter.shape), np.nan)
    alpha = np.tile(model.alpha, (_PRIOR_DRAWS, 1))
    for term in np.flatnonzero(model.varying).tolist():
        normals = curves.mean[term] + rng.standard_normal((1, _PRIOR_DRAWS, NORMALS))
        (root,), (alpha[:, term],) = curves.given(model.basis, np.array([term]), normals)
        gamma[:, term] = (root @ rng.standard_normal((_PRIOR_DRAWS, model.basis.size, 1)))[..., 0]
    for term, own in prior.constants.items():
        gamma[:, term] = rng.choice(own.draws, (_PRIOR_DRAWS, 1)) * record.schema.scale[term]
    return gamma, alpha


def plot_prior(
    fit: Fit,
    prior: Any = None,
    terms: str | list[str] | None = None,
    *,
    tuning: str | None = None,
    level: float = 0.95,
    hazard_ratio: bool = False,
    seed: int = 0,
    ax: Any = None,
    time_range: TimeRange = None,
    log_time: bool = False,
) -> "Figure":
    """Draw what a prior implies for the curves, before any data.

    Each panel has some curves from the prior within its band, over its probability of zero.

    Parameters
    ----------
    fit : Fit
        Gives the terms, their units and the knots.
    prior, tuning
        As for `sample`.
    terms, level, hazard_ratio, ax, time_range, log_time
        As for `Fit.plot`.
    seed : int
        For the curves.

    Examples
    --------
    >>> data = sttv.datasets.load_gbsg()
    >>> fit = sttv.fit(data, time="years", event="status", formula="hormon", method="adaptive")
    >>> figure = sttv.plot_prior(fit, {"hormon": sttv.CurvePrior(size=0.3)}, hazard_ratio=True)
    >>> figure.axes[0].get_title()
    'hormon'
    """
    from sttv_prob.plots.posterior import plot_prior as draw

    record, rng = analysis_of(fit).record, np.random.default_rng(check_count("seed", seed, 0))
    gamma, alpha = prior_draws(record, choose_prior(record, tuning, prior), rng)
    view, names = plot_context(record, terms, time_range, log_time), fit.terms
    times = {j: view.of(names[j]).grid(201) for j in tables.chosen_terms(record, terms)}
    table = summarise(record, gamma, alpha, times, check_level(level)).assign(supported=True)
    shown = gamma[:_CURVES_SHOWN], alpha[:_CURVES_SHOWN]
    curves = {names[term]: effect_of(record, *shown, term, at) for term, at in times.items()}
    return draw(view, table, curves, level, hazard_ratio, ax)


def for_kept_rows(option: str, values: Any, study: Study) -> Any:
    """Values for each row of the table that was given, without those of the rows left out."""
    count = len(study.time) if study.given is None else study.given
    if np.shape(values) != (count,):
        raise InputError(
            f"`{option}` must hold one value for each of the {count:,} rows of the table that was "
            f"given, in their order, but has the shape {np.shape(values)}."
        )
    return values if study.position is None else values[study.position]


def _groups(by: Any, study: Study, frame: pd.DataFrame) -> tuple[Ints, list[str]]:
    """Each row's group, and the groups' names. A measurement is cut into thirds."""
    if by is None:
        return np.zeros(len(frame), dtype=np.intp), ["all"]
    if isinstance(by, str):
        if by not in frame:
            problem = unknown_name("column of the fit called", by, frame.columns)
            raise InputError(f"{problem} For another, pass the column itself: by=data[{by!r}].")
        column = frame[by]
    elif isinstance(by, pd.Series) and by.index.is_unique and frame.index.isin(by.index).all():
        column = by.loc[frame.index]
    else:
        column = pd.Series(for_kept_rows("by", np.asarray(by), study))
    name = "group" if column.name is None else column.name
    known = column.notna().to_numpy()
    if column.nunique() <= _MOST_GROUPS:
        code, levels = pd.factorize(column, sort=True)
        names = [f"{name} = {level}" for level in levels]
    elif pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(dtype=float, na_value=np.nan)
        cuts = np.quantile(values[known], [1 / 3, 2 / 3], method="inverted_cdf")
        code = np.unique(np.where(known, np.searchsorted(cuts, values), 3), return_inverse=True)[1]
        parts = (values[code == k] for k in range(code[known].max() + 1))
        names = [f"{name} {number(part.min())} to {number(part.max())}" for part in parts]
    else:
        raise InputError(
            f"`by` has {column.nunique()} levels. Merge them into {_MOST_GROUPS} or fewer."
        )
    return np.where(known, code, len(names)), names + [f"{name} missing"] * (not known.all())


def _weight_at_risk(study: Study, times: Floats) -> Floats:
    """Over all strata, whether or not each has an event then."""
    first, stop = (np.searchsorted(times, ends, "right") for ends in (study.entry, study.time))
    entering, leaving = (np.bincount(at, study.weight, len(times) + 1) for at in (first, stop))
    return np.cumsum(entering - leaving)[:-1].round(9)


def replicate_survival(
    analysis: Analysis, gamma: Floats, alpha: Floats, by: Any, rng: np.random.Generator
) -> tuple[Floats, dict[str, Floats]]:
    """The event times; and by group, the weight at risk, Kaplan–Meier, and its replicates as rows.

    A replicate draws the events at each time among those who really were at risk then. So it needs
    no model of censoring or entry, and follows covariates and onsets that change.
    """
    (study, frame), record = analysis.training_rows(), analysis.record
    group, names = _groups(by, study, frame)
    with analysis.working("Replicating"):
        shares = RiskShares(study, False, record.model.basis, gamma, alpha)
        slot_time, at_risk, events, share = shares.by_group(group)
    times, place = np.unique(slot_time, return_inverse=True)
    # Given the curves, a vague gamma process makes the events expected in a risk set gamma too.
    unit = study.dispersion
    expected = share * unit * rng.gamma(events.sum(axis=1) / unit, size=share.shape[:2])[..., None]
    chance = np.minimum(expected / np.maximum(at_risk, 1e-300), 1.0)
    count = np.maximum(np.round(at_risk / unit), 1).astype(int)
    replicated = rng.binomial(count, chance) / count * at_risk
    found = {}
    for own, name in enumerate(names):
        failing = sum_by(place, np.vstack([events[:, own], replicated[..., own]]), len(times))
        present = _weight_at_risk(study.subset(group == own), times)
        survival = np.cumprod(np.maximum(1 - failing / np.maximum(present, 1e-300), 0.0), axis=1)
        found[name] = np.vstack([present, survival])
    return times, found


def check_table(times: Floats, curves: dict[str, Floats], at: Floats, level: float) -> pd.DataFrame:
    """`Posterior.predictive_check`, from `replicate_survival`."""
    parts, reached = [], np.searchsorted(times, at + time_slack(at, np.ptp(times)), "right")
    for name, rows in curves.items():
        survival = np.pad(rows[1:], [(0, 0), (1, 0)], constant_values=1.0)[:, reached]
        observed, replicated = survival[0], survival[1:]
        quantiles = np.quantile(replicated, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
        below = np.mean(1 + np.sign((observed - replicated).round(12)), axis=0) / 2
        bounds = dict(zip(("estimate", "lower", "upper"), quantiles, strict=True))
        parts.append({"group": name, "time": at, "observed": observed, **bounds, "p_lower": below})
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True)
