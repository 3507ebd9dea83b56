"""One partition's sums over its risk sets."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats, Ints, packed_outer, sum_by
from sttv_prob.curves.model import Model
from sttv_prob.data.study import Study
from sttv_prob.limits import product_count
from sttv_prob.risk.agreement import risk_sets
from sttv_prob.risk.influence import AtRisk, BaselineFit, PartInfluence
from sttv_prob.risk.protocol import Directions
from sttv_prob.risk.rows.blocks import Accuracy, Blocks
from sttv_prob.risk.rows.efron import Hazards
from sttv_prob.risk.rows.engine import Engine
from sttv_prob.risk.rows.residuals import RowScores
from sttv_prob.risk.rows.sets import RiskSets, columns_of
from sttv_prob.risk.slots import Slots

_KEPT_NUMBERS = 4_000_000


class Part:
    """A partition's risk sets, on those of the study's slots in which it has anybody at risk."""

    def __init__(self, study: Study, slots: Slots, places: Ints) -> None:
        self.places, self.slots = places, len(slots.time)
        self.study = replace(study, covariates=np.empty((0, len(study.time))))
        self.sets = RiskSets(study, (slots.stratum[places], slots.time[places]))
        self.sets.event_weight = slots.weight[places]  # by which errors are weighed

    @classmethod
    def of(cls, study: Study, slots: Slots) -> "Part | None":
        """None if it has nobody at risk in any."""
        places = np.flatnonzero(risk_sets(study, slots).sizes)
        return cls(study, slots, places) if len(places) else None

    def pairs(self) -> int:
        """Of slot and row at risk."""
        return int(self.sets.sizes.sum())

    def features(self, rows: slice | Ints, order: int) -> Floats:
        """The weights, and up to that order the covariates' products with them."""
        sets, values = self.sets, columns_of(self.sets.covariates, rows)
        if order == 2 and len(sets.rows) * product_count(sets.terms) <= _KEPT_NUMBERS:
            return sets.quadratic(rows)
        return sets.weighted(rows, *[values][:order], *map(packed_outer, [values][: order // 2]))


class Settings(NamedTuple):
    """How every partition is to sum."""

    fast: bool
    accuracy: Accuracy
    dispersion: float


class _PartEngine(Engine):
    """A partition's passes, where the whole study's totals, means and hazards may be ``known``."""

    def __init__(self, part: Part, settings: Settings, known: tuple | None = None) -> None:
        self.sets, self.study, self.times = part.sets, part.study, part.sets.time
        self.by_stratum, self._fast, self._known, self._places = (
            slice(None),
            settings.fast,
            known,
            part.places,
        )
        self._blocks = Blocks(part.sets, settings.accuracy, settings.dispersion)

    def hazards(self, beta: Floats) -> tuple[Floats, Floats, Hazards]:
        assert self._known is not None
        log_total, mean, *hazards = (values[..., self._places] for values in self._known)
        return log_total, mean, Hazards(*hazards)


@dataclass(frozen=True, eq=False)
class Sums:
    """By slot, the `Part.features` times exp(Z·beta - shift), summed."""

    shift: Floats
    at_risk: Floats  # (features, slots)
    tied: Floats  # the same over the events, if Efron's ties need them
    observed: Floats  # (terms, slots): the events' weighted covariates
    blocks: int
    errors: Floats  # the largest squared shift of an estimate, and error of the log likelihood

    def __add__(self, other: "Sums") -> "Sums":
        shift = np.maximum(self.shift, other.shift)
        a, b = np.exp(self.shift - shift), np.exp(other.shift - shift)
        return Sums(
            shift, a * self.at_risk + b * other.at_risk, a * self.tied + b * other.tied,
            self.observed + other.observed, self.blocks + other.blocks,
            np.maximum(self.errors, other.errors),
        )  # fmt: skip


def sweep(part: Part, beta: Floats, order: int, efron: bool, settings: Settings) -> Sums:
    """One pass at effects ``beta`` (terms, the study's slots)."""
    sets, engine, beta = part.sets, _PartEngine(part, settings), beta[:, part.places]
    failing, slot = part.features(sets.events, max(order, 1)), part.places[sets.event_slot]
    own = np.empty((len(failing) if order else 1, sets.slots))
    blocks = engine._fill(own, lambda rows: part.features(rows, order), beta)
    shift, at_risk = np.full(part.slots, -1e300), np.zeros((len(own), part.slots))
    shift[part.places], at_risk[:, part.places] = np.concatenate([b.shift for b in blocks]), own
    risk = np.exp(sets.event_predictor(beta) - shift[slot])
    tied = sum_by(slot, failing[: len(own) * efron] * risk, part.slots)
    observed, done = sum_by(slot, failing[1 : 1 + sets.terms], part.slots), engine._blocks
    errors = np.array([done.squared_shift, done.log_error])
    return Sums(shift, at_risk, tied, observed, done.interpolated, errors)


class Fitted(NamedTuple):
    """What residuals need to know of the whole study. Slots are by stratum."""

    model: Model
    beta: Floats
    slope: Floats | None
    known: tuple
    settings: Settings

    def scores(self, part: Part) -> RowScores:
        """Those of a partition's clusters."""
        slope = None if self.slope is None else self.slope[:, part.places]
        engine = _PartEngine(part, self.settings, self.known)
        return RowScores(engine, self.beta[:, part.places], self.model, lambda: slope)


def filling(part: Part, fitted: Fitted) -> Floats:
    """`ClusterScores.filling`."""
    return fitted.scores(part).filling()


def moments(
    part: Part, fitted: Fitted, directions: Directions, less: Floats | None
) -> tuple[Floats, Floats]:
    """`ClusterScores.moments`."""
    return fitted.scores(part).moments(directions, less)


def influence(
    part: Part, fitted: Fitted, bread: Floats, baseline: BaselineFit, beta: Floats
) -> PartInfluence:
    """On the curves that are ``fitted``, and on the ``baseline`` at ``beta``."""
    sets, places = part.sets, part.places
    beta, log_total = beta[:, places], baseline.log_total[places]
    exposure = _PartEngine(part, fitted.settings).exposures(beta, log_total)
    risk = np.exp(sets.event_predictor(beta) - log_total[sets.event_slot])
    rows = AtRisk(
        places[sets.last], sets.weight, part.study.cluster[sets.rows], sets.events, risk,
        lambda values: exposure(values[places]),
    )  # fmt: skip
    return PartInfluence(baseline, rows, bread @ fitted.scores(part).in_parameters)
