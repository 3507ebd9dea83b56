"""Absolute risks with their intervals, for given people or averaged over a cohort."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sttv_prob import progress
from sttv_prob.answers.intervals import Intervals, Steps, Window
from sttv_prob.answers.life_table import HazardSlopes, LifeTable, Measure
from sttv_prob.answers.people import People, Population
from sttv_prob.answers.sources import (
    DeltaMethod,
    PosteriorDraws,
    standard_errors,
    tail_probability,
    uses_influence,
)
from sttv_prob.arrays import Floats, Ints

Sources = Sequence[DeltaMethod] | Sequence[PosteriorDraws]
NO_RISK = 1e-14  # below this a risk is rounding error, and has no logarithm
_MOST_INTERVALS, _FEWEST_INTERVALS = 2048, 48
# The most people × intervals for a cohort: at the estimate, and for each draw.
_WORK, _WORK_PER_DRAW = 600_000, 100_000
_CACHED, _HELD = 60_000, 8_000_000  # numbers in an array that is worked on, and one that is kept


class _Part(NamedTuple):
    """Some of the answers to a question."""

    place: tuple[Any, ...]  # in the array of them all
    value: Floats
    intervals: list[Intervals]
    slopes: list[HazardSlopes]  # by cause, with the leading axes of `value`
    cohort: Floats | float = 0.0  # as `standard_errors` takes it


def _pieces(items: Ints, size_each: int, most: int) -> list[Ints]:
    step = max(most // max(size_each, 1), 1)
    return [items[start : start + step] for start in range(0, len(items), step)]


def _load(fits: Sequence[DeltaMethod], intervals: Sequence[Intervals]) -> int:
    """How many numbers it takes to find the variance of one answer."""
    if not fits:
        return 1
    sizes = [
        one.steps.beta.size + len(one.first) * (1 + np.prod(one.steps.lag_shape))
        for one in intervals
    ]
    if uses_influence(fits):
        sizes.append(len(fits[0].clusters.cluster))  # type: ignore[union-attr]
    return int(max(*sizes, 1 if fits[0].alpha is None else 4000))


def _gather(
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
        parts = _pieces(np.arange(people), draws * measures * times, 2 * _HELD)
        return [self._replace(people=self.people.take(rows)) for rows in parts]

    def parts(
        self, steps: list[Steps], fits: Sequence[DeltaMethod], rng: np.random.Generator | None
    ) -> Iterator[_Part]:
        """The answers under these hazards, with the slopes that any ``fits`` need."""
        people, measures, window = self
        for strata, members in people.groups():
            jumps = people.take(members).jumps()
            intervals, edges = _gather(steps, strata, window, jumps, _MOST_INTERVALS)
            load = len(measures) * _load(fits, intervals)
            for at in _pieces(np.arange(len(window.times)), load, _HELD):
                table = LifeTable(intervals, strata, window._replace(times=window.times[at]), edges)
                for rows in _pieces(members, max(load * len(at), table.size), _HELD // 8):
                    weight = np.ones((len(rows), 1)) if fits else None
                    values, slopes = table.follow(people.take(rows).profiles, measures, weight)
                    values = values[..., 0] if fits else np.moveaxis(values[0], -1, 0)
                    place = np.ix_(rows, np.arange(len(measures)), at)
                    yield _Part(place, values, intervals, slopes)


# In the next functions, the last axis of an array has a value and then its derivatives.


def _given_survival(averages: Floats, measures: Sequence[Measure]) -> Floats:
    """Averages among those alive at the first time, whose survival is the last measure."""
    alive, later = averages[:, -1:, :1], averages[:, :-1, 1:]
    accrues = np.array([name != "survival" for name, _ in measures])[:, None, None]
    ratio = (later - accrues * averages[:, :-1, :1]) / np.maximum(alive[..., :1], NO_RISK)
    ratio[..., 1:] -= ratio[..., :1] * alive[..., 1:] / np.maximum(alive[..., :1], NO_RISK)
    return ratio


def _compared(averages: Floats, measures: Sequence[Measure]) -> Floats:
    """The scenarios, then each later one less the first, then the log of its ratio to the first.

    For survival the ratio is of the risks. Where either is zero, it is given as 1.
    """
    logs = averages.copy()
    for at in (at for at, (name, _) in enumerate(measures) if name == "survival"):
        logs[:, at] *= -1
        logs[:, at, :, 0] += 1
    positive = logs[..., :1] > NO_RISK
    value = np.where(positive, logs[..., :1], 1.0)
    logs /= value
    logs[..., :1] = np.log(value)
    ratios = (logs[1:] - logs[0]) * (positive[1:] & positive[0])
    return np.concatenate([averages, averages[1:] - averages[0], ratios])


class Averages(NamedTuple):
    """A question about a cohort in each scenario, with the comparisons of `_compared`."""

    population: Population
    measures: Sequence[Measure]
    window: Window
    own_times: bool = False  # each scenario is asked at its own one of the times

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of the answers."""
        times = 1 if self.own_times else len(self.window.times)
        return 3 * len(self.population.scenarios) - 2, len(self.measures), times

    def parts(
        self, steps: list[Steps], fits: Sequence[DeltaMethod], rng: np.random.Generator | None
    ) -> Iterator[_Part]:
        """As `Individuals.parts`. A draw reweights the people, by the Bayesian bootstrap."""
        population, measures, window, own_times = self
        scenarios, patterns, given = population.scenarios, len(population.weight), window.given
        first = [] if given is None else [given]
        if given is not None:  # who survives that long depends on the hazards before it
            measures, times = [*measures, Measure("survival")], np.maximum(window.times, given)
            window = window._replace(origin=min(window.origin, given), given=None, times=times)
        most = (_WORK_PER_DRAW if rng else _WORK) // patterns
        intervals, edges = _gather(
            steps, [None] * len(steps), window._replace(times=np.append(first, window.times)),
            [jumps for people in scenarios for jumps in people.jumps()],
            int(np.clip(most, _FEWEST_INTERVALS, _MOST_INTERVALS)),
        )  # fmt: skip
        share = rng.gamma(population.weight) + 1e-300 if rng else population.weight
        share, sampled = share / share.sum(), patterns if fits else 0
        shapes = [
            shape
            for one in (intervals if fits else [])
            for shape in ((1 + len(one.steps.beta), len(one.first)), one.steps.lag_shape)
        ]
        cuts = np.cumsum([1, sampled, *(rows * columns for rows, columns in shapes)])

        def unpack(array: Floats) -> tuple[Floats, Floats, list[HazardSlopes]]:
            """Views of the values, the patterns' deviations from them, and their slopes."""
            value, deviations, *flat = np.split(array, cuts[:-1], axis=-1)
            own = [a.reshape(*a.shape[:-1], *shape) for a, shape in zip(flat, shapes, strict=True)]
            return value[..., 0], deviations, list(map(HazardSlopes, own[::2], own[1::2]))

        load = len(scenarios) * len(measures) * max(_load(fits, intervals), sampled)
        for at in _pieces(np.arange(len(window.times)), 0 if own_times else load, _HELD):
            asked = window._replace(times=np.append(first, window.times[at]))
            found = np.zeros((len(scenarios), len(measures), len(asked.times), cuts[-1]))
            for people, own in zip(scenarios, found, strict=True):
                mean, deviations, slopes = unpack(own)
                centre = None  # one person's values: an answer that all share is then exact
                for strata, members in people.groups():
                    table = LifeTable(intervals, strata, asked, edges)
                    for rows in _pieces(members, table.size, _CACHED):
                        weight = share[None, rows] if fits else None
                        (values,), added = table.follow(
                            people.take(rows).profiles, measures, weight
                        )
                        centre = values[..., :1].copy() if centre is None else centre
                        values -= centre
                        mean += values @ share[rows]
                        if fits:
                            deviations[..., rows] = values
                        for total, span, more in zip(slopes, table.spans, added, strict=False):
                            total.by_interval[..., span] += more.by_interval[0]
                            total.by_lag[...] += more.by_lag[0]
                deviations -= mean[..., None]
                own[..., :1] += centre
            if given is not None:
                found = _given_survival(found, self.measures)
            if own_times:
                found = np.einsum("smsk->smk", found)[:, :, None]
            value, deviations, slopes = unpack(_compared(found, self.measures))
            cohort: Floats | float = 0.0
            if fits:
                cohort = population.sampling(deviations.reshape(-1, patterns), uses_influence(fits))
            yield _Part((..., at[: value.shape[-1]]), value, intervals, slopes, cohort)


