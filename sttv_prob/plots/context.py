"""What a figure shows of a study besides its curves. This module does not load Matplotlib."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sttv_prob.arrays import Floats
from sttv_prob.errors import InputError

TimeRange = tuple[float | None, float | None] | None
_LOG_DECADES = 3  # the most that a logarithmic axis spans unasked


class PlotContext(NamedTuple):
    """In the user's units, and on one clock."""

    time_label: str
    study_range: tuple[float, float]  # the first entry and tau
    cox_estimate: pd.Series  # indexed by the terms to draw
    zero_regions: pd.DataFrame  # term, start, end
    unsupported: pd.DataFrame  # term, start, end
    event_times: Floats
    event_weights: Floats
    time_range: tuple[float, float]  # of the axis
    log_time: bool = False
    offset: float | None = None  # the axis is even in log(1 + (time - origin) / offset)
    unit: str | None = None
    lags: Mapping[str, "PlotContext"] | None = None  # of the terms on other clocks

    def of(self, term: str) -> "PlotContext":
        """The context on a term's own clock."""
        return (self.lags or {}).get(term, self)

    def viewed(self, time_range: TimeRange, log_time: bool) -> "PlotContext":
        """The same under a user's time axis, which is not stretched. None is the study's end."""
        first, last = self.study_range
        start, stop = _read_range(time_range)
        stop = last if stop is None else stop
        if start is None or (log_time and start == 0):
            start = first
            if log_time and first == 0:
                early = self.event_times[(self.event_times > 0) & (self.event_times < stop)]
                start = max(early[0] if len(early) else 0.0, stop / 10**_LOG_DECADES)
        if not max(start, first) < min(stop, last):
            raise InputError(
                f"`time_range` must rise, and overlap the fit's range of {first:g} to {last:g}, "
                f"but is {time_range!r}."
            )
        offset = self.offset if time_range is None and not log_time else None
        return self._replace(time_range=(start, stop), log_time=bool(log_time), offset=offset)

    def stretch(self, times: Floats) -> Floats:
        """Where times lie on an axis with an `offset`. Those before the origin mirror the later."""
        elapsed = np.asarray(times) - self.study_range[0]
        return np.sign(elapsed) * np.log1p(np.abs(elapsed) / (self.offset or 1.0))

    def unstretch(self, places: Floats) -> Floats:
        """The inverse of `stretch`."""
        elapsed = np.sign(places) * np.expm1(np.minimum(np.abs(places), 600))
        return self.study_range[0] + (self.offset or 1.0) * elapsed

    def grid(self, count: int = 401) -> Floats:
        """Times to draw curves at: evenly spaced on the axis, where the study has any."""
        ends = np.clip(self.time_range, *self.study_range)
        if self.offset is not None:
            low, high = self.stretch(ends)
            return self.unstretch(np.linspace(low, high, count)).clip(*ends)
        return (np.geomspace if self.log_time else np.linspace)(ends[0], ends[1], count)

    def step_grid(self, count: int = 401) -> Floats:
        """Times to draw step functions at: every event time in view, unless they are many."""
        grid = self.grid(count)
        events = np.unique(self.event_times)
        events = events[(events > grid[0]) & (events < grid[-1])]
        return np.union1d(grid[[0, -1]], events) if len(events) <= count else grid


def _read_range(time_range: Any) -> tuple[float | None, float | None]:
    ends = (None, None) if time_range is None else time_range
    if not (
        isinstance(ends, tuple | list | np.ndarray)
        and len(ends) == 2
        and all(end is None or (isinstance(end, Real) and 0 <= float(end) < np.inf) for end in ends)
    ):
        raise InputError(
            f"`time_range` must be a start and an end, such as (0, 5) or (None, 5), that are "
            f"finite and not negative, not {time_range!r}."
        )
    start, stop = (None if end is None else float(end) for end in ends)
    return start, stop
