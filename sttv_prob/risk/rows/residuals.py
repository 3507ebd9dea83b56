"""Martingale, Schoenfeld and score residuals, for unit-SD covariates."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from sttv_prob.arrays import Floats, Ints, sum_by
from sttv_prob.curves.model import Model
from sttv_prob.risk.protocol import Directions
from sttv_prob.risk.rows.engine import Engine


class Residuals:
    """Residuals at effects ``beta`` (terms, slots in order of time). None is weighted."""

    def __init__(self, engine: Engine, beta: Floats) -> None:
        self._engine, self._sets = engine, engine.sets
        self._beta = beta[:, engine.by_stratum]
        self._log_total, self._mean, self._hazards = engine.hazards(self._beta)
        linear = self._sets.event_predictor(self._beta)
        self._own_risk = np.exp(linear - self._log_total[self._sets.event_slot])

    @cached_property
    def _exposure(self) -> Callable[[Floats], Floats]:
        return self._engine.exposures(self._beta, self._log_total)

    def schoenfeld(self) -> tuple[Ints, Floats]:
        """The study's rows with an event, and their residuals (terms, events)."""
        sets = self._sets
        return sets.rows[sets.events], sets.covariates[:, sets.events] - self._mean[
            :, sets.event_slot
        ]

    def martingale(self) -> Floats:
        """Events less expected events, for each row of the study."""
        sets, engine, hazards = self._sets, self._engine, self._hazards
        expected = self._exposure(hazards.step[:, None])[:, 0]
        expected[sets.events] -= self._own_risk * hazards.spared[sets.event_slot]
        residuals = engine.study.event.astype(float)
        residuals[sets.rows] -= expected
        return residuals

    def cluster_scores(self, term: int, directions: Floats) -> Floats:
        """Each cluster's weighted score (directions, clusters) for changes in one term's effect.

        ``directions`` (slots in order of time, directions) holds d beta(t) / d parameter.
        """
        sets, engine, hazards = self._sets, self._engine, self._hazards
        directions = directions[engine.by_stratum]
        steps = [hazards.step[:, None] * directions, hazards.step_mean[term, :, None] * directions]
        exposure = self._exposure(np.hstack(steps))
        risk, scores = np.split(exposure, 2, axis=1)
        scores -= sets.covariates[term, :, None] * risk
        slot, failing = sets.event_slot, sets.covariates[term, sets.events]
        spared = failing * hazards.spared[slot] - hazards.spared_mean[term, slot]
        own = failing - self._mean[term, slot] + self._own_risk * spared
        scores[sets.events] += own[:, None] * directions[slot]
        cluster = engine.study.cluster
        return sum_by(cluster[sets.rows], scores.T * sets.weight, int(cluster.max()) + 1)

    def parameter_scores(self, model: Model, slope: Floats | None = None) -> Floats:
        """`cluster_scores` for every free parameter, given the varying terms' `slope` of h."""
        engine, parameter = self._engine, model.parameter
        scores = np.empty((parameter[-1, -1] + 1, engine.study.cluster.max() + 1))
        basis = model.basis(engine.times)
        for number, term in enumerate(np.flatnonzero(model.varying).tolist()):
            directions = basis if slope is None else slope[number, :, None] * basis
            scores[parameter[term]] = self.cluster_scores(term, directions)
        for term in np.flatnonzero(~model.varying).tolist():
            scores[parameter[term, 0]] = self.cluster_scores(term, np.ones((len(basis), 1)))[0]
        return scores


class RowScores:
    """The protocol's `ClusterScores`."""

    def __init__(
        self, engine: Engine, beta: Floats, model: Model, slope: Callable[[], Floats | None]
    ) -> None:
        self._residuals, self._times = Residuals(engine, beta), engine.times
        self._model, self._slope = model, slope

    @cached_property
    def in_parameters(self) -> Floats:
        """Shape (free, clusters)."""
        return self._residuals.parameter_scores(self._model, self._slope())

    def filling(self) -> Floats:
        return self.in_parameters @ self.in_parameters.T

    def moments(self, directions: Directions, less: Floats | None = None) -> tuple[Floats, Floats]:
        scores = np.vstack(
            [self._residuals.cluster_scores(j, way(self._times)) for j, way in directions.items()]
        )
        if less is not None:
            scores -= less @ self.in_parameters
        return scores.sum(axis=1), scores @ scores.T
