"""Numbers and ranges of time as a reader wants them."""

from collections.abc import Iterable


def number(value: float) -> str:
    """Three significant digits, without an exponent for large values."""
    return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"


def ranges(bounds: Iterable[tuple[float, float]]) -> str:
    """Time ranges as a phrase."""
    return ", ".join(f"{number(start)} to {number(end)}" for start, end in bounds) or "none"
