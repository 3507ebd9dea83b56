"""Scores of a skewed covariate, which a few events in a rare group can carry."""

import numpy as np

from sttv_prob.arrays import Floats


def poisson_deviate(z: Floats, information: Floats, skewness: Floats | float) -> Floats:
    """A positive z, read as an excess of events over the number that has this skewness."""
    expected = information / np.maximum(np.square(skewness), 1e-4)
    excess = z * np.sqrt(expected)
    deviance = (expected + excess) * np.log1p(excess / expected) - excess
    return np.sqrt(2 * np.maximum(deviance, 0.0))


def skew_corrected(z: Floats, information: Floats, skewness: Floats | float) -> Floats:
    """z, with its `poisson_deviate` on the side of the long tail."""
    deviate = np.sign(z) * poisson_deviate(np.abs(z), information, skewness)
    return np.where(z * skewness > 0, deviate, z)
