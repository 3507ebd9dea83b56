"""The time by which a marginal risk reaches a probability, and differences in such times."""

import numpy as np
from scipy.special import ndtr, ndtri

from sttv_prob.answers.sources import tail_probability
from sttv_prob.arrays import Floats


def time_reaching(risk: Floats, grid: Floats, event_times: Floats, probability: float) -> float:
    """The first event time at which a ``risk``, known on a ``grid`` of them, gets there; or inf."""
    if not len(risk) or risk.max() < probability:
        return np.inf
    at = int(np.argmax(risk >= probability))
    if at == 0:
        return float(grid[0])
    low, high = np.searchsorted(event_times, grid[at - 1 : at + 1])
    share = (probability - risk[at - 1]) / (risk[at] - risk[at - 1])
    return float(event_times[min(low + int(np.ceil(share * (high - low))), high)])


def woodruff(
    risk: Floats, se: float, grid: Floats, event_times: Floats, probability: float, level: float
) -> tuple[float, float, float, float]:
    """A quantile with its `se`, `lower` and `upper`, from the ``se`` of the risk at that time.

    Woodruff's limits are the times at which the risk passes its own limits, so need no density.
    """
    z = ndtri((1 + level) / 2)
    lower, estimate, upper = (
        time_reaching(risk, grid, event_times, probability + side * z * se) for side in (-1, 0, 1)
    )
    if np.isinf(estimate):
        return np.nan, np.nan, min(lower, grid[-1]), np.inf
    reach = (upper - lower) / 2 if np.isfinite(upper) else estimate - lower
    return estimate, reach / z, lower, upper


def difference(one: Floats, other: Floats, correlation: float, level: float) -> list[float]:
    """The first result of `woodruff` less the second, and then its p-value.

    Each limit joins the two reaches that point its way (Zou and Donner's method), and so is as
    lopsided as they are.
    """
    if np.isnan(one[0]) or np.isnan(other[0]):
        return [np.nan] * 5

    def joined(a: float, b: float) -> float:
        if np.isinf(a) or np.isinf(b):
            return np.inf
        return max(a * a + b * b - 2 * correlation * a * b, 0.0) ** 0.5

    estimate = one[0] - other[0]
    below = joined(one[0] - one[2], other[3] - other[0])
    above = joined(one[3] - one[0], other[0] - other[2])
    z = ndtri((1 + level) / 2) * abs(estimate) / max(below if estimate > 0 else above, 1e-300)
    return [estimate, joined(one[1], other[1]), estimate - below, estimate + above, 2 * ndtr(-z)]


def from_draws(times: Floats, reference: Floats | None, end: float, level: float) -> list[float]:
    """As `difference`, for draws of a quantile less any of the ``reference``.

    A draw that has not reached it by ``end`` is infinite. If neither of a pair has, their
    difference could be anything, and counts against each limit. `se` is read off the limits.
    """
    tail, unknown = (1 - level) / 2, np.zeros(len(times), dtype=bool)
    reached = all(np.isfinite(np.median(own)) for own in (times, reference) if own is not None)
    if reference is not None:
        unknown = np.isinf(times) & np.isinf(reference)
        times = np.where(unknown, 0.0, times) - np.where(unknown, 0.0, reference)
    lower, estimate, upper = (
        np.quantile(np.where(unknown, worst, times), share, method="inverted_cdf")
        for worst, share in ((-np.inf, tail), (0.0, 0.5), (np.inf, 1 - tail))
    )
    if not reached:
        return (
            [np.nan, np.nan, min(lower, end), np.inf, np.nan] if reference is None else [np.nan] * 5
        )
    reaches = [own for own in (estimate - lower, upper - estimate) if np.isfinite(own)] or [np.inf]
    p_value = np.nan if reference is None else float(tail_probability(times, axis=0))
    return [estimate, float(np.mean(reaches)) / ndtri(1 - tail), lower, upper, p_value]
