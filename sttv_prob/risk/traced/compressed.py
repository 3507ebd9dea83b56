"""A log partial likelihood whose cost does not grow with the study, for NUTS.

Event times are pooled into narrow bins, and each bin's likelihood is expanded to second order in
beta about the estimate. The threshold stays exact. A parabola falls too fast in the tails and has
no skew, so each group of bins is scaled by how a sample of one of its risk sets departs from its
own parabola.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from sttv_prob.arrays import Floats, Ints, pair_index, sum_by
from sttv_prob.risk.protocol import Point
from sttv_prob.risk.rows.objective import RowObjective
from sttv_prob.risk.rows.sets import RiskSets

# Keeps the ratio smooth where both its parts vanish.
_FLOOR = 1e-4


class Resolution(NamedTuple):
    """How finely to compress."""

    bins: int
    groups: int
    rows: int  # sampled from each group's risk set


class CompressedLikelihood(NamedTuple):
    """Called with beta (terms, bins), it approximates equation 1."""

    design: Any  # (size, bins)
    value: Any
    beta: Any  # (terms, bins): the point of expansion
    score: Any  # (terms, bins)
    information: Any  # (terms, terms, bins)
    group: Any  # (bins,)
    node: Any  # (groups,): the bin whose risk set stands for the group
    covariates: Any  # (terms, groups, rows), centred
    log_share: Any  # (groups, rows): of the risk at the point of expansion
    covariance: Any  # (terms, terms, groups)

    def __call__(self, beta: Any, xp: Any = jnp) -> Any:
        change = beta - self.beta
        parabola = xp.sum(change[:, None] * self.information * change, axis=(0, 1)) / 2
        step = change[:, self.node]
        # XLA fuses this loop over terms into one pass, five times faster than a sum over an axis.
        exponent = sum(s[:, None] * z for s, z in zip(step, self.covariates, strict=True))
        true = xp.log(xp.sum(xp.exp(xp.minimum(exponent + self.log_share, 600.0)), axis=1))
        own = xp.sum(step[:, None] * self.covariance * step, axis=(0, 1)) / 2
        ratio = (true + _FLOOR) / (own + _FLOOR)
        return self.value + xp.sum(self.score * change) - parabola @ ratio[self.group]


def _cut(mass: Floats, parts: int) -> Ints:
    """Number at most ``parts`` runs of about equal mass. A heavy item stands alone."""
    if len(mass) <= parts:
        return np.arange(len(mass))
    share = _capped_shares(mass, parts)
    return np.unique(
        np.minimum(np.cumsum(share) - share / 2, parts - 1).astype(int), return_inverse=True
    )[1]


def _capped_shares(mass: Floats, total: int) -> Floats:
    """Shares in proportion to ``mass``, none above 1, that add up to ``total`` < len(mass)."""
    descending = np.sort(mass)[::-1]
    rest = np.cumsum(descending[::-1])[::-1][:total]
    rate = (total - np.arange(total)) / rest
    return np.minimum(mass * rate[np.argmax(rate * descending[:total] <= 1)], 1.0)


def _sample_risk_set(sets: RiskSets, slot: int, beta: Floats, size: int) -> tuple[Floats, Floats]:
    """At most ``size`` centred rows (terms, rows) of a risk set, and the log share of each."""
    rows = sets.rows_in(slot, slot + 1)
    covariates = sets.covariates[:, rows]
    log_risk = beta @ covariates + np.log(sets.weight[rows])
    log_risk -= np.logaddexp.reduce(log_risk)
    if len(log_risk) > size:
        risk = np.exp(log_risk)
        spread = np.sum((covariates - (covariates @ risk)[:, None]) ** 2, axis=0)
        # Outlying rows decide the tails, so they are kept more often and weighted down.
        mass = risk * (1 + spread / (risk @ spread + 1e-300)) + 0.2 * spread / (
            spread.sum() + 1e-300
        )
        order = np.lexsort(
            np.vstack([covariates, np.sign(covariates - (covariates @ risk)[:, None])])
        )
        chance = _capped_shares(mass[order] + 1e-300, size)
        picked = np.minimum(
            np.searchsorted(np.cumsum(chance), np.arange(size) + 0.5), len(order) - 1
        )
        covariates = covariates[:, order[picked]]
        log_risk = log_risk[order[picked]] - np.log(chance[picked])
        log_risk -= np.logaddexp.reduce(log_risk)
    return covariates - (covariates @ np.exp(log_risk))[:, None], log_risk


def _padded(array: np.ndarray, length: int, axis: int = -1, value: float = 0) -> np.ndarray:
    widths = [(0, 0)] * array.ndim
    widths[axis] = (0, length - array.shape[axis])
    return np.pad(array, widths, constant_values=value)


def _information(objective: RowObjective, point: Point, place: Ints) -> Floats:
    """About beta (terms, terms, bins), given each slot's bin."""
    information, opens = point.sums.information, np.flatnonzero(np.diff(place, prepend=-1))
    if information.share is None:
        packed = np.add.reduceat(information.packed, opens, axis=1)
    else:
        edges = np.append(opens, len(place))
        packed = objective.engine.information_in(point.sums.beta, edges).packed
    return packed[pair_index(information.terms)]


