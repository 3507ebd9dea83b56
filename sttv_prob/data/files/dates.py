"""Dates written as text. The order of day and month comes from the values or from the user."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"(?P<first>\d{{1,4}}|{_MONTH})(?P<gap>[-/. ]*)(?P<second>(?<!\d)\d\d?(?!\d)|{_MONTH})"
    rf"(?P<last_gap>[-/., ]*)(?P<third>\d{{1,4}})(?P<clock>[ T:]\d\d?:\d\d.*)?",
    re.IGNORECASE,
)
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p", ":%H:%M:%S")
_YEAR = re.compile(r"(?<!\d)\d{4}(?!\d)")
_CYCLE = np.timedelta64(146_097, "D")  # 400 years, after which the calendar repeats
ANY_ORDER = "any"


def looks_like_date(text: str) -> bool:
    """Whether it has the shape of a date, valid or not."""
    return bool(_DATE.fullmatch(text))


def _layouts(example: str) -> dict[str, list[str]]:
    """The formats that a date of this shape may have, by the order that each assumes."""
    shape = _DATE.fullmatch(example)
    if shape is None:
        return {}
    first, second, third = shape["first"], shape["second"], shape["third"]
    if re.match(r"\d{4}-\d\d?-", example):
        return {ANY_ORDER: ["ISO8601"]}
    year = "%Y" if 4 in (len(first), len(third)) else "%y"
    months = ["%m"] if (first + second).isdigit() else ["%b", "%B"]
    if first.isalpha():
        orders = ["mdy"]
    elif len(first) == 4:
        orders = ["ymd"]
    else:
        orders = ["dmy"] + ["mdy"] * second.isdigit() + ["ymd"] * (year == "%y")
    layouts = {}
    for order in orders:
        name = ANY_ORDER if len(orders) == 1 and year == "%Y" else order
        layouts[name] = [
            "{0}{gap}{1}{last_gap}{2}".format(
                *({"d": "%d", "m": month, "y": year}[part] for part in order), **shape.groupdict()
            )
            + clock
            for month in months
            for clock in _CLOCKS
            if bool(clock) == bool(shape["clock"])
        ]
    return layouts


def _parse_near(texts: Sequence[str], layout: str) -> pd.DatetimeIndex:
    found = pd.to_datetime(pd.Index(texts, dtype=object), format=layout, errors="coerce", utc=True)
    return found.tz_localize(None)


def _parse(texts: Sequence[str], layout: str) -> pd.DatetimeIndex:
    """The dates, also those such as 9999-12-31 that lie beyond the range of pandas 2."""
    found = _parse_near(texts, layout)
    years = {at: _YEAR.search(texts[at]) for at in np.flatnonzero(found.isna()).tolist()}
    far = {at: int(year[0]) for at, year in years.items() if year and not "17" < year[0] < "22"}
    if not far:
        return found
    near = [_YEAR.sub(str(1800 + (year - 1800) % 400), texts[at], 1) for at, year in far.items()]
    values, cycles = found.to_numpy().astype("M8[us]"), (np.array([*far.values()]) - 1800) // 400
    values[list(far)] = _parse_near(near, layout).to_numpy().astype("M8[us]") + cycles * _CYCLE
    return pd.DatetimeIndex(values)


def readings(texts: Sequence[str]) -> dict[str, pd.DatetimeIndex]:
    """The dates under each order in which every text is a date."""
    found = {}
    for order, layouts in _layouts(texts[0]).items():
        for layout in layouts:
            if not _parse(texts[:20], layout).hasnans:
                values = _parse(texts, layout)
                # pandas would take "2020-03" for the first of March.
                if not values.hasnans and (layout != "ISO8601" or min(map(len, texts)) >= 8):
                    found[order] = values
                    break
    return found


def lacks_century(text: str) -> bool:
    """Whether a date's year has two digits."""
    return not re.search(r"\d{4}", text)


def misfits(texts: Sequence[str]) -> list[str]:
    """The texts that keep a column from being dates, under the format that suits most."""
    examples = [text for text in texts[:200] if looks_like_date(text)][::20]
    layouts = {layout for text in examples for some in _layouts(text).values() for layout in some}
    failures = (_parse(texts, layout).isna() for layout in sorted(layouts))
    fewest = min(failures, key=sum, default=[True] * len(texts))
    return [text for text, fails in zip(texts, fewest, strict=True) if fails or len(text) < 6]
