"""Dates as Stata, SAS and SPSS store them: numbers, which only their display format marks."""

import re

import numpy as np
import pandas as pd

_SECOND, _DAY = 10**6, 86_400 * 10**6  # in microseconds, which reach past the year 9999
_ORIGINS = {"Stata": "1960-01-01", "SAS": "1960-01-01", "SPSS": "1582-10-14"}
_STATA_MONTHS = {"m": 1, "q": 3, "h": 6}
# By program: the formats, the unit of their numbers, and whether those count from its origin.
_FORMATS = {
    "Stata": [(r"%-?t?d.*", _DAY, True), (r"%-?t[cC].*", _SECOND // 1000, True)],
    "SAS": [
        (
            r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN|NLDATE\w*"
            r"|(WEEK|WORD)DAT[EX]|EURDF(D[DE]|MY|W[DK]X)|(E|B|IS)8601DA",
            _DAY,
            True,
        ),
        (
            r"DATETIME|(DATE|MDY)AMPM|DT(DATE|MONYY|WKDATX)|NLDATM\w*|(E|B|IS)8601D[NTXZ]",
            _SECOND,
            True,
        ),
        (r"TIME|TIMEAMPM|HHMM|MMSS|TOD|(E|B|IS)8601T[MXZ]", _SECOND, False),
    ],
    "SPSS": [
        (r"[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR", _SECOND, True),
        (r"[DM]?TIME", _SECOND, False),
    ],
}  # fmt: skip


def _stata_periods(counts: np.ndarray, period: str) -> np.ndarray:
    """The first day of each week, month, quarter or half-year since 1960."""
    if period != "w":
        return np.datetime64("1960-01") + counts * _STATA_MONTHS[period]
    years, weeks = np.divmod(counts, 52)  # each year starts a new week
    return (np.datetime64("1960") + years).astype("M8[D]") + 7 * weeks


def as_dates(column: pd.Series, shown_as: str, program: str) -> pd.Series:
    """The column as dates or durations if its format says so, and else as it is."""
    if column.dtype.kind not in "iuf":
        return column
    numbers = column.to_numpy(dtype=float, na_value=np.nan)
    known = np.where(np.isnan(numbers), 0.0, numbers)
    name = shown_as if program == "Stata" else shown_as.upper().rstrip("0123456789.")
    values = None
    if (period := re.match(r"%-?t([wmqh])", name)) and np.abs(known).max(initial=0) < 5e5:
        values = _stata_periods(np.floor(known).astype(np.int64), period[1]).astype("M8[us]")
    for pattern, unit, is_date in _FORMATS[program]:
        if re.fullmatch(pattern, name) and np.abs(known).max(initial=0) * unit < 2**62:
            whole, part = np.divmod(known, 1)
            values = whole.astype(np.int64) * unit + np.round(part * unit).astype(np.int64)
            values = values.astype("m8[us]")
            values = np.datetime64(_ORIGINS[program]) + values if is_date else values
    return column if values is None else pd.Series(values, column.index).mask(np.isnan(numbers))
