"""Events from labels, and follow-up from dates."""

from typing import Any

import pandas as pd

from sttv_prob.data.files import dates
from sttv_prob.data.files.cells import label_key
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


def code_events(table: Table, name: str, labels: list[str] | None) -> None:
    """Turn the event column into ones and zeros. Which label is the event is never guessed."""
    column = table.frame[name]
    codes = table.codes.get(name, column)
    if column.dtype.kind in "mM":
        raise InputError(f"--event must say who had an event, but column {name!r} holds dates.")
    if labels is None:
        if not codes.dropna().isin([0, 1]).all():
            raise InputError(
                f"Column {name!r} holds {_counted(column)}, and not only 0 and 1. Name the values "
                "that are events with --event-label; the others then count as censored."
            )
        if name not in table.codes:
            return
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
    table.frame[name] = event.astype(float).where(column.notna())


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


def follow_up(table: Table, given: dict[str, Any]) -> dict[str, str]:
    """Add the times since the start date as columns, and return `time` and `entry` for them."""
    frame = table.frame
    if "start_date" not in given:
        if frame[given["time"]].dtype.kind == "M":
            raise InputError(
                f"Column {given['time']!r} holds dates. In place of --time, name it as --end-date, "
                "and the date at time zero as --start-date."
            )
        return {}
    origin, unit = given["start_date"], given.get("unit", "days")
    start, made = _dates(table, origin), {}
    for role, source, name in (("time", "end_date", unit), ("entry", "entry", f"entry in {unit}")):
        if source not in given:
            continue
        times = (_dates(table, given[source]) - start) / pd.Timedelta(days=1) / _DAYS_IN[unit]
        if len(early := times.index[times < 0]):
            raise InputError(
                f"Column {given[source]!r} has dates before those in {origin!r}, in {len(early)} "
                f"rows (row {', '.join(map(str, early[:4]))}). Correct them, or check --dates."
            )
        made[role] = name if name not in frame else f"{name} from {origin} to {given[source]}"
        frame[made[role]] = times
        table.facts[role] = f"{unit} from {origin} to {given[source]}"
    return made
