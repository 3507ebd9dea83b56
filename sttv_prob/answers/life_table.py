"""Survival, restricted means and incidences from hazards, with their slopes in those hazards.

Survival is exp(-H) for the total hazard H, and those who fail in an interval are shared among the
causes by their hazards there. So the incidences and survival sum to one, as in R's survfit.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sttv_prob.answers.intervals import Intervals, Window
from sttv_prob.arrays import Floats

_CERTAIN = 50.0  # a hazard step that nobody survives; a larger one would only cost digits


class Measure(NamedTuple):
    """What is asked."""

    name: str  # "survival", "restricted_mean" or "incidence"
    cause: int | None = None


def _running(parts: Floats) -> Floats:
    total = np.zeros((*parts.shape[:-1], parts.shape[-1] + 1), parts.dtype)
    np.cumsum(parts, axis=-1, out=total[..., 1:])
    return total


class LifeTable:
    """For people who share a stratum of each cause. Its rows are the intervals of any cause."""

    def __init__(
        self, intervals: Sequence[Intervals], strata: Sequence[int], window: Window, edges: Floats
    ) -> None:
        self.spans = [one.of_stratum(k) for one, k in zip(intervals, strata, strict=True)]
        own = [one.edge[span] for one, span in zip(intervals, self.spans, strict=True)]
        rows = np.unique(np.concatenate(own))
        self.size, self._places = len(rows), [np.searchsorted(rows, edge) for edge in own]
        self._effects, mass, moment = [], np.zeros(self.size), np.zeros(self.size)
        for one, span, place in zip(intervals, self.spans, self._places, strict=True):
            effects = np.zeros((1 + len(one.steps.beta), self.size))
            effects[0] = -600.0  # where only other causes have events
            effects[0, place], effects[1:, place] = (
                one.steps.log_step[span],
                one.steps.beta[:, span],
            )
            self._effects.append(effects)
            step = np.exp(np.clip(one.steps.log_step[span], -300.0, 300.0))
            mass[place] += step
            moment[place] += step * one.steps.time[span]
        self._when = np.append(window.start, moment / mass)
        self._reached = np.searchsorted(edges[rows], window.ends, side="right")
        self._since = np.maximum(window.times - self._when[self._reached], 0.0)

    def _hazards(self, people: Sequence[Floats]) -> tuple[list[Floats], Floats]:
        hazards, limit = [], 0.8 * float(np.log(np.finfo(float).max))
        for covariates, effects in zip(people, self._effects, strict=True):
            exponent = covariates.reshape(-1, len(effects)) @ effects
            np.exp(np.clip(exponent, -limit, limit, out=exponent), out=exponent)
            hazards.append(exponent.reshape(*covariates.shape[:-1], self.size))
        total = sum(hazards[1:], hazards[0])
        if total.max(initial=0.0) > _CERTAIN:
            scale = _CERTAIN / np.maximum(total, _CERTAIN)
            hazards, total = [hazard * scale for hazard in hazards], total * scale
        return hazards, total

    def _measures(
        self, hazards: list[Floats], total: Floats, measures: Sequence[Measure]
    ) -> Iterator[tuple[Floats, list[Floats] | None]]:
        """Each value, and by cause the L for which its slope in an earlier hazard is L - value."""
        alive, reached = _running(total), self._reached
        np.exp(np.negative(alive, out=alive), out=alive)
        for name, cause in measures:
            if name == "survival":
                yield alive[..., reached], None
            elif name == "restricted_mean":
                lived = _running(alive[..., :-1] * np.diff(self._when))
                value = lived[..., reached] + alive[..., reached] * self._since
                yield value, [lived[..., 1:]] * len(hazards)
            else:
                assert cause is not None
                rate = alive[..., :-1] * (-np.expm1(-total) / total)
                failed = _running(rate * hazards[cause])
                local = failed[..., 1:] + (alive[..., 1:] - rate) * (hazards[cause] / total)
                by_cause = [local + rate if k == cause else local for k in range(len(hazards))]
                yield failed[..., reached], by_cause

    def follow(
        self, people: Sequence[Floats], measures: Sequence[Measure], weight: Floats | None
    ) -> tuple[Floats, list[Floats]]:
        """Follow sets of people.

        Args:
            people: by cause, 1 and then the covariates, shape (sets, members, 1 + terms).
            measures: what to work out.
            weight: of each member; None if no slopes are wanted.

        Returns:
            The values (sets, measures, times, members). Then, by cause, the slopes of each set's
            weighted sum in the log step and the effects of the stratum's intervals, shape
            (sets, measures, times, 1 + terms, intervals).
        """
        hazards, total = self._hazards(people)
        found = list(self._measures(hazards, total, measures))
        values = np.ascontiguousarray(np.stack([value.mT for value, _ in found], axis=1))
        if weight is None:
            return values, []
        slopes, (sets, *_, members) = [], values.shape
        for cause, (hazard, place) in enumerate(zip(hazards, self._places, strict=True)):
            weighted = np.ascontiguousarray(people[cause].mT) * weight
            products = values[..., None, :] * -weighted[:, None, None]
            slope = products.reshape(sets, -1, members) @ hazard
            slope = slope.reshape(*products.shape[:-1], self.size)
            for at, (_, local) in enumerate(found):
                if local is not None:
                    slope[:, at] += (weighted @ (local[cause] * hazard))[:, None]
            slope = slope if len(place) == self.size else slope[..., place]
            slope *= (place < self._reached[:, None])[:, None]
            slopes.append(slope)
        return values, slopes
