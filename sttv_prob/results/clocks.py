"""A term's clock as users meet it: its unit, its default times, and its round numbers."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from sttv_prob.arrays import Floats, time_slack
from sttv_prob.curves.timescale import TimeScale
from sttv_prob.errors import InputError
from sttv_prob.phrases import moment_towards, roundest
from sttv_prob.results.naming import column_label
from sttv_prob.results.record import Cohort, Record

_UNITS = ("hours", "days", "weeks", "months", "years")
_MOST_PERIODS, _FEWEST_EVENTS = 6, 10


def read_times(times: Any, option: str = "times") -> Floats:
    """A user's times as a flat array. Timedeltas are read as days."""
    try:
        given = np.atleast_1d(np.asarray(times))
        if given.dtype.kind == "m" or any(isinstance(time, timedelta) for time in given.flat[:1]):
            given = given.astype("m8[us]") / np.timedelta64(1, "D")
        values = given.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"`{option}` must be numbers, in the unit of the fit: {error}") from None
    if values.ndim != 1 or not len(values):
        raise InputError(f"`{option}` must be one number or a flat, non-empty list of numbers.")
    return values


class TermClock(NamedTuple):
    """The study's clock, or the time since an onset."""

    scale: TimeScale
    cohort: Cohort  # the events and the numbers at risk, by their times on this clock
    name: str  # of the time column or, for a lag, of the onset
    unit: str | None
    is_lag: bool
    weight: float  # the mean sampling weight of an event, or 1

    @property
    def extent(self) -> float:
        """The length of its range."""
        return self.scale.end - self.scale.origin

    @property
    def label(self) -> str:
        """For an axis, or a column of times."""
        if self.is_lag:
            return f"{self.unit or 'time'} since {self.name}"
        named = self.unit is None or self.unit in self.name.lower()
        return self.name if named else f"{self.name} ({self.unit})"

    @property
    def after(self) -> str:
        """What follows a time in a sentence, to say where it counts from."""
        return f" after {self.name}" * self.is_lag

    def say(self, time: float, side: int = 0) -> str:
        """As "3.1 years", or else "time 3.1"; a bound is rounded up (1) or down (-1)."""
        text = moment_towards(time, self.extent, side)
        if self.name.lower() == "age" and not self.is_lag and self.unit in (None, "years"):
            return f"age {text}"
        if self.unit is None:
            return f"{'lag' if self.is_lag else 'time'} {text}"
        return f"{text} {self.unit[:-1] if text == '1' and self.unit in _UNITS else self.unit}"

    def share_of_events(self, times: Floats | float) -> Floats:
        """That has happened by each time."""
        cohort = self.cohort
        passed = np.append(0.0, np.cumsum(cohort.event_weights))
        slack = time_slack(times, self.extent)
        return passed[np.searchsorted(cohort.event_times, times + slack, "right")] / passed[-1]

    def _round_near(self, positions: Floats, reach: float) -> Floats:
        """A round time near each position on an axis that runs by the scale and by the events."""
        grid, events = self.scale.grid(2001), self.cohort.event_times
        by_scale = 0.75 if self.scale.logarithmic else 0.25  # the data asked for early times
        axis = by_scale * self.scale.position(grid) + (1 - by_scale) * self.share_of_events(grid)
        low, high = (np.interp(positions + side * reach, axis, grid) for side in (-1, 1))
        if np.all(events == np.round(events)) and self.extent > 2:
            low, high = np.ceil(low), np.maximum(np.floor(high), np.ceil(low))
        times = np.unique([roundest(*ends, self.unit) for ends in zip(low, high, strict=True)])
        return times[(times > self.scale.origin) & (times <= self.scale.end)]

    def round_times(self, count: int = 7) -> Floats:
        """At most ``count`` times for a table, closer where the effects change or events crowd."""
        return self._round_near((np.arange(count) + 0.5) / count, 0.4 / count)

    def round_cuts(self) -> Floats:
        """Cuts for periods. Twice the events allow one more period."""
        events = self.cohort.event_weights.sum() / self.weight
        count = int(np.clip(np.log2(events / _FEWEST_EVENTS), 2, _MOST_PERIODS))
        cuts, before = [], 0.0
        for cut in self._round_near(np.arange(1, count) / count, 0.4 / count):
            passed = events * float(self.share_of_events(cut))
            if min(passed - before, events - passed) >= _FEWEST_EVENTS:
                cuts.append(cut)
                before = passed
        return np.array(cuts, dtype=float)


