"""Numbers and ranges of time as a reader wants them."""

from collections.abc import Iterable
from decimal import Decimal
from math import floor, isnan, log10


def number(value: float) -> str:
    """Three significant digits, without an exponent for large values."""
    return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"


def p_value(value: float) -> str:
    """Two significant digits, down to a size that an approximate test can vouch for."""
    return "–" if isnan(value) else "<0.0001" if value < 1e-4 else f"{value:.2g}"


def ratios(*values: float) -> list[str]:
    """A hazard ratio and its bounds, with the digits that tell them apart near one."""
    spread = max(values) - min(values)
    digits = min(2 - floor(log10(spread)), 12) if 0 < spread < 0.1 < min(values) else 0
    return [
        f"{value:.{digits - 1}f}" if digits else f"{value:#.3g}".rstrip(".") for value in values
    ]


def moment(time: float, extent: float, digits: int = 3) -> str:
    """A time, with the digits that tell it from others in a range of length ``extent``."""
    if time <= 3 * extent or extent <= 0:
        return f"{time:,.0f}" if time >= 10**digits - 0.5 else f"{time:.{digits}g}"
    return f"{time:.{max(digits - 1 - floor(log10(extent)), 0)}f}"


def moment_towards(time: float, extent: float, side: int) -> str:
    """A `moment` rounded up (1) or down (-1), so that a bound claims no more than it should."""
    text = moment(time, extent)
    shown = Decimal(text.replace(",", ""))
    if side * (float(shown) - time) >= -1e-9 * extent:
        return text
    # Trailing zeros are not printed, so the last digit is the finer of the printed and the third.
    place = min(int(shown.as_tuple().exponent), floor(log10(time)) - 2)
    return moment(float(shown) + side * 10.0**place, extent)


def ranges(bounds: Iterable[tuple[float, float]], extent: float) -> str:
    """Time ranges as a phrase."""
    return ", ".join(f"{moment(a, extent)} to {moment(b, extent)}" for a, b in bounds) or "none"
