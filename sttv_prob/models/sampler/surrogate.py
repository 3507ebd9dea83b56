"""A cheap likeness of the model, for NUTS to run on.

The NumPyro model accepts or rejects each move. So the guide cannot bias the draws; it only decides
how fast they come.
"""

from typing import Any, NamedTuple

from sttv_prob.models.sampler.coordinates import Centred, PartlyCentred, ramp


class Guide(NamedTuple):
    """Called with a position, it gives the log density there."""

    coordinates: Centred | PartlyCentred
    thresholded: Any  # None if no term can have a threshold
    design: Any
    likelihood: Any

    def __call__(self, position: Any) -> Any:
        place = self.coordinates(position)
        beta = place.gamma @ self.design
        if self.thresholded is not None:
            alpha, width = place.alpha[:, None], self.coordinates.rounding[:, None]
            beta = ramp(beta - alpha, width) - ramp(-beta - alpha, width)
        return self.likelihood(beta) + place.log_prior + place.log_jacobian - place.restraint.sum()
