"""Put covariates on one scale, and refuse those whose effects cannot be told apart."""

from collections.abc import Sequence

import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.errors import InputError

_ROWS_AT_ONCE = 2**15


def standardise(covariates: Floats, mass: Floats, terms: Sequence[str]) -> tuple[Floats, Floats]:
    """Centre and scale covariates (terms, rows) in place, and return their means and SDs."""
    low, high = covariates.min(axis=1), covariates.max(axis=1)
    _refuse_flat_or_vast(low, high, terms)
    centre = covariates @ mass
    covariates -= centre[:, None]
    covariance = np.zeros((len(terms), len(terms)))
    for start in range(0, len(mass), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        covariance += (covariates[:, rows] * mass[rows]) @ covariates[:, rows].T
    scale = np.sqrt(covariance.diagonal())
    covariates /= scale[:, None]
    refuse_collinear(covariance / np.outer(scale, scale), terms)
    return centre, scale


def standardise_exposures(
    covariates: Floats, mass: Floats, terms: Sequence[str], clock: Sequence[int], exposed: Floats
) -> tuple[Floats, Floats]:
    """`standardise` with terms in since(), as if the rows were split at their onsets.

    ``exposed`` (onsets, rows) has the share of each row that lies after each onset. Those terms are
    not centred, since they must stay zero before it.
    """
    clocks = np.array(clock)
    lagged, shares = clocks > 0, np.vstack([np.ones(len(mass)), exposed])
    low, high = covariates.min(axis=1), covariates.max(axis=1)
    for at in np.flatnonzero(lagged):
        share = shares[clocks[at]]
        _refuse_unvarying_exposure(covariates[at, share > 0], bool(np.all(share == 1)), terms[at])
        low[at], high[at] = 0.0, max(-low[at], high[at])
    _refuse_flat_or_vast(low, high, terms)
    centre = np.where(lagged, 0.0, covariates @ mass)
    covariates -= centre[:, None]
    mean, products = np.zeros(len(terms)), np.zeros((len(terms), len(terms)))
    for start in range(0, len(mass), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        parts = [covariates[clocks == own, rows] for own in range(len(shares))]
        for one, other in np.ndindex(len(shares), len(shares)):
            both = parts[one] * (mass[rows] * np.minimum(shares[one, rows], shares[other, rows]))
            products[np.ix_(clocks == one, clocks == other)] += both @ parts[other].T
            if one == other:
                mean[clocks == one] += both.sum(axis=1)
    covariance = products - np.outer(mean, mean)
    scale = np.sqrt(covariance.diagonal())
    covariates /= scale[:, None]
    refuse_collinear(covariance / np.outer(scale, scale), terms)
    return centre, scale


def _refuse_unvarying_exposure(values: Floats, always: bool, term: str) -> None:
    if not values.any():
        raise InputError(
            f"Term {term!r} is zero for everybody who is exposed, so there is no effect to "
            "estimate. If one of its levels stands for the unexposed, make that level missing."
        )
    if always and np.ptp(values) <= 1e-6 * np.abs(values).max():
        raise InputError(
            f"Term {term!r}: everybody is exposed from entry on, so there is no unexposed time to "
            "compare with. Check that the onset is missing for never, and on the clock of `time`."
        )


def refuse_too_few_rows(rows: int, terms: Sequence[str]) -> None:
    """Refuse a table that cannot determine as many effects as there are terms."""
    if rows <= len(terms):
        raise InputError(
            f"There are only {rows} rows for {len(terms)} terms, and a model needs more rows than "
            "terms. Use fewer terms, and check that no identifier is read as a categorical."
        )


def _refuse_flat_or_vast(low: Floats, high: Floats, terms: Sequence[str]) -> None:
    size = np.maximum(-low, high)
    vast = (size > 1e100) | ((size > 0) & (size < 1e-100))  # variances would leave the floats
    if vast.any():
        raise InputError(
            f"{_names(terms, vast)}: of size {size[vast][0]:.1e}, too extreme to compute with. "
            "Change the unit, or take logs."
        )
    flat = high - low <= 1e-13 * size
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
