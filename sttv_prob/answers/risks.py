"""Absolute risks with their intervals, for given people or averaged over a cohort."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sttv_prob import progress
from sttv_prob.answers.cells import Cells, Steps, Window
from sttv_prob.answers.life_table import LifeTable, Measure
from sttv_prob.answers.sources import Linear, Sampled, spread, uses_influence
from sttv_prob.arrays import Floats, Ints, sum_by

Sources = Sequence[Linear] | Sequence[Sampled]
_MOST_CELLS, _FEWEST_CELLS = 2048, 48
# A cohort gets as many cells as keep people × cells to this: at the estimate, and for each draw.
_WORK, _WORK_PER_DRAW = 600_000, 100_000
_MANY = 20_000  # people, from which the cells' error is far above that of single precision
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

    def designs(self, chosen: Ints, precision: type = np.float64) -> list[Floats]:
        """By cause, 1 and then the covariates, shape (chosen, 1 + terms)."""
        return [
            np.vstack([np.ones(len(chosen)), z[:, chosen]], dtype=precision).T
            for z in self.covariates
        ]


class _Part(NamedTuple):
    """Some of the answers to a question."""

    place: tuple[Any, ...]  # in the array (sets, measures, times)
    value: Floats
    cells: list[Cells]
    slopes: list[Floats]  # by cause, (..., 1 + terms, cells)
    cohort: Floats | float = 0.0  # as `spread` takes it


Question = Callable[[list[Steps], np.random.Generator | None], Iterator[_Part]]


def _pieces(items: Ints, size_each: int, most: int) -> list[Ints]:
    step = max(most // max(size_each, 1), 1)
    return [items[start : start + step] for start in range(0, len(items), step)]


def _load(sources: Sources, cells: Sequence[Cells]) -> int:
    """How many numbers it takes to find the variance of one answer."""
    first = sources[0]
    if isinstance(first, Sampled):
        return 1
    sizes = [one.steps.beta.size + len(one.first) for one in cells]
    if uses_influence([first]):
        sizes.append(len(first.clusters.cluster))  # type: ignore[union-attr]
    return max(*sizes, 1 if first.alpha is None else 4000)


def _each_person(
    sources: Sources, people: People, measures: Sequence[Measure], window: Window,
    steps: list[Steps], rng: np.random.Generator | None,
) -> Iterator[_Part]:  # fmt: skip
    for strata, members in people.groups():
        slots = [window.slots(one, k) for one, k in zip(steps, strata, strict=True)]
        causes = list(zip(steps, slots, strict=True))
        edges = window.edges([one.time[own] for one, own in causes], _MOST_CELLS)
        cells = [Cells.gather(one, own, edges) for one, own in causes]
        load = len(measures) * _load(sources, cells)
        for at in _pieces(np.arange(len(window.times)), load, _HELD):
            table = LifeTable(cells, strata, window._replace(times=window.times[at]), edges)
            for rows in _pieces(members, max(load * len(at), table.size), _HELD // 8):
                designs = [design[:, None] for design in people.designs(rows)]
                values, slopes = table.follow(designs, measures, None if rng else np.ones(1))
                yield _Part(
                    np.ix_(rows, np.arange(len(measures)), at), values[..., 0], cells, slopes
                )


class Population(NamedTuple):
    """A cohort under each level of a treatment, with people who are alike counted once."""

    worlds: list[People]
    weight: Floats  # (kinds of people,)
    kind: Ints  # the rest are by subject
    subject_weight: Floats
    cluster: Ints

    @classmethod
    def of(cls, worlds: list[People], weight: Floats, cluster: Ints) -> "Population":
        """From each subject in each world."""
        rng = np.random.default_rng(0)
        rows = (row for world in worlds for z in (*world.covariates, world.strata) for row in z)
        fingerprint = sum((row * rng.uniform(1, 2) for row in rows), np.zeros(len(weight)))
        _, example, kind = np.unique(fingerprint, return_index=True, return_inverse=True)
        distinct = [world.take(example) for world in worlds]
        return cls(distinct, sum_by(kind, weight[None], len(example))[0], kind, weight, cluster)

    def sampling(self, deviations: Floats, by_cluster: bool) -> Floats:
        """What it adds that these people are a sample, from ``deviations`` (answers, kinds)."""
        total = self.weight.sum()
        if not by_cluster:
            return deviations**2 @ self.weight / total**2
        shares = sparse.csr_array((self.subject_weight / total, (self.cluster, self.kind)))
        return (shares @ deviations.T).T


def _on_average(
    sources: Sources, population: Population, measures: Sequence[Measure], window: Window,
    steps: list[Steps], rng: np.random.Generator | None,
) -> Iterator[_Part]:  # fmt: skip
    worlds, kinds = population.worlds, len(population.weight)
    most = int(np.clip((_WORK_PER_DRAW if rng else _WORK) // kinds, _FEWEST_CELLS, _MOST_CELLS))
    causes = [(one, window.slots(one)) for one in steps]
    edges = window.edges([one.time[own] for one, own in causes], most)
    cells = [Cells.gather(one, own, edges) for one, own in causes]
    # For a posterior, the Bayesian bootstrap says that the covariates are a sample.
    share = rng.gamma(population.weight) + 1e-300 if rng else population.weight
    share = share / share.sum()
    precision = np.float32 if kinds > _MANY else np.float64
    load = len(worlds) * len(measures) * max(_load(sources, cells), kinds)
    for at in _pieces(np.arange(len(window.times)), load, _HELD):
        shape = (len(worlds), len(measures), len(at))
        values = np.empty((2 * len(worlds) - 1, *shape[1:], kinds))
        slopes = [np.zeros((*shape, 1 + len(c.steps.beta), len(c.first))) for c in cells if not rng]
        for number, world in enumerate(worlds):
            for strata, members in world.groups():
                table = LifeTable(cells, strata, window._replace(times=window.times[at]), edges)
                for rows in _pieces(members, table.size, _CACHED):
                    designs = [design[None] for design in world.designs(rows, precision)]
                    found, added = table.follow(designs, measures, None if rng else share[rows])
                    values[number][..., rows] = found[0]
                    for total, span, slope in zip(slopes, table.spans, added, strict=False):
                        total[number, ..., span] += slope[0]
        np.subtract(values[1 : len(worlds)], values[0], out=values[len(worlds) :])
        # About the first person, so that an answer that is the same for all is exact.
        first = values[..., 0].copy()
        values -= first[..., None]
        mean = values @ share
        cohort: Floats | float = 0.0
        if isinstance(sources[0], Linear):
            values -= mean[..., None]
            cohort = population.sampling(values.reshape(-1, kinds), uses_influence([sources[0]]))
        slopes = [np.concatenate([slope, slope[1:] - slope[0]]) for slope in slopes]
        yield _Part((..., at), first + mean, cells, slopes, cohort)


def _from_draws(
    sources: Sequence[Sampled], question: Question, shape: tuple[int, ...], level: float
) -> Floats:
    count = min(len(source.draws.gamma) for source in sources)
    rng, draws = np.random.default_rng(sources[0].seed), np.empty((count, *shape))
    with progress.working("Predicting"):
        for draw in progress.steps(range(count), "Predicting from each draw"):
            for part in question([source.steps(draw, rng) for source in sources], rng):
                draws[draw][part.place] = part.value
    median, lower, upper = np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
    return np.array([median, (draws - median).std(axis=0, ddof=1), lower, upper])


def _bend(found: Floats, measures: Sequence[Measure], window: Window) -> None:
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


def _answer(
    sources: Sources, question: Question, shape: tuple[int, ...], level: float
) -> tuple[Floats, bool]:
    """`estimate`, `se`, `lower` and `upper`, stacked, and whether they come from linearising."""
    linear = [source for source in sources if isinstance(source, Linear)]
    if not linear:
        return _from_draws(sources, question, shape, level), False  # type: ignore[arg-type]
    found = np.empty((4, *shape))
    for part in question([source.steps for source in linear], None):
        slopes = [
            source.slopes(cells, raw.reshape(part.value.size, *raw.shape[-2:]))
            for source, cells, raw in zip(linear, part.cells, part.slopes, strict=True)
        ]
        se, below, above = np.reshape(
            spread(linear, slopes, part.cohort, level), (3, *part.value.shape)
        )
        columns = part.value, se, part.value + below, part.value + above
        for column, values in zip(found, columns, strict=True):
            column[part.place] = values
    return found, True


def for_people(
    sources: Sources, people: People, measures: Sequence[Measure], window: Window, level: float
) -> Floats:
    """`estimate`, `se`, `lower` and `upper`, shape (4, people, measures, times)."""
    each, parts = (len(measures), len(window.times)), []
    draws = len(sources[0].draws.gamma) if isinstance(sources[0], Sampled) else 0
    everybody = np.arange(people.strata.shape[1])
    for rows in _pieces(everybody, draws * each[0] * each[1], 2 * _HELD):
        question = partial(_each_person, sources, people.take(rows), measures, window)
        found, linearised = _answer(sources, question, (len(rows), *each), level)
        if linearised:
            _bend(found, measures, window)
        parts.append(found)
    return np.concatenate(parts, axis=1)


def for_population(
    sources: Sources, population: Population, measures: Sequence[Measure], window: Window,
    level: float,
) -> tuple[Floats, Floats]:  # fmt: skip
    """As `for_people`: the average in each world, and each later world's less the first's."""
    worlds = len(population.worlds)
    question = partial(_on_average, sources, population, measures, window)
    shape = (2 * worlds - 1, len(measures), len(window.times))
    found, linearised = _answer(sources, question, shape, level)
    if linearised:
        _bend(found[:, :worlds], measures, window)
    return found[:, :worlds], found[:, worlds:]
