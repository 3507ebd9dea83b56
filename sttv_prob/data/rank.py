"""Put covariates on one scale, and refuse those whose effects cannot be told apart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sttv_prob.arrays import Bools, Floats
from sttv_prob.errors import InputError

_ROWS_AT_ONCE = 2**15


@dataclass(frozen=True, eq=False)
class Spread:
    """Sums of covariates, as if the rows were split at their onsets. They add over partitions."""

    mass: float
    sums: Floats
    products: Floats
    low: Floats  # this and the next are among the exposed, for a term in since()
    high: Floats
    always: Bools  # everybody is exposed throughout

    @classmethod
    def of(
        cls, covariates: Floats, mass: Floats, clock: Sequence[int], exposed: Sequence[Floats]
    ) -> "Spread":
        """``exposed`` has, for each onset, the share of each row that lies after it."""
        clocks, shares = np.array(clock), np.vstack([np.ones(len(mass)), *exposed])
        low, high = covariates.min(axis=1), covariates.max(axis=1)
        for at in np.flatnonzero(clocks):
            values = covariates[at, shares[clocks[at]] > 0]
            low[at], high[at] = values.min(initial=np.inf), values.max(initial=-np.inf)
        sums, products = np.zeros(len(clocks)), np.zeros((len(clocks), len(clocks)))
        with np.errstate(over="ignore", invalid="ignore"):  # `scaling` refuses such sizes
            for start in range(0, len(mass), _ROWS_AT_ONCE):
                rows = slice(start, start + _ROWS_AT_ONCE)
                parts = [covariates[clocks == own, rows] for own in range(len(shares))]
                for one, other in np.ndindex(len(shares), len(shares)):
                    both = parts[one] * (mass[rows] * shares[[one, other], rows].min(axis=0))
                    products[np.ix_(clocks == one, clocks == other)] += both @ parts[other].T
                    if one == other:
                        sums[clocks == one] += both.sum(axis=1)
        return cls(mass.sum(), sums, products, low, high, (shares == 1).all(axis=1)[clocks])

    def __add__(self, other: "Spread") -> "Spread":
        return Spread(
            self.mass + other.mass, self.sums + other.sums, self.products + other.products,
            np.minimum(self.low, other.low), np.maximum(self.high, other.high),
            self.always & other.always,
        )  # fmt: skip

    def scaling(
        self, taken: Floats, terms: Sequence[str], clock: Sequence[int]
    ) -> tuple[Floats, Floats]:
        """The centres and SDs of covariates from which about their means had been ``taken``.

        A term in since() is not centred, for it must stay zero before its onset.
        """
        low, high, lagged = self.low + taken, self.high + taken, np.not_equal(clock, 0)
        for at in np.flatnonzero(lagged).tolist():
            _refuse_unvarying_exposure(low[at], high[at], self.always[at], terms[at])
            low[at], high[at] = 0.0, max(-low[at], high[at])
        _refuse_flat_or_vast(low, high, terms)
        mean = self.sums / self.mass
        covariance = self.products / self.mass - np.outer(mean, mean)
        scale = np.sqrt(covariance.diagonal())
        refuse_collinear(covariance / np.outer(scale, scale), terms)
        return taken + mean * ~lagged, scale


def standardise(
    covariates: Floats, mass: Floats, terms: Sequence[str], clock: Sequence[int],
    exposed: Sequence[Floats],
) -> tuple[Floats, Floats]:  # fmt: skip
    """Centre and scale covariates (terms, rows) in place, and return their centres and SDs."""
    centre = covariates @ mass * np.equal(clock, 0)
    covariates -= centre[:, None]
    scale = Spread.of(covariates, mass, clock, exposed).scaling(centre, terms, clock)[1]
    covariates /= scale[:, None]
    return centre, scale


def _refuse_unvarying_exposure(low: float, high: float, always: bool, term: str) -> None:
    if low == high == 0:
        raise InputError(
            f"Term {term!r} is zero for everybody who is exposed, so there is no effect to "
            "estimate. If one of its levels stands for the unexposed, make that level missing."
        )
    if always and high - low <= 1e-6 * max(-low, high):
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
