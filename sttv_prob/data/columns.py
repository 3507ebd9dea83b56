"""Read single columns of the user's table, and refuse those that cannot be used."""

import datetime
import re
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from sttv_prob.arrays import Bools, Floats
from sttv_prob.data import labels
from sttv_prob.data.offences import refuse, rows_of
from sttv_prob.errors import InputError

_NUMBER = r"[-+−]?([$€£]-?)?(\d[\d,.'\s]*|[.,]\d+)([eE][-+]?\d+)?\s*%?"
_NUMBER_LIKE = re.compile(rf"\s*({_NUMBER}|\({_NUMBER}\))\s*")
_LIMIT_LIKE = re.compile(rf"\s*[<>≤≥~=]=?\s*{_NUMBER}\s*")
_BAND_LIKE = re.compile(rf"\s*{_NUMBER}(\+|[-–]\s*{_NUMBER})\s*")
_MISSING_LIKE = {".", "-", "?", "na", "n/a", "#n/a", "nan", "null"}
_ADDITIONS = {
    r"[\d.,]+\s*\+": 'A plus sign marks a censored time, or "or more". Record that in another '
    "column (for a time, as an event of 0), and only then remove the sign.",
    r"[-+]?[\d.,]+\s*%": "Remove the percent sign from every value, and keep them on one scale.",
    r"[<>≤≥]=?\s*[\d.,]+": "That is a limit of detection. Choose a number to stand for it.",
    r"[$€£]\s*[\d.,]+|[\d.,]+\s*([$€£]|[a-zµ/]{1,8})": "Move the unit to the name of the column.",
    r"=.+": "That is a spreadsheet's formula, and not its result. Save the values.",
    r"#[A-Z/0]+[!?]": "That is the error of a spreadsheet's formula. Correct the formula.",
}
_MOST_BANDS = 20
_DATE_LIKE = re.compile(r"\s*\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?")


def _holds(column: pd.Series, kinds: tuple[type, ...]) -> bool:
    return isinstance(column.iloc[0], kinds) and all(isinstance(v, kinds) for v in column.unique())


def is_duration(column: pd.Series) -> bool:
    """Whether the column holds timedeltas."""
    return column.dtype.kind == "m" or _holds(column, (datetime.timedelta, np.timedelta64))


def is_date(column: pd.Series) -> bool:
    """Whether the column holds dates."""
    return column.dtype.kind == "M" or _holds(column, (datetime.date, np.datetime64, pd.Period))


def _as_floats(column: pd.Series) -> Floats | None:
    """The values as finite floats (days, for timedeltas), or None if they are not numbers."""
    if is_duration(column):
        values = pd.to_timedelta(column.to_numpy()).to_numpy() / np.timedelta64(1, "D")
    elif column.dtype.kind in "biuf" or _holds(column, (Real, Decimal, np.bool_)):
        values = np.asarray(column, dtype=float)
    elif is_date(column):
        raise InputError(
            f"Column {column.name!r} holds dates, such as {column.iloc[0]}, where a number or a "
            f"duration is wanted. Subtract the start: data[{column.name!r}] - data['start_date']."
        )
    else:
        return None
    refuse(column, np.isinf(values), "infinite values", "Correct or remove those rows.")
    refuse(column, np.isnan(values), "NaN", "Correct or remove those rows.")
    return values


def why_not_numbers(text: str) -> str:
    """The cause and the remedy, if a text is a number with a well-known addition."""
    return next((why for pattern, why in _ADDITIONS.items() if re.fullmatch(pattern, text)), "")


def _text_error(column: pd.Series, alternative: str = "") -> InputError:
    unreadable = pd.to_numeric(column.astype(object), errors="coerce").isna().to_numpy()
    example = rows_of(column, unreadable if unreadable.any() else ~unreadable)
    cause = why_not_numbers(str(column.iloc[unreadable.argmax()]))
    return InputError(
        f"Column {column.name!r} holds text where numbers are expected, in {example}. "
        + (f"{cause} Then" if cause else "Correct any that are not plain numbers, then")
        + f" convert it: pd.to_numeric(data[{column.name!r}])."
        + alternative
    )


def _refuse_text_dates(column: pd.Series) -> None:
    if _DATE_LIKE.fullmatch(str(column.iloc[0])):
        raise InputError(
            f"Column {column.name!r} holds dates as text, such as {column.iloc[0]!r}, where a "
            "number or a duration is wanted. Convert with pd.to_datetime and subtract the start."
        )


def signed(column: pd.Series) -> Floats:
    """A column of times that may be negative."""
    values = _as_floats(column)
    if values is None:
        _refuse_text_dates(column)
        raise _text_error(column)
    return values


def non_negative(column: pd.Series) -> Floats:
    """A column of times or weights."""
    values = signed(column)
    refuse(column, values < 0, "negative values", "Correct or remove those rows.")
    return values.copy()


def events(column: pd.Series) -> Bools:
    """A column of event indicators. Only true/false and 1/0 are read; nothing is guessed."""
    values = _as_floats(column)
    if values is not None and np.all((values == 0) | (values == 1)):
        return values == 1
    found, own = labels.distinct(column)[1], f"data[{column.name!r}]"
    raise InputError(
        f"Column {column.name!r} must be 1 or True for an event and 0 or False for censoring, but "
        f"holds {found[:8]}{' and more' * (len(found) > 8)}. Recode it, with the value that means "
        f"an event in place of VALUE: {own} = {own}.eq(VALUE).where({own}.notna())"
    )


def suggests_censoring(name: str) -> bool:
    """Whether a name or label reads as if 1 meant that there was no event, as CDISC's CNSR does."""
    words = set(re.findall(r"[a-z]+|=", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))
    if words & {"not", "non", "no", "un", "or", "=", "failure", "loss"}:  # death-censored failure
        return False
    is_flag = any(re.fullmatch(r"(?!un|non|not)\w*(cnsr|censor)\w*|cens", word) for word in words)
    return is_flag or bool(words & {"alive", "survived"} and not words & {"dead", "death", "died"})


def _are_numbers(levels: list[str]) -> bool:
    """Whether labels are a measurement stored as text, and not bands such as <20, 20-50, 50+."""
    levels = [level for level in levels if level.lower() not in _MISSING_LIKE]
    plain, limits, bands = (
        sum(bool(pattern.fullmatch(level)) for level in levels)
        for pattern in (_NUMBER_LIKE, _LIMIT_LIKE, _BAND_LIKE)
    )
    if not plain or (bands and len(levels) <= _MOST_BANDS):
        return False
    return plain + limits > len(levels) / 2


def covariate(column: pd.Series, declared_categorical: bool) -> Floats | pd.Categorical:
    """A column of the training table that a formula uses: floats, or a categorical."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    values = _as_floats(column)
    if values is not None and not (declared_categorical and np.abs(values).max() >= 2**53):
        return values
    codes, found = labels.distinct(column)
    if values is None:
        found = [labels.text_of(level) for level in found]
    if not declared_categorical:
        _refuse_text_dates(column)
        if _are_numbers(found):
            name = column.name if column.name.isidentifier() else f"`{column.name}`"
            raise _text_error(column, f" If they are categories, write C({name}).")
    return pd.Categorical.from_codes(codes, found)


def numbers(column: pd.Series) -> Floats:
    """A column of a new table that held numbers in training."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Series(np.asarray(column), column.index, name=column.name)
    values = _as_floats(column)
    if values is None:
        raise _text_error(column, " It held numbers in training.")
    return values
