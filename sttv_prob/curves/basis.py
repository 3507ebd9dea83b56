"""The B-spline sieve on [origin, tau]."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline, PPoly

from sttv_prob.arrays import Floats, Ints, runs, time_slack

# The clock of the balanced knots runs this much by events, and the rest by time.
_EVENT_SHARE = 0.35


@dataclass(frozen=True, eq=False)
class Basis:
    """Clamped B-splines. ``breaks`` holds the times of the origin, the interior knots and tau.

    These are on the study's clock. A term on the time since an onset has a basis of the same size
    in ``lags``, and `of` gives any term's own.
    """

    breaks: Floats
    degree: int
    lags: tuple["Basis | None", ...] = ()  # by term; not in formats 1 and 2

    def of(self, term: int) -> "Basis":
        """The basis on a term's own clock."""
        return (self.lags[term] or Basis(self.breaks, self.degree)) if self.lags else self

    def on_lag(self, term: int) -> bool:
        """Whether a term's clock is the time since an onset."""
        return bool(self.lags) and self.lags[term] is not None

    @property
    def origin(self) -> float:
        """The first entry, where the time range starts. Before it, curves stay level."""
        return float(self.breaks[0])

    @property
    def tau(self) -> float:
        """The end of the time range."""
        return float(self.breaks[-1])

    @property
    def spans(self) -> int:
        """The paper's K."""
        return len(self.breaks) - 1

    @property
    def size(self) -> int:
        """The paper's q, the number of basis functions."""
        return self.spans + self.degree

    @cached_property
    def _knots(self) -> Floats:
        return np.pad(self._scaled(self.breaks), self.degree, mode="edge")

    def _scaled(self, times: Floats) -> Floats:
        return np.clip((times - self.origin) / (self.tau - self.origin), 0.0, 1.0)

    def __call__(self, times: Floats, derivative: int = 0) -> Floats:
        """B(t), shape (times, size). Derivatives are with respect to time scaled to [0, 1]."""
        spline = BSpline(self._knots, np.eye(self.size), self.degree)
        return spline(self._scaled(times), derivative)

    def local(self, times: Floats) -> tuple[Ints, Floats]:
        """The span of each time, and its non-zero basis values (times, degree + 1)."""
        scaled = self._scaled(times)
        design = BSpline.design_matrix(scaled, self._knots, self.degree, extrapolate=True)
        width = self.degree + 1
        return design.indices[::width].astype(np.intp), design.data.reshape(-1, width)

    def curves(self, gamma: Floats, times: Floats) -> Floats:
        """theta(t) for coefficients (terms, size), shape (terms, times), each on its clock."""
        if self.lags:
            terms = zip(range(len(self.lags)), gamma, strict=True)
            return np.vstack([self.of(term).curves(row[None], times) for term, row in terms])
        return BSpline(self._knots, gamma.T, self.degree)(self._scaled(times)).T

    def grid(self, per_span: int) -> Floats:
        """Times that cut every span into ``per_span`` equal parts."""
        position = np.linspace(0, self.spans, self.spans * per_span + 1)
        return np.interp(position, np.arange(self.spans + 1), self.breaks)

    def zero_regions(self, gamma: Floats, alpha: float) -> list[tuple[float, float]]:
        """Intervals on which ``|theta(t)| <= alpha``, from the exact crossings of ±alpha."""
        if alpha == 0:
            return []
        pieces = PPoly.from_spline((self._knots, gamma / alpha, self.degree))
        crossings = [pieces.solve(side, extrapolate=False) for side in (-1.0, 1.0)]
        edges = np.unique(np.concatenate([[0.0, 1.0], *crossings]))
        edges = edges[(edges >= 0) & (edges <= 1)]
        inside = np.abs(pieces((edges[:-1] + edges[1:]) / 2)) <= 1
        times = np.interp(edges, [0.0, 1.0], [self.origin, self.tau])
        return [(times[start], times[stop]) for start, stop in runs(inside)]


def bin_of(edges: Floats, times: Floats) -> Ints:
    """Each time's bin. One on an edge is in the later bin, whatever its rounding error."""
    return np.searchsorted(edges[1:-1], times + 10 * time_slack(times, np.ptp(edges)), "right")


def uniform_basis(tau: float, spans: int, degree: int, origin: float = 0.0) -> Basis:
    """The paper's basis: equal spans."""
    return Basis(np.linspace(origin, tau, spans + 1), degree)


def quantile_basis(
    tau: float, spans: int, degree: int, times: Floats, weights: Floats, origin: float
) -> Basis:
    """Knots at the quantiles of the sorted event ``times``. Tied knots count once."""
    # Linear interpolation between order statistics, as if each event stood `weight` times.
    counts = weights if np.all(weights == np.round(weights)) else weights / weights.min()
    cumulative = np.cumsum(counts)
    position = np.arange(1, spans) / spans * (cumulative[-1] - 1)
    below = np.floor(position)
    low, high = (
        times[np.minimum(np.searchsorted(cumulative, rank, side="right"), len(times) - 1)]
        for rank in (below, below + 1)
    )
    knots = low + (position - below) * (high - low)
    return Basis(np.unique(np.concatenate([[origin], knots, [tau]])), degree)


def event_rank(tau: float, times: Floats, weights: Floats, origin: float) -> tuple[Floats, Floats]:
    """The origin, the distinct event times and tau, with the share of the events before each."""
    distinct, index = np.unique(times, return_inverse=True)
    weight = np.bincount(index, weights)
    inside = (distinct > origin) & (distinct < tau)
    share = (np.cumsum(weight) - weight / 2)[inside] / weight.sum()
    return np.concatenate([[origin], distinct[inside], [tau]]), np.concatenate([[0], share, [1]])


def balanced_position(times: Floats, rank: Floats) -> Floats:
    """A scale from 0 to 1 over ``times`` that runs partly by the events' ``rank``."""
    return _EVENT_SHARE * rank + (1 - _EVENT_SHARE) * (times - times[0]) / (times[-1] - times[0])


def basis_even_in(position: Floats, times: Floats, spans: int, degree: int) -> Basis:
    """Knots that are evenly spaced on a scale, given the rising ``position`` of some times."""
    return Basis(np.interp(np.linspace(0, position[-1], spans + 1), position, times), degree)


def balanced_basis(
    tau: float, spans: int, degree: int, times: Floats, weights: Floats, origin: float
) -> Basis:
    """Knots between the uniform and the quantile ones: close where events are, and never absent."""
    moments, rank = event_rank(tau, times, weights, origin)
    return basis_even_in(balanced_position(moments, rank), moments, spans, degree)
