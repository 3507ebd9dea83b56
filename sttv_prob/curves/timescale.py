"""The scale on which time is read: as it is, or logarithmic where effects change early."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sttv_prob.arrays import Floats


@dataclass(frozen=True)
class TimeScale:
    """log(1 + (t - origin) / offset), scaled to [0, 1]. An infinite offset leaves time linear."""

    origin: float
    end: float
    offset: float = np.inf

    @property
    def logarithmic(self) -> bool:
        """Whether early times are stretched."""
        return bool(np.isfinite(self.offset))

    def position(self, times: ArrayLike) -> Floats:
        """From 0 at the origin to 1 at the end."""
        elapsed, extent = np.asarray(times, dtype=float) - self.origin, self.end - self.origin
        if not self.logarithmic:
            return elapsed / extent
        return np.log1p(np.maximum(elapsed, 0.0) / self.offset) / np.log1p(extent / self.offset)

    def times(self, positions: ArrayLike) -> Floats:
        """The inverse of `position`."""
        share, extent = np.asarray(positions, dtype=float), self.end - self.origin
        elapsed = share * extent
        if self.logarithmic:
            elapsed = self.offset * np.expm1(share * np.log1p(extent / self.offset))
        return np.where(share == 1, self.end, self.origin + elapsed)

    def grid(self, count: int) -> Floats:
        """Times that are even on this scale, from the origin to the end."""
        if not self.logarithmic:
            return np.linspace(self.origin, self.end, count)
        return self.times(np.linspace(0, 1, count))
