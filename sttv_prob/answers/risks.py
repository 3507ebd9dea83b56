"""Absolute risks with their intervals, for given people or averaged over a cohort."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sttv_prob import progress
from sttv_prob.answers.intervals import Intervals, Steps, Window
from sttv_prob.answers.life_table import LifeTable, Measure
from sttv_prob.answers.sources import DeltaMethod, PosteriorDraws, standard_errors, uses_influence
from sttv_prob.arrays import Floats, Ints, sum_by

Sources = Sequence[DeltaMethod] | Sequence[PosteriorDraws]
_MOST_INTERVALS, _FEWEST_INTERVALS = 2048, 48
# The most people × intervals for a cohort: at the estimate, and for each draw.
_WORK, _WORK_PER_DRAW = 600_000, 100_000
_CACHED, _HELD = 60_000, 8_000_000  # numbers in an array that is worked on, and one that is kept


class People(NamedTuple):
    """The same people as each cause's fit sees them."""

    covariates: list[Floats]  # by cause, (terms, people)
    strata: Ints  # (causes, people)

    def take(self, chosen: Ints) -> "People":
        """Some of them."""
        return People([z[:, chosen] for z in self.covariates], self.strata[:, chosen])

    def groups(self) -> Iterator[tuple[list[int], Ints]]:
        """Each combination of strata, and who is in it."""
        order = np.lexsort(self.strata)
        cuts = np.flatnonzero(np.diff(self.strata[:, order]).any(axis=0)) + 1
        for members in np.split(order, cuts):
            yield self.strata[:, members[0]].tolist(), members

    def designs(self, chosen: Ints) -> list[Floats]:
        """By cause, 1 and then the covariates, shape (chosen, 1 + terms)."""
        return [np.vstack([np.ones(len(chosen)), z[:, chosen]]).T for z in self.covariates]


class _Part(NamedTuple):
    """Some of the answers to a question."""

    place: tuple[Any, ...]  # in the array (sets, measures, times)
    value: Floats
    intervals: list[Intervals]
    slopes: list[Floats]  # by cause, (..., 1 + terms, intervals)
    cohort: Floats | float = 0.0  # as `standard_errors` takes it


