"""The largest model that is attempted. Larger ones are refused before memory is taken."""

from sttv_prob.errors import InputError

MOST_COEFFICIENTS = 4000
MOST_BYTES = 16e9


def check_model_size(
    terms: int, varying: int, basis_size: int, rows: int, context: str = ""
) -> None:
    """Refuse a model whose Hessian or risk-set moments would not fit a large laptop."""
    advice = "Use fewer terms or `spans`, and check that no identifier is read as a categorical."
    if terms + varying * (basis_size - 1) > MOST_COEFFICIENTS:
        raise InputError(
            f"{context}The model is too large: {terms:,} terms, {varying:,} of them with "
            f"{basis_size:,} basis functions, are over the limit of {MOST_COEFFICIENTS:,} "
            f"coefficients. {advice}"
        )
    needed = 24 * rows * terms
    if needed > MOST_BYTES:
        raise InputError(
            f"{context}The model is too large: {terms:,} terms on {rows:,} rows would need about "
            f"{needed / 1e9:.0f} GB, over the limit of {MOST_BYTES / 1e9:.0f} GB. {advice}"
        )


def product_count(terms: int) -> int:
    """How many products of at most two covariates a row has."""
    return (terms + 1) * (terms + 2) // 2


def is_narrow(terms: int, rows: int, allowance: float = 1) -> bool:
    """Whether it is cheap to keep every row's products, and a matrix for every event time."""
    return terms <= 5 or rows * product_count(terms) <= allowance * 200_000
