"""The likelihood's protocol, from the sums of a study's partitions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sttv_prob.arrays import Floats, Ints, pairs, symmetric_inverse
from sttv_prob.curves.model import Model
from sttv_prob.parts import Parts
from sttv_prob.risk.agreement import OnSlots, agree_times
from sttv_prob.risk.baseline import StepErrors
from sttv_prob.risk.influence import BaselineFit, Influence
from sttv_prob.risk.partitioned import passes
from sttv_prob.risk.partitioned.passes import Fitted, Part, Settings
from sttv_prob.risk.protocol import Directions, EngineReport, Objective, Point
from sttv_prob.risk.rows.blocks import FINE, ROUGH
from sttv_prob.risk.rows.information import Expansion, Information
from sttv_prob.risk.rows.objective import RowObjective


class _Sweep:
    """The partitions' merged sums at effects ``beta``, as shares of each slot's total."""

    def __init__(
        self, likelihood: "PartitionedLikelihood", beta: Floats, order: int, settings: Settings
    ) -> None:
        slots, terms = likelihood.slots, likelihood.terms
        self.sums = sums = likelihood.parts.sum(
            passes.sweep, beta, order, likelihood.efron, settings
        )
        total = sums.at_risk[0]
        whole, tied = (
            sums.at_risk / total,
            sums.tied / total if likelihood.efron else 0 * sums.at_risk,
        )
        self.log_total, self.steps = np.log(total) + sums.shift, slots.steps(tied[0])
        self._mean, self._tied_mean = whole[1 : 1 + terms], tied[1 : 1 + terms]
        self.expected = self.steps.step * whole[1:] - self.steps.spared * tied[1:]
        self.linear, self.totals = (
            np.sum(sums.observed * beta, axis=0),
            slots.weight * self.log_total,
        )
        self.values, self._slots = self.linear - self.totals + self.steps.log_gain, slots

    def weighted_means(self) -> tuple[Floats, Floats]:
        """The means of those at risk, times `Steps.step` and times `Steps.spared`."""
        whole, both, tied = self.steps.squares
        return (
            whole * self._mean - both * self._tied_mean,
            both * self._mean - tied * self._tied_mean,
        )

    def information(self) -> Floats:
        """Packed, by slot."""
        (left, right), (step_mean, spared_mean) = pairs(len(self._mean)), self.weighted_means()
        centring = self._mean[left] * step_mean[right] - self._tied_mean[left] * spared_mean[right]
        return self.expected[len(self._mean) :] - centring

    def known(self) -> tuple:
        """What `Engine.hazards` gives."""
        (step_mean, spared_mean), compared = (
            self.weighted_means(),
            self.expected / self._slots.weight,
        )
        return self.log_total, compared, self.steps.step, step_mean, self.steps.spared, spared_mean

    def baseline(self) -> BaselineFit:
        """From a sweep of the means."""
        return BaselineFit(
            self._slots, self.log_total, self.steps, self.weighted_means()[0] / self.steps.step
        )


class _Passes:
    """What `RowObjective` asks of an engine. Its slots are in order of time."""

    def __init__(self, likelihood: "PartitionedLikelihood", settings: Settings) -> None:
        self._likelihood, self.settings = likelihood, settings
        _, _, self.times, self.event_weight = likelihood.clocks[0]
        self.by_stratum = np.argsort(likelihood.by_time)

    def cells(self, *_: Any, **__: Any) -> None:
        """The information is kept slot by slot, which one pass can give."""

    def expand(self, beta: Floats, cells: None = None, *, rough: bool = False) -> Expansion:
        """`Engine.expand`."""
        sweep, by_time = (
            _Sweep(self._likelihood, beta[:, self.by_stratum], 2, self.settings),
            self._likelihood.by_time,
        )
        sums, report = sweep.sums, EngineReport("exact")
        if self.settings.fast:
            report = EngineReport(
                "fast", sums.blocks, 0, float(not sums.blocks), sums.errors[0] ** 0.5
            )
        score = sums.observed - sweep.expected[: len(beta)]
        information = Information(sweep.information()[:, by_time], np.arange(len(by_time) + 1))
        noise = sums.errors[1] + 1e-14 * (np.abs(sweep.linear).sum() + np.abs(sweep.totals).sum())
        return Expansion(
            beta, float(sweep.values.sum()), score[:, by_time], information, noise, report
        )


class _Scores(NamedTuple):
    parts: Parts
    fitted: Fitted

    def filling(self) -> Floats:
        return self.parts.sum(passes.filling, self.fitted)

    def moments(self, directions: Directions, less: Floats | None = None) -> tuple[Floats, Floats]:
        return self.parts.sum(passes.moments, self.fitted, directions, less)


class _PartitionedObjective(RowObjective):
    """Where `RowObjective` would read rows, the partitions are asked."""

    likelihood: "PartitionedLikelihood"
    engine: Any

    def cluster_scores(self, point: Point) -> Any:
        order, settings, slope = (
            self.engine.by_stratum,
            self.engine.settings,
            self.slope(point.free),
        )
        beta = point.sums.beta[:, order]
        known = _Sweep(self.likelihood, beta, 1, settings).known()
        fitted = Fitted(
            self.model, beta, None if slope is None else slope[:, order], known, settings
        )
        return _Scores(self.likelihood.parts, fitted)

    def influence(self, point: Point, model: Model, gamma: Floats) -> Influence:
        (parts, fitted), likelihood = self.cluster_scores(point), self.likelihood
        bread = symmetric_inverse(self.information(point) + self.model.penalty)
        baseline, beta = (
            likelihood.sweep(model, gamma, 1).baseline(),
            model.effects(gamma, likelihood.slots.time),
        )
        each = parts.map(passes.influence, fitted, bread, baseline, beta, keep=False)
        return Influence(baseline, each, self.model.basis, len(bread))

    def strain(self, point: Point) -> Callable[[Floats], float]:
        return Objective.strain(self, point)


class PartitionedLikelihood(OnSlots):
    """It chooses between exact and fast sums as rows in memory would."""

    def __init__(self, study: Parts, ties: str, engine: str, *, for_fold: bool = False) -> None:
        super().__init__(study, ties, engine)
        self._agree(*agree_times(self.studies, self.origin))
        self.parts, self._accuracy = self.seen.map(Part.of, self.slots), ROUGH if for_fold else FINE
        self._pairs = self.parts.sum(Part.pairs)

    def _settings(self, busy: bool = False) -> Settings:
        large = self._pairs > (ROUGH if busy else self._accuracy).exact_pairs
        return Settings(
            large if self.engine == "auto" else self.engine == "fast",
            self._accuracy,
            self.dispersion,
        )

    def sweep(self, model: Model, gamma: Floats, order: int) -> _Sweep:
        """At the reported effects."""
        return _Sweep(self, model.effects(gamma, self.slots.time), order, self._settings())

    def objective(self, model: Model, *, lean: bool = False, busy: bool = False) -> Objective:
        return _PartitionedObjective(self, _Passes(self, self._settings(busy)), model, lean)  # type: ignore[arg-type]

    def values(self, model: Model, gamma: Floats) -> Floats:
        return self.sweep(model, gamma, 0).values[self.by_time]

    def _log_steps(self, model: Model, gamma: Floats) -> Floats:
        sweep = self.sweep(model, gamma, 0)
        return np.log(sweep.steps.step) - sweep.log_total

    def baseline_errors(self, model: Model, gamma: Floats) -> StepErrors:
        return self.sweep(model, gamma, 1).baseline().errors()

    def martingale(self, model: Model, gamma: Floats) -> Floats:
        return self.studies.only("`residuals`")

    def schoenfeld(self, model: Model, gamma: Floats) -> tuple[Ints, Floats]:
        return self.studies.only("`residuals`")
