"""Numbers and ranges of time as a reader wants them."""

from collections.abc import Iterable
from decimal import Decimal
from math import ceil, floor, isnan, log10

# The steps that people count in, coarsest first. Decimal steps serve above and below them.
_CUSTOMARY = {
    "hours": (168, 24, 12, 6, 3, 1),
    "days": (1825, 365, 180, 90, 30, 7, 5, 1),
    "weeks": (52, 26, 4, 2, 1),
    "months": (60, 12, 6, 3, 1),
}


def capital(text: str) -> str:
    """With a capital first letter, and the others as they are."""
    return text[:1].upper() + text[1:]


def number(value: float) -> str:
    """Three significant digits, without an exponent for large values."""
    return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"


def p_value(value: float) -> str:
    """Two significant digits, down to a size that an approximate test can vouch for."""
    return "–" if isnan(value) else "<0.0001" if value < 1e-4 else f"{value:.2g}"


def p_clause(value: float) -> str:
    """As "p = 0.03"."""
    return "p < 0.0001" if value < 1e-4 else f"p = {p_value(value)}"


def chance(value: float) -> str:
    """A probability from draws, which never reads as certain."""
    return "over 0.99" if value > 0.99 else "under 0.01" if value < 0.01 else f"{value:.2f}"


def percent(share: float) -> str:
    """In whole points, unless that would round it to 100%."""
    digits = 0 if share < 0.995 else 1
    return f"{round(100 * min(share, 0.999), digits) + 0.0:,.{digits}f}%".replace("-", "−")


def _three_digits(value: float) -> str:
    text = f"{value:#.3g}".rstrip(".")
    return f"{float(text):,.0f}" if 999.5 <= value < 1e6 else text


def ratios(*values: float) -> list[str]:
    """A hazard ratio and its bounds, with the digits that tell them apart near one."""
    spread = max(values) - min(values)
    digits = min(2 - floor(log10(spread)), 12) if 0 < spread < 0.1 < min(values) else 0
    return [f"{value:.{digits - 1}f}" if digits else _three_digits(value) for value in values]


def sized(ratio: float, lower: float, upper: float, efficacy: bool = False) -> tuple[str, str]:
    """A hazard ratio, or one less it, and its interval."""
    if efficacy:
        return percent(1 - ratio), f"{percent(1 - upper)} to {percent(1 - lower)}"
    estimate, low, high = ratios(ratio, lower, upper)
    return estimate, f"{low} to {high}"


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


def roundest(low: float, high: float, unit: str | None = None) -> float:
    """The roundest time from ``low`` to ``high``; of several, that nearest to the middle."""
    if not low < high:
        return high
    top = ceil(log10(high))
    steps = [digit * 10.0**power for power in range(top, top - 16, -1) for digit in (5, 2, 1)]
    if customary := _CUSTOMARY.get(unit or ""):
        steps = [*customary, *(step for step in steps if step < 1)]
    for step in steps:
        nearest = float(f"{max(round((low + high) / 2 / step), 1) * step:.15g}")
        if low <= nearest <= high:
            return nearest
    return high