def _pieces(items: Ints, size_each: int, most: int) -> list[Ints]:
    step = max(most // max(size_each, 1), 1)
    return [items[start : start + step] for start in range(0, len(items), step)]


def _load(sources: Sources, intervals: Sequence[Intervals]) -> int:
    """How many numbers it takes to find the variance of one answer."""
    first = sources[0]
    if isinstance(first, PosteriorDraws):
        return 1
    sizes = [one.steps.beta.size + len(one.first) for one in intervals]
    if uses_influence([first]):
        sizes.append(len(first.clusters.cluster))  # type: ignore[union-attr]
    return max(*sizes, 1 if first.alpha is None else 4000)


class Individuals(NamedTuple):
    """A question about each of some people."""

    people: People
    measures: Sequence[Measure]
    window: Window

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of the answers: people, measures and times."""
        return self.people.strata.shape[1], len(self.measures), len(self.window.times)

    @property
    def risks(self) -> slice:
        """The answers that are risks or means, and not comparisons of them."""
        return slice(None)

    def batches(self, sources: Sources) -> list["Individuals"]:
        """The question in parts, for each of which every draw's answers fit in memory."""
        draws = len(sources[0].draws.gamma) if isinstance(sources[0], PosteriorDraws) else 0
        people, measures, times = self.shape
        parts = _pieces(np.arange(people), draws * measures * times, 2 * _HELD)
        return [self._replace(people=self.people.take(rows)) for rows in parts]

    def parts(
        self, sources: Sources, steps: list[Steps], rng: np.random.Generator | None
    ) -> Iterator[_Part]:
        """The answers under these hazards; with their slopes, unless they are a random draw."""
        people, measures, window = self
        for strata, members in people.groups():
            slots = [window.slots(one, k) for one, k in zip(steps, strata, strict=True)]
            causes = list(zip(steps, slots, strict=True))
            edges = window.edges([one.time[own] for one, own in causes], _MOST_INTERVALS)
            intervals = [Intervals.gather(one, own, edges) for one, own in causes]
            load = len(measures) * _load(sources, intervals)
            for at in _pieces(np.arange(len(window.times)), load, _HELD):
                table = LifeTable(intervals, strata, window._replace(times=window.times[at]), edges)
                for rows in _pieces(members, max(load * len(at), table.size), _HELD // 8):
                    designs = [design[:, None] for design in people.designs(rows)]
                    values, slopes = table.follow(designs, measures, None if rng else np.ones(1))
                    yield _Part(
                        np.ix_(rows, np.arange(len(measures)), at),
                        values[..., 0],
                        intervals,
                        slopes,
                    )


class Population(NamedTuple):
    """A cohort under each level of a treatment, with people who are alike counted once."""

    scenarios: list[People]
    weight: Floats  # (patterns,): distinct covariates and strata
    pattern: Ints  # the rest are by subject
    subject_weight: Floats
    cluster: Ints

    @classmethod
    def of(cls, scenarios: list[People], weight: Floats, cluster: Ints) -> "Population":
        """From each subject in each scenario."""
        rng = np.random.default_rng(0)
        rows = (
            row
            for scenario in scenarios
            for z in (*scenario.covariates, scenario.strata)
            for row in z
        )
        fingerprint = sum((row * rng.uniform(1, 2) for row in rows), np.zeros(len(weight)))
        _, example, pattern = np.unique(fingerprint, return_index=True, return_inverse=True)
        distinct = [scenario.take(example) for scenario in scenarios]
        return cls(
            distinct, sum_by(pattern, weight[None], len(example))[0], pattern, weight, cluster
        )

    def sampling(self, deviations: Floats, by_cluster: bool) -> Floats:
        """What it adds that these people are a sample, from ``deviations`` (answers, patterns)."""
        total = self.weight.sum()
        if not by_cluster:
            return deviations**2 @ self.weight / total**2
        shares = sparse.csr_array((self.subject_weight / total, (self.cluster, self.pattern)))
        return (shares @ deviations.T).T


class Averages(NamedTuple):
    """A question about a cohort: each scenario's average, then each later one less the first."""

    population: Population
    measures: Sequence[Measure]
    window: Window

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of the answers."""
        return 2 * len(self.population.scenarios) - 1, len(self.measures), len(self.window.times)

    @property
    def risks(self) -> slice:
        """As `Individuals.risks`."""
        return slice(len(self.population.scenarios))

    def parts(
        self, sources: Sources, steps: list[Steps], rng: np.random.Generator | None
    ) -> Iterator[_Part]:
        """As `Individuals.parts`."""
        population, measures, window = self
        scenarios, patterns = population.scenarios, len(population.weight)
        most = int(
            np.clip(
                (_WORK_PER_DRAW if rng else _WORK) // patterns, _FEWEST_INTERVALS, _MOST_INTERVALS
            )
        )
        causes = [(one, window.slots(one)) for one in steps]
        edges = window.edges([one.time[own] for one, own in causes], most)
        intervals = [Intervals.gather(one, own, edges) for one, own in causes]
        # For a posterior, the Bayesian bootstrap says that the covariates are a sample.
        share = rng.gamma(population.weight) + 1e-300 if rng else population.weight
        share = share / share.sum()
        load = len(scenarios) * len(measures) * max(_load(sources, intervals), patterns)
        for at in _pieces(np.arange(len(window.times)), load, _HELD):
            shape = (len(scenarios), len(measures), len(at))
            values = np.empty((2 * len(scenarios) - 1, *shape[1:], patterns))
            slopes = [
                np.zeros((*shape, 1 + len(c.steps.beta), len(c.first)))
                for c in intervals
                if not rng
            ]
            for number, scenario in enumerate(scenarios):
                for strata, members in scenario.groups():
                    table = LifeTable(
                        intervals, strata, window._replace(times=window.times[at]), edges
                    )
                    for rows in _pieces(members, table.size, _CACHED):
                        designs = [design[None] for design in scenario.designs(rows)]
                        found, added = table.follow(designs, measures, None if rng else share[rows])
                        values[number][..., rows] = found[0]
                        for total, span, slope in zip(slopes, table.spans, added, strict=False):
                            total[number, ..., span] += slope[0]
            np.subtract(values[1 : len(scenarios)], values[0], out=values[len(scenarios) :])
            # About the first person, so that an answer that is the same for all is exact.
            first = values[..., 0].copy()
            values -= first[..., None]
            mean = values @ share
            cohort: Floats | float = 0.0
            if isinstance(sources[0], DeltaMethod):
                values -= mean[..., None]
                cohort = population.sampling(
                    values.reshape(-1, patterns), uses_influence([sources[0]])
                )
            slopes = [np.concatenate([slope, slope[1:] - slope[0]]) for slope in slopes]
            yield _Part((..., at), first + mean, intervals, slopes, cohort)


def _log_log_limits(found: Floats, measures: Sequence[Measure], window: Window) -> None:
    """Move the ends of intervals to the log-log scale, where they stay within what is possible."""
    for at, (name, _) in enumerate(measures):
        estimate, ends = found[0, :, at], found[2:, :, at]
        whole = (
            np.maximum(window.times - window.start, 1e-300) if name == "restricted_mean" else 1.0
        )
        offset, scale = (1.0, -1.0) if name == "incidence" else (0.0, whole)
        share = (estimate - offset) / scale
        inside = (share > 0) & (share < 1)
        share = np.where(inside, share, 0.5)
        power = np.exp(np.minimum((ends - estimate) / scale / (share * np.log(share)), 300.0))
        ends[...] = np.where(inside, offset + scale * share**power, estimate)


def with_intervals(sources: Sources, question: Individuals | Averages, level: float) -> Floats:
    """`estimate`, `se`, `lower` and `upper`, stacked: shape (4, *question.shape)."""
    if posteriors := [source for source in sources if isinstance(source, PosteriorDraws)]:
        count = min(len(source.draws.gamma) for source in posteriors)
        rng, draws = np.random.default_rng(posteriors[0].seed), np.empty((count, *question.shape))
        with progress.working("Predicting"):
            for draw in progress.steps(range(count), "Predicting from each draw"):
                for part in question.parts(sources, [s.steps(draw, rng) for s in posteriors], rng):
                    draws[draw][part.place] = part.value
        median, lower, upper = np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
        return np.array([median, (draws - median).std(axis=0, ddof=1), lower, upper])
    fits = [source for source in sources if isinstance(source, DeltaMethod)]
    found = np.empty((4, *question.shape))
    for part in question.parts(sources, [source.steps for source in fits], None):
        slopes = [
            source.slopes(intervals, raw.reshape(part.value.size, *raw.shape[-2:]))
            for source, intervals, raw in zip(fits, part.intervals, part.slopes, strict=True)
        ]
        se, below, above = np.reshape(
            standard_errors(fits, slopes, part.cohort, level), (3, *part.value.shape)
        )
        columns = part.value, se, part.value + below, part.value + above
        for column, values in zip(found, columns, strict=True):
            column[part.place] = values
    _log_log_limits(found[:, question.risks], question.measures, question.window)
    return found
