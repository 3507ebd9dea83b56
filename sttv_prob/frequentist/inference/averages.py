"""What an average over the tuning leaves behind, once its draws are gone."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sttv_prob.arrays import Floats

# Well-behaved fits stay under 0.1, and 64 chains that never move have 0.18 or more.
_ROUGH = 0.125


@dataclass(frozen=True, eq=False)
class Average:
    """What the draws say, for unit-SD covariates. A constant term's rows are zeros."""

    times: Floats  # from the origin to tau; a row for each term if they have several clocks
    summary: Floats  # (terms, times): see `joint_summary`
    positive: Floats  # (terms, times): the probability that beta(t) > 0
    negative: Floats
    ended: Floats  # (terms, times): the probability of an effect that is over for good by then
    alpha: Floats  # (terms,): its mean
    normals: Floats  # (terms, 3): the mean of the tuning's normals
    error: Floats  # (terms,): the Monte Carlo error of the curve, as a share of its SD
    given_alpha: Floats  # (terms,): the user's threshold, or NaN
    seed: int | None

    @property
    def grid(self) -> Floats:
        """Each term's `times`, shape (terms, times)."""
        return np.broadcast_to(self.times, self.summary.shape)

    def signs(self, times: Floats) -> tuple[Floats, Floats]:
        """`positive` and `negative` at any times."""
        positive, negative = (
            np.array([np.interp(times, *term) for term in zip(self.grid, table, strict=True)]).clip(
                0, 1
            )
            for table in (self.positive, self.negative)
        )
        return positive, negative

    def roughness(self, terms: tuple[str, ...]) -> Iterator[str]:
        """The warning, if the chains could hardly move through some terms' draws."""
        if rough := [repr(terms[term]) for term in np.flatnonzero(self.error > _ROUGH)]:
            yield (
                f"The average over the tuning is rough for {', '.join(rough)}, which other terms "
                f"nearly determine: its Monte Carlo error is up to {self.error.max():.2f} of a "
                "standard deviation. Their separate curves, zeros and ends are not reliable. "
                "Centre a covariate before it enters a power or a product, or put them in "
                "`constant`."
            )