def compress(
    objective: RowObjective, point: Point, variance: Floats, resolution: Resolution
) -> CompressedLikelihood:
    """The likelihood about a point.

    ``variance`` (slots,) is the posterior's, summed over terms. Where it is large, beta moves far
    and fast, and bins and groups are made small.
    """
    engine, model, expansion = objective.engine, objective.model, point.sums
    times, weight, terms = engine.times, engine.event_weight, len(model.alpha)
    distinct, moment = np.unique(times, return_inverse=True)
    events, leverage = sum_by(moment, np.array([weight, weight * variance]), len(distinct))
    spans = np.interp(distinct, model.basis.breaks, np.arange(model.basis.spans + 1))
    travel = np.diff(spans, prepend=spans[0]) / model.basis.spans
    mass = np.cbrt(leverage / leverage.sum() * travel**2)
    place = _cut(mass / (mass.sum() or 1.0) + 0.3 * events / events.sum(), resolution.bins)[moment]
    bins = place[-1] + 1
    events, moments, leverage = sum_by(
        place, weight * np.array([np.ones(len(times)), times, variance]), bins
    )
    centres = moments / events
    theta = model.basis.curves(model.gamma(point.free), centres)

    group = _cut(np.sqrt(leverage * np.sqrt(leverage / events)) + 1e-300, resolution.groups)
    opens = np.searchsorted(group[place], np.arange(group[-1] + 2))
    middle = (opens[:-1] + opens[1:]) // 2
    slots = np.arange(len(times))[engine.by_time][middle]
    samples = [
        _sample_risk_set(engine.sets, slot, beta, resolution.rows)
        for slot, beta in zip(slots, expansion.beta[:, middle].T, strict=True)
    ]
    # Padding to few shapes lets similar studies share one compiled sampler.
    samples += [(np.zeros((terms, 1)), np.zeros(1))] * (resolution.groups - len(samples))
    covariates = np.stack([_padded(rows, resolution.rows) for rows, _ in samples], axis=1)
    log_share = np.array([_padded(share, resolution.rows, value=-np.inf) for _, share in samples])
    length = -(-bins // 64) * 64
    return CompressedLikelihood(
        model.basis(_padded(centres, length)).T,
        np.float64(expansion.value),
        _padded(model.smooth(theta).value, length),
        _padded(sum_by(place, expansion.score, bins), length),
        _padded(_information(objective, point, place), length),
        _padded(group, length),
        _padded(place[middle], resolution.groups),
        covariates,
        log_share,
        np.einsum("jgr,kgr,gr->jkg", covariates, covariates, np.exp(log_share)),
    )
