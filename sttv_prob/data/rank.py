"""Refuse covariates whose effects cannot be told apart."""

from collections.abc import Sequence

import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.errors import InputError


def refuse_constant(covariates: Floats, terms: Sequence[str]) -> None:
    """Refuse covariates (terms, rows) that do not vary beyond rounding error."""
    flat = np.ptp(covariates, axis=1) <= 1e-13 * np.abs(covariates).max(axis=1)
    if flat.any():
        raise InputError(
            f"{_names(terms, flat)}: constant over the rows used, so there is no effect to "
            "estimate. Remove it from the formula, or merge empty combinations of levels."
        )


def refuse_collinear(covariance: Floats, terms: Sequence[str], where: str = "") -> None:
    """Refuse unit-SD covariates whose covariance is singular, naming those involved."""
    values, vectors = np.linalg.eigh(covariance)
    involved = np.any(np.abs(vectors[:, values < 1e-10]) > 1e-4, axis=1)
    if involved.any():
        problem = "constant" if involved.sum() == 1 else "collinear"
        raise InputError(
            f"{_names(terms, involved)}: {problem}{where}, so the effects cannot be told apart. "
            "Remove one from the formula. A duplicated column, a full set of dummies, or a term "
            "that the strata determine does this."
        )


def _names(terms: Sequence[str], chosen: Sequence[bool] | np.ndarray) -> str:
    names = [repr(term) for term, keep in zip(terms, chosen, strict=True) if keep]
    return f"Term{'s' * (len(names) > 1)} {', '.join(names)}"
