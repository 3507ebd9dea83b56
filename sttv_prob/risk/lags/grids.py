"""The lags at which effects are evaluated, and the rounding that keeps large studies linear."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats, Ints
from sttv_prob.curves.basis import Basis
from sttv_prob.data.study import Study

# With so many cells a curve is as good as exact; with the fewer, to a hundredth of an SE.
_FINE_CELLS, _COARSE_CELLS = 2**18, 2**12
# Times are rounded to so many steps if they have over twice as many, and meet the onsets in more
# pairs than the square of that. The folds of a cross-validation need fewer.
_STEPS, _FOLD_STEPS = 2048, 256


class Grid(NamedTuple):
    """Cells of lag, and the lag that stands for each."""

    edges: Floats  # between the cells
    lags: Floats
    step: float = 0.0  # between the lags, if they are evenly spaced

    def cell(self, lags: Floats) -> Ints:
        """The cell of each lag."""
        if not self.step:
            return self.edges.searchsorted(lags, side="right")
        place = (lags - self.lags[0]) / self.step + 0.5
        return place.clip(0, len(self.edges), out=place).astype(np.intp)


def _common_step(times: Floats, onsets: Floats) -> float:
    """The step that distinct event times, and onsets, lie a whole number of apart; or else zero."""
    gaps = np.concatenate([np.diff(times), np.diff(onsets)])
    for step in (gaps.min(initial=1e300), 1.0):
        apart = np.append(times - times[0], onsets - onsets[:1]) / step
        if apart.max() < 1e7 and np.abs(apart - apart.round()).max() < 1e-7:
            return step
    return 0.0


def possible_lags(times: Floats, onsets: Floats) -> Floats | None:
    """Every lag between distinct event times and earlier onsets, unless they are too many."""
    step, longest = _common_step(times, onsets), times[-1] - onsets.min(initial=np.inf)
    if longest <= 0:
        return np.ones(1)
    if step and longest / step < min(2 * _FINE_CELLS, len(times) * len(onsets)):
        return longest - step * np.arange(max(np.ceil(longest / step - 1e-7), 1))[::-1]
    if len(times) * len(onsets) > 4 * _FINE_CELLS:
        return None
    lags = np.unique(times[:, None] - onsets)
    return lags[lags > 0]


def lag_grid(basis: Basis, possible: Floats | None, fine: bool) -> Grid:
    """A cell for each ``possible`` lag, if those are few enough; or else cells within the spans."""
    cells = _FINE_CELLS if fine else _COARSE_CELLS
    if basis.degree == 0:
        cells = basis.spans
    elif possible is not None and len(possible) <= 2 * cells:
        gaps = np.diff(possible)
        even = len(gaps) and np.ptp(gaps) < 1e-8 * gaps[0]
        return Grid(possible[1:] - gaps / 2, possible, gaps.mean() if even else 0.0)
    edges = basis.grid(-(-cells // basis.spans))
    return Grid(edges[1:-1], (edges[:-1] + edges[1:]) / 2)


def rounding(
    times: Floats, onsets: Floats, extent: float, engine: str, for_fold: bool
) -> tuple[float, float]:
    """The step to round a study's times to, or zero; and the step that they already have."""
    unit, steps = _common_step(times, onsets), _FOLD_STEPS if for_fold else _STEPS
    few = len(times) * len(onsets) <= steps**2 * (engine == "auto")
    if engine == "exact" or few or extent <= 2 * steps * unit:
        return 0.0, unit
    return (unit * np.ceil(extent / steps / unit) if unit else extent / steps), unit


def rounded(study: Study, end: float, step: float, unit: float) -> Study:
    """The study as if it were seen once a ``step``, counted back from its ``end``.

    Each row's lag at exit moves to the middle of its step, and the onset with it. So the events and
    the person-time of every step of lag stay as they were, the first included.
    """

    before_end = np.floor((end - study.time) / step + 1e-9)
    entry = np.maximum(np.floor((end - study.entry) / step + 1e-9), before_end + study.event)
    lag = np.ceil((study.time - study.onset) / step - 1e-9)
    onset = np.where(lag > 0, end - step * (before_end + lag - 0.5) - unit / 2, np.inf)
    return replace(study, entry=end - step * entry, time=end - step * before_end, onset=onset)
