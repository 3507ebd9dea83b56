"""Numbers as a paper prints them, for the worked analyses."""

import math

import pandas as pd


def ratio(row: pd.Series) -> str:
    """A row of `contrast`, with its interval."""
    assert row["supported"], "the data do not support this row"
    return f"{row['hazard_ratio']:.2f} ({row['lower']:.2f} to {row['upper']:.2f})"


def amount(row: pd.Series, unit: str = "", scale: float = 1, digits: int = 1) -> str:
    """A row of `survival`, `incidence` or `marginal`, with its interval."""
    assert row["supported"], "the data do not support this row"
    estimate, lower, upper = (
        f"{scale * row[name]:.{digits}f}".replace("-", "−")
        for name in ("estimate", "lower", "upper")
    )
    return f"{estimate}{unit} ({lower} to {upper})"


def bounds(row: pd.Series) -> tuple[float, float]:
    """`begins_by` and `lasts_until` to one decimal, rounded so as to claim no more."""
    return math.ceil(10 * row["begins_by"]) / 10, math.floor(10 * row["lasts_until"]) / 10


def p(value: float) -> str:
    """A p-value."""
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"
