"""Absolute risks for given people, and the intervals of any question about risks."""

from collections.abc import Iterator, Sequence
from math import prod
from typing import Any, NamedTuple, Protocol

import numpy as np

from sttv_prob import progress
from sttv_prob.answers.intervals import Intervals, Steps, Window
from sttv_prob.answers.life_table import HazardSlopes, LifeTable, Measure
from sttv_prob.answers.people import People
from sttv_prob.answers.sources import (
    DeltaMethod,
    PosteriorDraws,
    standard_errors,
    tail_probability,
    uses_influence,
)
from sttv_prob.arrays import Floats, Ints
from sttv_prob.parts import Parts

Sources = Sequence[DeltaMethod] | Sequence[PosteriorDraws]
MOST_INTERVALS = 2048
HELD = 8_000_000  # numbers in the largest array


class Answers(NamedTuple):
    """Some of the answers to a question."""

    place: tuple[Any, ...]  # in the array of them all
    value: Floats
    intervals: list[Intervals]
    slopes: list[HazardSlopes]  # by cause, with the leading axes of `value`
    cohort: Parts | None = None  # as `standard_errors` takes it


class Question(Protocol):
    """What `with_intervals` can answer."""

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of the answers."""

    def answers(
        self, steps: list[Steps], fits: Sequence[DeltaMethod], rng: np.random.Generator | None
    ) -> Iterator[Answers]:
        """Under these hazards, with the slopes that any ``fits`` need."""


def pieces(items: Ints, size_each: int, most: int) -> list[Ints]:
    """The items in runs that take up at most ``most``."""
    step = max(most // max(size_each, 1), 1)
    return [items[start : start + step] for start in range(0, len(items), step)]


def load(fits: Sequence[DeltaMethod], intervals: Sequence[Intervals]) -> int:
    """How many numbers it takes to find the variance of one answer."""
    if not fits:
        return 1
    sizes = [
        one.steps.beta.size + len(one.first) * (1 + prod(one.steps.lag_shape)) for one in intervals
    ]
    if uses_influence(fits):
        sizes += [len(one.steps.time) for one in fits]
    return int(max(*sizes, 1 if fits[0].alpha is None else 4000))


def gather(
    steps: list[Steps], strata: Sequence[int | None], window: Window, jumps: list[Floats], most: int
) -> tuple[list[Intervals], Floats]:
    """Each cause's intervals, and the edges that they share."""
    causes = [(one, window.slots(one, k)) for one, k in zip(steps, strata, strict=True)]
    edges = window.edges([one.time[own] for one, own in causes], jumps, most)
    return [Intervals.gather(one, own, edges) for one, own in causes], edges


class Individuals(NamedTuple):
    """A question about each of some people."""

    people: People
    measures: Sequence[Measure]
    window: Window

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of the answers: people, measures and times."""
        return self.people.strata.shape[1], len(self.measures), len(self.window.times)

    def batches(self, sources: Sources) -> list["Individuals"]:
        """The question in parts, for each of which every draw's answers fit in memory."""
        draws = len(sources[0].draws.gamma) if isinstance(sources[0], PosteriorDraws) else 0
        people, measures, times = self.shape
        parts = pieces(np.arange(people), draws * measures * times, 2 * HELD)
        return [self._replace(people=self.people.take(rows)) for rows in parts]

    def answers(
        self, steps: list[Steps], fits: Sequence[DeltaMethod], rng: np.random.Generator | None
    ) -> Iterator[Answers]:
        """As `Question.answers`."""
        people, measures, window = self
        for strata, members in people.groups():
            jumps = people.take(members).jumps()
            intervals, edges = gather(steps, strata, window, jumps, MOST_INTERVALS)
            clustered = len(fits[0].clusters.cluster) if fits and uses_influence(fits) else 0  # type: ignore[union-attr]
            each = len(measures) * max(load(fits, intervals), clustered)
            for at in pieces(np.arange(len(window.times)), each, HELD):
                table = LifeTable(intervals, strata, window._replace(times=window.times[at]), edges)
                for rows in pieces(members, max(each * len(at), table.size), HELD // 8):
                    weight = np.ones((len(rows), 1)) if fits else None
                    values, slopes = table.follow(people.take(rows).profiles, measures, weight)
                    values = values[..., 0] if fits else np.moveaxis(values[0], -1, 0)
                    place = np.ix_(rows, np.arange(len(measures)), at)
                    yield Answers(place, values, intervals, slopes)


def _drawn(posteriors: Sequence[PosteriorDraws], question: Question) -> Floats:
    """The answers under each draw, shape (draws, *question.shape)."""
    count = min(len(source.draws.gamma) for source in posteriors)
    rng, draws = np.random.default_rng(posteriors[0].seed), np.empty((count, *question.shape))
    with progress.working("Predicting"):
        for draw in progress.steps(range(count), "Predicting from each draw"):
            for part in question.answers([one.steps(draw, rng) for one in posteriors], [], rng):
                draws[draw][part.place] = part.value
    return draws


def estimates(sources: Sources, question: Question) -> Floats:
    """The answers alone: a posterior's draws of them, or a fit's as if they were one draw."""
    if posteriors := [source for source in sources if isinstance(source, PosteriorDraws)]:
        return _drawn(posteriors, question)
    found = np.empty(question.shape)
    for part in question.answers(
        [s.steps for s in sources if isinstance(s, DeltaMethod)], [], None
    ):
        found[part.place] = part.value
    return found[None]


def with_intervals(sources: Sources, question: Question, level: float) -> Floats:
    """`estimate`, `se`, `lower`, `upper` and the p-value of zero: shape (5, *question.shape).

    A fit's limits are on the scale of the estimate.
    """
    if posteriors := [source for source in sources if isinstance(source, PosteriorDraws)]:
        draws = _drawn(posteriors, question)
        median, lower, upper = np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
        se = (draws - median).std(axis=0, ddof=1)
        return np.array([median, se, lower, upper, tail_probability(draws, axis=0)])
    fits = [source for source in sources if isinstance(source, DeltaMethod)]
    found = np.empty((5, *question.shape))
    for part in question.answers([source.steps for source in fits], fits, None):
        causes = zip(fits, part.intervals, part.slopes, strict=True)
        slopes = [source.slopes(intervals, own) for source, intervals, own in causes]
        columns = standard_errors(part.value.ravel(), fits, slopes, part.cohort, level)
        for column, values in zip(found, columns, strict=True):
            column[part.place] = values.reshape(part.value.shape)
    return found


def log_log_limits(found: Floats, measures: Sequence[Measure], window: Window) -> None:
    """Move a fit's limits for risks to the log-log scale, where they stay within what can be."""
    for at, (name, _) in enumerate(measures):
        estimate, ends = found[0, :, at], found[2:4, :, at]
        whole = (
            np.maximum(window.times - window.start, 1e-300) if name == "restricted_mean" else 1.0
        )
        offset, scale = (1.0, -1.0) if name == "incidence" else (0.0, whole)
        share = (estimate - offset) / scale
        inside = (share > 0) & (share < 1)
        share = np.where(inside, share, 0.5)
        power = np.exp(np.minimum((ends - estimate) / scale / (share * np.log(share)), 300.0))
        ends[...] = np.where(inside, offset + scale * share**power, estimate)
