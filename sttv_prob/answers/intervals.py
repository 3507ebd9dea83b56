"""Hazard steps gathered into intervals of time, so that no answer costs subjects × event times.

While there are few event times each is its own interval, and answers are exact. Otherwise an
interval has its steps' total, and their mean time and effects; the error is of second order in its
width.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats, Ints, time_slack

_FEWEST_BEFORE = 8  # intervals before a time that is asked about, however early it is


class Steps(NamedTuple):
    """One cause's hazard: z has the step exp(log_step + z·beta). Slots are by stratum and time."""

    stratum: Ints
    time: Floats
    log_step: Floats
    beta: Floats  # (terms, slots)


class Window(NamedTuple):
    """The times that a question is about."""

    origin: float
    tau: float
    given: float | None  # a time already survived
    times: Floats

    @property
    def start(self) -> float:
        """When everybody is still free of events."""
        return self.origin if self.given is None else self.given

    @property
    def ends(self) -> Floats:
        """The times, moved past any event time that they miss by rounding error."""
        return self.times + time_slack(self.times, self.tau - self.origin)

    def slots(self, steps: Steps, stratum: int | None = None) -> Ints:
        """The slots that matter, of one stratum or of all."""
        low, high = 0, len(steps.time)
        if stratum is not None:
            low, high = np.searchsorted(steps.stratum, [stratum, stratum + 1])
        time = steps.time[low:high]
        inside = time <= self.ends.max()
        if self.given is not None:
            inside &= time > self.given + time_slack(self.given, self.tau - self.origin)
        return low + np.flatnonzero(inside)

    def edges(self, event_times: Sequence[Floats], most: int) -> Floats:
        """Where intervals end: about ``most``, by events and by time alike, and at every time."""
        events = np.unique(np.concatenate(event_times))
        if len(events) <= most:
            return np.union1d(events, self.ends)
        clock = np.linspace(0, 1, len(events)) + (events - events[0]) / np.ptp(events)
        edges = events[np.searchsorted(clock, np.linspace(0, 2, most + 1)[1:-1])]
        for end in np.unique(self.ends):
            passed = np.searchsorted(events, end, side="right")
            if passed and np.searchsorted(edges, end) < _FEWEST_BEFORE:
                ranks = np.arange(1, _FEWEST_BEFORE + 1) * passed // (_FEWEST_BEFORE + 1)
                edges = np.union1d(edges, events[ranks])
        return np.union1d(edges, self.ends)


class Intervals(NamedTuple):
    """Runs of slots that share a stratum and lie between two edges."""

    slots: Ints
    interval: Ints  # of each of those slots
    share: Floats  # of its interval's step
    first: Ints  # (intervals,): where in `slots` each begins
    edge: Ints  # (intervals,): the edge at which each ends
    steps: Steps

    @classmethod
    def gather(cls, steps: Steps, slots: Ints, edges: Floats) -> "Intervals":
        """The intervals of these slots."""
        stratum, time, log_step = steps.stratum[slots], steps.time[slots], steps.log_step[slots]
        edge = np.searchsorted(edges, time)
        opens = np.diff(stratum * len(edges) + edge, prepend=-1) > 0
        first, interval = np.flatnonzero(opens), np.cumsum(opens) - 1
        largest = np.maximum.reduceat(log_step, first)
        share = np.exp(log_step - largest[interval])
        total = np.add.reduceat(share, first)
        share /= total[interval]
        merged = Steps(
            stratum[first],
            np.add.reduceat(share * time, first),
            largest + np.log(total),
            np.add.reduceat(share * steps.beta[:, slots], first, axis=1),
        )
        return cls(slots, interval, share, first, edge[first], merged)

    def average(self, values: Floats) -> Floats:
        """The mean over each interval, by step, of ``values`` (..., its slots)."""
        return np.add.reduceat(self.share * values, self.first, axis=-1)

    def of_stratum(self, stratum: int) -> slice:
        """The intervals of one stratum."""
        return slice(*np.searchsorted(self.steps.stratum, [stratum, stratum + 1]))