def with_intervals(
    sources: Sources, question: Individuals | Averages, level: float, *, errors: bool = True
) -> Floats:
    """`estimate`, `se`, `lower`, `upper` and the p-value of zero: shape (5, *question.shape).

    A fit's limits are on the scale of the estimate. Without ``errors`` it gives that alone.
    """
    if posteriors := [source for source in sources if isinstance(source, PosteriorDraws)]:
        count = min(len(source.draws.gamma) for source in posteriors)
        rng, draws = np.random.default_rng(posteriors[0].seed), np.empty((count, *question.shape))
        with progress.working("Predicting"):
            for draw in progress.steps(range(count), "Predicting from each draw"):
                for part in question.parts([one.steps(draw, rng) for one in posteriors], [], rng):
                    draws[draw][part.place] = part.value
        median, lower, upper = np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
        se = (draws - median).std(axis=0, ddof=1)
        return np.array([median, se, lower, upper, tail_probability(draws, axis=0)])
    fits = [source for source in sources if isinstance(source, DeltaMethod)]
    found = np.empty((5 if errors else 1, *question.shape))
    for part in question.parts([source.steps for source in fits], fits if errors else [], None):
        columns = part.value.reshape(1, -1)
        if errors:
            causes = zip(fits, part.intervals, part.slopes, strict=True)
            slopes = [source.slopes(intervals, own) for source, intervals, own in causes]
            columns = standard_errors(columns[0], fits, slopes, part.cohort, level)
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