def clock_of(record: Record, term: int | None = None) -> TermClock:
    """A term's own clock; without a term, the study's."""
    schema, number = record.schema, 0 if term is None else record.schema.encoding.clock[term]
    time = schema.roles.time
    named = time.lower() if time.lower() in _UNITS else None
    unit = schema.time_unit or ("days" if schema.in_days else named)
    name = column_label(schema, (time, *schema.encoding.onset_columns)[number])
    cohort = (record.cohort, *record.cohort.lags)[number]
    sampled = schema.sampled_events
    weight = record.cohort.event_weights.sum() / sampled if sampled else 1.0
    return TermClock(record.time_scale(term), cohort, name, unit, number > 0, weight)


def by_clock(record: Record, terms: list[int]) -> list[tuple[TermClock, list[int]]]:
    """These terms in groups that share a clock."""
    groups: dict[int, list[int]] = {}
    for term in terms:
        groups.setdefault(record.schema.encoding.clock[term], []).append(term)
    return [(clock_of(record, group[0]), group) for group in groups.values()]


def _read_cuts(cuts: Any) -> Floats:
    values = read_times(cuts, "cuts") if np.size(cuts) else np.zeros(0)
    if not np.all(np.diff(values) > 0):
        raise InputError(f"`cuts` must rise, with no repeats, but is {values.tolist()}.")
    return values


def _asked_cuts(record: Record, cuts: Any, varying: list[int]) -> list[tuple[list[int], Floats]]:
    """Each list of the user's cuts, after the clocks that it is for."""
    if not isinstance(cuts, Mapping):
        return [] if cuts is None else [(varying, _read_cuts(cuts))]
    encoding, found = record.schema.encoding, dict[int, Floats]()
    for name, given in cuts.items():
        clock, values = encoding.clock[encoding.find(name)[0]], _read_cuts(given)
        if not np.array_equal(found.setdefault(clock, values), values):
            raise InputError(f"Terms on one clock share their `cuts`, but {name!r} has others.")
    return [([clock], values) for clock, values in found.items()]


def period_edges(record: Record, cuts: Any = None) -> list[Floats]:
    """For each clock, the ends of its range with the user's ``cuts``, or round ones, between."""
    encoding, varying = record.schema.encoding, np.flatnonzero(record.model.varying).tolist()
    lags = (np.array([0.0, lag.risk_times[-1]]) for lag in record.cohort.lags)
    edges = [np.array([record.schema.origin, record.schema.tau]), *lags]
    inner = {encoding.clock[own[0]]: c.round_cuts() for c, own in by_clock(record, varying)}
    for clocks, values in _asked_cuts(record, cuts, list(inner) or [0]):
        inside = {k: (values > edges[k][0]) & (values < edges[k][-1]) for k in clocks}
        if len(outside := values[~np.any(list(inside.values()), axis=0)]):
            spans = " or ".join(f"{edges[k][0]:.10g} and {edges[k][-1]:.10g}" for k in clocks)
            raise InputError(
                f"`cuts` must lie strictly between {spans}, but holds {outside[:5].tolist()}. They "
                "are the interior points, so leave out the ends of follow-up and later times."
            )
        inner |= {k: values[kept] for k, kept in inside.items()}
    return [np.insert(ends, 1, inner.get(k, [])) for k, ends in enumerate(edges)]
