"""Choose the likelihoods that the sampler uses, and check the model's against the exact one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.curves.threshold import SmoothThreshold
from sttv_prob.models.density import Inputs
from sttv_prob.models.target import Target
from sttv_prob.progress import tick
from sttv_prob.risk.rows.likelihood import Likelihood
from sttv_prob.risk.traced.compressed import COARSEST, ROUGHEST, Resolution
from sttv_prob.risk.traced.exact import exact_cost

TOLERANCE = 0.1
_GUIDE_TOLERANCE = 0.4  # at which about four moves in five are accepted
_PILOT_DRAWS, _MOST_REFINEMENTS = 24, 6
# Up to this many pairs of event time and subject at risk, the reference is the exact engine.
_MOST_EXACT_PAIRS = 400_000_000


@dataclass(frozen=True)
class LikelihoodCheck:
    """Which likelihood the sampler used, and how far it is from the exact one on the draws.

    Attributes:
        name: "exact" or "fast".
        error: the SD over draws of the difference in log likelihood. To first order, no posterior
            mean is off by more than this many posterior SDs.
        draws: how many draws were checked.
        reference: the engine that they were checked against; "fast" only for a very large study.
    """

    name: str
    error: float = 0.0
    draws: int = 0
    reference: str = "exact"

    def __str__(self) -> str:
        if self.name == "exact":
            return "exact"
        return (
            f"fast; on {self.draws} draws it differs from the {self.reference} engine by an SD of "
            f"{self.error:.2g}"
        )


class Rung(NamedTuple):
    """The model's arrays with one of the likelihoods that lead up to the exact one."""

    inputs: Inputs
    resolution: Resolution | None  # None for the exact likelihood


class Probe:
    """Values of gamma (draws, terms, size) and alpha (draws, terms), with their log likelihoods."""

    def __init__(self, target: Target, gamma: Floats, alpha: Floats, engine: str) -> None:
        self._eta, self._draws = target.record.model.eta, list(zip(gamma, alpha, strict=True))
        likelihood = Likelihood(target.likelihood.study, target.record.settings.ties, engine)
        values = []
        for one, threshold in self._draws:
            beta = self._smooth(target.objective.design.curves(one), threshold)
            values.append(likelihood.value(beta))
            tick()
        self._values = np.array(values)

    def _smooth(self, theta: Floats, alpha: Floats) -> Floats:
        if not alpha.any():
            return theta
        return SmoothThreshold(theta, alpha[:, None], self._eta[:, None]).value

    def error(self, inputs: Inputs) -> float:
        """The SD of a compressed likelihood's error."""
        with np.errstate(all="ignore"):
            found = [
                inputs.likelihood(self._smooth(gamma @ inputs.design, alpha), np)
                for gamma, alpha in self._draws
            ]
            return float(np.std(found - self._values, ddof=1))


def pilot_probe(target: Target, rng: np.random.Generator) -> Probe:
    """Draws from the Gaussian sketch of the posterior."""
    model, noise = target.record.model, rng.standard_normal((_PILOT_DRAWS, len(target.estimate)))
    gamma = model.gamma(target.estimate + noise @ target.root.T)
    return Probe(target, gamma, np.tile(model.alpha, (_PILOT_DRAWS, 1)), "auto")


def check_draws(
    target: Target, inputs: Inputs, gamma: Floats, alpha: Floats
) -> tuple[LikelihoodCheck, Probe]:
    """Check the compressed likelihood on some of the sampler's draws."""
    count = min(int(np.clip(2e8 / target.pairs, 20, 100)), len(gamma))
    engine = "exact" if target.pairs <= _MOST_EXACT_PAIRS else "fast"
    chosen = np.linspace(0, len(gamma) - 1, count).astype(int)
    probe = Probe(target, gamma[chosen], alpha[chosen], engine)
    return LikelihoodCheck("fast", probe.error(inputs), count, engine), probe


def _rung(target: Target, resolution: Resolution) -> Rung:
    # A sampled row costs about twice a row of the exact likelihood's matrix product.
    if 2 * resolution.groups * resolution.rows > exact_cost(target.likelihood.sets):
        return Rung(target.exact_inputs(), None)
    return Rung(target.compressed_inputs(resolution), resolution)


def _climb(target: Target, probe: Probe, resolution: Resolution, tolerance: float) -> Rung:
    for _ in range(_MOST_REFINEMENTS):
        rung = _rung(target, resolution)
        if rung.resolution is None or probe.error(rung.inputs) < tolerance:
            break
        resolution = resolution.finer()
        tick()
    return rung


def accurate_rung(target: Target, probe: Probe, resolution: Resolution = COARSEST) -> Rung:
    """The cheapest likelihood that the engine allows and that passes with room to spare."""
    if target.engine == "exact":
        return Rung(target.exact_inputs(), None)
    return _climb(target, probe, resolution, 0.6 * TOLERANCE)


def guiding_rung(target: Target, probe: Probe) -> Rung:
    """The cheapest likelihood whose moves the model will mostly accept."""
    return _climb(target, probe, ROUGHEST, _GUIDE_TOLERANCE)


def next_rung(target: Target, rung: Rung) -> Rung:
    """A finer likelihood, if there is one."""
    return rung if rung.resolution is None else _rung(target, rung.resolution.finer())
