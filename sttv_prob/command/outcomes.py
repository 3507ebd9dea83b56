"""Events from labels, and follow-up and onsets from dates."""

from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.data.columns import suggests_censoring
from sttv_prob.data.files import dates, missing
from sttv_prob.data.files.distinct import label_key
from sttv_prob.data.files.heading import means_unknown
from sttv_prob.data.files.table import Table
from sttv_prob.errors import InputError

_DAYS_IN = {"days": 1, "weeks": 7, "months": 365.25 / 12, "years": 365.25}


def _key(value: object) -> object:
    try:
        return float(str(value))
    except ValueError:
        return label_key(str(value))


def _counted(column: pd.Series) -> str:
    counts = column.astype(object).value_counts()
    shown = [
        f"{value!r} ({count:,})" if isinstance(value, str) else f"{value:g} ({count:,})"
        for value, count in counts.head(12).items()
    ]
    return ", ".join(shown + ["..."] * (len(counts) > 12)) or "none"


def code_events(table: Table, name: str, labels: list[str] | None) -> str:
    """Turn the event column into ones and zeros, and return its name. No label is guessed."""
    column = table.frame[name]
    codes = table.codes.get(name, column)
    is_flag = suggests_censoring(name) or suggests_censoring(table.description.labels.get(name, ""))
    if column.dtype.kind in "mM":
        raise InputError(f"--event must say who had an event, but column {name!r} holds dates.")
    if labels is None:
        if not codes.dropna().isin([0, 1]).all():
            raise InputError(
                f"Column {name!r} holds {_counted(column)}, and not only 0 and 1. Name the values "
                "that are events with --event-label; the others then count as censored."
            )
        if name not in table.codes and not is_flag:
            return name
        event = codes == 1
    else:
        event = pd.Series(False, column.index)
        for label in labels:
            for source in (column, codes):
                if same := [v for v in source.dropna().unique() if _key(v) == _key(label)]:
                    event |= source.isin(same)
                    break
            else:
                raise InputError(
                    f"Column {name!r} has no value {label!r}. It holds {_counted(column)}."
                )
    table.facts["events"] = f"{_counted(column[event])}; censored: {_counted(column[~event])}"
    censored = column[~event].dropna().unique().tolist()
    if unknown := [v for v in censored if means_unknown(str(v)) or v in (9, 99, 999, -9, -99)]:
        table.warnings.append(
            f"In column {name!r}, {unknown[0]!r} was counted as censored. If it means that nobody "
            f'knows, pass {missing.advice(name, unknown)} and missing="drop".'
        )
    if is_flag and labels is None:
        table.warnings.append(
            f"Column {name!r} was read as 1 for an event, but it is named as if 1 meant no event. "
            "If so, the results are wrong: add --event-label 0. If not, add --event-label 1."
        )
    if is_flag:  # under its own name, the recoded column would say the opposite of what it holds
        name = f"{name} = {' or '.join(labels or ['1'])}"
    table.frame[name] = event.astype(float).where(column.notna())
    return name


def _dates(table: Table, name: str) -> pd.Series:
    column = table.frame[name]
    if column.dtype.kind == "M":
        return column if column.dt.tz is None else column.dt.tz_convert(None)
    if column.dtype.kind != "O":
        raise InputError(
            f"Column {name!r} holds numbers, not dates. Save it as dates such as 2024-01-31, or "
            "give a time in numbers with --time and --entry."
        )
    text = column.dropna().astype(str)
    wrong = text[text.isin(dates.misfits(text.unique().tolist()))]
    rows = ", ".join(f"row {row}: {value!r}" for row, value in wrong.head(4).items())
    raise InputError(
        f"Column {name!r} does not hold dates in one format{f' ({rows})' if rows else ''}. "
        "Correct those, or list them in --missing-values."
    )


def _elapsed(table: Table, name: str, given: dict[str, Any]) -> pd.Series:
    """From the start date to the dates of a column, in --unit."""
    # Through NumPy, since pandas 2 would overflow on a date such as 9999-12-31.
    start, end = (_dates(table, own).to_numpy("M8[us]") for own in (given["start_date"], name))
    days = (end - start) / np.timedelta64(1, "D")
    return pd.Series(days / _DAYS_IN[given.get("unit", "days")], table.frame.index)


def _refuse_placeholders(table: Table, name: str) -> None:
    column = _dates(table, name)
    if len(far := column[(column.dt.year < 1700) | (column.dt.year > 2200)]):
        date = str(far.to_numpy("M8[D]")[0])
        raise InputError(
            f"Column {name!r} has the date {date} in row {far.index[0]}, which stands for none. "
            f"Give the real one, such as the last contact, or pass {missing.advice(name, [date])}."
        )


def follow_up(table: Table, given: dict[str, Any]) -> dict[str, str]:
    """Add the times since the start date as columns, and return the keywords for them."""
    frame = table.frame
    if "start_date" not in given:
        if frame[given["time"]].dtype.kind == "M":
            raise InputError(
                f"Column {given['time']!r} holds dates. In place of --time, name it as --end-date, "
                "and the date at time zero as --start-date."
            )
        return {}
    origin, unit = given["start_date"], given.get("unit", "days")
    made = {"time_unit": unit}
    _refuse_placeholders(table, origin)
    for role, source, name in (("time", "end_date", unit), ("entry", "entry", f"entry in {unit}")):
        if source not in given:
            continue
        _refuse_placeholders(table, given[source])
        times = _elapsed(table, given[source], given)
        if len(early := times.index[times < 0]):
            raise InputError(
                f"Column {given[source]!r} has dates before those in {origin!r}, in {len(early)} "
                f"rows (row {', '.join(map(str, early[:4]))}). Correct them, or check --dates."
            )
        made[role] = name if name not in frame else f"{name} from {origin} to {given[source]}"
        frame[made[role]] = times
        table.facts[role] = f"{unit} from {origin} to {given[source]}"
    return made


def place_onsets(table: Table, names: list[str], given: dict[str, Any]) -> None:
    """Put the columns in since() on the clock of the follow-up, and shift them as asked."""
    shift, placed = given.get("onset_shift", 0.0), {}
    if "onset_shift" in given and not (names and np.isfinite(shift)):
        raise InputError("--onset-shift takes a number, and needs since(COLUMN) in the formula.")
    for name in names:
        column, is_dated = table.frame[name], table.frame[name].dtype.kind not in "biufm"
        if "start_date" in given:
            if is_dated:
                column = _elapsed(table, name, given)
                column = column.mask(_dates(table, name).dt.year > 2200)  # which means never
            how = "as" if is_dated else "taken to be"
            table.add_fact(
                "onsets", f"{name} {how} {given['time_unit']} from {given['start_date']}"
            )
        elif column.dtype.kind == "M":
            raise InputError(
                f"The onset {name!r} holds dates, and --time does not say on which date it is "
                "zero. In place of --time, give --start-date and --end-date."
            )
        if shift and column.dtype.kind in "iufm":
            column = column + (pd.Timedelta(days=shift) if column.dtype.kind == "m" else shift)
            table.add_fact("onsets", f"{name} moved by {shift:g}")
        placed[name] = column
    for name, column in placed.items():  # only now, since one of them may be the start date
        table.frame[name] = column
