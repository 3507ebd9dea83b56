"""Where the draws are zero: `Posterior.zero_regions` and `Posterior.timing`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.arrays import Floats, runs
from sttv_prob.curves.basis import Basis
from sttv_prob.phrases import chance, moment
from sttv_prob.results.clocks import clock_of
from sttv_prob.results.record import Record
from sttv_prob.results.tables import term_index

_PER_SPAN = 24
_COLUMNS = {
    "term": object,
    "probability": float,
    **{f"{end}{part}": float for end in ("start", "end") for part in ("", "_lower", "_upper")},
    "description": object,
    "p_overlap": float,
}


class _Zeros:
    """Every zero region of every draw of one term: its `draw`, `start` and `end`."""

    def __init__(self, basis: Basis, gamma: Floats, alpha: Floats) -> None:
        self.grid = grid = basis.grid(_PER_SPAN)
        theta = basis.curves(gamma, grid)
        zero = (np.abs(theta) <= alpha[:, None]) & (alpha[:, None] > 0)
        self.share = zero.mean(axis=0)
        draw, after = np.nonzero(np.diff(zero, axis=1, prepend=False, append=False))
        # A boundary lies between two times of the grid, or else at an end of the range.
        left, right = np.maximum(after - 1, 0), np.minimum(after, len(grid) - 1)
        low, high = theta[draw, left], theta[draw, right]
        wall = np.copysign(alpha[draw], np.where(zero[draw, left], high, low))
        part = np.divide(wall - low, high - low, out=np.zeros(len(draw)), where=left < right)
        self.start, self.end = (grid[left] + part * (grid[right] - grid[left])).reshape(-1, 2).T
        self.draw, self.early, self.late = draw[::2], self.start <= grid[0], self.end >= grid[-1]

    def overlapping(self, start: float, end: float) -> np.ndarray:
        """The places of each draw's region that overlaps this one most, if any does."""
        overlap = np.minimum(self.end, end) - np.maximum(self.start, start)
        order = np.argsort(-overlap, kind="stable")[: np.count_nonzero(overlap > 0)]
        return order[np.unique(self.draw[order], return_index=True)[1]]


def _quantiles(values: Any, level: float) -> Floats:
    return np.quantile(values, [0.5, (1 - level) / 2, (1 + level) / 2])


def _regions_of(
    record: Record, term: int, gamma: Floats, alpha: Floats, level: float
) -> Iterator[tuple[Any, ...]]:
    basis, clock = record.model.basis_of(term), clock_of(record, term)
    zeros, fitted = (
        _Zeros(basis, gamma, alpha),
        basis.zero_regions(record.theta.gamma[term], record.model.alpha[term]),
    )
    likely = [(zeros.grid[a], zeros.grid[b - 1]) for a, b in runs(zeros.share > 0.5) if b > a + 1]
    others = [(a, b) for a, b in likely if all(min(b, d) <= max(a, c) for c, d in fitted)]
    for region in sorted(fitted + others):
        if not len(own := zeros.overlapping(*region)):
            yield 0.0, *np.repeat(region, 3), "no draw is zero here", 0.0
            continue
        start, end = _quantiles(zeros.start[own], level), _quantiles(zeros.end[own], level)
        ends, begins = (
            "{} ({} to {})".format(*(moment(t, clock.extent) for t in at)) + clock.after
            for at in (start, end)
        )
        early, late = bool(start[0] <= basis.origin), bool(end[0] >= basis.tau)
        text = {
            (True, True): "the effect is zero throughout",
            (True, False): f"the effect begins at {begins}",
            (False, True): f"the effect ends at {ends}",
            (False, False): f"the effect ends at {ends} and resumes at {begins}",
        }[early, late]
        # A draw has at most one region at each end of the range, which need not overlap most.
        counted = slice(None) if early or late else own
        as_said = (zeros.early[counted] == early) & (zeros.late[counted] == late)
        yield as_said.sum() / len(gamma), *start, *end, text, len(own) / len(gamma)


def zero_regions(record: Record, gamma: Floats, alpha: Floats, level: float) -> pd.DataFrame:
    """`Posterior.zero_regions`, from draws of gamma (draws, terms, size) and alpha."""
    rows = [
        (record.schema.encoding.terms[term], *row)
        for term in np.flatnonzero(alpha.any(axis=0)).tolist()
        for row in _regions_of(record, term, gamma[:, term], alpha[:, term], level)
    ]
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)


def _timing_of(
    record: Record, term: int, gamma: Floats, alpha: Floats, level: float
) -> tuple[Any, ...]:
    unknown, clock = (np.nan,) * 3, clock_of(record, term)
    if not record.model.varying[term]:
        return 0.0, 0.0, *unknown, "The effect is constant by assumption, so it has no end."
    if not alpha.any():
        return 0.0, 0.0, *unknown, "The model has no threshold, so the effect cannot end in it."
    zeros = _Zeros(record.model.basis_of(term), gamma, alpha)
    ends = zeros.start[zeros.late & ~zeros.early]
    p_zero, p_ends = np.sum(zeros.late & zeros.early) / len(gamma), len(ends) / len(gamma)
    end, lower, upper = _quantiles(ends, level) if len(ends) else unknown
    text = (
        f"The effect is zero throughout with probability {chance(p_zero)}, is present and then "
        f"ends with probability {chance(p_ends)}, and is still there at "
        f"{clock.say(clock.scale.end)}{clock.after} with probability {chance(1 - p_zero - p_ends)}."
    )
    if p_ends >= 0.05:
        text += (
            f" If it ends, it does so near {clock.say(end)}{clock.after} ({100 * level:g}% "
            f"credible interval {moment(lower, clock.extent)} to {moment(upper, clock.extent)})."
        )
    return p_zero, p_ends, end, lower, upper, text


def timing(record: Record, gamma: Floats, alpha: Floats, level: float) -> pd.DataFrame:
    """`Posterior.timing`, from the same draws."""
    rows = [_timing_of(record, j, gamma[:, j], alpha[:, j], level) for j in range(gamma.shape[1])]
    columns = ["p_zero_throughout", "p_ends", "end", "end_lower", "end_upper", "description"]
    return pd.DataFrame(rows, term_index(record), columns)
