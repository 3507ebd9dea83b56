"""Choose the likelihood that the sampler uses, and check it against the exact one."""

from dataclasses import dataclass

import jax
import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.models.compressed import COARSEST, Resolution
from sttv_prob.models.density import Inputs, to_jax
from sttv_prob.models.exact import exact_cost
from sttv_prob.models.twin import Twin
from sttv_prob.risk.likelihood import Likelihood

TOLERANCE = 0.1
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


class Probe:
    """Values of the free parameters (draws, free), with the log likelihood of each."""

    def __init__(self, twin: Twin, free: Floats, likelihood: Likelihood) -> None:
        self._model, self.free = twin.record.model, free
        self._values = np.array([likelihood.value(twin.objective.beta(one)) for one in free])

    def error(self, inputs: Inputs) -> float:
        """The SD of the compressed likelihood's error."""
        beta = [
            self._model.smooth(gamma @ inputs.design).value
            for gamma in self._model.gamma(self.free)
        ]
        found = _evaluate(to_jax(inputs.likelihood), np.array(beta))
        return float(np.std(np.asarray(found) - self._values, ddof=1))


@jax.jit
def _evaluate(likelihood: object, beta: Floats) -> Floats:
    return jax.lax.map(likelihood, beta)


def _likelihood(twin: Twin, engine: str) -> Likelihood:
    return Likelihood(twin.likelihood.study, twin.record.settings.ties, engine)


def pilot_probe(twin: Twin, rng: np.random.Generator) -> Probe:
    """Draws from the Gaussian sketch of the posterior."""
    noise = rng.standard_normal((_PILOT_DRAWS, len(twin.estimate)))
    return Probe(twin, twin.estimate + noise @ twin.root.T, _likelihood(twin, "auto"))


def check_draws(twin: Twin, inputs: Inputs, free: Floats) -> tuple[LikelihoodCheck, Probe]:
    """Check the compressed likelihood on some of the sampler's draws (draws, free)."""
    count = min(int(np.clip(2e9 / twin.pairs, 20, 200)), len(free))
    engine = "exact" if twin.pairs <= _MOST_EXACT_PAIRS else "fast"
    chosen = free[np.linspace(0, len(free) - 1, count).astype(int)]
    probe = Probe(twin, chosen, _likelihood(twin, engine))
    return LikelihoodCheck("fast", probe.error(inputs), count, engine), probe


def choose_inputs(
    twin: Twin, probe: Probe, resolution: Resolution = COARSEST
) -> tuple[Inputs, Resolution | None]:
    """The cheapest likelihood that passes on the probe with room to spare; None marks the exact."""
    cost = exact_cost(twin.likelihood.sets)
    for _ in range(_MOST_REFINEMENTS):
        # A sampled row costs about twice a row of the exact likelihood's matrix product.
        if 2 * resolution.groups * resolution.rows > cost:
            return twin.exact_inputs(), None
        inputs, tried = twin.compressed_inputs(resolution), resolution
        if probe.error(inputs) < 0.6 * TOLERANCE:
            break
        resolution = resolution.finer()
    return inputs, tried
