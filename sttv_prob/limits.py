"""The largest model that is attempted. Larger ones are refused before memory is taken."""

from importlib.metadata import version
from typing import NamedTuple

from sttv_prob import memory
from sttv_prob.errors import InputError

MOST_COEFFICIENTS = 4000
# Before version 3, the columns that a fit keeps are copies.
_COPIES_COLUMNS = version("pandas").startswith("2.")


class Shape(NamedTuple):
    """What a fit's memory depends on. Left to their defaults, the rest ask for the least."""

    terms: int
    varying: int
    basis_size: int
    rows: int
    slots: int = 0  # distinct pairs of stratum and event time
    clusters: int = 0  # for a robust variance
    thresholded: bool = False
    averaged: bool = False
    exact: bool = False
    stratified: bool = False
    delayed: bool = False
    training_share: float = 0.0  # of the rows, in a fold of the cross-validation
    onsets: int = 0

    @property
    def coefficients(self) -> int:
        """The free parameters."""
        return self.terms + self.varying * (self.basis_size - 1)


def product_count(terms: int) -> int:
    """How many products of at most two covariates a row has."""
    return (terms + 1) * (terms + 2) // 2


def is_narrow(terms: int, rows: int, allowance: float = 1) -> bool:
    """Whether it is cheap to keep every row's products, and a matrix for every event time."""
    return terms <= 5 or rows * product_count(terms) <= allowance * 200_000


def _numbers_kept(shape: Shape) -> tuple[float, float]:
    """For each row and for each slot."""
    terms, varying, rows = shape.terms, shape.varying, shape.rows
    if shape.onsets:
        return 2.2 * terms + 15 + 8 * shape.onsets, 120.0
    by_row, by_slot = 2 * terms + 17.0, 2.5 * terms + 13.0
    if varying:
        by_row += 8
        by_slot = 4 * terms + (8 if shape.thresholded else 1) * varying + 40.0
    by_slot += terms * (1.5 * shape.stratified + shape.delayed)
    if is_narrow(terms, rows) or (shape.exact and varying):
        by_row += product_count(terms) + 6
        by_slot += (5 if shape.thresholded else 3.5) * (product_count(terms) - terms)
    return by_row, by_slot


def peak_bytes(shape: Shape) -> float:
    """The most that a fit holds at once, beyond the user's table.

    It counts the arrays of each size that are alive together. The small counts are measured.
    """
    terms, varying, rows, slots = shape.terms, shape.varying, shape.rows, shape.slots
    by_row, by_slot = _numbers_kept(shape)
    numbers = (by_row + _COPIES_COLUMNS * terms) * rows + by_slot * slots
    if shape.training_share:
        numbers = max(numbers, shape.training_share * numbers + (3 * terms + 25) * rows)
    if shape.clusters:
        numbers += shape.clusters * shape.coefficients
        numbers += 8 * shape.basis_size * rows if varying else 2 * terms * slots
    numbers += 5e6 * min(shape.onsets, varying)  # the grids of lags
    numbers += 5 * shape.coefficients**2 + 2.4 * (terms * shape.basis_size) ** 2
    return 8 * (numbers + shape.averaged * 5 * (48 * varying) ** 2)


def check_shape(shape: Shape, context: str = "") -> None:
    """Refuse a model whose Hessian or working arrays would be too large."""
    advice = "Use fewer terms or `spans`, and check that no identifier is read as a categorical."
    if shape.coefficients > MOST_COEFFICIENTS:
        raise InputError(
            f"{context}The model is too large: {shape.terms:,} terms, {shape.varying:,} of them "
            f"with {shape.basis_size:,} basis functions, are over the limit of "
            f"{MOST_COEFFICIENTS:,} coefficients. {advice}"
        )
    if (needed := peak_bytes(shape)) > (allowed := memory.allowed_bytes()):
        if shape.slots > 1000:
            advice += " Rounding the times, so that events are tied, also saves memory."
        if shape.exact and shape.varying:
            advice += ' So does engine="auto".'
        raise InputError(
            f"{context}The model is too large: {shape.terms:,} terms on {shape.rows:,} rows would "
            f"need about {needed / 1e9:.3g} GB, over the limit of {allowed / 1e9:.3g} GB. {advice} "
            "For more rows than memory holds, call `sttv.fit` on a Dask frame of small partitions "
            '(`pip install ".[cluster]"`). The limit follows the memory of this machine or its '
            f"container; the environment variable {memory.VARIABLE} sets another."
        )


def check_model_size(
    terms: int, varying: int, basis_size: int, rows: int, context: str = ""
) -> None:
    """`check_shape`, while only the width of the design is known."""
    check_shape(Shape(terms, varying, basis_size, rows), context)
