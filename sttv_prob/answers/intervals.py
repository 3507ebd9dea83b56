"""Hazard steps gathered into intervals of time, so that no answer costs subjects × event times.

While there are few event times each is its own interval, and answers are exact. Otherwise an
interval has its steps' total, and their mean time and effects; the error is of second order in its
width.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats, Ints, time_slack
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.model import Model
from sttv_prob.curves.threshold import soft_threshold
from sttv_prob.risk.baseline import Baseline

_FEWEST_BEFORE = 8  # intervals before a time that is asked about, however early it is
FEW_JUMPS = 32  # more onsets than this share out the error of an interval among them


class LagEffect(NamedTuple):
    """An effect on the time since an onset."""

    term: int
    basis: Basis
    gamma: Floats
    alpha: float

    def at(self, lags: Floats) -> Floats:
        """beta at lags of any shape."""
        theta = self.basis.curves(self.gamma[None], lags.ravel()).reshape(lags.shape)
        return soft_threshold(theta, self.alpha) if self.alpha else theta

    def design(self, lags: Floats) -> Floats:
        """The basis at lags of any shape, along a new last axis."""
        return self.basis(lags.ravel()).reshape(*lags.shape, self.basis.size)


class Steps(NamedTuple):
    """One cause's hazard: z has the step exp(log_step + z·beta). Slots are by stratum and time."""

    stratum: Ints
    time: Floats
    log_step: Floats
    beta: Floats  # (terms, slots); zero for a term on a lag
    lagged: tuple[LagEffect, ...]  # which add to z·beta after their onsets

    @classmethod
    def of(cls, baseline: Baseline, model: Model, gamma: Floats) -> "Steps":
        """Under some curves, whose baseline this is."""
        beta = model.effects(gamma, baseline.time)
        on_lag = list(filter(model.on_lag, range(len(gamma))))
        beta[on_lag] = 0.0
        lagged = (LagEffect(j, model.basis_of(j), gamma[j], model.alpha[j]) for j in on_lag)
        return cls(baseline.stratum, baseline.time, baseline.log_step, beta, tuple(lagged))

    @property
    def lag_shape(self) -> tuple[int, int]:
        """Of the coefficients of the effects on lags."""
        return len(self.lagged), self.lagged[0].basis.size if self.lagged else 0

    def take(self, slots: Ints | slice) -> "Steps":
        """Some of the steps."""
        parts = self.stratum[slots], self.time[slots], self.log_step[slots], self.beta[:, slots]
        return Steps(*parts, self.lagged)


class Window(NamedTuple):
    """The times that a question is about."""

    origin: float
    tau: float
    given: float | None  # a time already survived
    times: Floats
    tied_causes: bool = False  # so many events of different causes tie that it matters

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

    def edges(self, event_times: Sequence[Floats], jumps: Sequence[Floats], most: int) -> Floats:
        """Where intervals end: about ``most``, by events and by time alike, and at every time.

        After the ``jumps`` of an onset or a path they start afresh, and widen by degrees.
        """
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
        widening = np.append(0, np.geomspace(1, len(events), int(3 * np.log2(len(events)))))
        for own in (own for own in jumps if len(own) <= FEW_JUMPS):
            last = np.searchsorted(events, own + time_slack(own.clip(0), events[-1]), "right") - 1
            ranks = (last[:, None] + widening.astype(int)).clip(0, len(events) - 1)
            edges = np.union1d(edges, events[ranks])
        return np.union1d(edges, self.ends)


class Intervals(NamedTuple):
    """Runs of slots that share a stratum and lie between two edges."""

    slots: Ints
    slot_time: Floats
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
            steps.lagged,
        )
        return cls(slots, time, interval, share, first, edge[first], merged)

    def average(self, values: Floats) -> Floats:
        """The mean over each interval, by step, of ``values`` (..., its slots)."""
        return np.add.reduceat(self.share * values, self.first, axis=-1)

    def of_stratum(self, stratum: int) -> slice:
        """The intervals of one stratum."""
        return slice(*np.searchsorted(self.steps.stratum, [stratum, stratum + 1]))
