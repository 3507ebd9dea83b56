"""A move that widens or narrows a term's dead zone, and leaves its effect nearly as it was.

NUTS mostly holds the tuning where alpha is huge, so without this a chain would stick there.
"""

import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.curves.tuning import tuning_from
from sttv_prob.models.sampler.refresh import Proposal

_STEP = 0.3  # in the log of the size, which alpha follows


def widened(gamma: Floats, normals: Floats, term: int, step: float) -> Proposal | None:
    """Coefficients in the dead zone stretch with it, and the others keep their distance from it.

    The step ``-step`` undoes it. There is no such move to or from a term without a threshold.
    """
    gamma, moved = gamma.copy(), normals.copy()
    moved[term, 1] += step
    old, new = tuning_from(np.array([normals[term], moved[term]])).alpha
    if not min(old, new) > 0:
        return None
    inside = np.count_nonzero(np.abs(gamma[term]) < old)
    gamma[term] += (new - old) * np.clip(gamma[term] / old, -1.0, 1.0)
    return Proposal(gamma, moved, -inside * float(np.log(new / old)))


def propose_widening(
    gamma: Floats, normals: Floats, term: int, large_alpha: float, rng: np.random.Generator
) -> Proposal | None:
    """A random `widened`, if either end of it passes ``large_alpha`` and the term has an effect."""
    proposal = widened(gamma, normals, term, _STEP * rng.standard_normal())
    if proposal is None:
        return None
    old, new = tuning_from(np.array([normals[term], proposal.normals[term]])).alpha
    return proposal if max(old, new) > large_alpha and np.abs(gamma[term]).max() > old else None
